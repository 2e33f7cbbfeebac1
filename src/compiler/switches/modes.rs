//! Finds a model's switches, and puts locked modes in their place.

use std::f64::consts::TAU;

use super::roots::{self, Root};
use super::switch::{BETWEEN_EDGES, Place, Switch, branch};
use super::timed::{Sawtooth, Timeline, has_narrow_window};
use crate::compiler::chart::{Chart, Roles};
use crate::compiler::clocks::Clocks;
use crate::compiler::needs::{Needs, Outputs};
use crate::compiler::symbolic::{Motion, affine_in_part, are_equal, is_fixed, jump_argument, kink_argument};
use crate::expr::{Binary, Expr, Graph, Node, Unary, Var};
use crate::record::Field;
use crate::scenario::{Equations, Guard, TIME, Timing, state_var};

/// A model whose equations are smooth between events.
pub struct Locked<'g> {
    pub equations: Equations<'g>,
    /// The switches, ordered so that each comes after those on which its guard value depends.
    pub switches: Vec<Switch<'g>>,
    pub sawteeth: Vec<Sawtooth<'g>>,
    /// True at a grid point where two timed switches are too close for f32 to resolve.
    pub has_narrow_window: Expr<'g>,
}

impl<'g> Place<'g> {
    /// The guard value, which is zero on the surface and positive above it. `None` for a timed switch.
    pub fn guard_value(self) -> Option<Expr<'g>> {
        match self {
            Self::Timed { .. } => None,
            Self::Level { state, level } => Some(level.graph.var(state_var(state)) - level),
            Self::Zero(guard_value) => Some(guard_value),
            Self::Floor { argument, whole } => Some(argument - argument.graph.var(Field::Whole.var(whole))),
        }
    }
}

impl<'g> Locked<'g> {
    pub fn chart(&self, graph: &'g Graph, angles: Vec<usize>) -> Chart<'g> {
        let variables = |wanted: fn(&Switch) -> bool| {
            let switches = self.switches.iter().filter(|switch| wanted(switch));
            graph.variables(&switches.filter_map(|switch| switch.place.guard_value()).collect::<Vec<_>>())
        };
        let roles =
            Roles { switching: variables(|_| true), emptying: variables(|switch| switch.ends_root), angles };
        Chart::new(graph, &self.equations, &roles)
    }
}

/// Replaces each discontinuity in the rates and triggers by a locked mode, and adds clocks for those at known times.
/// The outputs are treated likewise if the study needs it.
pub fn lock_modes<'g>(
    graph: &'g Graph,
    equations: &Equations<'g>,
    needs: &Needs,
    clocks: &mut Clocks<'g>,
) -> Locked<'g> {
    let motion = Motion::new(&equations.rates);
    let draining = roots::draining(&motion, &equations.rates);
    let timeline = Timeline::new(graph, clocks);
    let mut locker =
        ModeLocker { graph, equations, motion: &motion, draining, timeline, switches: Vec::new() };

    let mut locked = equations.clone();
    let rates = locker.rewrite(&equations.rates);
    locker.mark_ends_of_roots(&rates);
    for pulse in &mut locked.pulses {
        let condition = match pulse.timing {
            Timing::Condition(condition) => condition,
            Timing::Crossing(guard) if locker.can_stop_on(guard, &rates) => guard.comparison(),
            _ => continue,
        };
        pulse.timing = Timing::Condition(locker.rewrite(&[condition])[0]);
    }
    // An output's value at an instant needs no locked mode, unless the state may slide on one.
    let may_slide =
        locker.switches.iter().any(|switch| !switch.is_kink && switch.place.guard_value().is_some());
    let is_locked = needs.outputs == Outputs::Measured || needs.outputs == Outputs::AtAnyTime && may_slide;
    let outputs = if is_locked { locker.rewrite(&equations.outputs) } else { equations.outputs.clone() };
    let (mut switches, sawteeth) = (locker.switches, locker.timeline.sawteeth);
    let finish = |switches: &[Switch<'g>], exprs: &[Expr<'g>]| {
        let exprs = graph.substitute(exprs, |var| (var.family == BETWEEN_EDGES).then(|| graph.constant(1.0)));
        roots::with_floors(graph, &motion, switches, &exprs)
    };
    locked.rates = finish(&switches, &rates);
    locked.outputs = finish(&switches, &outputs);
    for k in 0..switches.len() {
        let (earlier, rest) = switches.split_at_mut(k);
        if let Place::Zero(expr) | Place::Floor { argument: expr, .. } = &mut rest[0].place {
            *expr = finish(earlier, &[*expr])[0];
        }
    }
    Locked { equations: locked, switches, sawteeth, has_narrow_window: has_narrow_window(graph, clocks) }
}

