//! The coordinates that engines integrate in.
//!
//! A *population* is a state with x′ = x·r(t, x). It cannot change sign between pulses, and may fall by hundreds of
//! decades and recover. It is stored as a sign and u = ln |x|, so that u′ = r. That makes its error control relative,
//! keeps it in range, and takes fewer steps through a deep minimum.

use std::collections::BTreeSet;

use super::symbolic::{in_general, is_fixed};
use crate::expr::{Binary, Expr, Graph, Node, Unary, Var};
use crate::record::Field;
use crate::scenario::{Equations, Guard, SWEPT, TIME, Timing, state_var};

/// Stands in for ln 0 when a pulse sets a population to exactly zero.
const WIPED_OUT: f64 = -700.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A population, stored as a sign and a logarithm.
    Log,
    /// One of a set of states that stay at zero together, as E and I do in an SEIR model. Such a set can fall as far as a
    /// population does, so its error is measured against its recent size.
    Vanishing,
    Plain,
}

#[derive(Clone, Copy, Debug)]
pub struct Coordinate {
    /// The state's position in the file.
    pub state: usize,
    pub kind: Kind,
    /// The state is a constant, or a running total on which nothing depends. It takes no part in a cycle.
    pub is_passive: bool,
    /// The state is an angle, and recurs modulo 2π.
    pub is_angle: bool,
}

/// Properties of the states that can no longer be read from the equations once the switches' modes are locked.
pub struct Roles {
    /// The variables on which the switching surfaces depend.
    pub switching: BTreeSet<Var>,
    /// The variables that may reach zero in finite time, where relative error control would stall.
    pub emptying: BTreeSet<Var>,
    pub angles: Vec<usize>,
}

/// The change of variables from the model's states to the engines' coordinates.
pub struct Chart<'g> {
    pub graph: &'g Graph,
    /// The coordinates, with the `logs` logarithms first.
    pub coordinates: Vec<Coordinate>,
    pub logs: usize,
}

impl<'g> Chart<'g> {
    /// Chooses the kind of coordinate for each state.
    pub fn new(graph: &'g Graph, equations: &Equations<'g>, roles: &Roles) -> Self {
        let mut vanishing = vanishing_states(graph, &equations.rates, true);
        let keep_sign = vanishing.iter().all(|&state| cannot_turn_negative(equations.rates[state], state));
        if !keep_sign {
            vanishing = vanishing_states(graph, &equations.rates, false);
        }
        // Zero is not a special value for an angle, so a set that includes an angle does not count as vanishing.
        if vanishing.iter().any(|state| roles.angles.contains(state)) {
            vanishing.clear();
        }
        vanishing.retain(|&state| !roles.emptying.contains(&state_var(state)));
        let coordinate = |state: usize| {
            let kind = match () {
                () if suits_logarithm(equations, state) => Kind::Log,
                () if vanishing.contains(&state) => Kind::Vanishing,
                () => Kind::Plain,
            };
            let steers = roles.switching.contains(&state_var(state)) && !is_constant(equations, state);
            Coordinate {
                state,
                kind,
                is_passive: !steers && is_passive(graph, equations, state),
                is_angle: roles.angles.contains(&state),
            }
        };
        let mut coordinates: Vec<Coordinate> = (0..equations.rates.len()).map(coordinate).collect();
        if coordinates.iter().all(|coordinate| coordinate.is_passive) {
            for coordinate in &mut coordinates {
                coordinate.is_passive = false;
            }
        }
        coordinates.sort_by_key(|coordinate| coordinate.kind != Kind::Log);
        let logs = coordinates.iter().filter(|coordinate| coordinate.kind == Kind::Log).count();
        Self { graph, coordinates, logs }
    }

