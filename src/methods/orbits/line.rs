//! A section that is a line, and the return map on it.
//!
//! A place on the line is a value of the one free coordinate, just before the pulse. The map applies the pulse, and
//! follows the flow to the section.

use super::probe::Probe;
use crate::compiler::{Forcing, System};
use crate::expr::{Flag, Real, Truth, Value};
use crate::language::{Label, Variable};
use crate::methods::accuracy::Accuracy;
use crate::methods::cycle::{Cycle, Multiplier};
use crate::methods::linear::{Dominant, logarithm};
use crate::methods::point::{Point, Snapshot};
use crate::record::{Field, Mode, NEVER, Status};

/// A probe that needs only the displacement's sign multiplies `rtol` by this factor.
const LOOSENING: f64 = 100.0;
/// Loosening never raises `rtol` above this.
const LOOSEST_RTOL: f64 = 1e-4;
/// The cap on the log norm in a slope, so that the product of two slopes stays in range.
const MAX_LOG_SLOPE: f64 = 30.0;

/// The roles of the coordinates on a one-dimensional section.
#[derive(Clone, Copy)]
pub struct LineShape {
    /// The coordinate that varies along the line.
    pub free: usize,
    /// The coordinate whose value the guard fixes on the section, or `None` if the pulse is timed.
    level: Option<usize>,
}

/// The section's shape, if it is a line. That requires a single pulse, which is unconditional and does not stop the
/// trajectory, and exactly one coordinate that varies on the section.
pub fn line_of(system: &System) -> Option<LineShape> {
    let level = match system.guards.first() {
        Some(guard) if system.is_autonomous() => Some(guard.level_of?),
        None if matches!(system.forcing, Forcing::Periodic { has_waves: false, .. }) => None,
        _ => return None,
    };
    let others: Vec<usize> = system.active_coordinates().filter(|&i| Some(i) != level).collect();
    let is_plain = system.exact.stops == [false] && system.exact.conditions.variables().next().is_none();
    (is_plain && others.len() == 1 && !system.layout.wraps_angles)
        .then(|| LineShape { free: others[0], level })
}

pub struct Line<'a, 'g> {
    pub(super) p: &'a Point<'g>,
    pub free: usize,
    /// The position on which the bracketing grid is centred.
    pub(super) centre: Real<'g>,
    /// The unit of length along the line.
    pub(super) scale: Real<'g>,
    /// The greatest step budget that a return has needed so far.
    pub(super) budget: Variable<'g, Real<'g>>,
    /// The looser accuracy for probes that need only the displacement's sign.
    pub(super) loose: Accuracy,
    /// A state on the section just before a pulse. Each probe starts from it, with another value of the free coordinate.
    template: Snapshot<'g>,
    /// The sign of the free population along the line, or 1 if the coordinate is not logarithmic.
    sign: Real<'g>,
}

impl<'a, 'g> Line<'a, 'g> {
    /// The line centred on the trajectory's first pulse, or else on its initial state. Fails if no pulse can ever fire.
    pub(super) fn through_trajectory(p: &'a Point<'g>, shape: LineShape, failure: &Label<'g>) -> Self {
        p.set_tangent(&p.per_state(|i| p.flag(i == shape.free).real()), 0.0);
        p.integrate_at(loose(p.accuracy), Mode::Tangent, 1.0);
        let has_pulsed = p.has(Status::Done);
        p.when(!has_pulsed, || p.restart());
        let line = Self::new(p, shape, has_pulsed, failure);
        // The first pulse may take far fewer steps than a full return, so one return is integrated to learn the budget.
        p.when(has_pulsed & p.flag(!p.system.is_timed), || {
            line.start_at(line.centre);
            p.integrate_at(line.loose, Mode::Tangent, 1.0);
            line.learn_budget_if(p.has(Status::Done));
        });
        line
    }

    /// The line centred on the state just before the record's last pulse.
    pub fn through_last_pulse(p: &'a Point<'g>, shape: LineShape, failure: &Label<'g>) -> Self {
        Self::new(p, shape, p.flag(true), failure)
    }

    fn new(
        p: &'a Point<'g>,
        LineShape { free, level }: LineShape,
        has_pulsed: Flag<'g>,
        failure: &Label<'g>,
    ) -> Self {
        let scale_after = p.scale(free);
        p.when(has_pulsed, || {
            p.set_coordinate(free, p.get(Field::Before.var(free)));
            (0..p.system.layout.logs)
                .for_each(|i| p.set(Field::Sign.var(i), p.get(Field::SignBefore.var(i))));
        });
        let scale = if p.is_log(free) { p.real(1.0) } else { scale_after.max(p.scale(free)) };
        match level {
            Some(level) => place_on_guard(p, level, failure),
            None => p.when(!has_pulsed, || {
                let intervals = p.evaluate(&p.system.exact.intervals).into_iter().enumerate();
                intervals.for_each(|(clock, interval)| {
                    p.set(Field::Wait.var(clock), interval - p.get(Field::WaitLo.var(clock)))
                });
            }),
        }
        p.when(p.is_pinned(free), || {
            p.set(Field::Sign.var(free), 1.0);
            p.set_coordinate(free, 0.0);
        });
        p.set(Field::Time, 0.0);
        p.set(Field::TimeLo, 0.0);
        let sign = p.signs().get(free).copied().unwrap_or(p.real(1.0));
        let (centre, budget) = (p.coordinate(free), p.variable(p.get(Field::StepBudget)));
        Self {
            p,
            free,
            centre,
            scale: p.keep(scale),
            budget,
            loose: loose(p.accuracy),
            template: p.save(),
            sign,
        }
    }

