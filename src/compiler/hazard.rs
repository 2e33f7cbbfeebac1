//! Static analysis of where a model can exceed a number format's range or precision, and the run-time checks for it.

use super::chart::{Kind, at_zero};
use super::dynamics::Dynamics;
use super::symbolic::{Limit, is_fixed};
use crate::expr::{Binary, Expr, Node, Unary, Var};
use crate::record::{Doubt, Field, Status};

/// Whether a nonzero value is too large or too small to multiply by safely in f32.
pub fn is_extreme(value: f64) -> bool {
    value != 0.0 && !(1e-25..1e25).contains(&value.abs())
}

/// Whether the flow, the initial state, the guards or the resets contain a literal that is unsafe in f32.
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

/// The divisors, arguments of `ln` and bases of powers below 1/4 that go to zero with the populations and the vanishing
/// states. An underflow is harmless elsewhere, but these operations would magnify it.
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

/// Whether a population may underflow without changing the dynamics, because it then merely drops out of sums. That fails
/// if a vanishing divisor, a comparison, a guard or a pulse reads the population's value rather than its logarithm.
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

/// Builds the range and precision checks on the state `Z`. Returns the doubts to raise and the status that ends the
/// trajectory, each zero if there is none. A large one of `angles`, or `is_blurred`, raises the `rounding` doubt.
pub fn assess<'g>(dynamics: &Dynamics<'g>, angles: &[Expr<'g>], is_blurred: Expr<'g>) -> [Expr<'g>; 2] {
    let (graph, chart) = (dynamics.graph, &dynamics.chart);
    let limit = |which: Limit| which.within(graph);
    let is_tiny = |size: Expr<'g>, value: Expr<'g>| size.less(limit(Limit::Tiny)).select(value, 0.0);
    // The logarithm of a state pinned at zero only accumulates its growth rate, so it is exempt from the range checks.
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

/// The arguments of periodic functions that may grow until rounding destroys their fractional part.
/// Fixed arguments and exactly reduced phases of time are left out.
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