    /// The coordinate of each state, in the file's order.
    pub fn in_file_order(&self) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.coordinates.len()).collect();
        order.sort_by_key(|&coordinate| self.coordinates[coordinate].state);
        order
    }

    /// The number of coordinates that are not passive.
    pub fn active_coordinates(&self) -> usize {
        self.coordinates.iter().filter(|coordinate| !coordinate.is_passive).count()
    }

    /// The variable `Z` that holds a coordinate. For a population it is the logarithm.
    pub fn locked(&self, coordinate: usize) -> Expr<'g> {
        self.graph.var(Field::Z.var(coordinate))
    }

    pub fn sign(&self, coordinate: usize) -> Expr<'g> {
        self.graph.var(Field::Sign.var(coordinate))
    }

    /// The state in the user's units.
    pub fn value(&self, coordinate: usize) -> Expr<'g> {
        let locked = self.locked(coordinate);
        if coordinate < self.logs { self.sign(coordinate).binary(Binary::SignedExp, locked) } else { locked }
    }

    fn variable(&self, coordinate: usize) -> Var {
        state_var(self.coordinates[coordinate].state)
    }

    /// Rewrites an expression of the states in terms of the coordinates.
    pub fn convert(&self, expr: Expr<'g>) -> Expr<'g> {
        let value_of =
            |var| (0..self.coordinates.len()).find(|&i| self.variable(i) == var).map(|i| self.value(i));
        self.graph.substitute(&[expr], value_of)[0]
    }

    /// The directional derivatives of `roots`, when the coordinates change at `rates` and time at `time_rate`.
    pub fn along(&self, roots: &[Expr<'g>], rates: &[Expr<'g>], time_rate: Expr<'g>) -> Vec<Expr<'g>> {
        self.graph.derive(roots, |var| match var {
            _ if Field::Z.contains(var) => rates.get(var.index).copied(),
            _ => is_continuous(var).then_some(time_rate),
        })
    }

    /// Whether an expression is nonlinear in the variables that change within a step.
    pub fn is_curved(&self, expr: Expr<'g>) -> bool {
        let slope =
            |x: Var| self.graph.derive(&[expr], |var| (var == x).then(|| self.graph.constant(1.0)))[0];
        let mut variables = expr.variables().into_iter().filter(|&var| is_continuous(var));
        variables.any(|x| slope(x).variables().into_iter().any(is_continuous))
    }

    /// The rates of the coordinates, given the rates of the states.
    pub fn flow(&self, rates: &[Expr<'g>]) -> Vec<Expr<'g>> {
        let rate = |(i, coordinate): (usize, &Coordinate)| {
            let rate = rates[coordinate.state];
            self.convert(if i < self.logs { rate.factor_out(self.variable(i)).factor } else { rate })
        };
        self.coordinates.iter().enumerate().map(rate).collect()
    }

    /// Converts values of the states to the coordinates and the populations' signs.
    pub fn locate(&self, states: &[Expr<'g>]) -> (Vec<Expr<'g>>, Vec<Expr<'g>>) {
        let mut locked: Vec<Expr> =
            self.coordinates.iter().map(|coordinate| states[coordinate.state]).collect();
        let signs = locked[..self.logs].iter().map(|value| value.unary(Unary::Sign)).collect();
        for value in &mut locked[..self.logs] {
            *value = logarithm(*value, 0.0);
        }
        (locked, signs)
    }

    /// Converts a value of one state. Returns the index of its coordinate and the value in that coordinate.
    pub fn locate_one(&self, state: usize, value: Expr<'g>) -> (usize, Expr<'g>) {
        let coordinate = self.in_file_order()[state];
        (coordinate, if coordinate < self.logs { logarithm(value, 0.0) } else { value })
    }

    /// Converts a pulse's reset map. Returns the coordinates after the pulse, followed by the signs.
    pub fn reset(&self, after: &[Expr<'g>]) -> Vec<Expr<'g>> {
        let mut locked: Vec<Expr> = self.coordinates.iter().map(|c| self.convert(after[c.state])).collect();
        let mut signs = Vec::new();
        for i in 0..self.logs {
            let parts = after[self.coordinates[i].state].factor_out(self.variable(i));
            // A pure scaling is added to the logarithm, so it also works for a state that has underflowed or is pinned.
            let (factor, scales) = (self.convert(parts.factor), parts.rest.equals(0.0));
            signs.push(scales.select(self.sign(i) * factor.unary(Unary::Sign), locked[i].unary(Unary::Sign)));
            locked[i] =
                scales.select(self.locked(i) + logarithm(factor, WIPED_OUT), logarithm(locked[i], WIPED_OUT));
        }
        [locked, signs].concat()
    }

    /// Converts a guard. Returns its value and the size of its terms, and also the coordinate if the guard just compares
    /// one coordinate with a fixed level.
    pub fn guard(&self, guard: Guard<'g>) -> ([Expr<'g>; 2], Option<usize>) {
        let guard_value = guard.above - guard.below;
        let plain = [guard_value, guard.above.abs() + guard.below.abs()].map(|expr| self.convert(expr));
        for i in 0..self.coordinates.len() {
            let parts = guard_value.factor_out(self.variable(i));
            if parts.factor.is_zero() || !is_fixed(parts.factor) || !is_fixed(parts.rest) {
                continue;
            }
            if i >= self.logs {
                return (plain, Some(i));
            }
            // Compare logarithms, so that the guard is linear in the coordinate and needs no auxiliary state.
            let (level, sign) = (-parts.rest / parts.factor, self.sign(i));
            let (level_sign, level_log) = (level.unary(Unary::Sign), logarithm(level, 0.0));
            // If the state is zero or differs from the level in sign, the signs alone decide the comparison.
            let slope = (sign * level_sign).max(0.0) * level_sign;
            let above = slope * (self.locked(i) - level_log) + (sign - level_sign);
            return ([parts.factor.unary(Unary::Sign) * above, 1.0 + level_log.abs()], Some(i));
        }
        (plain, None)
    }
}

/// Whether a variable changes within a step.
pub fn is_continuous(var: Var) -> bool {
    var == TIME || Field::Z.contains(var) || Field::Elapsed.contains(var)
}

fn logarithm(value: Expr<'_>, of_zero: f64) -> Expr<'_> {
    value.equals(0.0).select(of_zero, value.abs().unary(Unary::Ln))
}

/// Whether a state is a population: its rate is a regular multiple of itself, and no pulse adds another state to it.
fn suits_logarithm(equations: &Equations, state: usize) -> bool {
    let (x, rate) = (state_var(state), equations.rates[state]);
    let parts = rate.factor_out(x);
    // If a pulse added another state to this one, logarithms would lose that coupling once both are extinct.
    let is_fed = |after: Expr| {
        after.factor_out(x).rest.variables().iter().any(|var| var.family != SWEPT && *var != TIME)
    };
    !rate.is_zero()
        && parts.rest.is_zero()
        && !is_singular_at_zero(parts.factor, x)
        && !equations.pulses.iter().any(|pulse| is_fed(pulse.after[state]))
}

/// Whether `factor` is singular at x = 0. A rate such as `x/abs(x)` is a multiple of x only in form, and can reach zero.
fn is_singular_at_zero(factor: Expr, x: Var) -> bool {
    let graph = factor.graph;
    let at_zero = graph.substitute(&[factor], |var| (var == x).then(|| graph.constant(0.0)));
    graph.reachable(&at_zero).iter().any(|expr| match expr.node() {
        Node::Binary(Binary::Div, _, divisor) => divisor.is_zero(),
        _ => expr.value().is_some_and(|value| !value.is_finite()),
    })
}

/// Simplifies `roots` with the variables that `is_zero` selects set to zero. A product, quotient or power of zero is
/// taken to be zero, whatever its other operand.
pub fn at_zero<'g>(graph: &'g Graph, roots: &[Expr<'g>], is_zero: impl Fn(Var) -> bool) -> Vec<Expr<'g>> {
    graph.rewrite(roots, |node| match node {
        Node::Var(var) if is_zero(var) => Some(graph.constant(0.0)),
        Node::Binary(Binary::Mul | Binary::Div | Binary::Pow | Binary::SignedExp, a, _) if a.is_zero() => {
            Some(a)
        }
        Node::Binary(Binary::Mul, _, b) if b.is_zero() => Some(b),
        _ => None,
    })
}

/// The largest set of states whose rates all vanish when all those states are zero. With `allows_inflow`, a rate that
/// reduces to a function of the swept values also counts as vanishing, since it may be zero at some grid points.
fn vanishing_states<'g>(graph: &'g Graph, rates: &[Expr<'g>], allows_inflow: bool) -> Vec<usize> {
    let mut states: Vec<usize> = (0..rates.len()).collect();
    loop {
        let rates = at_zero(graph, rates, |var| states.iter().any(|&state| state_var(state) == var));
        let count = states.len();
        states.retain(|&state| {
            rates[state].is_zero()
                || (allows_inflow && rates[state].value().is_none() && is_fixed(rates[state]))
        });
        if states.len() == count {
            return states;
        }
    }
}

/// Tests at a few points whether a state's rate is non-negative when that state is zero and the others are positive.
fn cannot_turn_negative(rate: Expr, state: usize) -> bool {
    const TRIALS: u32 = 6;
    let others_at = |level: f64| {
        move |var: Var| {
            (var.family == state_var(0).family).then_some(if var.index == state { 0.0 } else { level })
        }
    };
    let levels = [1e-3, 1.0].into_iter().flat_map(|level| (0..TRIALS).map(move |trial| (level, trial)));
    !levels.into_iter().any(|(level, trial)| in_general(rate, trial, others_at(level)) < 0.0)
}

fn is_constant(equations: &Equations, state: usize) -> bool {
    let is_kept = |after: Expr| after == after.graph.var(state_var(state));
    equations.rates[state].is_zero() && equations.pulses.iter().all(|pulse| is_kept(pulse.after[state]))
}

/// Whether a state is a constant, or a running total that no rate, guard, condition or other state's reset reads.
fn is_passive<'g>(graph: &'g Graph, equations: &Equations<'g>, state: usize) -> bool {
    if is_constant(equations, state) {
        return true;
    }
    let mut readers = equations.rates.clone();
    for pulse in &equations.pulses {
        let own = pulse.after[state].factor_out(state_var(state));
        if own.factor.value() != Some(1.0) {
            return false;
        }
        readers.extend([own.rest, pulse.condition]);
        readers.extend(
            pulse.after.iter().enumerate().filter(|(other, _)| *other != state).map(|(_, after)| after),
        );
        match pulse.timing {
            Timing::Crossing(guard) => readers.extend([guard.above, guard.below]),
            Timing::Condition(condition) => readers.push(condition),
            _ => {}
        }
    }
    !graph.variables(&readers).contains(&state_var(state))
}