    /// Puts the record on the section, just before a pulse.
    pub fn move_to(&self, at: Real<'g>) {
        self.p.restore(&self.template);
        self.p.set(Field::StepBudget, self.budget.get());
        self.p.set_coordinate(self.free, at);
    }

    /// If `test` holds, later probes start with the step budget that the last segment reached.
    pub(super) fn learn_budget_if(&self, test: Flag<'g>) {
        self.budget.set(test.select(self.p.get(Field::StepBudget), self.budget.get()));
    }

    /// Whether the flow crosses the section at a place in the direction that fires. The record must be on the line.
    pub fn can_fire(&self, at: Real<'g>) -> Flag<'g> {
        let p = self.p;
        if p.system.guards.first().is_none_or(|guard| guard.both_ways) {
            return p.flag(true);
        }
        p.evaluate_with(&p.system.exact.guard_speeds, |var| (var == Field::Z.var(self.free)).then_some(at))[0]
            .gt(0.0)
    }

    fn start_at(&self, at: Real<'g>) {
        self.move_to(at);
        self.apply_pulse();
    }

    /// Applies the pulse to the record, sets the tangent to the pulse's derivative along the line, and clears the doubts.
    pub(super) fn apply_pulse(&self) {
        let (p, states, reset) = (self.p, self.p.system.layout.states, &self.p.system.exact.resets[0]);
        let (after, slopes) = (p.evaluate(reset), p.derive_by(reset, self.free));
        let targets = (0..states).map(|i| Field::Y.var(i)).chain((0..).map(|i| Field::Sign.var(i)));
        after.into_iter().zip(targets).for_each(|(value, target)| p.set(target, value));
        p.set_tangent(&slopes[..states], 0.0);
        p.set_doubts(p.real(0.0));
    }

    /// Evaluates the displacement Pᵏ(s) − s and its slope at s = `at`. With `is_loose`, it integrates at the looser tolerance.
    pub fn probe(&self, at: Real<'g>, is_loose: Flag<'g>) -> Probe<'g> {
        let (p, free, states) = (self.p, self.free, self.p.system.layout.states);
        let order = p.settings.order.unwrap_or(1) as f64;
        self.start_at(at);
        p.either(
            is_loose,
            || p.integrate_at(self.loose, Mode::Tangent, order),
            || p.integrate(Mode::Tangent, order),
        );
        let keeps_sign =
            if p.is_log(free) { p.get(Field::SignBefore.var(free)).eq(self.sign) } else { p.flag(true) };
        let has_returned = p.has(Status::Done) & keeps_sign;
        let [image, direction, log_norm] =
            [free, states + free, 2 * states].map(|k| p.get(Field::Before.var(k)));
        let slope = direction * log_norm.min(MAX_LOG_SLOPE).exp() - 1.0;
        p.keep(Probe {
            at,
            displacement: has_returned.select(image - at, 0.0),
            slope: has_returned.select(slope, 0.0),
            has_returned,
        })
    }

    /// The period and multiplier of the last probe, as a cycle of `order` pulses.
    pub(super) fn cycle(&self, order: usize) -> Cycle<'g> {
        let (p, states) = (self.p, self.p.system.layout.states);
        let [direction, log_norm] = [states + self.free, 2 * states].map(|k| p.get(Field::Before.var(k)));
        let multiplier = Multiplier::new(logarithm(direction.abs()) + log_norm, Dominant::real(direction));
        Cycle { order: p.real(order as f64), period: p.time(), multiplier }
    }
}

fn loose(accuracy: Accuracy) -> Accuracy {
    Accuracy { rtol: (LOOSENING * accuracy.rtol).min(LOOSEST_RTOL).max(accuracy.rtol), ..accuracy }
}

/// Moves the state onto the only guard's surface, by solving for the coordinate `level`. The guard must be linear in it.
fn place_on_guard<'g>(p: &Point<'g>, level: usize, failure: &Label<'g>) {
    let slope = || p.derive_by(&p.system.exact.guards, level)[0];
    p.set_coordinate(level, 0.0);
    if p.is_log(level) {
        p.set(Field::Sign.var(level), 1.0);
        p.set(Field::Sign.var(level), slope().eq(0.0).select(-1.0, 1.0));
    }
    failure.leave_if(slope().eq(0.0));
    p.set_coordinate(level, -p.evaluate(&p.system.exact.guards)[0] / slope());
    p.set(Field::Side, 1.0);
    p.set(Field::LastCrossing, -NEVER);
}
