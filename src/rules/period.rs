//! The forcing's period at a point.

use super::rule::Rule;
use super::writer::{Exit, Writer};
use crate::analysis::attractor::general_direction;
use crate::analysis::integrator::{evaluate, repeats_after};
use crate::compiler::{Forcing, ForcingPeriods, System};
use crate::expr::{Expr, Var};
use crate::record::Field;
use crate::scenario::TIME;

/// The shares of half a period at which its two halves are compared.
const PHASES: [f64; 2] = [0.137, 0.611];
/// A difference above this share is none that rounding makes.
const CLEAR_DIFFERENCE: f64 = 1e-4;

#[derive(Clone, Copy)]
pub struct ForcingPeriod {
    /// The waves repeat in half their common period, whatever the swept values are.
    is_halved: bool,
}

impl ForcingPeriod {
    pub fn new(writer: &Writer) -> Self {
        Self { is_halved: is_always_halved(writer.system) }
    }

    /// Zero if nothing depends on time, or not all of it repeats.
    pub fn get<'g>(self, rule: &Rule<'g>) -> Expr<'g> {
        periods(rule)
            .map_or(rule.number(0.0), |periods| if self.is_halved { periods.halved } else { periods.whole })
    }

    /// Whether a fixed point of the map is a cycle.
    pub fn allows_cycles<'g>(self, rule: &Rule<'g>) -> Expr<'g> {
        rule.truth(rule.system.is_autonomous()).or(self.get(rule).greater(0.0))
    }

    /// Leaves to the host a point where a term's amplitude may be zero, which can halve the period.
    pub fn check(self, rule: &mut Rule) {
        let Some(periods) = periods(rule).filter(|_| !self.is_halved) else {
            return;
        };
        let terms = rule.symbolic(&rule.system.exact.forced);
        let at = |phase: f64| {
            let general = |var: Var| match var {
                TIME => Some(periods.half_wave * phase),
                _ if Field::Z.contains(var) => Some(rule.number(general_direction(var.index))),
                _ if Field::Sign.contains(var) => Some(rule.number(1.0)),
                _ => None,
            };
            rule.at_state(&terms, general)
        };
        let pairs = PHASES.into_iter().flat_map(|phase| at(phase).into_iter().zip(at(1.0 + phase)));
        let differs =
            rule.graph.any(pairs.map(|(a, b)| (a - b).abs().greater(CLEAR_DIFFERENCE * (a.abs() + b.abs()))));
        rule.go_to_if(
            periods.half_wave.greater(0.0).and(!periods.halved.equals(periods.whole)).and(!differs),
            Exit::Unclear,
        );
    }
}

fn periods<'g>(rule: &Rule<'g>) -> Option<ForcingPeriods<Expr<'g>>> {
    let Forcing::Periodic { periods, .. } = &rule.system.forcing else { return None };
    Some(ForcingPeriods::from_outputs(&rule.evaluate(periods)))
}

/// Tried at values that belong to no grid, so that no point's result depends on the others.
fn is_always_halved(system: &System) -> bool {
    let Forcing::Periodic { periods, .. } = &system.forcing else { return false };
    let swept: Vec<f64> = (0..system.swept).map(|k| 1.0 + 0.5 * general_direction(k)).collect();
    let start = system.start(&system.inputs_at(&swept));
    let half_wave = ForcingPeriods::from_outputs(&evaluate(periods, &start)).half_wave;
    half_wave > 0.0 && repeats_after(system, &start, half_wave)
}
