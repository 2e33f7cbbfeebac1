//! The coordinates that engines integrate in.
//!
//! A state whose equation is a multiple of itself cannot change sign between pulses, and may fall by
//! hundreds of decades and come back. It is held as a sign and a logarithm. That makes its error
//! control relative, keeps it in range, and takes fewer steps through a dip.

use std::collections::BTreeSet;

use super::symbolic::{in_general, is_fixed};
use crate::expr::{Binary, Expr, Graph, Node, Unary, Var};
use crate::record::Field;
use crate::scenario::{Equations, Guard, SWEPT, TIME, Timing, state_var};

/// What the logarithm gains when a pulse sets its state to exactly zero.
const WIPED_OUT: f64 = -700.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Log,
    /// One of a set of states that stay at zero together, as the exposed and the infected do.
    /// Such a set can dip like a single population, so its error is measured against its recent size.
    Vanishing,
    Plain,
}

#[derive(Clone, Copy, Debug)]
pub struct Coordinate {
    /// The state's position in the file.
    pub state: usize,
    pub kind: Kind,
    /// A constant, or a running total on which nothing depends. It takes no part in a cycle.
    pub is_passive: bool,
    /// It recurs modulo 2π.
    pub is_angle: bool,
}

/// What some states are to a model, which its equations with locked modes no longer show.
pub struct Roles {
    /// The switches' surfaces depend on these.
    pub switching: BTreeSet<Var>,
    /// These reach zero in finite time, and cannot be followed there with a relative error.
    pub emptying: BTreeSet<Var>,
    pub angles: Vec<usize>,
}

pub struct Chart<'g> {
    pub graph: &'g Graph,
    /// Logarithms first.
    pub coordinates: Vec<Coordinate>,
    pub logs: usize,
}

