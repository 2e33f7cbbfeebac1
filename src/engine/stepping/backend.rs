//! What the stepping code needs of the machine that it is compiled for.

use super::problem::RoutineId;
use crate::expr::Value;

pub type Real<B> = <B as Backend>::Real;
pub type Flag<B> = <Real<B> as Value>::Flag;

/// `rows` holds one value for each element of each field.
pub trait Backend {
    type Real: Value;

    fn context(&self) -> <Self::Real as Value>::Context;

    /// The new value in some lanes, and the old one in the others.
    fn blend(&self, lanes: Flag<Self>, new: Self::Real, old: &Self::Real) -> Self::Real;

    fn run(&mut self, rows: &mut [Self::Real], routine: RoutineId);

    /// Runs a [masked](super::problem::Subroutine::is_masked) routine.
    fn run_for(&mut self, rows: &mut [Self::Real], routine: RoutineId, lanes: Flag<Self>);

    /// Says whether the body of a branch is to be run. If so, [`Self::end_branch`] follows it.
    fn begin_branch(&mut self, rows: &mut [Self::Real], lanes: Flag<Self>) -> bool;

    fn end_branch(&mut self, rows: &mut [Self::Real]);

    fn begin_loop(&mut self, rows: &mut [Self::Real]);

    /// Ends a loop's body, and says whether that is to be run again.
    fn repeats(&mut self, rows: &mut [Self::Real], lanes: Flag<Self>, max_iterations: usize) -> bool;
}

/// Skips a body that no lane needs. The body must assign only to those lanes, and hand on its results in fields.
macro_rules! branch {
    ($stepper:ident, $lanes:expr, $body:block) => {
        let lanes = $lanes;
        if $stepper.backend.begin_branch(&mut $stepper.rows, lanes) {
            $body
            $stepper.backend.end_branch(&mut $stepper.rows);
        }
    };
}

/// Repeats a body, at most so many times, while it gives a flag that is set in any lane.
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
