//! The questions that pulsemap answers.

use serde::{Deserialize, Serialize};

/// The question that a study asks. docs/commands.md gives each one's columns.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
#[serde(rename_all = "lowercase")]
pub enum Command {
    /// Where does the trajectory end up?
    Map,
    /// Which periodic orbits of an order exist, stable or not?
    Existence,
    /// The state after a time or a count of pulses.
    Ensemble,
    /// Samples of the attractor.
    Bifurcation,
    /// One trajectory, or a few.
    Simulate,
    /// One periodic orbit, with its multipliers.
    Orbit,
    /// Where the attractor bifurcates.
    Boundary,
    /// The power spectrum.
    Spectrum,
}

impl Command {
    pub(crate) const ALL: [Self; 8] = {
        use Command::*;
        [Map, Existence, Ensemble, Bifurcation, Simulate, Orbit, Boundary, Spectrum]
    };

    pub(crate) fn name(self) -> &'static str {
        ["map", "existence", "ensemble", "bifurcation", "simulate", "orbit", "boundary", "spectrum"]
            [self as usize]
    }

    /// Whether the answer is an array over the grid, computed tile by tile.
    pub(crate) fn is_tiled(self) -> bool {
        matches!(self, Self::Map | Self::Existence | Self::Ensemble | Self::Bifurcation)
    }
}
