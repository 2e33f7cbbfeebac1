//! Square roots and fractional powers near switches. A step that overshoots a switch with its mode locked may take the
//! root of a negative number, which the true model never does.

use super::switch::{Place, Switch, branch};
use crate::compiler::chart::is_continuous;
use crate::compiler::symbolic::{Motion, in_general};
use crate::expr::{Binary, Expr, Graph, Node, Unary};
use crate::scenario::state_var;

/// A negative argument within this fraction of the size of its terms is attributed to rounding.
const ROUNDING: f64 = 1e-6;
/// A value of a state so small that its root dominates any smooth term.
const JUST_ABOVE_ZERO: f64 = 1e-14;

/// A square root, or a positive power that may be fractional.
pub struct Root<'g> {
    pub argument: Expr<'g>,
    /// The exponent is, or may be, below 1, so that the derivative is infinite at zero.
    pub is_steep: bool,
}

impl<'g> Root<'g> {
    pub fn of(node: Node<Expr<'g>>) -> Option<Self> {
        match node {
            Node::Unary(Unary::Sqrt, argument) => Some(Self { argument, is_steep: true }),
            Node::Binary(Binary::Pow, argument, power) => match power.value() {
                Some(power) if power < 0.0 || power.fract() == 0.0 => None,
                power => Some(Self { argument, is_steep: power.is_none_or(|power| power < 1.0) }),
            },
            _ => None,
        }
    }
}

/// The root terms that drive a state to zero in finite time, as in a draining tank with x′ = −√x.
pub fn draining<'g>(motion: &Motion, rates: &[Expr<'g>]) -> Vec<Expr<'g>> {
    let mut found = Vec::new();
    for (state, &rate) in rates.iter().enumerate() {
        let x = state_var(state);
        for part in rate.parts() {
            let Some(Root { argument, is_steep: true }) = Root::of(part.node()) else { continue };
            if !argument.variables().contains(&x) || rate.factor_out(x).rest.is_zero() {
                continue;
            }
            let is_sure = !matches!(part.node(), Node::Binary(_, _, power) if power.value().is_none());
            let is_multiple = motion.affine(argument).is_some_and(|(_, [_, intercept])| intercept.is_zero());
            let rate_at = |level: f64| in_general(rate, 0, |var| (var == x).then_some(level));
            if is_sure && is_multiple && rate_at(JUST_ABOVE_ZERO) < rate_at(0.0) {
                found.push(part);
            }
        }
    }
    found
}

/// Clamps a root's negative argument to zero while the step has overshot a switch on the same variables, or where the
/// argument is negative only by rounding. A root with no related switch is left alone.
pub fn with_floors<'g>(
    graph: &'g Graph,
    motion: &Motion,
    switches: &[Switch<'g>],
    roots: &[Expr<'g>],
) -> Vec<Expr<'g>> {
    let surfaces: Vec<(usize, Expr)> = switches
        .iter()
        .enumerate()
        .filter_map(|(k, switch)| Some((k, switch.place.guard_value()?)))
        .collect();
    graph.rewrite(roots, |node| {
        let argument = Root::of(node)?.argument;
        let variables = motion.variables(argument);
        let related = surfaces
            .iter()
            .filter(|(_, guard_value)| !motion.variables(*guard_value).is_disjoint(&variables));
        let is_overrun =
            graph.any(related.map(|&(k, guard_value)| (branch(graph, k) * guard_value).at_most(0.0)));
        let has_timed = switches.iter().any(|switch| matches!(switch.place, Place::Timed { .. }));
        if is_overrun.is_zero() && !(has_timed && variables.iter().copied().any(Motion::is_time)) {
            return None;
        }
        let is_excused = is_overrun.or(argument.greater(-ROUNDING * argument.size_of_terms()));
        let floored = is_excused.and(argument.less(0.0)).select(0.0, argument);
        Some(with_argument(node, floored))
    })
}

/// The flow for a step's inner stages, with each root's varying argument clamped at zero. A stage may make an argument
/// negative even though the trajectory only starts from zero.
pub fn for_stages<'g>(graph: &'g Graph, flow: &[Expr<'g>]) -> Vec<Expr<'g>> {
    graph.rewrite(flow, |node| {
        let argument = Root::of(node)?.argument;
        argument.variables().into_iter().any(is_continuous).then(|| with_argument(node, argument.max(0.0)))
    })
}

/// Rebuilds a root with a new argument. If the exponent proves to be whole at run time, the original argument is used.
fn with_argument<'g>(root: Node<Expr<'g>>, argument: Expr<'g>) -> Expr<'g> {
    match root {
        Node::Binary(_, own, power) => {
            power.equals(power.floor()).select(own, argument).binary(Binary::Pow, power)
        }
        _ => argument.sqrt(),
    }
}
