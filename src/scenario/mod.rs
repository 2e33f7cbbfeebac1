//! A TOML or XPPAUT file becomes a checked model and its studies; flags and tables become a grid of points.

pub mod bundled;
mod equations;
mod grid;
mod header;
mod lines;
mod model;
mod points;
mod read;
mod read_functions;
mod read_pulse;
mod read_study;
mod repair;
mod source;
mod table;
#[cfg(test)]
mod tests;
mod xpp;

pub use equations::{Equations, Guard, SWEPT, TIME, Timing, state_var};
pub use grid::{Axis, Grid, Swept, Values, parse_assignment, parse_number};
pub use model::{Model, Pulse, Trigger};
pub use points::read_points;
pub use read_study::StudyEntry;
pub use source::Source;

use std::path::Path;

use crate::error::{Result, refuse, suggest};

/// A model with its named studies, and the text that they were read from.
#[derive(Clone, Debug)]
pub struct Scenario {
    /// The bundled name, or the file's name without its ending.
    pub name: String,
    pub source: Source,
    pub model: Model,
    pub studies: Vec<StudyEntry>,
}

impl Scenario {
    /// Reads the file at `path_or_name`, or else the bundled scenario of that name.
    pub fn load(path_or_name: &str) -> Result<Self> {
        let path = Path::new(path_or_name);
        if path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("ode")) {
            Self::import(path)
        } else if path.exists() && !path.is_dir() {
            Self::parse(&stem(path), Source::read(path, read::MAX_BYTES)?)
        } else {
            Self::bundled(path_or_name)
        }
    }

    /// Reads an XPPAUT file, whatever its ending. The scenario's source is the translation.
    pub fn import(path: &Path) -> Result<Self> {
        Self::translate(&stem(path), &Source::read(path, read::MAX_BYTES)?)
    }

    fn translate(name: &str, ode: &Source) -> Result<Self> {
        let translation = Source::new(&format!("the import of {}", ode.path), &xpp::translate(ode)?);
        let mut scenario = Self::parse(name, translation)?;
        scenario.model.ignores_case = true;
        Ok(scenario)
    }

    pub fn bundled(name: &str) -> Result<Self> {
        match bundled::text(name) {
            Some(text) => Self::parse(name, Source::new(name, text)),
            None => refuse!(
                "`{name}` is neither a file nor a bundled scenario; {}",
                suggest(name, bundled::names())
            ),
        }
    }

    pub fn parse(name: &str, source: Source) -> Result<Self> {
        let repaired = Source::new(&source.path, &repair::repair(&source.text));
        let (model, studies) = read::read(&repaired)?;
        Ok(Self { name: name.into(), source: repaired, model, studies })
    }

    pub fn study(&self, name: &str) -> Result<&StudyEntry> {
        match self.studies.iter().find(|study| study.name == name) {
            Some(study) => Ok(study),
            None => {
                let hint = suggest(name, self.studies.iter().map(|study| study.name.as_str()));
                refuse!("{} has no study `{name}`; {hint}", self.source.path)
            }
        }
    }
}

fn stem(path: &Path) -> String {
    path.file_stem().unwrap_or_default().to_string_lossy().into_owned()
}
