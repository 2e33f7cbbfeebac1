//! What the stepping code asks of a time-stepping [`Scheme`]: its stages, its error estimate and its interpolant.
//!
//! The interpolant is the cubic Hermite polynomial through the step's ends, plus h θ²(1 − θ)² d, where the scheme
//! gives the dense term d.

mod dormand_prince;
mod rodas;
mod rosenbrock_step;
mod sparse;

use super::backend::{Backend, Flag, Real};
use super::stepper::Stepper;
use crate::compiler::{Routines, System};
use crate::engine::method::{Method, Scheme};
use crate::expr::{Routine, Truth, Value};
use crate::record::Field::{Dt, Slope, Trial, Y, Z};

impl Method {
    /// The routines that this method's scheme calls. `model` must already be lowered for this method.
    pub(super) fn scheme_routines(self, system: &System, model: &Routines) -> Vec<Routine> {
        match self.scheme {
            Scheme::DormandPrince => dormand_prince::routines(model, system.layout.used(Y, self.mode)),
            Scheme::Rodas => rodas::routines(system, model, self),
        }
    }
}

impl<B: Backend> Stepper<'_, B> {
    /// Takes a step of size `Trial` from `Y`. Sets `Z` and `Slope` at its end, and `StepDoubts` and `Failure` for that state.
    #[inline(always)]
    pub(super) fn take_stages(&mut self) {
        match self.problem.scheme() {
            Scheme::DormandPrince => dormand_prince::take_stages(self),
            Scheme::Rodas => rodas::take_stages(self),
        }
    }

    /// The local error estimate for element `i` of the integrated vector.
    #[inline(always)]
    pub(super) fn local_error(&self, i: usize) -> Real<B> {
        match self.problem.scheme() {
            Scheme::DormandPrince => dormand_prince::local_error(self, i),
            Scheme::Rodas => rodas::local_error(self, i),
        }
    }

    #[inline(always)]
    fn dense_term(&self, i: usize) -> Real<B> {
        match self.problem.scheme() {
            Scheme::DormandPrince => dormand_prince::dense_term(self, i),
            Scheme::Rodas => self.real(0.0),
        }
    }

    /// Whether the interpolant is too poor to locate an event at the fraction θ of the step.
    #[inline(always)]
    pub(super) fn is_too_coarse(&self, theta: Real<B>) -> Flag<B> {
        match self.problem.scheme() {
            Scheme::DormandPrince => self.flag(false),
            Scheme::Rodas => rodas::is_too_coarse(self, theta),
        }
    }

    /// Moves `Z`, `Slope` and `Dt` from the step's end back to the fraction θ of the step, in the lanes where θ < 1.
    #[inline(always)]
    pub(super) fn interpolate(&mut self, theta: Real<B>) {
        let (s, moves) = (theta, theta.lt(1.0));
        let per_time = self.real(1.0) / self[Trial];
        for i in 0..self.problem.width {
            let (first, last, dense_term) = (self.stage(0, i), self[(Slope, i)], self.dense_term(i));
            let mean = (self[(Z, i)] - self[(Y, i)]) * per_time;
            let c2 = mean * 3.0 - first * 2.0 - last + dense_term;
            let c3 = first + last - (mean + dense_term) * 2.0;
            let average = s.mul_add(s.mul_add(s.mul_add(dense_term, c3), c2), first);
            let slope = s.mul_add(s.mul_add(s.mul_add(dense_term * 4.0, c3 * 3.0), c2 * 2.0), first);
            self.assign(moves, (Z, i), (s * self[Trial]).mul_add(average, self[(Y, i)]));
            self.assign(moves, (Slope, i), slope);
        }
        self[Dt] = moves.select(s * self[Trial], self[Dt]);
    }
}
