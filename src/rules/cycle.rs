//! The search for a cycle from a guess: what its two methods share, and what it leaves behind.

use super::linear::{Dominant, LOG_OF_ZERO, largest};
use super::period::ForcingPeriod;
use super::rule::Rule;
use super::state::Snapshot;
use super::writer::Writer;
use crate::analysis::accuracy::{Accuracy, LONGEST_F32_CYCLE};
use crate::analysis::criteria::{IN_PHASE, LEAST_SWING, RIVAL_ITERATIONS};
use crate::compiler::Kind;
use crate::engine::{RECURRED, StageId};
use crate::expr::{Expr, Float, Operand, Var};
use crate::record::{Doubt, Field, NEVER};

/// A cycle that returns within so many tolerances at a lower order is that order's cycle.
const SAME_CYCLE: f64 = 10.0;
/// A guess that is off by a step returns at its true order within about twice that. This leaves room.
const STEPS_APART: f64 = 4.0;

/// What is known of a cycle, beside its state.
#[derive(Clone, Copy)]
pub struct CycleVars {
    pub period: Var,
    /// The logarithm of the leading multiplier's modulus, and its direction on the unit circle.
    pub log: Var,
    pub re: Var,
    pub im: Var,
}

impl CycleVars {
    pub fn new(writer: &Writer) -> Self {
        let [period, log, re, im] = writer.variables();
        Self { period, log, re, im }
    }

    pub fn all(self) -> [Var; 4] {
        [self.period, self.log, self.re, self.im]
    }

    pub fn set_multiplier<'g>(self, rule: &mut Rule<'g>, log: Expr<'g>, value: Dominant<'g>) {
        let modulus = value.modulus();
        rule.set(self.log, log);
        rule.set(self.re, modulus.select(value.re / modulus, 1.0));
        rule.set(self.im, modulus.select(value.im / modulus, 0.0));
    }

    /// Makes a pinned population's growth the leading multiplier, if it is larger.
    pub fn include_growth<'g>(self, rule: &mut Rule<'g>, growth: Expr<'g>) {
        rule.when(growth.greater(rule.get(self.log)), |rule| {
            self.set_multiplier(rule, growth, Dominant::real(rule.number(1.0)))
        });
    }

    /// Whether the cycle that the record is on is only a rest point on the section.
    pub fn is_still<'g>(self, rule: &Rule<'g>, accuracy: Accuracy) -> Expr<'g> {
        let (system, rates) = (rule.system, rule.evaluate(&rule.system.exact.rates));
        // The scale of a state that can vanish has faded with the swing.
        let widest = |i: usize| match rule.is_log(i) {
            true => rule.scale(i),
            false => rule.scale(i).max(rule.initial(Field::Y.var(i)).abs()),
        };
        let largest_scale =
            largest(rule.graph, system.active_coordinates().map(|i| rule.is_free(i) * widest(i)));
        let is_still = |i: usize| {
            let scale =
                if system.coordinates[i].kind == Kind::Vanishing { largest_scale } else { rule.scale(i) };
            let swing = (rates[i] * rule.get(self.period)).abs();
            rule.is_pinned(i).or(swing.less(LEAST_SWING * accuracy.tolerance() * scale))
        };
        rule.graph.all(system.active_coordinates().map(is_still))
    }

    /// Raises the doubt that the cycle earns.
    pub fn raise_doubt<'g>(self, rule: &mut Rule<'g>, order: Expr<'g>, accuracy: Accuracy) {
        rule.raise_if(
            rule.truth(accuracy.float == Float::F32).and(order.greater(LONGEST_F32_CYCLE as f64)),
            Doubt::Rounding,
        );
        rule.raise_if(rule.get(self.log).abs().less(accuracy.margin()), Doubt::Marginal);
    }
}

