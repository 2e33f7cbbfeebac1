//! How many steps in f64 a point may take on a card, before it moves to the CPU engine.
//!
//! It pays to move the few points that outlast all others, and never a whole region of the plane. A point cannot
//! see its neighbours, so its budget follows from why it is in f64.

use crate::compiler::System;
use crate::expr::Float;
use crate::job::{Command, Job};
use crate::methods::FIRST_BUDGET;
use crate::record::{Doubt, Doubts};
use crate::study::Pulses;

/// A lone thread takes about 0.3 s over these on a consumer card. Most redone points need a tenth of them.
const NEAR_CURVE_STEPS: f64 = 16_384.0;
/// An orbit search may take many times its usual pulses, where those are few.
const MIN_PULSES: f64 = 512.0;

#[derive(Clone, Copy)]
pub struct CardBudget {
    /// More than any usual point of the job takes.
    in_region: f64,
}

impl CardBudget {
    /// None in f32, where a lone thread is nearly as fast as the CPU engine's, and for an ensemble, whose points
    /// are all as long as was asked.
    pub fn of(job: &Job, system: &System, float: Float) -> Option<Self> {
        let Pulses { usual, sampled, .. } = Pulses::of(job, system);
        (float == Float::F64 && job.command != Command::Ensemble)
            .then(|| Self { in_region: FIRST_BUDGET * (usual + sampled).max(MIN_PULSES) })
    }

    /// For a point with these doubts from f32, or with none if it is stiff or the whole job is in f64.
    pub fn steps(self, doubts: Doubts) -> f64 {
        // The other doubts arise along bifurcation curves, and in narrow windows.
        if doubts == Doubts::NONE || doubts.contains(Doubt::Range) {
            self.in_region
        } else {
            NEAR_CURVE_STEPS
        }
    }
}
