//! A step from `Y` to `Z`, by Dormand and Prince's method unless it is implicit, and its interpolant.

use fearless_simd::Simd;

use super::block::Block;
use super::lanes::{Lanes, Real};
use crate::engine::rosenbrock::StepRow;
use crate::engine::tableau::{DENSE_WEIGHTS, ERROR_WEIGHTS, NODES, WEIGHTS};
use crate::record::Field::{Dt, Error, Slope, Trial, Y, Z};

impl<S: Simd, R: Real, const N: usize> Block<'_, S, R, N> {
    #[inline(always)]
    fn combine(&self, weights: &[f64], i: usize) -> Lanes<S, R, N> {
        let mut sum = self.stage(0, i) * weights[0];
        for (stage, &weight) in weights.iter().enumerate().skip(1) {
            if weight != 0.0 {
                sum = self.stage(stage, i).mul_add(weight, sum);
            }
        }
        sum
    }

    #[inline(always)]
    fn take_stage<const STAGE: usize>(&mut self) {
        for i in 0..self.kernel.width {
            self[(Z, i)] = self.combine(WEIGHTS[STAGE], i).mul_add(self[Trial], self[(Y, i)]);
        }
        if self.kernel.is_timed {
            self[Dt] = self[Trial] * NODES[STAGE];
        }
        self.run(&self.kernel.flows[STAGE]);
    }

    #[inline(always)]
    pub fn attempt(&mut self) {
        self[Trial] = self.trial_step();
        if self.kernel.is_implicit {
            self.step_implicitly();
        } else {
            self.take_stage::<1>();
            self.take_stage::<2>();
            self.take_stage::<3>();
            self.take_stage::<4>();
            self.take_stage::<5>();
            self.take_stage::<6>();
        }
        self[Dt] = self[Trial];
        self.run(&self.kernel.evaluate_guards);
        self[Error] = self.measure_error();
    }

    /// The estimate of one element's error.
    #[inline(always)]
    pub fn local_error(&self, i: usize) -> Lanes<S, R, N> {
        if self.kernel.is_implicit {
            return self.stage(StepRow::Error as usize, i);
        }
        self.combine(&ERROR_WEIGHTS, i) * self[Trial]
    }

    /// Moves `Z`, `Slope` and `Dt` from the step's end back to `share` of the way, where that is below 1.
    #[inline(always)]
    pub fn interpolate(&mut self, share: Lanes<S, R, N>) {
        let (s, moves) = (share, share.lt(1.0));
        let per_time = self.all(1.0) / self[Trial];
        for i in 0..self.kernel.width {
            let (first, last) = (self.stage(0, i), self[(Slope, i)]);
            let dense_term =
                if self.kernel.is_implicit { self.all(0.0) } else { self.combine(&DENSE_WEIGHTS, i) };
            let mean = (self[(Z, i)] - self[(Y, i)]) * per_time;
            let c2 = mean * 3.0 - first * 2.0 - last + dense_term;
            let c3 = first + last - (mean + dense_term) * 2.0;
            let average = s.mul_add(s.mul_add(s.mul_add(dense_term, c3), c2), first);
            self.assign(moves, (Z, i), (s * self[Trial]).mul_add(average, self[(Y, i)]));
            self.assign(
                moves,
                (Slope, i),
                s.mul_add(s.mul_add(s.mul_add(dense_term * 4.0, c3 * 3.0), c2 * 2.0), first),
            );
        }
        self.assign(moves, Dt, s * self[Trial]);
    }
}