/// Where a search ends.
#[derive(Clone, Copy)]
pub struct Routes {
    /// The record is on the cycle, just after a section pulse.
    pub found: StageId,
    pub lost: StageId,
    /// A state changed its sign, so twice the order may do.
    pub flipped: StageId,
}

pub struct CycleSearch {
    /// The start is on a trajectory, and only the cycle that attracts it will do.
    pub is_attracting: bool,
    pub period: ForcingPeriod,
    /// The stage that takes the map from the guess.
    pub iterate: StageId,
    pub guess: Snapshot,
    pub iterations: Var,
    pub order: Var,
    /// An attracting search is for once after any cycle at all, and soon gives up.
    pub roams: Var,
    /// How far from the start the cycle may lie, and whether populations may drift farther.
    pub radius: Var,
    pub lets_drift: Var,
    /// The leading multiplier's logarithm at the start, once the map has been taken from there.
    pub first_log: Var,
    /// Of the cycle that was found. The multiplier leaves pinned populations out.
    pub cycle: CycleVars,
    /// For each logarithm that takes part in cycles, its growth from nothing if it is pinned.
    pub invasions: Vec<Var>,
    /// The lower order at which the cycle returns to itself, or zero. Only an attracting search looks.
    pub lower_order: Var,
    closeness: Var,
    accuracy: Accuracy,
}

/// Where the map took the guess.
pub struct Image<'g> {
    pub coordinates: Vec<Expr<'g>>,
    /// By how much it missed whole periods of the forcing, in periods.
    pub phase: Expr<'g>,
    scales: Vec<(Var, Expr<'g>)>,
}

impl<'g> Image<'g> {
    /// Passes on what the segment has learnt of the states' sizes and of the steps between pulses.
    pub fn lend_scales(&self, rule: &mut Rule<'g>) {
        for &(var, value) in &self.scales {
            rule.set(var, value);
        }
    }
}

impl CycleSearch {
    pub fn new(writer: &Writer, is_attracting: bool) -> Self {
        let [iterations, order, roams, radius, lets_drift, first_log, lower_order, closeness] =
            writer.variables();
        let [iterate] = writer.declare();
        Self {
            is_attracting,
            period: ForcingPeriod::new(writer),
            iterate,
            guess: Snapshot::new(writer),
            iterations,
            order,
            roams,
            radius,
            lets_drift,
            first_log,
            cycle: CycleVars::new(writer),
            invasions: writer.array(writer.system.layout.logs),
            lower_order,
            closeness,
            accuracy: writer.accuracy,
        }
    }

