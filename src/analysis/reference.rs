//! The reference engine, for work that is one trajectory long.

use std::sync::Arc;

use super::accuracy::{Accuracy, Stepping};
use super::integrator::Integrator;
use crate::engine::{Engine, Mode, Needs, Reference, System};
use crate::error::Result;
use crate::expr::Float;
use crate::job::{Job, Milestones, Setup};

const RTOL: f64 = 1e-12;

pub struct ReferenceSolver<'j> {
    pub job: &'j Job,
    pub system: Arc<System>,
    engine: Reference,
    rtol: f64,
    milestones: &'j Milestones,
}

impl<'j> ReferenceSolver<'j> {
    pub fn new(job: &'j Job, setup: &Setup, needs: Needs, milestones: &'j Milestones) -> Result<Self> {
        let (system, rtol) = (Arc::new(job.system(setup, needs)?), job.settings.rtol.unwrap_or(RTOL));
        Ok(Self { job, engine: Reference::new(system.clone(), job.tuning(rtol)), system, rtol, milestones })
    }

    pub fn integrator(&self) -> Integrator<'_> {
        let accuracy = Accuracy {
            float: Float::F64,
            rtol: self.rtol,
            is_redone: false,
            stepping: Stepping::chosen(&self.job.settings, Stepping::Switching),
        };
        Integrator::new(&self.system, &self.job.settings, accuracy, self)
    }
}

/// One trajectory may take long, so cancelling is looked for before each segment.
impl Engine for ReferenceSolver<'_> {
    fn advance(&self, mode: Mode, records: &mut [f64]) -> Result<()> {
        self.milestones.check().and_then(|()| self.engine.advance(mode, records))
    }
}
