//! The verdict on one point's attractor, and its columns.

use super::schema::{Key, REGIMES, Row, status_name};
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
    /// The state tends to an equilibrium, and crosses its section for ever on the way.
    Equilibrium,
    /// The pulses have ceased, or there is no attractor. The status gives the reason.
    Ended(Status),
}

#[derive(Clone, Copy, Debug)]
pub struct Verdict {
    pub regime: Regime,
    /// The largest Lyapunov exponent, per unit of time. Where the pulses have ceased, only an equilibrium has one.
    pub exponent: f64,
}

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
    pub fn write(self, row: &mut Row) {
        let name = self.regime.name();
        row.set(
            Key::Regime,
            REGIMES.iter().position(|word| *word == name).map_or(f64::NAN, |position| position as f64),
        );
        row.set(Key::Lyapunov, self.exponent);
        if let Regime::Periodic { order, period } = self.regime {
            row.set(Key::Order, order as f64);
            row.set(Key::Period, period);
        }
    }

    pub fn is_equilibrium(self) -> bool {
        matches!(self.regime, Regime::Equilibrium | Regime::Ended(Status::NoPulse)) && !self.exponent.is_nan()
    }
}
