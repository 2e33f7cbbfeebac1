//! What the tiled studies say of one point, whether a device's rules or the host's reasoning found it.

use nalgebra::Complex;

use super::table::{Column, ColumnKind, status_name};
use crate::record::Status;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Regime {
    Periodic {
        order: usize,
        period: f64,
    },
    Quasiperiodic,
    Chaotic,
    Undecided,
    /// The state comes to rest, and crosses its section for ever on the way.
    Equilibrium,
    /// The pulses have ceased, or there is no attractor, for this reason.
    Ended(Status),
}

#[derive(Clone, Copy, Debug)]
pub struct Verdict {
    pub regime: Regime,
    /// The largest Lyapunov exponent, per unit of time. Where the pulses have ceased, only a rest point has one.
    pub exponent: f64,
}

/// The words of the column `regime`. Stored results hold their positions, so new ones go last.
const REGIMES: [&str; 12] = [
    "periodic",
    "quasiperiodic",
    "chaotic",
    "undecided",
    "stopped",
    "no-pulse",
    "zeno",
    "diverged",
    "underflow",
    "stiff",
    "chatter",
    "equilibrium",
];

impl Regime {
    fn name(self) -> &'static str {
        match self {
            Self::Periodic { .. } => "periodic",
            Self::Quasiperiodic => "quasiperiodic",
            Self::Chaotic => "chaotic",
            Self::Undecided => "undecided",
            Self::Equilibrium => "equilibrium",
            Self::Ended(status) => status_name(status),
        }
    }
}

impl Verdict {
    pub const CELLS: usize = 4;

    pub fn columns() -> [Column; Self::CELLS] {
        [
            Column::category("regime", &REGIMES),
            Column::new("order", ColumnKind::Count),
            Column::modest("period"),
            Column::modest("lyapunov"),
        ]
    }

    pub fn cells(self) -> [f64; Self::CELLS] {
        let name = self.regime.name();
        let word = REGIMES.iter().position(|word| *word == name).map_or(f64::NAN, |position| position as f64);
        match self.regime {
            Regime::Periodic { order, period } => [word, order as f64, period, self.exponent],
            _ => [word, f64::NAN, f64::NAN, self.exponent],
        }
    }

    pub fn is_at_rest(self) -> bool {
        matches!(self.regime, Regime::Equilibrium | Regime::Ended(Status::NoPulse)) && !self.exponent.is_nan()
    }
}

/// Of one state or output on an attractor.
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
    /// Zero unless all that depends on time repeats.
    pub forcing_period: f64,
    /// For each state in the file's order and each output, or none where there is no attractor.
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
pub struct BestOrbit<Values> {
    pub period: f64,
    pub multiplier: Complex<f64>,
    /// Just after a section pulse: the states in the file's order, and then the outputs.
    pub values: Values,
}
