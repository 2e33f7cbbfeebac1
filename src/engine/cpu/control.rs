//! The size of steps.

use fearless_simd::Simd;

use super::block::Block;
use super::lanes::{Lanes, Real};
use crate::record::Field::{Coarseness, Error, Longest, Peak, Step, Time, Trial, Value, Wait, WaitLo, Y, Z};

pub const FAILED: f64 = 1e30;

impl<S: Simd, R: Real, const N: usize> Block<'_, S, R, N> {
    /// What the error of a state that is not held as a logarithm is measured against.
    #[inline(always)]
    fn error_scale(&self, i: usize, after: Lanes<S, R, N>) -> Lanes<S, R, N> {
        let peak = self[(Peak, i - self.layout.logs)];
        let least = peak.eq(0.0).select(self.limits.unknown_scale, peak * self.limits.peak_share);
        self[(Y, i)].abs().max(after.abs()).max(least) + self.limits.scale_floor
    }

    /// The fastest state's rate, on its own scale.
    #[inline(always)]
    fn pace(&self) -> Lanes<S, R, N> {
        let mut pace = self.all(0.0);
        for i in 0..self.layout.tracked {
            let speed = self.stage(0, i).abs();
            let relative =
                if i < self.layout.logs { speed } else { speed / self.error_scale(i, self[(Z, i)]) };
            pace = relative.gt(pace).select(relative, pace);
        }
        pace
    }

    #[inline(always)]
    pub fn first_step(&self) -> Lanes<S, R, N> {
        if self.limits.fixed_step > 0.0 {
            return self.all(self.limits.fixed_step);
        }
        self.all(self.limits.first_step) / self.pace().max(1.0)
    }

    /// A long implicit step would damp what an event has set off, and never show it.
    #[inline(always)]
    pub fn step_after_event(&self) -> Lanes<S, R, N> {
        let resolving = self.all(self.limits.first_step) / self.pace().max(self.limits.tiny);
        self[Step].min(resolving.max(self.shortest_step() * self.limits.step_room))
    }

    #[inline(always)]
    pub fn trial_step(&self) -> Lanes<S, R, N> {
        let mut h = self[Step].min(self.limits.max_step);
        if self.kernel.is_timed {
            h = h.min(self[Longest]);
        }
        for c in 0..self.layout.clocks {
            h = h.min((self[(Wait, c)] + self[(WaitLo, c)]).max(0.0));
        }
        h
    }

    #[inline(always)]
    pub fn shortest_step(&self) -> Lanes<S, R, N> {
        self[Time].abs().mul_add(self.limits.singular_step, self.limits.least_step)
    }

    /// The square of the error, in tolerances.
    #[inline(always)]
    pub fn measure_error(&self) -> Lanes<S, R, N> {
        // Anything infinite or NaN shows in this sum. `min` and `max` would swallow it.
        let mut checksum = self[(Z, 0)];
        for i in 1..self.kernel.width {
            checksum = checksum + self[(Z, i)];
        }
        for j in 0..self.layout.guards {
            checksum = checksum + self[(Value, j)];
        }
        let is_finite = checksum.is_finite();
        if self.limits.fixed_step > 0.0 {
            return is_finite.select(0.0, FAILED);
        }

        // Past a switch the state is one that is never reached, and its size must not excuse an error.
        let mut overruns = self.every(false);
        for j in self.kernel.system.guards.len()..self.layout.guards {
            overruns = overruns | self[(Value, j)].gt(0.0);
        }
        let mut sum = self.all(0.0);
        for i in 0..self.layout.tracked {
            let relative = if i < self.layout.logs {
                self.local_error(i)
            } else if self.layout.surfaces > 0 {
                self.local_error(i) / self.error_scale(i, overruns.select(self[(Y, i)], self[(Z, i)]))
            } else {
                self.local_error(i) / self.error_scale(i, self[(Z, i)])
            };
            sum = relative.mul_add(relative, sum);
        }
        let mut total = sum * self.kernel.error_weight;
        if self.kernel.tangents > 0 {
            total = total + self.tangent_error();
        } else if self.kernel.integrals > 0 {
            total = total + self.integral_error();
        }
        let is_finite = is_finite & total.lt(FAILED);
        if self.layout.narrow_terms > 0 {
            total = total.max(self[Coarseness]);
        }
        is_finite.select(total, FAILED)
    }

    #[inline(always)]
    pub fn next_step(&self) -> Lanes<S, R, N> {
        let (limits, accepted) = (self.limits, self[Error].le(1.0));
        if limits.fixed_step > 0.0 {
            return accepted.select(limits.fixed_step, self[Trial] * limits.least_factor);
        }
        let factor = (self[Error].inverse_tenth_root() * limits.safety)
            .max(limits.least_factor)
            .min(limits.most_factor);
        let proposed = self[Trial] * factor;
        // A step that a clock cut short says nothing against the size that was planned.
        (accepted & self[Trial].lt(self[Step])).select(proposed.max(self[Step]), proposed)
    }

    /// Most of a step that met a guard may have been thrown away, so it is no ground for a longer one.
    #[inline(always)]
    pub fn next_after_pulse(&self, next: Lanes<S, R, N>, share: Lanes<S, R, N>) -> Lanes<S, R, N> {
        let limit = self[Trial] * (share * 20.0).max(self.limits.least_factor).min(1.0);
        if self.limits.fixed_step > 0.0 { next } else { next.min(limit) }
    }
}
