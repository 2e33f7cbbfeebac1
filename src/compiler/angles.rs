//! Angles: states that enter a model only through functions of period 2π, and so recur modulo that.

use std::f64::consts::{PI, TAU};

use super::symbolic::{in_general, in_plain_terms, jump_argument};
use crate::error::Result;
use crate::expr::{Binary, Expr, Graph, Node, Unary, Var};
use crate::scenario::{Equations, Model, Timing, state_var};

/// The principal range is shifted up by this much, so that an angle at rest at π does not alternate between π and -π.
const OVERHANG: f64 = 1e-3;
/// Periodicity is tested numerically at this many points, to the relative tolerance `ROUNDING`.
const TRIALS: u32 = 4;
const ROUNDING: f64 = 1e-9;

/// The multiple of 2π to subtract from an angle to bring it into the range from -π to π.
pub fn whole_turns(angle: f64) -> f64 {
    TAU * ((angle - PI - OVERHANG) / TAU).ceil()
}

/// Reduces an angle to the range from -π to π.
pub fn principal_angle(angle: Expr<'_>) -> Expr<'_> {
    angle + TAU * ((PI + OVERHANG - angle) * TAU.recip()).floor()
}

/// Whether a state is an angle, for a model that has not been compiled yet.
pub fn is_angle_of(model: &Model, swept: &[&str], state: usize) -> Result<bool> {
    let graph = Graph::default();
    Ok(is_angle(&graph, &in_plain_terms(&graph, &model.equations(&graph, swept)?), state))
}

/// Whether a state is an angle. It must appear only in affine arguments of `sin`, `cos`, `tan` or `mod`, and the model
/// must be unchanged when 2π is added to it.
pub fn is_angle<'g>(graph: &'g Graph, equations: &Equations<'g>, state: usize) -> bool {
    let x = state_var(state);
    let mut roots = equations.rates.clone();
    for pulse in &equations.pulses {
        // A pulse may map the angle x to ±x + r, where r must be periodic in x too.
        let own = pulse.after[state].factor_out(x);
        if own.factor.value().is_none_or(|factor| factor.abs() != 1.0) {
            return false;
        }
        let others = pulse.after.iter().enumerate().filter(|(other, _)| *other != state);
        roots.extend(others.map(|(_, after)| *after).chain([own.rest, pulse.condition]));
        match pulse.timing {
            Timing::Crossing(guard) if guard.peak_of.is_none() => roots.push(guard.above - guard.below),
            Timing::Condition(condition) => roots.push(condition),
            _ => {}
        }
    }
    let mut waves = Vec::new();
    let outside = graph.rewrite(&roots, |node| {
        let argument = match node {
            Node::Unary(Unary::Sin | Unary::Cos | Unary::Tan, argument)
            | Node::Binary(Binary::Mod, argument, _) => argument,
            _ => return None,
        };
        let parts = argument.factor_out(x);
        parts.factor.value().filter(|&slope| slope != 0.0 && !parts.rest.variables().contains(&x))?;
        waves.push(graph.make(node));
        Some(graph.var(Var { family: "wave", index: waves.len() }))
    });
    // A smooth model is also tested as a whole: sin²(x/2) has period 2π, although sin(x/2) does not.
    let repeats = |exprs: &[Expr]| exprs.iter().all(|&expr| has_period(expr, x));
    let is_smooth = graph.reachable(&roots).iter().all(|part| jump_argument(part.node()).is_none());
    !waves.is_empty()
        && !graph.variables(&outside).contains(&x)
        && (repeats(&waves) || is_smooth && repeats(&roots))
}

/// Tests numerically whether an expression has period 2π in `x`.
fn has_period(expr: Expr, x: Var) -> bool {
    (0..TRIALS).all(|trial| {
        let [now, later] = [0.0, TAU]
            .map(|turn| in_general(expr, trial, |var| (var == x).then_some(0.3 + f64::from(trial) + turn)));
        (now - later).abs() <= ROUNDING * now.abs()
    })
}
