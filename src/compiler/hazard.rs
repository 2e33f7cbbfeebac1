//! Where a model can outrun a number format, worked out from its form.

use super::chart::{Kind, at_zero};
use super::dynamics::Dynamics;
use super::symbolic::{Limit, is_fixed};
use crate::expr::{Binary, Expr, Node, Unary, Var};
use crate::record::{Doubt, Field, Status};

/// Too large or too small to multiply by safely in f32.
pub fn is_extreme(value: f64) -> bool {
    value != 0.0 && !(1e-25..1e25).contains(&value.abs())
}

pub fn has_extreme_constant(dynamics: &Dynamics) -> bool {
    let guard_sizes = dynamics
        .guards
        .iter()
        .map(|guard| guard.size)
        .chain(Some(dynamics.window_mark).filter(|mark| mark.value().is_some()));
    let resets = dynamics.pulses.iter().flat_map(|pulse| pulse.reset.iter().copied());
    let roots: Vec<Expr> =
        dynamics.flow.iter().chain(&dynamics.initial).copied().chain(guard_sizes).chain(resets).collect();
    dynamics.graph.reachable(&roots).iter().filter_map(|expr| expr.value()).any(is_extreme)
}

/// A product that underflows does harm only where something as small divides it, or takes its
/// logarithm or a weak root. These are the operands of that kind that go to zero with the populations.
pub fn vanishing_divisors<'g>(dynamics: &Dynamics<'g>) -> Vec<Expr<'g>> {
    let sensitive = |expr: Expr<'g>| match expr.node() {
        Node::Binary(Binary::Div, _, operand) | Node::Unary(Unary::Ln, operand) => Some(operand),
        Node::Binary(Binary::Pow, base, power) if power.value().is_some_and(|power| power < 0.25) => {
            Some(base)
        }
        _ => None,
    };
    let coordinates = &dynamics.chart.coordinates;
    let can_vanish = |var: Var| {
        Field::Sign.contains(var)
            || (Field::Z.contains(var) && coordinates[var.index].kind == Kind::Vanishing)
    };
    let mut operands: Vec<Expr> = Vec::new();
    for operand in dynamics.graph.reachable(&dynamics.as_written).into_iter().filter_map(sensitive) {
        if !operands.contains(&operand) {
            operands.push(operand);
        }
    }
    let mut limits = at_zero(dynamics.graph, &operands, can_vanish).into_iter();
    operands.retain(|operand| limits.next().is_some_and(Expr::is_zero) && !is_fixed(*operand));
    operands
}

/// Whether a population that has underflowed only drops out of sums. It does more where it is compared,
/// divides something, or decides what a pulse does, other than through its logarithm.
pub fn tolerates_depth(dynamics: &Dynamics) -> bool {
    let graph = dynamics.graph;
    let reads_population = |expr: Expr| {
        graph.reachable(&[expr]).iter().any(|part| matches!(part.node(), Node::Binary(Binary::SignedExp, ..)))
    };
    let decides = |expr: &Expr| match expr.node() {
        Node::Binary(op, ..) => op.compares() || op == Binary::Atan2,
        Node::Unary(op, _) => matches!(op, Unary::Sign | Unary::Floor),
        _ => false,
    };
    let decisions = graph.reachable(&dynamics.flow).into_iter().filter(decides);
    let guards = dynamics.guards.iter().map(|guard| guard.value);
    let pulses =
        dynamics.pulses.iter().flat_map(|pulse| pulse.reset.iter().copied().chain([pulse.condition]));
    vanishing_divisors(dynamics).is_empty() && !decisions.chain(guards).chain(pulses).any(reads_population)
}

/// The doubts that the state `Z` earns, and the status if it cannot go on.
pub fn assess<'g>(dynamics: &Dynamics<'g>, angles: &[Expr<'g>], is_blurred: Expr<'g>) -> [Expr<'g>; 2] {
    let (graph, chart) = (dynamics.graph, &dynamics.chart);
    let limit = |which: Limit| which.within(graph);
    let is_tiny = |size: Expr<'g>, value: Expr<'g>| size.less(limit(Limit::Tiny)).select(value, 0.0);
    // A pinned state's logarithm is only a tally of its growth, and may be anything.
    let live_logs = (0..chart.logs).map(|i| chart.sign(i).select(chart.locked(i), 0.0));
    let [least, greatest] = [Binary::Lesser, Binary::Greater]
        .map(|op| live_logs.clone().reduce(|a, b| a.binary(op, b)).unwrap_or(graph.constant(0.0)));

    let faded =
        chart.coordinates.iter().enumerate().filter(|(_, coordinate)| coordinate.kind == Kind::Vanishing);
    let faded = faded.map(|(i, _)| {
        let above_least = graph.var(Field::Peak.var(i - chart.logs)) - limit(Limit::LeastScale);
        is_tiny(above_least.max(0.0) + chart.locked(i).abs(), chart.locked(i))
    });
    let is_deep = if chart.logs > 0 { least.less(limit(Limit::LeastLog)) } else { least };
    let overflows = if chart.logs > 0 { greatest.greater(limit(Limit::GreatestLog)) } else { greatest };
    let wound_up =
        angles.iter().map(|angle| angle.abs().greater(limit(Limit::GreatestAngle))).chain([is_blurred]);
    let underflows = vanishing_divisors(dynamics).into_iter().map(|divisor| is_tiny(divisor.abs(), divisor));
    let mark = |tests: &mut dyn Iterator<Item = Expr<'g>>, code: f64, otherwise: Expr<'g>| {
        tests.fold(otherwise, |otherwise, test| test.select(code, otherwise))
    };
    let none = graph.constant(0.0);
    let deep = mark(&mut { faded }, Doubt::Range.code(), is_deep * Doubt::Range.code());
    [
        deep + mark(&mut { wound_up }, Doubt::Rounding.code(), none),
        overflows.select(Status::Diverged.code(), mark(&mut { underflows }, Status::Underflow.code(), none)),
    ]
}

/// The arguments of periodic functions that may grow until they have no digits left after the point.
pub fn angles<'g>(roots: &[Expr<'g>]) -> Vec<Expr<'g>> {
    let Some(first) = roots.first() else { return Vec::new() };
    let angle = |expr: Expr<'g>| match expr.node() {
        Node::Unary(Unary::Sin | Unary::Cos | Unary::Tan, angle) => Some(angle),
        Node::Binary(Binary::Mod, a, period) => Some(a / period),
        _ => None,
    };
    let is_phase = |angle: &Expr| angle.variables().iter().any(|var| Field::Phase.contains(*var));
    first
        .graph
        .reachable(roots)
        .into_iter()
        .filter_map(angle)
        .filter(|angle| !is_fixed(*angle) && !is_phase(angle))
        .collect()
}
