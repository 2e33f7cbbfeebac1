//! What the tiled studies say of one point, whether a device's rules or the host's reasoning found it.

use nalgebra::Complex;

use super::table::{Column, ColumnKind, ENDINGS, status_cell};
use crate::engine::Status;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Regime {
    Periodic {
        order: usize,
        period: f64,
    },
    Quasiperiodic,
    Chaotic,
    Undecided,
    /// There is no attractor, for this reason.
    Ended(Status),
}

#[derive(Clone, Copy, Debug)]
pub struct Verdict {
    pub regime: Regime,
    /// The largest Lyapunov exponent, per unit of time.
    pub exponent: f64,
}

/// The words of the column `regime` begin with these. The statuses follow, less the first, `done`.
const REGIMES: [&str; 4] = ["periodic", "quasiperiodic", "chaotic", "undecided"];

impl Verdict {
    pub const CELLS: usize = 4;

    pub fn columns() -> [Column; Self::CELLS] {
        let words: Vec<&str> =
            REGIMES.into_iter().chain(ENDINGS[1..].iter().map(|(_, name)| *name)).collect();
        [
            Column::category("regime", &words),
            Column::new("order", ColumnKind::Count),
            Column::modest("period"),
            Column::modest("lyapunov"),
        ]
    }

    pub fn cells(self) -> [f64; Self::CELLS] {
        let without_cycle = |word: f64| [word, f64::NAN, f64::NAN, self.exponent];
        match self.regime {
            Regime::Periodic { order, period } => [0.0, order as f64, period, self.exponent],
            Regime::Quasiperiodic => without_cycle(1.0),
            Regime::Chaotic => without_cycle(2.0),
            Regime::Undecided => without_cycle(3.0),
            Regime::Ended(status) => without_cycle(REGIMES.len() as f64 + status_cell(status) - 1.0),
        }
    }
}

/// Of one state on an attractor.
#[derive(Clone, Copy)]
pub struct Statistics {
    pub least: f64,
    pub greatest: f64,
    pub mean: f64,
}

pub struct MapRow {
    pub verdict: Verdict,
    /// A bit for each state, in the file's order.
    pub extinct: u64,
    pub pulse_rate: f64,
    /// For each state in the file's order, or none where there is no attractor.
    pub statistics: Vec<Statistics>,
}

/// Where a trajectory of an ensemble ended.
#[derive(Clone, Copy)]
pub struct Ending {
    pub status: Status,
    pub time: f64,
    pub pulses: f64,
    pub steps: f64,
}

#[derive(Clone, Copy)]
pub struct OrbitCounts {
    pub orbits: usize,
    pub stable: usize,
    /// If there are orbits of order 1 with an extinct state, whether one of them is stable.
    pub semitrivial_is_stable: Option<bool>,
}

/// The most stable orbit at a point.
pub struct BestOrbit<States> {
    pub period: f64,
    pub multiplier: Complex<f64>,
    /// Just after a section pulse, in the file's order.
    pub states: States,
}