    pub fn must_attract<'g>(&self, rule: &Rule<'g>) -> Expr<'g> {
        rule.truth(self.is_attracting).and(!rule.get(self.roams))
    }

    /// Begins from the record's state.
    pub fn begin<'g>(
        &self,
        rule: &mut Rule<'g>,
        order: impl Operand<'g>,
        radius: impl Operand<'g>,
        lets_drift: Expr<'g>,
    ) {
        rule.set(self.order, order);
        rule.set(self.radius, radius);
        rule.set(self.lets_drift, lets_drift);
        rule.set(self.iterations, 0.0);
        rule.set(self.first_log, NEVER);
        rule.set(self.closeness, SAME_CYCLE * self.accuracy.tolerance());
        self.iterate_from_here(rule);
    }

    pub fn iterate_from_here(&self, rule: &mut Rule) {
        // From zero, a pinned logarithm ends the segment at its growth.
        for i in 0..rule.system.layout.logs {
            rule.set(Field::Y.var(i), rule.is_pinned(i).select(0.0, rule.coordinate(i)));
        }
        self.guess.save(rule);
        rule.go_to(self.iterate);
    }

    pub fn count_iteration(&self, rule: &mut Rule, most: usize, routes: Routes) {
        let most = rule
            .truth(self.is_attracting)
            .and(rule.get(self.roams))
            .select(RIVAL_ITERATIONS as f64, most as f64);
        rule.go_to_if(rule.get(self.iterations).at_least(most), routes.lost);
        rule.add(self.iterations, 1.0);
    }

    /// What the trajectory met on its way to a guess is nothing to the cycle that is found from it.
    pub fn start_from_guess(&self, rule: &mut Rule) {
        self.guess.restore(rule);
        rule.set(Field::Doubt, Doubt::None.code());
        if rule.system.layout.recurrence {
            let weight = |i: usize| RECURRED / (rule.get(self.closeness) * rule.scale(i));
            let weights: Vec<Expr> = (0..rule.system.layout.states).map(weight).collect();
            rule.watch_for_recurrence(&weights, self.period.get(rule), NEVER);
        }
    }

    /// By how much the segment has missed whole periods of the forcing, in periods.
    pub fn phase<'g>(&self, rule: &Rule<'g>) -> Expr<'g> {
        let period = self.period.get(rule);
        let periods = rule.time_since(self.guess.time()) / period;
        period.select(periods - periods.round().max(1.0), 0.0)
    }

    /// Leaves unless the segment has ended with the guess's signs, and a timed one in its phase.
    pub fn check_signs_and_phase(&self, rule: &mut Rule, routes: Routes) {
        let is_timed = rule.truth(rule.system.is_timed);
        rule.go_to_if(is_timed.and(self.phase(rule).abs().greater(IN_PHASE)), routes.lost);
        let signs = (0..rule.system.layout.logs).map(|i| Field::Sign.var(i));
        let has_flipped =
            rule.graph.any(signs.map(|sign| !rule.get(sign).equals(rule.get(self.guess.of(sign)))));
        rule.when(has_flipped, |rule| {
            if self.is_attracting { rule.go_to(routes.flipped) } else { self.iterate_from_here(rule) }
        });
    }

    /// Puts the record back at the guess, and returns where the segment had taken it.
    pub fn turn_back<'g>(&self, rule: &mut Rule<'g>) -> Image<'g> {
        let layout = &rule.system.layout;
        let scales =
            (0..layout.tracked - layout.logs).map(|i| Field::Peak.var(i)).chain([Field::StepBudget.var(0)]);
        let image = Image {
            coordinates: (0..layout.states).map(|i| rule.coordinate(i)).collect(),
            phase: self.phase(rule),
            scales: scales.map(|var| (var, rule.get(var))).collect(),
        };
        rule.set(self.cycle.period, rule.time_since(self.guess.time()));
        self.guess.restore(rule);
        image
    }

    /// From now on, a return at a lower order is seen though the guess be off by so much.
    pub fn allow_for<'g>(&self, rule: &mut Rule<'g>, error: Expr<'g>) {
        rule.set(self.closeness, rule.get(self.closeness).max(2.0 * STEPS_APART * error));
    }

    /// Ends the search. The last segment began `error` away from the cycle.
    pub fn accept<'g>(&self, rule: &mut Rule<'g>, image: &Image<'g>, error: Expr<'g>, routes: Routes) {
        if rule.system.layout.recurrence {
            let order = rule.get(self.order);
            // That segment may have missed a return at a lower order, so one more looks less closely.
            rule.when(
                order.greater(1.0).and((STEPS_APART * error).greater(rule.get(self.closeness))),
                |rule| {
                    self.allow_for(rule, error);
                    self.iterate_from_here(rule);
                },
            );
            let has_returned =
                rule.get(Field::ReturnDistance).at_most(RECURRED).and(rule.get(Field::ReturnLag).less(order));
            rule.set(self.lower_order, has_returned * rule.get(Field::ReturnLag));
        }
        for (i, &invasion) in self.invasions.iter().enumerate() {
            let counts = rule.truth(!rule.system.coordinates[i].is_passive).and(rule.is_pinned(i));
            rule.set(invasion, counts.select(image.coordinates[i], LOG_OF_ZERO));
        }
        rule.go_to(routes.found);
    }
}
