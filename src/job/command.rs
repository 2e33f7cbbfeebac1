//! The questions that pulsemap answers.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Command {
    Map,
    Existence,
    Ensemble,
    Bifurcation,
    Simulate,
    Orbit,
    Boundary,
    Spectrum,
}

impl Command {
    pub const ALL: [Self; 8] = {
        use Command::*;
        [Map, Existence, Ensemble, Bifurcation, Simulate, Orbit, Boundary, Spectrum]
    };

    pub fn name(self) -> &'static str {
        ["map", "existence", "ensemble", "bifurcation", "simulate", "orbit", "boundary", "spectrum"]
            [self as usize]
    }

    /// Whether the answer is an array over the grid, computed tile by tile.
    pub fn is_tiled(self) -> bool {
        matches!(self, Self::Map | Self::Existence | Self::Ensemble | Self::Bifurcation)
    }
}
