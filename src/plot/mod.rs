//! Figures from stored results, as SVG, and as PNG drawn from it with one embedded font.

mod basins;
mod canvas;
mod charts;
mod curves;
mod diagram;
mod flow;
mod layers;
mod maps;
mod paths;
mod portrait;
mod sampling;
mod series;
mod tongues;

pub use canvas::Figure;
pub use charts::{Checked, throughput, validation};

use crate::error::{Result, refuse};
use crate::job::Command;
use crate::scenario::Model;
use crate::store::Stored;

#[derive(Default)]
pub struct Drawing {
    /// Each with the stem of its files' names.
    pub figures: Vec<(&'static str, Figure)>,
    pub missing_tiles: Vec<usize>,
}

pub fn draw(stored: &Stored) -> Result<Drawing> {
    let subject = Subject { stored, model: &stored.setup.model };
    let table = |name: &str| match stored.table(name) {
        Some(table) => Ok(table),
        None => refuse!("{} is damaged; run its command again", stored.store_path().display()),
    };
    let figures = match stored.manifest.job.command {
        Command::Map | Command::Existence | Command::Ensemble => return Ok(maps::draw(subject)),
        Command::Bifurcation => return Ok(diagram::draw(subject)),
        Command::Simulate => portrait::trajectories(subject, &table("rows")?),
        Command::Orbit => portrait::orbits(subject, &table("rows")?, &table("path")?, &table("return_map")?),
        Command::Boundary => vec![("boundary", curves::figure(subject, &table("rows")?))],
        Command::Spectrum => vec![("spectrum", series::spectra(subject, &table("rows")?))],
    };
    Ok(Drawing { figures, missing_tiles: Vec::new() })
}

/// A result, and what its figures call things.
#[derive(Clone, Copy)]
struct Subject<'a> {
    stored: &'a Stored,
    model: &'a Model,
}

impl Subject<'_> {
    /// An empty figure under the result's title, with the values that were set.
    fn figure(self, arrangement: canvas::Arrangement) -> Figure {
        let manifest = &self.stored.manifest;
        let title =
            manifest.figure.title.as_ref().or(Some(&self.model.title).filter(|title| !title.is_empty()));
        let set = manifest
            .job
            .set
            .iter()
            .map(|(name, value)| format!("{} = {}", self.symbol(name), value.replace('-', "−")));
        Figure::new(
            title.unwrap_or(&manifest.scenario_name),
            &set.collect::<Vec<_>>().join(",  "),
            arrangement,
        )
    }

    /// A short name for a value: its label if that is a symbol, and for a state its start.
    fn symbol(self, name: &str) -> String {
        let label = Some(self.model.label(name)).filter(|label| label.chars().count() <= 3).unwrap_or(name);
        if self.model.state_position(name).is_some() { format!("{label}(0)") } else { label.into() }
    }

    /// What an axis calls a swept name.
    fn swept_label(self, name: &str) -> String {
        format!(
            "{}{}",
            if self.model.state_position(name).is_some() { "initial " } else { "" },
            self.model.label(name)
        )
    }

    /// `p = 0.5, q = 2`, for some of the swept names.
    fn describe<'n>(self, values: impl Iterator<Item = (&'n str, f64)>) -> String {
        values
            .map(|(name, value)| format!("{} = {}", self.symbol(name), canvas::short_number(value)))
            .collect::<Vec<_>>()
            .join(", ")
    }

    /// The positions of the states that are drawn: the chosen ones, or else the first `most`.
    fn states(self, most: usize) -> Vec<usize> {
        match &self.stored.manifest.figure.states[..] {
            [] => (0..self.model.states.len().min(most)).collect(),
            chosen => chosen.iter().filter_map(|name| self.model.state_position(name)).collect(),
        }
    }

    fn state_label(self, state: usize) -> String {
        self.model.label(&self.model.states[state].name).into()
    }

    /// An axis for a state that has these values.
    fn state_axis(self, state: usize, values: impl Iterator<Item = f64>) -> canvas::Scale {
        canvas::Scale::fitted(&self.state_label(state), values, self.stored.manifest.figure.log)
    }
}
