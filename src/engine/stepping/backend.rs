//! The interface between the stepping code and its two targets: SIMD vectors on the CPU, and generated WGSL.

use super::problem::RoutineId;
use crate::expr::Value;

pub type Real<B> = <B as Backend>::Real;
pub type Flag<B> = <Real<B> as Value>::Flag;

/// A target's number type and control flow. In every method, `rows` holds one value for each element of each field.
pub trait Backend {
    type Real: Value;

    fn context(&self) -> <Self::Real as Value>::Context;

    /// Selects `new` in the given `lanes`, and `old` in the others.
    fn blend(&self, lanes: Flag<Self>, new: Self::Real, old: &Self::Real) -> Self::Real;

    /// Runs a routine in all lanes.
    fn run(&mut self, rows: &mut [Self::Real], routine: RoutineId);

    /// Runs a [masked](super::problem::Subroutine::is_masked) routine, and assigns its results only in the given `lanes`.
    fn run_for(&mut self, rows: &mut [Self::Real], routine: RoutineId, lanes: Flag<Self>);

    /// Says whether the body of a branch is to be run. If so, [`Self::end_branch`] follows it.
    fn begin_branch(&mut self, rows: &mut [Self::Real], lanes: Flag<Self>) -> bool;

    fn end_branch(&mut self, rows: &mut [Self::Real]);

    fn begin_loop(&mut self, rows: &mut [Self::Real]);

    /// Ends a loop's body, and returns whether the caller must run that body again. The loop goes on while any lane is set.
    fn repeats(&mut self, rows: &mut [Self::Real], lanes: Flag<Self>, max_iterations: usize) -> bool;
}

/// Runs a body unless no lane is set. The body must assign only to the set lanes, and must pass its results out in fields.
macro_rules! branch {
    ($stepper:ident, $lanes:expr, $body:block) => {
        let lanes = $lanes;
        if $stepper.backend.begin_branch(&mut $stepper.rows, lanes) {
            $body
            $stepper.backend.end_branch(&mut $stepper.rows);
        }
    };
}

/// Repeats a body, up to `max_iterations` times, while the flag that it evaluates to is set in any lane.
macro_rules! repeat {
    ($stepper:ident, $max_iterations:expr, $body:block) => {
        $stepper.backend.begin_loop(&mut $stepper.rows);
        for _ in 0..$max_iterations {
            let lanes = $body;
            if !$stepper.backend.repeats(&mut $stepper.rows, lanes, $max_iterations) {
                break;
            }
        }
    };
}

pub(super) use {branch, repeat};
