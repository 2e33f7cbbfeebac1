//! How many steps in f64 a point may take on a card, before it moves to the CPU engine.
//!
//! A few slow points finish sooner on the CPU, but a whole region of the parameter plane would overload it. For reproducible
//! results the budget cannot depend on how many points are slow, so it is chosen from the reason that the point needs f64.

use crate::compiler::System;
use crate::expr::Float;
use crate::job::{Command, Job};
use crate::methods::FIRST_BUDGET;
use crate::record::{Doubt, Doubts};
use crate::study::Pulses;

/// The budget for a point whose doubts arise only along bifurcation curves or in narrow parameter windows. One thread of a
/// consumer GPU needs about 0.3 s for this many steps, and most redone points take a tenth as many.
const NEAR_CURVE_STEPS: f64 = 16_384.0;
/// A lower bound on the pulse count from which `in_region` is computed. An orbit search that typically needs few pulses may
/// need many times more at some points.
const MIN_PULSES: f64 = 512.0;

#[derive(Clone, Copy)]
pub struct CardBudget {
    /// The budget for a point whose reason for f64 may hold over a whole parameter region: a `Range` doubt, stiffness or
    /// `--precision f64`. It exceeds the steps that a typical point needs, so that only outliers move to the CPU.
    in_region: f64,
}

impl CardBudget {
    /// The budget of a job's pass in the format `float`. There is none in f32, where a single thread of a card is nearly as
    /// fast as the CPU engine, or for an ensemble, whose points all run for the requested length.
    pub fn of(job: &Job, system: &System, float: Float) -> Option<Self> {
        let Pulses { usual, sampled, .. } = Pulses::of(job, system);
        (float == Float::F64 && job.command != Command::Ensemble)
            .then(|| Self { in_region: FIRST_BUDGET * (usual + sampled).max(MIN_PULSES) })
    }

    /// The budget of a point that f32 left with these `doubts`. They are empty for a stiff point, or if the whole job is in
    /// f64.
    pub fn steps(self, doubts: Doubts) -> f64 {
        // Doubts other than `Range` arise only along bifurcation curves and in narrow parameter windows.
        if doubts == Doubts::NONE || doubts.contains(Doubt::Range) {
            self.in_region
        } else {
            NEAR_CURVE_STEPS
        }
    }
}
