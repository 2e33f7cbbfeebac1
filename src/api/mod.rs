//! The typed interface of the library: a scenario, a study of it, and its columns in memory.

mod answer;
mod compute;
mod study;

pub use answer::Answer;
pub use study::Study;

use crate::error::Result;
use crate::scenario::{self, Source};

/// A model that has been read and checked. docs/scenarios.md describes its text.
#[derive(Clone, Debug)]
pub struct Scenario(pub(crate) scenario::Scenario);

impl Scenario {
    /// Reads the file at this path, or else the bundled scenario of this name.
    /// A file whose name ends in `.ode` is read as XPPAUT reads it.
    ///
    /// # Errors
    ///
    /// If there is neither, or the text has a fault.
    pub fn load(path_or_name: &str) -> Result<Self> {
        scenario::Scenario::load(path_or_name).map(Self)
    }

    /// Reads a scenario's text.
    ///
    /// # Errors
    ///
    /// If the text has a fault. The message shows its line.
    pub fn parse(text: &str) -> Result<Self> {
        scenario::Scenario::parse("scenario", Source::new("the scenario", text)).map(Self)
    }

    /// The states' names, in the order of their equations.
    pub fn states(&self) -> impl Iterator<Item = &str> {
        self.0.model.state_names()
    }

    /// The parameters' names.
    pub fn parameters(&self) -> impl Iterator<Item = &str> {
        self.0.model.parameter_names()
    }
}