impl<'g> Chart<'g> {
    pub fn new(graph: &'g Graph, equations: &Equations<'g>, roles: &Roles) -> Self {
        let mut vanishing = vanishing_states(graph, &equations.rates, true);
        let keep_sign = vanishing.iter().all(|&state| cannot_turn_negative(equations.rates[state], state));
        if !keep_sign {
            vanishing = vanishing_states(graph, &equations.rates, false);
        }
        // An angle has no zero of its own, so nor has what it drives.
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

    pub fn in_file_order(&self) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.coordinates.len()).collect();
        order.sort_by_key(|&coordinate| self.coordinates[coordinate].state);
        order
    }

    /// How many take part in a cycle.
    pub fn active_coordinates(&self) -> usize {
        self.coordinates.iter().filter(|coordinate| !coordinate.is_passive).count()
    }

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

    /// An expression of the states as one of the coordinates.
    pub fn convert(&self, expr: Expr<'g>) -> Expr<'g> {
        let value_of =
            |var| (0..self.coordinates.len()).find(|&i| self.variable(i) == var).map(|i| self.value(i));
        self.graph.substitute(&[expr], value_of)[0]
    }

    /// The rates of change of the roots when the coordinates and time change at the given rates.
    pub fn along(&self, roots: &[Expr<'g>], rates: &[Expr<'g>], time_rate: Expr<'g>) -> Vec<Expr<'g>> {
        self.graph.derive(roots, |var| match var {
            _ if Field::Z.contains(var) => rates.get(var.index).copied(),
            _ => is_continuous(var).then_some(time_rate),
        })
    }

    /// Whether an expression is other than linear in what changes within a step.
    pub fn is_curved(&self, expr: Expr<'g>) -> bool {
        let slope =
            |x: Var| self.graph.derive(&[expr], |var| (var == x).then(|| self.graph.constant(1.0)))[0];
        let mut variables = expr.variables().into_iter().filter(|&var| is_continuous(var));
        variables.any(|x| slope(x).variables().into_iter().any(is_continuous))
    }

    pub fn flow(&self, rates: &[Expr<'g>]) -> Vec<Expr<'g>> {
        let rate = |(i, coordinate): (usize, &Coordinate)| {
            let rate = rates[coordinate.state];
            self.convert(if i < self.logs { rate.factor_out(self.variable(i)).factor } else { rate })
        };
        self.coordinates.iter().enumerate().map(rate).collect()
    }

    /// The coordinates and the signs of given states.
    pub fn locate(&self, states: &[Expr<'g>]) -> (Vec<Expr<'g>>, Vec<Expr<'g>>) {
        let mut locked: Vec<Expr> =
            self.coordinates.iter().map(|coordinate| states[coordinate.state]).collect();
        let signs = locked[..self.logs].iter().map(|value| value.unary(Unary::Sign)).collect();
        for value in &mut locked[..self.logs] {
            *value = logarithm(*value, 0.0);
        }
        (locked, signs)
    }

    /// A state's coordinate, and what that is when the state has a value.
    pub fn locate_one(&self, state: usize, value: Expr<'g>) -> (usize, Expr<'g>) {
        let coordinate = self.in_file_order()[state];
        (coordinate, if coordinate < self.logs { logarithm(value, 0.0) } else { value })
    }

    /// The coordinates after a pulse, then the signs.
    pub fn reset(&self, after: &[Expr<'g>]) -> Vec<Expr<'g>> {
        let mut locked: Vec<Expr> = self.coordinates.iter().map(|c| self.convert(after[c.state])).collect();
        let mut signs = Vec::new();
        for i in 0..self.logs {
            let parts = after[self.coordinates[i].state].factor_out(self.variable(i));
            // A pure scaling never leaves logarithms, so it also serves a state that is out of range or pinned.
            let (factor, scales) = (self.convert(parts.factor), parts.rest.equals(0.0));
            signs.push(scales.select(self.sign(i) * factor.unary(Unary::Sign), locked[i].unary(Unary::Sign)));
            locked[i] =
                scales.select(self.locked(i) + logarithm(factor, WIPED_OUT), logarithm(locked[i], WIPED_OUT));
        }
        [locked, signs].concat()
    }

    /// A guard's value and the size of its terms, and the coordinate whose level it is, if any.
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
            // In logarithms the guard is linear too, and no step can be too long for its interpolant.
            let (level, sign) = (-parts.rest / parts.factor, self.sign(i));
            let (level_sign, level_log) = (level.unary(Unary::Sign), logarithm(level, 0.0));
            // A state of the other sign, or at zero, is on one side of the level whatever its logarithm is.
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

fn suits_logarithm(equations: &Equations, state: usize) -> bool {
    let (x, rate) = (state_var(state), equations.rates[state]);
    let parts = rate.factor_out(x);
    // A pulse that feeds the state from another would hide that coupling once both are extinct.
    let is_fed = |after: Expr| {
        after.factor_out(x).rest.variables().iter().any(|var| var.family != SWEPT && *var != TIME)
    };
    !rate.is_zero()
        && parts.rest.is_zero()
        && !is_singular_at_zero(parts.factor, x)
        && !equations.pulses.iter().any(|pulse| is_fed(pulse.after[state]))
}

/// Tells `x/abs(x)`, which does reach zero, from a true multiple of `x`.
fn is_singular_at_zero(factor: Expr, x: Var) -> bool {
    let graph = factor.graph;
    let at_zero = graph.substitute(&[factor], |var| (var == x).then(|| graph.constant(0.0)));
    graph.reachable(&at_zero).iter().any(|expr| match expr.node() {
        Node::Binary(Binary::Div, _, divisor) => divisor.is_zero(),
        _ => expr.value().is_some_and(|value| !value.is_finite()),
    })
}

/// The roots when the variables that `is_zero` picks are zero, and zero times anything is zero.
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

/// The largest set of states whose rates are all zero when they all are. A population's swept inflow may be zero too.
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

/// Whether a state's rate at its own zero seems never to be negative while the others are positive.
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
