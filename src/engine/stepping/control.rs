//! The error norm and the step-size controller.
//!
//! A step is accepted if its error e, in tolerances, is at most 1. The next step is then h × safety × e^(−1/5).

use super::backend::{Backend, Flag, Real, branch};
use super::stepper::Stepper;
use crate::expr::{Truth, Value};
use crate::record::Field::{Coarseness, Error, GuardValue, Longest, Peak, Step, Time, Trial, Y, Z};

pub const FAILED: f64 = 1e30;

impl<B: Backend> Stepper<'_, B> {
    /// What the error of a state that is not held as a logarithm is measured against.
    #[inline(always)]
    fn error_scale(&self, i: usize, after: Real<B>) -> Real<B> {
        let peak = self[(Peak, i - self.layout.logs)];
        let least = peak.eq(0.0).select(self.constants.unknown_scale, peak * self.constants.peak_fraction);
        self[(Y, i)].abs().max(after.abs()).max(least) + self.constants.scale_floor
    }

    /// The fastest state's rate, on its own scale.
    #[inline(always)]
    fn pace(&self) -> Real<B> {
        let mut pace = self.real(0.0);
        for i in 0..self.layout.tracked {
            let speed = self.stage(0, i).abs();
            let relative =
                if i < self.layout.logs { speed } else { speed / self.error_scale(i, self[(Z, i)]) };
            pace = relative.gt(pace).select(relative, pace);
        }
        pace
    }

    /// After an event, and at a trajectory's start.
    #[inline(always)]
    pub(super) fn restart_step_size(&mut self, lanes: Flag<B>) {
        let (constants, is_new) = (self.constants, lanes & self[Step].eq(0.0));
        if constants.fixed_step > 0.0 {
            return self.assign(is_new, Step, constants.fixed_step);
        }
        if self.problem.scheme().is_implicit() {
            // A long implicit step would damp the transient that the event has set off, and never show it.
            let resolving = self.real(constants.first_step) / self.pace().max(constants.tiny);
            self.assign(
                lanes,
                Step,
                self[Step].min(resolving.max(self.shortest_step() * constants.step_room)),
            );
        }
        branch!(self, is_new, {
            self.assign(is_new, Step, self.real(constants.first_step) / self.pace().max(1.0));
        });
    }

    #[inline(always)]
    pub(super) fn trial_step(&self) -> Real<B> {
        let mut h = self[Step].min(self.constants.max_step);
        if self.problem.reads_time {
            h = h.min(self[Longest]);
        }
        for c in 0..self.layout.clocks {
            h = h.min(self.wait(c).max(0.0));
        }
        h
    }

    #[inline(always)]
    pub(super) fn shortest_step(&self) -> Real<B> {
        self[Time].abs().mul_add(self.constants.singular_step, self.constants.min_step)
    }

    /// The square of the error, in tolerances.
    #[inline(always)]
    pub(super) fn measure_error(&self) -> Real<B> {
        // Anything infinite or NaN shows in this sum. `min` and `max` would swallow it.
        let mut checksum = self[(Z, 0)];
        for i in 1..self.problem.width {
            checksum = checksum + self[(Z, i)];
        }
        for j in 0..self.layout.guards {
            checksum = checksum + self[(GuardValue, j)];
        }
        if self.constants.fixed_step > 0.0 {
            return checksum.is_finite().select(0.0, FAILED);
        }

        // Past a switch the state is one that is never reached, and its size must not excuse an error.
        let mut overruns = self.flag(false);
        for j in self.problem.thresholds..self.layout.guards {
            overruns = overruns | self[(GuardValue, j)].gt(0.0);
        }
        let mut sum = self.real(0.0);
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
        let mut total = sum * self.constants.error_weight;
        if self.problem.tangents > 0 {
            total = total + self.tangent_error();
        } else if self.problem.integrals > 0 {
            total = total + self.integral_error();
        }
        let is_finite = (total + checksum).is_finite();
        if self.layout.narrow_terms > 0 {
            total = total.max(self[Coarseness]);
        }
        is_finite.select(total, FAILED)
    }

    #[inline(always)]
    pub(super) fn next_step(&self) -> Real<B> {
        let (constants, accepted) = (self.constants, self[Error].le(1.0));
        if constants.fixed_step > 0.0 {
            return accepted.select(constants.fixed_step, self[Trial] * constants.min_factor);
        }
        let factor = (self[Error].inverse_tenth_root() * constants.safety)
            .max(constants.min_factor)
            .min(constants.max_factor);
        let proposed = self[Trial] * factor;
        // A step that a clock cut short says nothing against the size that was planned.
        (accepted & self[Trial].lt(self[Step])).select(proposed.max(self[Step]), proposed)
    }

    /// Most of a step that met a guard at the fraction θ may have been thrown away, so the next is no longer.
    #[inline(always)]
    pub(super) fn step_after_crossing(&self, theta: Real<B>) -> Real<B> {
        let limit = self[Trial] * (theta * 20.0).max(self.constants.min_factor).min(1.0);
        if self.constants.fixed_step > 0.0 { self[Step] } else { self[Step].min(limit) }
    }

    /// The fraction of a step that ends just short of an event at the fraction θ.
    #[inline(always)]
    pub(super) fn fraction_short_of(&self, theta: Real<B>) -> Real<B> {
        (theta * (1.0 - 0.5 * self.constants.near_end)).max(self.constants.near_end)
    }
}
