//! Roots beside switches. A step that overruns a switch, with its branch locked, may take the root of a
//! negative number that the model never would.

use super::switch::{Place, Switch, branch};
use crate::compiler::chart::is_continuous;
use crate::compiler::symbolic::{Motion, in_general};
use crate::expr::{Binary, Expr, Graph, Node, Unary};
use crate::scenario::state_var;

/// An argument this fraction of its terms below zero is there by rounding.
const ROUNDING: f64 = 1e-6;
/// A level at which a root outweighs any smooth term.
const JUST_ABOVE_ZERO: f64 = 1e-14;

pub struct Root<'g> {
    pub argument: Expr<'g>,
    /// Its slope is infinite at zero, or may be.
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

/// The roots by which a state empties in finite time, as a tank does.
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

/// Takes a root's argument as zero where it is below that and a switch on the same variables is overrun.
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

/// A flow for the stages within a step, which may dip below zero where the trajectory only starts from it.
pub fn for_stages<'g>(graph: &'g Graph, flow: &[Expr<'g>]) -> Vec<Expr<'g>> {
    graph.rewrite(flow, |node| {
        let argument = Root::of(node)?.argument;
        argument.variables().into_iter().any(is_continuous).then(|| with_argument(node, argument.max(0.0)))
    })
}

/// A power that turns out to be whole keeps its own argument.
fn with_argument<'g>(root: Node<Expr<'g>>, argument: Expr<'g>) -> Expr<'g> {
    match root {
        Node::Binary(_, own, power) => {
            power.equals(power.floor()).select(own, argument).binary(Binary::Pow, power)
        }
        _ => argument.sqrt(),
    }
}
