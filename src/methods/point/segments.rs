//! The segments that a point integrates, and what is integrated beside its states.

use super::state::{Point, StepLimit};
use crate::engine::{Method, Tuning};
use crate::expr::{Argument, Flag, Real, Truth, Value};
use crate::methods::accuracy::{Accuracy, Stepping};
use crate::record::{Field, Mode, NEVER, Status};

/// The initial budget of steps for each section pulse, which the [escalation rule](crate::methods::budget) may raise.
pub const FIRST_BUDGET: f64 = 512.0;
/// The step limit of one start of a search, as a multiple of the budget that the trajectory needed. Many starts never return.
const SEARCH_BUDGET: f64 = 2.0;

impl<'g> Point<'g> {
    /// Integrates through `pulses` section pulses. A trajectory that has already failed is left unchanged.
    pub fn integrate(&self, mode: Mode, pulses: impl Argument<Real<'g>>) {
        self.integrate_at(self.accuracy, mode, pulses);
    }

    /// Integrates through `pulses` section pulses, at the given accuracy instead of the point's own.
    pub fn integrate_at(&self, accuracy: Accuracy, mode: Mode, pulses: impl Argument<Real<'g>>) {
        self.begin_segment(pulses, self.get(Field::StepBudget));
        self.code.integrate(self.method(accuracy, mode));
    }

    /// Integrates for the time `span`, a double-float, or through `pulses` section pulses if those come first.
    pub fn integrate_for(&self, span: [Real<'g>; 2], pulses: impl Argument<Real<'g>>) {
        self.set(Field::Wait, span[0]);
        self.set(Field::WaitLo, span[1]);
        self.granted.set(self.real(self.first_budget()));
        self.integrate_without_refills(Mode::Plain, pulses, self.granted.get());
    }

    /// Integrates through `pulses` section pulses, but ends with the status `OutOfSteps` after `steps` step attempts.
    pub fn integrate_steps(&self, mode: Mode, pulses: impl Argument<Real<'g>>, steps: Real<'g>) {
        self.granted.set(self.real(0.0));
        self.integrate_without_refills(mode, pulses, steps);
    }

    /// Integrates with one allowance of `steps` for the whole segment, which is not renewed at section pulses.
    fn integrate_without_refills(&self, mode: Mode, pulses: impl Argument<Real<'g>>, steps: Real<'g>) {
        let budget = self.get(Field::StepBudget);
        self.set(Field::StepBudget, 0.0);
        self.begin_segment(pulses, steps);
        self.code.integrate(self.method(self.accuracy, mode));
        self.set(Field::StepBudget, budget);
    }

    fn begin_segment(&self, pulses: impl Argument<Real<'g>>, steps: Real<'g>) {
        self.set(
            Field::Status,
            self.has(Status::Done).select(Status::AtEvent.code(), self.get(Field::Status)),
        );
        self.set(Field::Goal, pulses);
        self.set(Field::StepsLeft, steps);
        self.set(Field::Count, 0.0);
        self.set(Field::Steps, 0.0);
        self.steps_at_stall.set(self.real(NEVER));
        for i in 0..self.system.layout.used(Field::Centre, Mode::Plain) {
            self.set(Field::Centre.var(i), self.coordinate(i));
        }
    }

    fn method(&self, accuracy: Accuracy, mode: Mode) -> Method {
        let usual = self.specification.tuning;
        let tuning = Tuning { rtol: accuracy.rtol, atol: usual.atol * accuracy.rtol / usual.rtol, ..usual };
        let (scheme, allows_depth) = (accuracy.stepping.scheme(), self.allows_depth.get());
        Method { scheme, mode, float: accuracy.float, tuning, allows_depth }
    }

    pub fn first_budget(&self) -> f64 {
        FIRST_BUDGET.min(self.settings.steps_without_pulse()).min(self.settings.step_limit())
    }

    /// Treats the following segments as starts of a search, and limits their steps to a multiple of `needed`, the budget that
    /// the trajectory itself needed. Does nothing if the user has set `--patience`, which then applies instead.
    pub fn limit_steps(&self, needed: Real<'g>, yields_to_stiffness: Flag<'g>) {
        if self.settings.patience.is_none() {
            self.limit.set(StepLimit { steps: SEARCH_BUDGET * needed, yields_to_stiffness });
        }
    }

    pub fn lift_step_limit(&self) {
        self.limit.set(StepLimit { steps: self.real(NEVER), yields_to_stiffness: self.flag(false) });
    }

    pub fn has(&self, status: Status) -> Flag<'g> {
        self.get(Field::Status).eq(status.code())
    }

