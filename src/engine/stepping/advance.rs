//! One step attempt, in three phases: `begin_step`, `attempt` and `resolve`.
//!
//! Most attempts are *quiet*: they come near no guard and no clock, and need no other special handling. For those,
//! `finish_quiet_step` replaces `resolve` and the next `begin_step`, so the next attempt can follow at once.

use super::backend::{Backend, Flag, Real, branch};
use super::stepper::Stepper;
use crate::expr::{Truth, Value};
use crate::record::Field::{
    self, Accepted, Counted, Dt, Error, Failure, FromRate, FromValue, GuardRate, GuardValue, Peak, Reach,
    Slope, Stages, Step, StepDoubts, Steps, StepsLeft, Trial, Y, Z,
};
use crate::record::{Cause, Status};

impl<B: Backend> Stepper<'_, B> {
    /// Evaluates the slope and the guards at the start of a step, and checks the step budget. After an event, it also settles
    /// the switches, finds the guards' sides and restarts the step size.
    #[inline(always)]
    pub fn begin_step(&mut self) {
        let calls = &self.problem.calls;
        self.read_clock();
        self[Dt] = self.real(0.0);
        for i in 0..self.problem.width {
            self[(Z, i)] = self[(Y, i)];
        }
        let at_event = self.has(Status::AtEvent);
        branch!(self, at_event, {
            if self.layout.is_settled() {
                self[Field::Cause] = self.real(Cause::Start.code());
                self.run_for(at_event, calls.settle);
            }
            self.run_for(at_event, calls.unshift_tangent);
        });
        self.run(calls.first_slope);
        for i in 0..self.problem.width {
            self[(Y, i)] = self[(Z, i)];
            self[(Slope, i)] = self.stage(0, i);
        }
        self.evaluate_guards_at_start();
        branch!(self, at_event, {
            self.find_sides(at_event);
            self.restart_step_size(at_event);
        });
        let status = self[StepsLeft].le(0.0).select(Status::OutOfSteps.code(), Status::Running.code());
        self.assign(at_event | self.has(Status::Running), Field::Status, status);
    }

    /// Takes a trial step from `Y` to `Z`, and measures its error.
    #[inline(always)]
    pub fn attempt(&mut self) {
        self[Trial] = self.trial_step();
        self.take_stages();
        self[Dt] = self[Trial];
        self.run(self.problem.calls.evaluate_guards);
        self[Error] = self.squared_error_norm();
    }

    /// Accepts or rejects the quiet attempts. Returns the other lanes, which it leaves untouched for `resolve`.
    #[inline(always)]
    pub fn finish_quiet_step(&mut self) -> Flag<B> {
        let (accepted, next) = (self[Error].le(1.0), self.next_step());
        let mut notable = self.nears_guard() | self.nears_clock() | self[Failure].is_nonzero();
        if self.problem.tangents > 0 {
            let alignment = self.alignment();
            notable = notable | alignment.is_aligned | alignment.is_extreme;
        }
        let eventful = (accepted & notable) | self[StepsLeft].le(1.0) | !next.ge(self.shortest_step());
        self.count_attempt(!eventful, next);
        let advances = accepted & !eventful;
        self.commit(advances);
        for i in 0..self.problem.width {
            self.assign(advances, (Y, i), self[(Z, i)]);
            self.assign(advances, (Stages, i), self[(Slope, i)]);
        }
        for j in 0..self.layout.watched() {
            self.assign(advances, (FromValue, j), self[(GuardValue, j)]);
            self.assign(advances, (FromRate, j), self[(GuardRate, j)]);
        }
        eventful
    }

    /// Accepts the attempt, cuts it short at a guard, or rejects it. Then handles any event at its end.
    #[inline(always)]
    pub fn resolve(&mut self) {
        self.read_clock();
        self[Dt] = self[Trial];
        let is_accurate = self[Error].le(1.0);
        let crossings = self.find_crossings();
        let may_meet_guard = is_accurate & crossings.is_clear & crossings.theta.le(1.0);
        let is_coarse = may_meet_guard & self.is_too_coarse(crossings.theta);
        let meets_guard = may_meet_guard & !is_coarse;
        self[Accepted] = (is_accurate & crossings.is_clear & !is_coarse).real();
        self[Step] = self.next_step();
        branch!(self, meets_guard, {
            let is_located = self.locate(meets_guard, &crossings);
            self.assign(meets_guard, Accepted, is_located.real());
            self.assign(meets_guard, Step, self.step_after_crossing(crossings.theta));
            // These were assessed at the full step's end, which lies beyond the event and is never reached.
            self.assign(meets_guard, StepDoubts, 0.0);
            self.assign(meets_guard, Failure, 0.0);
        });
        let accepted = self[Accepted].is_nonzero();
        self.note_crossings(accepted, &crossings, meets_guard);
        let retry = self[Trial] * is_coarse.select(self.fraction_short_of(crossings.theta), 0.5);
        let next = (is_accurate & !accepted).select(retry, self[Step]);
        self.count_attempt(self.flag(true), next);
        self.end(!next.ge(self.shortest_step()), Status::Diverged);

        self.commit(accepted);
        let is_event = accepted & (self.mark_due_clocks(accepted, meets_guard) | meets_guard);
        self[Counted] = self.real(0.0);
        branch!(self, is_event, {
            self.apply_pulses(is_event);
        });
        self.normalise_tangent(accepted, is_event);
        for i in 0..self.problem.width {
            self.assign(accepted, (Y, i), self[(Z, i)]);
        }
        branch!(self, is_event, {
            self.count_pulse(is_event);
        });
        self.assign(accepted & self[Failure].is_nonzero(), Field::Status, self[Failure]);
    }

    #[inline(always)]
    fn count_attempt(&mut self, lanes: Flag<B>, next_step: Real<B>) {
        self.assign(lanes, Step, next_step);
        self.assign(lanes, StepsLeft, self[StepsLeft] - 1.0);
        self.assign(lanes, Steps, self[Steps] + 1.0);
    }

    /// Advances the time and the clocks by `Dt`, and updates the extremes, doubts, peaks and `Reach`. `Y` is left unchanged.
    #[inline(always)]
    fn commit(&mut self, lanes: Flag<B>) {
        self.update_extremes(lanes);
        self.assign(lanes, Field::Doubts, self[Field::Doubts].union(self[StepDoubts]));
        self.pass_time(lanes, self[Dt]);
        for i in self.layout.logs..self.layout.tracked {
            let (peak, size) = ((Peak, i - self.layout.logs), self[(Z, i)].abs());
            let faded = self[peak] * self.problem.peak_memory[i];
            self.assign(lanes & size.is_nonzero(), peak, size.max(faded).max(self.constants.min_peak));
        }
        for j in 0..self.layout.guards {
            self.assign(lanes, (Reach, j), self[(Reach, j)].max(self[(FromValue, j)].abs()));
        }
    }
}
