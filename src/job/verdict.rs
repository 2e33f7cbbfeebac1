//! The verdict on one point's attractor, and its columns.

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
