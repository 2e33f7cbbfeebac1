//! Event handling: applies the pulses and switches when a step ends on a guard or at a clock's due time.

use super::backend::{Backend, Flag, Real, branch, repeat};
use super::constants::MAX_ROUNDS;
use super::stepper::Stepper;
use crate::expr::{Truth, Value};
use crate::record::Field::{
    self, Count, Counted, Crossed, Dt, Due, Goal, GuardRate, GuardSize, GuardValue, Interval, IntervalLo,
    LastCrossing, Pending, Side, StepBudget, StepsLeft, Stopped, Time, Trial, Wait, WaitLo, Z,
};
use crate::record::{Cause, NEVER, Status};

impl<B: Backend> Stepper<'_, B> {
    /// The remaining wait below which a clock counts as due, if the step's end is uncertain by `fraction` of its length.
    #[inline(always)]
    fn slack(&self, fraction: Real<B>) -> Real<B> {
        fraction.mul_add(self[Trial], self[Time].abs() * self.constants.simultaneous)
    }

    /// The lanes in which a clock may fall due at the step's end.
    #[inline(always)]
    pub(super) fn nears_clock(&self) -> Flag<B> {
        let mut nears = self.flag(false);
        for c in 0..self.layout.clocks {
            nears = nears | self[(Wait, c)].le(self.slack(self.real(1.001)));
        }
        nears
    }

    /// Sets `Due` for each clock, and returns the lanes in which any clock is due.
    #[inline(always)]
    pub(super) fn mark_due_clocks(&mut self, accepted: Flag<B>, meets_guard: Flag<B>) -> Flag<B> {
        let rounding = 4.0 * self.constants.epsilon;
        let mut fraction = meets_guard.select(rounding.max(self.constants.rtol), rounding);
        // Two timed switches may be closer together than the step's rounding error. So time is moved exactly to the first
        // clock, and the slack then allows nothing for the step.
        if self.problem.switches_in_time {
            let mut first = self.real(NEVER);
            for c in 0..self.layout.clocks {
                first = first.min(self.wait(c));
            }
            self.pass_time(accepted & first.abs().le(fraction * self[Trial]), first);
            fraction = self.real(0.0);
        }
        let slack = self.slack(fraction);
        let mut any_due = self.flag(false);
        for c in 0..self.layout.clocks {
            let is_due = self.wait(c).le(slack);
            self[(Due, c)] = is_due.real();
            any_due = any_due | is_due;
        }
        any_due
    }

    /// Applies the pulses and switches of the crossed guards and the due clocks, and restarts those clocks. Sets the status
    /// to `AtEvent`, or to `Zeno` if firings accumulate.
    #[inline(always)]
    pub(super) fn apply_pulses(&mut self, lanes: Flag<B>) {
        let constants = self.constants;
        let mut piles_up = self.flag(false);
        for j in 0..self.layout.guards {
            // A guard that is within tolerance of firing fires now, because another pulse might move the state away from it.
            let rise = -self[(Side, j)] * self[(GuardRate, j)];
            let window =
                self[(GuardSize, j)].mul_add(2.0 * constants.noise, self[Trial] * rise * constants.rtol);
            let is_imminent =
                (self[(Side, j)] * self[(GuardValue, j)]).le(window) & rise.gt(0.0) & self.is_armed(j);
            let traits = self.problem.guard_traits[j];
            let fires =
                lanes & (self[(Crossed, j)].gt(0.0) | (is_imminent & self.flag(traits.sets_off_pulse)));
            self[(Crossed, j)] = fires.real();
            if traits.is_switch {
                continue;
            }
            let interval = self[Time] - self[(LastCrossing, j)];
            let is_lost = rise.gt(0.0) & (interval * rise).lt(self.extent(j) * constants.zeno_excursion);
            let shortest =
                is_lost.select(constants.zeno_interval, 4.0 * constants.epsilon) * self[Time].abs();
            piles_up = piles_up | (fires & interval.lt(shortest));
            self.assign(fires, (LastCrossing, j), self[Time]);
        }
        self.run_for(lanes, self.problem.calls.jump);
        for c in 0..self.layout.clocks {
            let is_due = lanes & self[(Due, c)].is_nonzero();
            let [wait, lo] = self[(Wait, c)]
                .double_float_sum(self[(WaitLo, c)] + self[(IntervalLo, c)], self[(Interval, c)]);
            self.assign(is_due, (Wait, c), wait);
            self.assign(is_due, (WaitLo, c), lo);
        }
        if self.layout.has_rounds {
            piles_up = piles_up | self.fire_in_rounds(lanes);
        }
        self.assign(lanes, Field::Status, piles_up.select(Status::Zeno.code(), Status::AtEvent.code()));
    }

    /// Fires the pulses that are due and then, round by round, those that they trigger, settling the switches before each
    /// round. Returns the lanes in which pulses are still pending after `MAX_ROUNDS`.
    #[inline(always)]
    fn fire_in_rounds(&mut self, lanes: Flag<B>) -> Flag<B> {
        self.read_clock();
        self[Dt] = self.real(0.0);
        self[Field::Cause] = self.real(Cause::Switch.code());
        self[Pending] = self.real(0.0);
        repeat!(self, MAX_ROUNDS + 1, {
            let (fires, is_first) = (self[Pending].is_nonzero(), self[Field::Cause].eq(Cause::Switch.code()));
            branch!(self, fires, {
                self.run_for(fires, self.problem.calls.fire);
            });
            self.run_for(fires | (lanes & is_first), self.problem.calls.settle);
            self[Field::Cause] = self.real(Cause::Pulse.code());
            self[Pending].is_nonzero()
        });
        self.run_for(lanes, self.problem.calls.take_sample);
        self[Pending].is_nonzero()
    }

    /// Counts a section pulse and renews the step budget. Ends the segment if it has reached its goal or its deadline, a pulse
    /// has stopped it, or the state is not finite.
    #[inline(always)]
    pub(super) fn count_pulse(&mut self, lanes: Flag<B>) {
        let counted = lanes & self[Counted].is_nonzero();
        self[Count] = self[Count] + counted.real();
        self.assign(counted, StepsLeft, self[StepsLeft].max(self[StepBudget]));
        self.note_return(counted);
        let mut checksum = self.real(0.0);
        for i in 0..self.layout.tracked {
            checksum = checksum + self[(Z, i)];
        }
        let is_late = if self.problem.has_deadline { self[(Due, 0)].is_nonzero() } else { self.flag(false) };
        self.end(lanes & self.has(Status::AtEvent) & (self[Count].ge(self[Goal]) | is_late), Status::Done);
        self.end(lanes & self[Stopped].is_nonzero(), Status::Stopped);
        self.end(lanes & !checksum.is_finite(), Status::Diverged);
    }
}
