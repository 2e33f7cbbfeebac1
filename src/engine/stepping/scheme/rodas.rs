//! Rodas, a Rosenbrock method of order 4, for stiff points. Its step is [one generated routine](rosenbrock_step).

use super::rosenbrock_step::{self, StepRow};
use crate::compiler::{Routines, System};
use crate::engine::method::Method;
use crate::engine::stepping::backend::{Backend, Flag, Real};
use crate::engine::stepping::stepper::Stepper;
use crate::expr::{Routine, Value};
use crate::record::Field::{Dt, Error, Slope, Stiffness, Trial, Y, Z};

/// Two routines: the whole step, and the check of its end state that sets `StepDoubts` and `Failure`.
pub fn routines(system: &System, model: &Routines, method: Method) -> Vec<Routine> {
    // The Jacobian is derived from the flow as written, and only then lowered.
    let step = rosenbrock_step::step(system.routines(method.mode), &system.layout, method.mode);
    vec![Routines::lower(&step, method.float, method.allows_depth), model.assess.clone()]
}

#[inline(always)]
pub fn take_stages<B: Backend>(stepper: &mut Stepper<B>) {
    let (calls, width) = (&stepper.problem.calls.scheme, stepper.problem.width);
    stepper.run(calls[0]);
    // The step has replaced the initial slope by a filtered one, so the guards' initial rates are evaluated again.
    for i in 0..width {
        stepper[(Z, i)] = stepper[(Y, i)];
        stepper[(Slope, i)] = stepper.stage(StepRow::FirstSlope as usize, i);
    }
    stepper[Dt] = stepper.real(0.0);
    stepper.evaluate_guards_at_start();
    for i in 0..width {
        stepper[(Z, i)] = stepper.stage(StepRow::End as usize, i);
        stepper[(Slope, i)] = stepper.stage(StepRow::LastSlope as usize, i);
    }
    stepper[Dt] = stepper[Trial];
    stepper.run(calls[1]);
}

#[inline(always)]
pub fn local_error<B: Backend>(stepper: &Stepper<B>, i: usize) -> Real<B> {
    stepper.stage(StepRow::Error as usize, i)
}

/// Whether a stiff step must be shortened before it can locate an event at the fraction θ. Location needs the rates at the
/// step's ends, which are mostly noise after a long stiff step. So the step is retried until it is no longer stiff, cannot
/// shrink further, or is far within tolerance and has the event near one of its ends.
#[inline(always)]
pub fn is_too_coarse<B: Backend>(stepper: &Stepper<B>, theta: Real<B>) -> Flag<B> {
    let near = stepper.constants.near_end;
    let is_fine = stepper[Error].lt(stepper.constants.fine_error) & (theta.lt(near) | theta.gt(1.0 - near));
    let can_shrink = (stepper[Trial] * (near * near)).gt(stepper.shortest_step());
    stepper[Stiffness].gt(1.0) & theta.gt(0.0) & !is_fine & can_shrink
}
