//! A verdict as a device holds it.

use super::linear::LOG_OF_ZERO;
use super::rule::Rule;
use super::writer::Writer;
use crate::expr::{Expr, Var};
use crate::job::{Regime, Verdict};
use crate::record::Status;

/// What a device calls a regime.
#[derive(Clone, Copy, PartialEq)]
pub enum Found {
    Periodic,
    Quasiperiodic,
    Chaotic,
    Undecided,
    Ended,
    /// At rest: on the section, and where the pulses have ceased.
    Equilibrium,
    Resting,
}

impl Found {
    const ALL: [Self; 7] = [
        Self::Periodic,
        Self::Quasiperiodic,
        Self::Chaotic,
        Self::Undecided,
        Self::Ended,
        Self::Equilibrium,
        Self::Resting,
    ];

    pub fn code(self) -> f64 {
        self as u8 as f64
    }
}

/// A verdict's variables.
#[derive(Clone, Copy)]
pub struct VerdictVars {
    pub found: Var,
    pub status: Var,
    /// So many pulses took so long and grew the tangent by so much: a cycle's, or else the record's.
    pub pulses: Var,
    pub span: Var,
    pub growth: Var,
}

impl VerdictVars {
    pub const LENGTH: usize = 5;

    pub fn new(writer: &Writer) -> Self {
        let [found, status, pulses, span, growth] = writer.variables();
        Self { found, status, pulses, span, growth }
    }

    pub fn is_at_rest<'g>(self, rule: &Rule<'g>) -> Expr<'g> {
        self.is(rule, Found::Equilibrium).or(self.is(rule, Found::Resting))
    }

    pub fn row(self) -> [Var; Self::LENGTH] {
        [self.found, self.status, self.pulses, self.span, self.growth]
    }

    pub fn is<'g>(self, rule: &Rule<'g>, found: Found) -> Expr<'g> {
        rule.get(self.found).equals(found.code())
    }

    /// The verdict that a row begins with, and the pulses in a unit of time.
    pub fn read(row: &[f64]) -> (Verdict, f64) {
        let [found, status, pulses, span, growth] =
            *row.first_chunk().expect("a row begins with its verdict");
        let regime = match Found::ALL[found as usize] {
            Found::Periodic => Regime::Periodic { order: pulses as usize, period: span },
            Found::Quasiperiodic => Regime::Quasiperiodic,
            Found::Chaotic => Regime::Chaotic,
            Found::Undecided => Regime::Undecided,
            Found::Equilibrium => Regime::Equilibrium,
            Found::Resting => Regime::Ended(Status::NoPulse),
            Found::Ended => {
                let status = Status::ALL[status as usize];
                let rate = if status == Status::NoPulse { 0.0 } else { f64::NAN };
                return (Verdict { regime: Regime::Ended(status), exponent: f64::NAN }, rate);
            }
        };
        let growth = if growth < 0.5 * LOG_OF_ZERO { f64::NEG_INFINITY } else { growth };
        (Verdict { regime, exponent: growth / span }, pulses / span)
    }
}
