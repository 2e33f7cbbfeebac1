//! A verdict as a program holds it, and as the host reads it from a row.

use crate::expr::{Flag, Real};
use crate::job::{self, Regime};
use crate::language::{Choice, bundle};
use crate::methods::cycle::Cycle;
use crate::methods::linear::LOG_OF_ZERO;
use crate::methods::point::Point;
use crate::record::{Field, Status};

#[derive(Clone, Copy, PartialEq)]
pub enum Found {
    Periodic,
    Quasiperiodic,
    Chaotic,
    Undecided,
    /// The trajectory has no attractor, or its pulses have ceased while it goes on moving.
    Ended,
    /// The trajectory converges to an equilibrium, and keeps crossing the section on its way.
    EquilibriumOnSection,
    /// The trajectory converges to an equilibrium, and its pulses have ceased.
    EquilibriumOffSection,
}

impl Found {
    const ALL: [Self; 7] = {
        use Found::*;
        [Periodic, Quasiperiodic, Chaotic, Undecided, Ended, EquilibriumOnSection, EquilibriumOffSection]
    };
}

impl From<Found> for f64 {
    fn from(found: Found) -> Self {
        f64::from(found as u8)
    }
}

#[derive(Clone, Copy)]
pub struct Verdict<'g> {
    pub found: Choice<'g, Found>,
    status: Real<'g>,
    /// The pulses, time and change of log norm over one cycle, or else over the windows after the transient. An equilibrium
    /// has no pulses, a time of 1, and its exponent as `log_norm`.
    pub pulses: Real<'g>,
    pub elapsed: Real<'g>,
    pub log_norm: Real<'g>,
}
bundle!(Verdict { found, status, pulses, elapsed, log_norm });

pub const VERDICT_LENGTH: usize = 5;

impl<'g> Verdict<'g> {
    pub(super) fn new(p: &Point<'g>, found: Found, [pulses, elapsed, log_norm]: [Real<'g>; 3]) -> Self {
        Self { found: Choice::of(p.graph, found), status: p.real(0.0), pulses, elapsed, log_norm }
    }

    pub(super) fn periodic(p: &Point<'g>, cycle: Cycle<'g>) -> Self {
        Self::new(p, Found::Periodic, [cycle.order, cycle.period, cycle.multiplier.log])
    }

    pub(super) fn ended(p: &Point<'g>) -> Self {
        Self { status: p.get(Field::Status), ..Self::new(p, Found::Ended, [p.real(0.0); 3]) }
    }

    pub(super) fn or_if(self, test: Flag<'g>, found: Found) -> Self {
        Self { found: self.found.or_if(test, found), ..self }
    }

    pub fn is(self, found: Found) -> Flag<'g> {
        self.found.is(found)
    }

    pub fn is_equilibrium(self) -> Flag<'g> {
        self.is(Found::EquilibriumOnSection) | self.is(Found::EquilibriumOffSection)
    }
}

/// Decodes the verdict at the start of a row. Also returns the number of section pulses per unit time.
pub fn read_verdict(row: &[f64]) -> (job::Verdict, f64) {
    let [found, status, pulses, elapsed, log_norm] =
        *row.first_chunk().expect("a row begins with its verdict");
    let regime = match Found::ALL[found as usize] {
        Found::Periodic => Regime::Periodic { order: pulses as usize, period: elapsed },
        Found::Quasiperiodic => Regime::Quasiperiodic,
        Found::Chaotic => Regime::Chaotic,
        Found::Undecided => Regime::Undecided,
        Found::EquilibriumOnSection => Regime::Equilibrium,
        Found::EquilibriumOffSection => Regime::Ended(Status::NoPulse),
        Found::Ended => {
            let status = Status::of(status).reported();
            let rate = if status == Status::NoPulse { 0.0 } else { f64::NAN };
            return (job::Verdict { regime: Regime::Ended(status), exponent: f64::NAN }, rate);
        }
    };
    let log_norm = if log_norm < 0.5 * LOG_OF_ZERO { f64::NEG_INFINITY } else { log_norm };
    (job::Verdict { regime, exponent: log_norm / elapsed }, pulses / elapsed)
}
