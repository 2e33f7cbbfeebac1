//! The statistics of each state and output: its extremes, and error control for the time integral that gives its mean.
//!
//! In `Y`, the integrals come after the states and the auxiliary states.

use super::backend::{Backend, Flag, Real};
use super::stepper::Stepper;
use crate::expr::{Truth, Value};
use crate::record::Field::{Dt, Max, Min, MinLog, Peak, Sign, Slope, Time, Trial, Y, Z};
use crate::record::NEVER;

impl<B: Backend> Stepper<'_, B> {
    /// The integrals' contribution to the squared error norm. Each error is scaled by the integral's magnitude so far, plus
    /// the step size times a typical magnitude of the integrand.
    #[inline(always)]
    pub(super) fn integral_error(&self) -> Real<B> {
        let mut sum = self.real(0.0);
        for i in 0..self.problem.integrals + self.problem.outputs {
            let (integral, mut typical) = (self.layout.tracked + i, self[(Max, i)].max(-self[(Min, i)]));
            if i >= self.problem.integrals {
                let size = integral + 2 * self.problem.outputs;
                let first = self.stage(0, size);
                let is_short = self[Trial].lt(self[Time].abs() * self.constants.short_step);
                let unknown = is_short.select(self.real(NEVER), self.constants.unknown_scale);
                typical = first.eq(0.0).select(unknown, first).max(self[(Slope, size)]);
            } else if let Some(plain) = i.checked_sub(self.layout.logs) {
                // A state may start the segment at zero, so that its extremes say nothing yet about its magnitude.
                typical = typical.max(self[(Peak, plain)] * self.constants.peak_fraction);
            }
            let scale = self[Trial].mul_add(
                typical.eq(0.0).select(self.constants.unknown_scale, typical),
                // The integral is taken at the step's start, since the end may lie far beyond a pulse and never be reached.
                self[(Y, integral)].abs(),
            );
            let relative =
                self.local_error(integral) / scale.mul_add(self.constants.tangent_rtol, self.constants.tiny);
            sum = relative.mul_add(relative, sum);
        }
        sum
    }

    /// Estimates a quantity's extremum within the step, by evaluating its Hermite cubic where the linearly interpolated slope
    /// vanishes. Returns `y1` if the slope keeps its sign. `rate` is the index of the quantity's derivative in the slopes.
    #[inline(always)]
    fn turning_value(&self, [y0, y1]: [Real<B>; 2], rate: usize) -> Real<B> {
        let (d0, d1) = (self[Dt] * self.stage(0, rate), self[Dt] * self[(Slope, rate)]);
        let s = d0 / (d0 - d1);
        let inside = y0 + s * (d0 + s * ((y1 - y0) * 3.0 - d0 * 2.0 - d1 + s * (d0 + d1 - (y1 - y0) * 2.0)));
        (d0 * d1).lt(0.0).select(inside, y1)
    }

    /// Updates `Min`, `Max` and `MinLog` from the step's two ends and any extremum between them.
    #[inline(always)]
    pub(super) fn update_extremes(&mut self, lanes: Flag<B>) {
        for i in 0..self.problem.integrals {
            let (mut turning, mut ending) =
                (self.turning_value([self[(Y, i)], self[(Z, i)]], i), self[(Z, i)]);
            if i < self.layout.logs {
                let lowest =
                    self[(Sign, i)].is_nonzero().select(self[(Y, i)].min(turning).min(ending), -NEVER);
                self.assign(lanes, (MinLog, i), self[(MinLog, i)].min(lowest));
                (turning, ending) = (self[(Sign, i)].signed_exp(turning), self[(Sign, i)].signed_exp(ending));
            }
            // The slope of a state's integral is the state's value, with any logarithm undone.
            let starting = self.stage(0, self.layout.tracked + i);
            self.assign(lanes, (Min, i), self[(Min, i)].min(starting).min(turning).min(ending));
            self.assign(lanes, (Max, i), self[(Max, i)].max(starting).max(turning).max(ending));
        }
        for i in self.problem.integrals..self.problem.integrals + self.problem.outputs {
            let integral = self.layout.tracked + i;
            let (first, last) = (self.stage(0, integral), self[(Slope, integral)]);
            let turn = self.turning_value([first, last], integral + self.problem.outputs);
            self.assign(lanes, (Min, i), self[(Min, i)].min(first).min(turn).min(last));
            self.assign(lanes, (Max, i), self[(Max, i)].max(first).max(turn).max(last));
        }
    }
}
