//! An implicit step from `Y` to `Z`. The system generates it as one tape, which leaves four rows in `Stages`.

use fearless_simd::Simd;

use super::block::Block;
use super::lanes::{Lanes, Mask, Real, vectorized};
use crate::engine::rosenbrock::StepRow;
use crate::record::Field::{Dt, Error, FromRate, FromValue, Rate, Slope, Stiffness, Trial, Value, Y, Z};

impl<S: Simd, R: Real, const N: usize> Block<'_, S, R, N> {
    #[inline(never)]
    pub fn step_implicitly(&mut self) {
        vectorized!(self.simd, {
            self.run(&self.kernel.implicit_step);
            for i in 0..self.kernel.width {
                self[(Z, i)] = self[(Y, i)];
                self[(Slope, i)] = self.stage(StepRow::FirstSlope as usize, i);
            }
            self[Dt] = self.all(0.0);
            self.run(&self.kernel.evaluate_guards);
            for j in 0..self.layout.watched() {
                self[(FromValue, j)] = self[(Value, j)];
                self[(FromRate, j)] = self[(Rate, j)];
            }
            for i in 0..self.kernel.width {
                self[(Z, i)] = self.stage(StepRow::End as usize, i);
                self[(Slope, i)] = self.stage(StepRow::LastSlope as usize, i);
            }
            self[Dt] = self[Trial];
            self.run(&self.kernel.assess);
        })
    }

    /// The rates at the end of a long stiff step are mostly noise, and an event needs them. So it is
    /// approached until the step that meets it is short, or far within its tolerance and ends near it.
    #[inline(always)]
    pub fn is_too_coarse(&self, share: Lanes<S, R, N>) -> Mask<S, R, N> {
        let near = self.limits.near_end;
        let is_fine = self[Error].lt(self.limits.fine_error) & (share.lt(near) | share.gt(1.0 - near));
        self[Stiffness].gt(1.0)
            & share.gt(0.0)
            & !is_fine
            & (self[Trial] * (near * near)).gt(self.shortest_step())
    }
}