struct ModeLocker<'a, 'g> {
    graph: &'g Graph,
    equations: &'a Equations<'g>,
    motion: &'a Motion,
    /// The root terms that drive a state to zero in finite time. Each gets a switch where its argument vanishes.
    draining: Vec<Expr<'g>>,
    timeline: Timeline<'a, 'g>,
    switches: Vec<Switch<'g>>,
}

/// How one operation of the model uses a switching surface. `name` is its source text.
#[derive(Clone, Copy)]
struct Use<'a> {
    name: &'a str,
    is_kink: bool,
    is_equality: bool,
}

impl<'g> ModeLocker<'_, 'g> {
    fn rewrite(&mut self, roots: &[Expr<'g>]) -> Vec<Expr<'g>> {
        let (graph, quotes) = (self.graph, &self.equations.quotes);
        graph.reduce(roots, |whole, node| {
            let name = quotes.get(&whole).map_or("a switch", String::as_str);
            let is_equality = matches!(node, Node::Binary(Binary::Equal, ..));
            let jump = Use { name, is_kink: false, is_equality };
            self.jump(node, jump)
                .or_else(|| self.kink(whole, node, Use { is_kink: true, ..jump }))
                .unwrap_or_else(|| self.simplified(graph.make(node)))
        })
    }

    /// Rewrites a sum that is a sawtooth in time, and makes a product with a switched factor exactly zero when that is zero.
    fn simplified(&self, expr: Expr<'g>) -> Expr<'g> {
        match expr.node() {
            Node::Binary(Binary::Add | Binary::Sub, ..) if self.timeline.has_counts() => {
                self.timeline.as_sawtooth(expr).unwrap_or(expr)
            }
            // `step(x)*sqrt(x)` is meant to be zero below zero, and not NaN.
            Node::Binary(Binary::Mul | Binary::Div, ..)
                if !self.switches.is_empty() && self.can_fail(expr) =>
            {
                let is_gate = |factor: &Expr| {
                    !self.motion.moves(*factor)
                        && factor.variables().iter().any(|&var| Field::Branch.contains(var))
                };
                let [factors, _] = expr.factors();
                factors.into_iter().filter(is_gate).fold(expr, |expr, gate| gate.select(expr, 0.0))
            }
            _ => expr,
        }
    }

    /// Whether an expression can be infinite or NaN at a finite state.
    fn can_fail(&self, expr: Expr<'g>) -> bool {
        use Unary::{Acos, Asin, Cosh, Exp, Ln, Sinh, Sqrt};
        expr.parts().into_iter().any(|part| match part.node() {
            Node::Unary(Sqrt | Exp | Ln | Sinh | Cosh | Asin | Acos, _) | Node::Binary(Binary::Pow, ..) => {
                self.motion.moves(part)
            }
            Node::Binary(Binary::Div, _, divisor) => self.motion.moves(divisor),
            _ => false,
        })
    }

    /// Whether a pulse's threshold coincides with a surface on which the state can slide or come to rest. If so, only that
    /// switch's mode can tell which side of the threshold the state is on.
    fn can_stop_on(&self, guard: Guard<'g>, rates: &[Expr<'g>]) -> bool {
        let guard_value = guard.above - guard.below;
        let Some(k) = self.known_surface(guard_value).filter(|_| guard.peak_of.is_none()) else {
            return false;
        };
        let rate_of = |var: Var| (0..rates.len()).find(|&i| state_var(i) == var).map(|i| rates[i]);
        let speed = self.graph.derive(&[guard_value], rate_of)[0];
        let switch = &self.switches[k];
        switch.ends_root || !switch.is_kink && speed.variables().contains(&Field::Branch.var(k))
    }

    /// Rewrites a discontinuous operation in terms of locked modes. `None` if it cannot jump between events.
    fn jump(&mut self, node: Node<Expr<'g>>, usage: Use) -> Option<Expr<'g>> {
        if let Node::Binary(Binary::Mod, a, period) = node
            && let Some(cyclic) = self.timeline.with_cyclic_count(a, period, usage.name)
        {
            return Some(cyclic.binary(Binary::Mod, period));
        }
        let argument = self.simplified(jump_argument(node).filter(|&argument| self.motion.moves(argument))?);
        let line_in_time = |expr| self.motion.affine(expr).filter(|(x, _)| *x == TIME).map(|(_, line)| line);
        Some(match node {
            Node::Unary(Unary::Floor, a) => match line_in_time(a) {
                Some(line) => self.timeline.floor(line, usage.name),
                None => self.floor(a, usage),
            },
            Node::Binary(Binary::Mod, a, period) => match line_in_time(a).filter(|_| is_fixed(period)) {
                Some(line) => self.timeline.remainder(line, period, usage.name),
                None => a - period * self.floor(argument, usage),
            },
            Node::Unary(Unary::Atan, a) => {
                let side = self.side_of(argument, usage).less(0.0).select(-1.0, 1.0);
                let above = a.factors()[0].iter().fold(side, |all, &factor| all * factor);
                above.binary(Binary::Atan2, side * argument)
            }
            // While the mode is locked, continue the angle smoothly across the branch cut.
            Node::Binary(Binary::Atan2, y, x) => {
                let side = self.side_of(argument, usage).less(0.0).select(-1.0, 1.0);
                let angle = y.binary(Binary::Atan2, x);
                angle + x.less(0.0).and((side * angle).less(0.0)).select(TAU * side, 0.0)
            }
            Node::Binary(op, ..) => self.graph.constant(0.0).binary(op, self.side_of(argument, usage)),
            _ => self.side_of(argument, usage),
        })
    }

    /// Rewrites `abs`, `min` or `max` as a selection by a locked mode. A draining root gets a switch, but is not rewritten.
    fn kink(&mut self, whole: Expr<'g>, node: Node<Expr<'g>>, usage: Use) -> Option<Expr<'g>> {
        if let Some(root) = Root::of(node).filter(|_| self.draining.contains(&whole)) {
            self.side_of(root.argument, usage);
            return None;
        }
        let argument = self.simplified(kink_argument(node).filter(|&argument| self.motion.moves(argument))?);
        let is_below = self.side_of(argument, usage).less(0.0);
        Some(match node {
            Node::Binary(Binary::Min, a, b) => is_below.select(a, b),
            Node::Binary(_, a, b) => is_below.select(b, a),
            _ => is_below.select(-argument, argument),
        })
    }

    /// The sign of an expression in terms of a locked mode. A switch is added unless one with the same surface exists.
    fn side_of(&mut self, guard_value: Expr<'g>, usage: Use) -> Expr<'g> {
        if let Some(side) = self.side_between_edges(guard_value) {
            return side;
        }
        let Some((x, [slope, intercept])) = self.motion.affine(guard_value) else {
            let (switch, sense) = self.known_zero(guard_value).unwrap_or((self.switches.len(), 1.0));
            return self.register(switch, Place::Zero(guard_value), usage) * sense;
        };
        let level = slope.equals(0.0).select(0.0, -intercept / slope);
        let timed =
            |(clock, has_passed): (usize, Expr<'g>)| Place::Timed { side: 2.0 * has_passed - 1.0, clock };
        let place = match x {
            TIME => timed(self.timeline.once(level)),
            _ if Field::Elapsed.contains(x) => timed(self.timeline.within(x.index, level)),
            _ => Place::Level { state: x.index, level },
        };
        let switch = self.known(place).unwrap_or(self.switches.len());
        slope.equals(0.0).select(intercept.sign(), slope.sign() * self.register(switch, place, usage))
    }

    fn known(&self, place: Place<'g>) -> Option<usize> {
        self.switches.iter().position(|known| match (known.place, place) {
            (Place::Level { state: a, level: x }, Place::Level { state: b, level: y }) => {
                a == b && are_equal(x, y)
            }
            (known, _) => known == place,
        })
    }

    fn known_surface(&self, guard_value: Expr<'g>) -> Option<usize> {
        match self.motion.affine(guard_value) {
            Some((x, [slope, intercept])) if !Motion::is_time(x) => {
                self.known(Place::Level { state: x.index, level: -intercept / slope })
            }
            _ => self.known_zero(guard_value).map(|(k, _)| k),
        }
    }

    /// Finds a switch whose guard value is a constant multiple of this one. Returns its index and the multiple's sign.
    fn known_zero(&self, guard_value: Expr<'g>) -> Option<(usize, f64)> {
        self.switches.iter().enumerate().find_map(|(k, known)| match known.place {
            Place::Zero(known) => Some((k, guard_value.ratio_to(known)?.signum())),
            _ => None,
        })
    }

    /// Records a use of switch `index`, creating the switch if the index is new, and returns its mode variable.
    fn register(&mut self, index: usize, place: Place<'g>, usage: Use) -> Expr<'g> {
        if index == self.switches.len() {
            let name = usage.name.into();
            self.switches.push(Switch { name, place, is_kink: true, has_equality: false, ends_root: false });
        }
        let switch = &mut self.switches[index];
        if switch.is_kink && !usage.is_kink {
            (switch.name, switch.is_kink) = (usage.name.into(), false);
        }
        switch.has_equality |= usage.is_equality;
        branch(self.graph, index)
    }

    /// For each floor switch: its index, its argument, and the floor of the argument in terms of the locked mode.
    fn floor_switches(&self) -> impl Iterator<Item = (usize, Expr<'g>, Expr<'g>)> {
        self.switches.iter().enumerate().filter_map(|(k, switch)| match switch.place {
            Place::Floor { argument, whole } => {
                Some((k, argument, self.graph.var(Field::Whole.var(whole)) - branch(self.graph, k).less(0.0)))
            }
            _ => None,
        })
    }

    /// The floor of `argument` in terms of a locked mode. A floor switch is added if the argument is new.
    fn floor(&mut self, argument: Expr<'g>, usage: Use) -> Expr<'g> {
        let known = |this: &Self| {
            this.floor_switches().find(|&(_, known, _)| known == argument).map(|(.., floor)| floor)
        };
        if known(self).is_none() {
            self.register(
                self.switches.len(),
                Place::Floor { argument, whole: self.floor_switches().count() },
                usage,
            );
        }
        known(self).expect("it has been made")
    }

    /// The sign of a guard that compares a remainder with zero or with its divisor. Equality can hold only at the instant
    /// of the remainder's own jump, so the comparison needs no switch of its own.
    fn side_between_edges(&self, guard_value: Expr<'g>) -> Option<Expr<'g>> {
        self.floor_switches().find_map(|(k, argument, floor)| {
            let [factor, rest] = affine_in_part(guard_value, floor)?;
            let between = factor.sign() * self.graph.var(Var { family: BETWEEN_EDGES, index: k });
            let vanishes_at = |fraction: f64| are_equal(rest, factor * (fraction - argument));
            if vanishes_at(0.0) { Some(-between) } else { vanishes_at(1.0).then_some(between) }
        })
    }

    /// Sets `ends_root` on each switch that lies where a steep root's argument vanishes, or that appears in that argument.
    fn mark_ends_of_roots(&mut self, rates: &[Expr<'g>]) {
        let roots = self.graph.reachable(rates).into_iter().filter_map(|part| Root::of(part.node()));
        for Root { argument, .. } in roots.filter(|root| root.is_steep) {
            let own = self.known_surface(argument);
            let inside = argument.variables().into_iter().filter(|&var| Field::Branch.contains(var));
            for k in own.into_iter().chain(inside.map(|var| var.index)) {
                self.switches[k].ends_root = true;
            }
        }
    }
}
