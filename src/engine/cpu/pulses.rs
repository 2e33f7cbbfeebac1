//! What happens where a step ends on a guard or a clock.

use fearless_simd::Simd;

use super::block::Block;
use super::lanes::{Lanes, Mask, Real};
use crate::engine::method::MOST_ROUNDS;
use crate::record::Field::{
    self, Count, Counted, Crossed, Dt, Due, Goal, Interval, IntervalLo, LastCrossing, Pending, Rate, Side,
    Size, StepBudget, StepsLeft, Stopped, Time, Trial, Value, Wait, WaitLo, Z,
};
use crate::record::{Cause, NEVER, Status};

impl<S: Simd, R: Real, const N: usize> Block<'_, S, R, N> {
    /// How near its time a clock is due, at a step that may be off by `share` of its length.
    #[inline(always)]
    fn slack(&self, share: Lanes<S, R, N>) -> Lanes<S, R, N> {
        share.mul_add(self[Trial], self[Time].abs() * self.limits.simultaneous)
    }

    /// The lanes in which a clock may fall due at the step's end.
    #[inline(always)]
    pub fn nears_clock(&self) -> Mask<S, R, N> {
        let mut nears = self.every(false);
        for c in 0..self.layout.clocks {
            nears = nears | self[(Wait, c)].le(self.slack(self.all(1.001)));
        }
        nears
    }

    /// Marks the clocks that are due, and gives the lanes in which any is.
    #[inline(always)]
    pub fn mark_due_clocks(&mut self, accepted: Mask<S, R, N>, meets_guard: Mask<S, R, N>) -> Mask<S, R, N> {
        let rounding = 4.0 * self.limits.epsilon;
        let mut share = meets_guard.select(rounding.max(self.limits.rtol), rounding);
        // A window may be shorter than the step's rounding. So time goes to the first clock, and no farther.
        if self.kernel.switches_in_time {
            let mut first = self.all(NEVER);
            for c in 0..self.layout.clocks {
                first = first.min(self[(Wait, c)] + self[(WaitLo, c)]);
            }
            self.pass_time(accepted & first.abs().le(share * self[Trial]), first);
            share = self.all(0.0);
        }
        let slack = self.slack(share);
        let mut any_due = self.every(false);
        for c in 0..self.layout.clocks {
            let is_due = (self[(Wait, c)] + self[(WaitLo, c)]).le(slack);
            self[(Due, c)] = is_due.real();
            any_due = any_due | is_due;
        }
        any_due
    }

    #[inline(always)]
    pub fn apply_pulses(&mut self, lanes: Mask<S, R, N>) {
        let limits = self.limits;
        let mut piles_up = self.every(false);
        for j in 0..self.layout.guards {
            // A guard that is about to be met fires now: another pulse might move it out of reach.
            let rise = -self[(Side, j)] * self[(Rate, j)];
            let window = self[(Size, j)].mul_add(2.0 * limits.noise, self[Trial] * rise * limits.rtol);
            let is_imminent =
                (self[(Side, j)] * self[(Value, j)]).le(window) & rise.gt(0.0) & self.is_armed(j);
            let traits = self.kernel.system.guard_traits[j];
            let fires =
                lanes & (self[(Crossed, j)].gt(0.0) | (is_imminent & self.every(traits.sets_off_pulse)));
            self[(Crossed, j)] = fires.real();
            if traits.is_switch {
                continue;
            }
            let interval = self[Time] - self[(LastCrossing, j)];
            let is_lost = rise.gt(0.0) & (interval * rise).lt(self.extent(j) * limits.zeno_excursion);
            let shortest = is_lost.select(limits.zeno_interval, 4.0 * limits.epsilon) * self[Time].abs();
            piles_up = piles_up | (fires & interval.lt(shortest));
            self.assign(fires, (LastCrossing, j), self[Time]);
        }
        self.kernel.jump.run_for(self.simd, &mut self.rows, lanes);
        for c in 0..self.layout.clocks {
            let is_due = lanes & self[(Due, c)].is_set();
            let (wait, rest) =
                self[(Wait, c)].two_part_sum(self[(WaitLo, c)] + self[(IntervalLo, c)], self[(Interval, c)]);
            self.assign(is_due, (Wait, c), wait);
            self.assign(is_due, (WaitLo, c), rest);
        }
        if self.layout.has_rounds {
            piles_up = piles_up | self.fire_in_rounds(lanes);
        }
        self.assign(lanes, Field::Status, piles_up.select(Status::Zeno.code(), Status::AtEvent.code()));
    }

    /// Fires the pulses that are due, and then those that they set off. Gives the lanes in which that does not end.
    #[inline(always)]
    fn fire_in_rounds(&mut self, lanes: Mask<S, R, N>) -> Mask<S, R, N> {
        self.read_clock();
        self[Dt] = self.all(0.0);
        self[Field::Cause] = self.all(Cause::Switch.code());
        let mut pending = lanes;
        for round in 0.. {
            self.kernel.settle.run_for(self.simd, &mut self.rows, pending);
            pending = pending & self[Pending].is_set();
            if !pending.any() || round == MOST_ROUNDS {
                break;
            }
            self.kernel.fire.run_for(self.simd, &mut self.rows, pending);
            self[Field::Cause] = self.all(Cause::Pulse.code());
        }
        self.kernel.take_sample.run_for(self.simd, &mut self.rows, lanes);
        pending
    }

    /// Ends the trajectories for which this event is the last.
    #[inline(always)]
    pub fn count_pulse(&mut self, lanes: Mask<S, R, N>) {
        let counted = lanes & self[Counted].is_set();
        self[Count] = self[Count] + counted.real();
        self.assign(counted, StepsLeft, self[StepsLeft].max(self[StepBudget]));
        self.note_recurrence(counted);
        let mut checksum = self.all(0.0);
        for i in 0..self.layout.tracked {
            checksum = checksum + self[(Z, i)];
        }
        let is_late =
            if self.kernel.system.needs.until { self[(Due, 0)].is_set() } else { self.every(false) };
        self.end(lanes & self.has(Status::AtEvent) & (self[Count].ge(self[Goal]) | is_late), Status::Done);
        self.end(lanes & self[Stopped].is_set(), Status::Stopped);
        self.end(lanes & !checksum.is_finite(), Status::Diverged);
    }
}
