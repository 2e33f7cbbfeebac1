//! The engine that the others are checked against: scalar f64, written to be read.
//!
//! It shares the model's expressions with them, those of its switches included. It has other methods, the standard
//! library's functions, dual numbers in place of symbolic derivatives, and its own search for roots.

mod crossing;
mod events;
mod extrapolation;
mod functions;
mod implicit;
mod pulses;
mod stepper;

use std::sync::Arc;

use super::{Engine, Tuning};
use crate::compiler::System;
use crate::error::Result;
use crate::record::{Mode, Trajectory};
use functions::{Bound, Functions};
use stepper::Stepper;

pub struct Reference {
    system: Arc<System>,
    bound: Bound,
    tuning: Tuning,
    implicit_rtol: f64,
}

impl Reference {
    pub fn new(system: Arc<System>, tuning: Tuning) -> Self {
        Self { bound: Bound::new(&system), system, tuning, implicit_rtol: tuning.rtol }
    }

    pub fn with_implicit_rtol(self, implicit_rtol: f64) -> Self {
        Self { implicit_rtol, ..self }
    }
}

impl Engine for Reference {
    fn advance(&self, mode: Mode, records: &mut [f64]) -> Result<()> {
        let (system, layout) = (&*self.system, &self.system.layout);
        for record in records.chunks_mut(layout.record_length()) {
            let trajectory = Trajectory::over(layout, record);
            let model = Functions::new(&self.bound, layout, mode);
            let rtol = if trajectory.is_implicit() { self.implicit_rtol } else { self.tuning.rtol };
            Stepper { system, tuning: Tuning { rtol, ..self.tuning }, mode, model, trajectory }.integrate();
        }
        Ok(())
    }
}
