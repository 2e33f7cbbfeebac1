//! One step attempt and all that follows from it.
//!
//! Most steps are uneventful, and `turn` finishes those in a wide block. The few lanes in which
//! something happens are left untouched; they are gathered into one vector for `resolve` and `begin_step`.

use fearless_simd::Simd;

use super::block::Block;
use super::lanes::{Lanes, Mask, Real, vectorized};
use crate::record::Field::{
    self, Counted, Dt, Error, Failure, FromRate, FromValue, Peak, Rate, Reach, Slope, Stages, Step,
    StepDoubt, Steps, StepsLeft, Time, TimeLo, Trial, Value, Wait, WaitLo, Y, Z,
};
use crate::record::{Cause, Doubt, Status};

impl<S: Simd, R: Real, const N: usize> Block<'_, S, R, N> {
    /// Gives the eventful lanes, a bit each. They repeat the same attempt until they are resolved.
    #[inline(never)]
    pub fn turn(&mut self) -> u128 {
        vectorized!(self.simd, {
            self.read_clock();
            self.attempt();
            let (accepted, next) = (self[Error].le(1.0), self.next_step());
            let mut notable = self.nears_guard() | self.nears_clock() | self[Failure].is_set();
            if self.kernel.tangents > 0 {
                let alignment = self.alignment();
                notable = notable | alignment.is_aligned | alignment.is_extreme;
            }
            let eventful = (accepted & notable) | self[StepsLeft].le(1.0) | !next.ge(self.shortest_step());
            self.spend(!eventful, next);
            let advances = accepted & !eventful;
            self.commit(advances);
            for i in 0..self.kernel.width {
                self.assign(advances, (Y, i), self[(Z, i)]);
                self.assign(advances, (Stages, i), self[(Slope, i)]);
            }
            for j in 0..self.layout.watched() {
                self.assign(advances, (FromValue, j), self[(Value, j)]);
                self.assign(advances, (FromRate, j), self[(Rate, j)]);
            }
            eventful.bits()
        })
    }

    #[inline(always)]
    pub fn read_clock(&mut self) {
        if self.kernel.is_timed {
            self.run(&self.kernel.read_clock);
        }
    }

    #[inline(always)]
    fn spend(&mut self, lanes: Mask<S, R, N>, next_step: Lanes<S, R, N>) {
        self.assign(lanes, Step, next_step);
        self.assign(lanes, StepsLeft, self[StepsLeft] - 1.0);
        self.assign(lanes, Steps, self[Steps] + 1.0);
    }

    /// Moves everything but the state on by `Dt`.
    #[inline(always)]
    fn commit(&mut self, lanes: Mask<S, R, N>) {
        self.update_extremes(lanes);
        self.assign(lanes, Field::Doubt, self[Field::Doubt].max(self[StepDoubt]));
        self.pass_time(lanes, self[Dt]);
        for i in self.layout.logs..self.layout.tracked {
            let (peak, size) = ((Peak, i - self.layout.logs), self[(Z, i)].abs());
            self.assign(
                lanes & size.is_set(),
                peak,
                size.max(self[peak] * self.kernel.system.peak_memory(i)).max(self.limits.least_peak),
            );
        }
        for j in 0..self.layout.guards {
            self.assign(lanes, (Reach, j), self[(Reach, j)].max(self[(FromValue, j)].abs()));
        }
    }

    #[inline(always)]
    pub fn pass_time(&mut self, lanes: Mask<S, R, N>, span: Lanes<S, R, N>) {
        let (time, rest) = self[Time].two_part_sum(self[TimeLo], span);
        self.assign(lanes, Time, time);
        self.assign(lanes, TimeLo, rest);
        for c in 0..self.layout.clocks {
            let (wait, rest) = self[(Wait, c)].two_part_sum(self[(WaitLo, c)], -span);
            self.assign(lanes, (Wait, c), wait);
            self.assign(lanes, (WaitLo, c), rest);
        }
    }

    #[inline(always)]
    pub fn has(&self, status: Status) -> Mask<S, R, N> {
        self[Field::Status].eq(status.code())
    }

    #[inline(always)]
    pub fn end(&mut self, lanes: Mask<S, R, N>, status: Status) {
        self.assign(lanes, Field::Status, status.code());
    }

    #[inline(always)]
    pub fn raise(&mut self, lanes: Mask<S, R, N>, doubt: Doubt) {
        self.assign(lanes, Field::Doubt, self[Field::Doubt].max(doubt.code()));
    }

    /// Finds the first slope, and after an event the guards' sides.
    #[inline(never)]
    pub fn begin_step(&mut self) {
        vectorized!(self.simd, {
            self.read_clock();
            self[Dt] = self.all(0.0);
            for i in 0..self.kernel.width {
                self[(Z, i)] = self[(Y, i)];
            }
            let at_event = self.has(Status::AtEvent);
            if self.layout.is_settled() && at_event.any() {
                self[Field::Cause] = self.all(Cause::Start.code());
                self.kernel.settle.run_for(self.simd, &mut self.rows, at_event);
            }
            self.kernel.unshift_tangent.run_for(self.simd, &mut self.rows, at_event);
            self.run(&self.kernel.flows[0]);
            for i in 0..self.kernel.width {
                self[(Y, i)] = self[(Z, i)];
                self[(Slope, i)] = self.stage(0, i);
            }
            self.run(&self.kernel.evaluate_guards);
            for j in 0..self.layout.watched() {
                self[(FromValue, j)] = self[(Value, j)];
                self[(FromRate, j)] = self[(Rate, j)];
            }
            self.find_sides(at_event);
            if self.kernel.is_implicit && self.limits.fixed_step == 0.0 {
                self.assign(at_event, Step, self.step_after_event());
            }
            let is_new = at_event & self[Step].eq(0.0);
            if is_new.any() {
                self.assign(is_new, Step, self.first_step());
            }
            let status = self[StepsLeft].le(0.0).select(Status::OutOfSteps.code(), Status::Running.code());
            self.assign(at_event | self.has(Status::Running), Field::Status, status);
        })
    }

    /// Accepts the attempt, cuts it short at a guard, or turns it down.
    #[inline(never)]
    pub fn resolve(&mut self) {
        vectorized!(self.simd, {
            self.read_clock();
            self[Dt] = self[Trial];
            let is_accurate = self[Error].le(1.0);
            let crossings = self.find_crossings();
            let mut accepted = is_accurate & crossings.clear;
            let mut retry = self.all(0.5);
            if self.kernel.is_implicit {
                let is_coarse = accepted & crossings.share.le(1.0) & self.is_too_coarse(crossings.share);
                let near = self.limits.near_end;
                retry = is_coarse.select((crossings.share * (1.0 - 0.5 * near)).max(near), retry);
                accepted = accepted & !is_coarse;
            }
            let meets_guard = accepted & crossings.share.le(1.0);
            let mut next = self.next_step();
            if meets_guard.any() {
                accepted = (accepted & !meets_guard) | self.locate(meets_guard, &crossings);
                next = meets_guard.select(self.next_after_pulse(next, crossings.share), next);
                // The step's end, which was assessed, lies beyond the pulse and is never reached.
                self.assign(meets_guard, StepDoubt, 0.0);
                self.assign(meets_guard, Failure, 0.0);
            }
            self.note_crossings(accepted, &crossings, meets_guard);
            let next = (is_accurate & !accepted).select(self[Trial] * retry, next);
            self.spend(self.every(true), next);
            self.end(!next.ge(self.shortest_step()), Status::Diverged);

            self.commit(accepted);
            let is_event = accepted & (self.mark_due_clocks(accepted, meets_guard) | meets_guard);
            self[Counted] = self.all(0.0);
            if is_event.any() {
                self.apply_pulses(is_event);
            }
            self.normalise_tangent(accepted, is_event);
            for i in 0..self.kernel.width {
                self.assign(accepted, (Y, i), self[(Z, i)]);
            }
            self.count_pulse(is_event);
            self.assign(accepted & self[Failure].is_set(), Field::Status, self[Failure]);
        })
    }
}
