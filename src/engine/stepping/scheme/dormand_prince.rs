//! The explicit Runge-Kutta pair of orders 5 and 4 by Dormand and Prince (1980), with its interpolant of order 4.
//!
//! The stages are kᵢ = f(t + cᵢh, y + h Σ aᵢⱼkⱼ), with cᵢ in `NODES` and aᵢⱼ in `WEIGHTS`. The last stage is evaluated at
//! the step's end, so it also serves as the next step's first (first same as last).

use crate::compiler::Routines;
use crate::engine::stepping::backend::{Backend, Real};
use crate::engine::stepping::problem::into_stage;
use crate::engine::stepping::stepper::Stepper;
use crate::expr::{Routine, Value};
use crate::record::Field::{Dt, Trial, Y, Z};

const STAGES: usize = 7;
const NODES: [f64; STAGES] = [0.0, 1.0 / 5.0, 3.0 / 10.0, 4.0 / 5.0, 8.0 / 9.0, 1.0, 1.0];
const WEIGHTS: [&[f64]; STAGES] = [
    &[],
    &[1.0 / 5.0],
    &[3.0 / 40.0, 9.0 / 40.0],
    &[44.0 / 45.0, -56.0 / 15.0, 32.0 / 9.0],
    &[19372.0 / 6561.0, -25360.0 / 2187.0, 64448.0 / 6561.0, -212.0 / 729.0],
    &[9017.0 / 3168.0, -355.0 / 33.0, 46732.0 / 5247.0, 49.0 / 176.0, -5103.0 / 18656.0],
    &[35.0 / 384.0, 0.0, 500.0 / 1113.0, 125.0 / 192.0, -2187.0 / 6784.0, 11.0 / 84.0],
];
const ERROR_WEIGHTS: [f64; STAGES] =
    [71.0 / 57600.0, 0.0, -71.0 / 16695.0, 71.0 / 1920.0, -17253.0 / 339200.0, 22.0 / 525.0, -1.0 / 40.0];
const DENSE_WEIGHTS: [f64; STAGES] = [
    -12715105075.0 / 11282082432.0,
    0.0,
    87487479700.0 / 32700410799.0,
    -10690763975.0 / 1880347072.0,
    701980252875.0 / 199316789632.0,
    -1453857185.0 / 822651844.0,
    69997945.0 / 29380423.0,
];

/// The routines that evaluate the flow, one for each stage after the first. The last also assesses the step's end.
pub fn routines(model: &Routines, width: usize) -> Vec<Routine> {
    let inner = (1..STAGES - 1).map(|stage| into_stage(&model.stage_flow, stage, width));
    inner.chain([model.flow.joined(&model.assess)]).collect()
}

#[inline(always)]
pub fn take_stages<B: Backend>(stepper: &mut Stepper<B>) {
    take_stage::<1, B>(stepper);
    take_stage::<2, B>(stepper);
    take_stage::<3, B>(stepper);
    take_stage::<4, B>(stepper);
    take_stage::<5, B>(stepper);
    take_stage::<6, B>(stepper);
}

#[inline(always)]
pub fn local_error<B: Backend>(stepper: &Stepper<B>, i: usize) -> Real<B> {
    combine(stepper, &ERROR_WEIGHTS, i) * stepper[Trial]
}

#[inline(always)]
pub fn dense_term<B: Backend>(stepper: &Stepper<B>, i: usize) -> Real<B> {
    combine(stepper, &DENSE_WEIGHTS, i)
}

/// Computes one stage. Its index is a const parameter, so that its weights are known at compile time.
#[inline(always)]
fn take_stage<const STAGE: usize, B: Backend>(stepper: &mut Stepper<B>) {
    for i in 0..stepper.problem.width {
        stepper[(Z, i)] = combine(stepper, WEIGHTS[STAGE], i).mul_add(stepper[Trial], stepper[(Y, i)]);
    }
    if stepper.problem.reads_time {
        stepper[Dt] = stepper[Trial] * NODES[STAGE];
    }
    stepper.run(stepper.problem.calls.scheme[STAGE - 1]);
}

/// Element `i` of the weighted sum of the stages' slopes.
#[inline(always)]
fn combine<B: Backend>(stepper: &Stepper<B>, weights: &[f64], i: usize) -> Real<B> {
    let mut sum = stepper.stage(0, i) * weights[0];
    for (stage, &weight) in weights.iter().enumerate().skip(1) {
        if weight != 0.0 {
            sum = stepper.stage(stage, i).mul_add(weight, sum);
        }
    }
    sum
}