    /// Whether the trajectory cannot go on.
    pub fn has_ended(&self) -> Flag<'g> {
        !(self.has(Status::Done) | self.has(Status::AtEvent))
    }

    pub fn is_implicit(&self) -> Flag<'g> {
        match self.accuracy.stepping {
            Stepping::Switching => self.get(Field::IsImplicit).is_nonzero(),
            stepping => self.flag(stepping == Stepping::Implicit),
        }
    }

    /// The tangent's components in the coordinates. After a statistics segment, these places hold the states' integrals.
    pub fn tangent(&self) -> Vec<Real<'g>> {
        self.per_state(|i| self.get(Field::Y.var(self.system.layout.tracked + i)))
    }

    /// Sets the tangent to `direction`, with the time component `time_shift`, and resets its log norm to zero.
    pub fn set_tangent(&self, direction: &[Real<'g>], time_shift: impl Argument<Real<'g>>) {
        for (i, &component) in direction.iter().enumerate() {
            self.set(Field::Y.var(self.system.layout.tracked + i), component);
        }
        self.set(Field::Shift, time_shift);
        self.set(Field::LogNorm, 0.0);
    }

    /// Makes the present state the reference point for close returns, measured with the given `weights`. A return must be in
    /// phase with the forcing, and counts only while the tangent's log norm is below `max_log_norm`.
    pub fn watch_for_return(&self, weights: &[Real<'g>], max_log_norm: f64) {
        for (i, &weight) in weights.iter().enumerate() {
            self.set(Field::ReferencePoint.var(i), self.coordinate(i));
            self.set(Field::Weight.var(i), self.is_free(i).select(weight, 0.0));
        }
        self.set(Field::MaxLogNorm, max_log_norm);
        self.set(Field::ReturnLag, 0.0);
        self.set(Field::ReturnDistance, 1.0);
        if self.system.layout.free_phase {
            let period = self.forcing_period();
            self.set(Field::Frequency, period.gt(0.0).select(1.0 / period, 0.0));
            self.set(Field::ReferenceTime, self.now().hi);
            self.set(Field::ReferenceTimeLo, self.now().lo);
        }
    }

    /// Resets the integrals and extremes for a statistics segment. The integrals overwrite the tangent.
    pub fn begin_statistics(&self) {
        let layout = &self.system.layout;
        (layout.tracked..layout.range(Field::Y).len()).for_each(|i| self.set(Field::Y.var(i), 0.0));
        for i in 0..layout.states + layout.measured_outputs() {
            let [min, max] =
                if i < layout.states { [self.value(i); 2] } else { [NEVER, -NEVER].map(|x| self.real(x)) };
            self.set(Field::Min.var(i), min);
            self.set(Field::Max.var(i), max);
        }
        (0..layout.logs).for_each(|i| self.set(Field::MinLog.var(i), NEVER));
    }

    /// Whether a population has been exactly zero ever since [`Self::begin_statistics`].
    pub fn has_stayed_zero(&self, i: usize) -> Flag<'g> {
        self.is_zero(i) & self.get(Field::Min.var(i)).eq(0.0) & self.get(Field::Max.var(i)).eq(0.0)
    }
}
