//! The error norm and the step-size controller.
//!
//! The local error estimate is measured in a weighted norm e, scaled so that e ≤ 1 meets the tolerance. The elementary
//! (integral) controller then proposes the step size h × safety × e^(−1/5), with the factor clamped to a fixed range.

use super::backend::{Backend, Flag, Real, branch};
use super::stepper::Stepper;
use crate::expr::{Truth, Value};
use crate::record::Field::{Coarseness, Error, GuardValue, Longest, Peak, Step, Time, Trial, Y, Z};

/// The squared error norm assigned to a step that produced an infinity or a NaN, so that it is rejected.
pub const FAILED: f64 = 1e30;

impl<B: Backend> Stepper<'_, B> {
    /// The error scale of a non-logarithmic coordinate: the largest of its magnitudes before and `after` the step and a
    /// fraction of its recent peak, plus atol / rtol.
    #[inline(always)]
    fn error_scale(&self, i: usize, after: Real<B>) -> Real<B> {
        let peak = self[(Peak, i - self.layout.logs)];
        let least = peak.eq(0.0).select(self.constants.unknown_scale, peak * self.constants.peak_fraction);
        self[(Y, i)].abs().max(after.abs()).max(least) + self.constants.scale_floor
    }

    /// The largest |y′| / scale over the coordinates at the start of the step: the reciprocal of the shortest time scale.
    #[inline(always)]
    fn max_relative_rate(&self) -> Real<B> {
        let mut largest = self.real(0.0);
        for i in 0..self.layout.tracked {
            let speed = self.stage(0, i).abs();
            let relative =
                if i < self.layout.logs { speed } else { speed / self.error_scale(i, self[(Z, i)]) };
            largest = relative.gt(largest).select(relative, largest);
        }
        largest
    }

    /// Chooses the initial step size in those `lanes` that have none yet. For the implicit method, it also limits the step
    /// size after an event.
    #[inline(always)]
    pub(super) fn restart_step_size(&mut self, lanes: Flag<B>) {
        let (constants, is_new) = (self.constants, lanes & self[Step].eq(0.0));
        if constants.fixed_step > 0.0 {
            return self.assign(is_new, Step, constants.fixed_step);
        }
        if self.problem.scheme().is_implicit() {
            // A long implicit step would damp out the fast transient after an event, unnoticed by the error estimate.
            let resolving = self.real(constants.first_step) / self.max_relative_rate().max(constants.tiny);
            self.assign(
                lanes,
                Step,
                self[Step].min(resolving.max(self.shortest_step() * constants.step_room)),
            );
        }
        branch!(self, is_new, {
            self.assign(is_new, Step, self.real(constants.first_step) / self.max_relative_rate().max(1.0));
        });
    }

    /// The size of the next attempt: the planned step, limited by `max_step`, by the forcing and by the next timed event.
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

    /// The minimum step size at the current time. A trajectory that needs a shorter step ends as `diverged`.
    #[inline(always)]
    pub(super) fn shortest_step(&self) -> Real<B> {
        self[Time].abs().mul_add(self.constants.singular_step, self.constants.min_step)
    }

    /// The squared error norm e² of the attempted step, or `FAILED`. With fixed steps, only finiteness is checked.
    #[inline(always)]
    pub(super) fn squared_error_norm(&self) -> Real<B> {
        // A sum propagates any infinity or NaN, whereas `min` and `max` may discard a NaN.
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

        // If the step crosses a switching surface, its end point is not on the true trajectory. That point is then left out
        // of the error scale, where a large value would loosen the tolerance.
        let mut crosses_switch = self.flag(false);
        for j in self.problem.thresholds..self.layout.guards {
            crosses_switch = crosses_switch | self[(GuardValue, j)].gt(0.0);
        }
        let mut sum = self.real(0.0);
        for i in 0..self.layout.tracked {
            let relative = if i < self.layout.logs {
                self.local_error(i)
            } else if self.layout.surfaces > 0 {
                self.local_error(i) / self.error_scale(i, crosses_switch.select(self[(Y, i)], self[(Z, i)]))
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

    /// The step size that the controller proposes. `Error` holds e², so its inverse tenth root is e^(−1/5).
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
        // An accepted step that was truncated, for example at a timed event, is no reason to reduce the planned step size.
        (accepted & self[Trial].lt(self[Step])).select(proposed.max(self[Step]), proposed)
    }

    /// The step size after a guard crossing at the fraction θ of the step. The part beyond θ is discarded, so the step size
    /// may not grow, and it shrinks if θ < 1/20.
    #[inline(always)]
    pub(super) fn step_after_crossing(&self, theta: Real<B>) -> Real<B> {
        let limit = self[Trial] * (theta * 20.0).max(self.constants.min_factor).min(1.0);
        if self.constants.fixed_step > 0.0 { self[Step] } else { self[Step].min(limit) }
    }

    /// The factor that shortens a rejected implicit step so that its retry ends just before the event at the fraction θ.
    /// The factor is at least `near_end`, so the retry still contains an event that lies very near the step's start.
    #[inline(always)]
    pub(super) fn fraction_short_of(&self, theta: Real<B>) -> Real<B> {
        (theta * (1.0 - 0.5 * self.constants.near_end)).max(self.constants.near_end)
    }
}
