//! How many steps in f64 a point may take on a card, before it moves to the CPU engine.
//!
//! It pays to move the few points that outlast all others, but a whole region of the parameter plane would swamp the CPU. A
//! point's result must not depend on its neighbours, so its budget is chosen from the reason that it is in f64.

use crate::compiler::System;
use crate::expr::Float;
use crate::job::{Command, Job};
use crate::methods::FIRST_BUDGET;
use crate::record::{Doubt, Doubts};
use crate::study::Pulses;

/// The budget for a point whose doubts arise only along curves or in narrow windows. A single thread of a consumer card
/// takes about 0.3 s for it, and most redone points need a tenth of it.
const NEAR_CURVE_STEPS: f64 = 16_384.0;
/// The least number of pulses that a region's budget allows for. An orbit search with few pulses may take many times as
/// many as usual.
const MIN_PULSES: f64 = 512.0;

#[derive(Clone, Copy)]
pub struct CardBudget {
    /// The budget for a point that may be one of a whole region in f64. It exceeds what any usual point of the job needs.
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
