//! The reference engine, for work that is one trajectory long.

use std::sync::Arc;

use super::accuracy::Accuracy;
use super::integrator::Integrator;
use crate::engine::{Needs, Reference, System};
use crate::error::Result;
use crate::expr::Float;
use crate::job::{Job, Setup};

const RTOL: f64 = 1e-12;

pub struct ReferenceSolver<'j> {
    pub job: &'j Job,
    pub system: Arc<System>,
    engine: Reference,
    rtol: f64,
}

impl<'j> ReferenceSolver<'j> {
    pub fn new(job: &'j Job, setup: &Setup, needs: Needs) -> Result<Self> {
        let (system, rtol) = (Arc::new(job.system(setup, needs)?), job.settings.rtol.unwrap_or(RTOL));
        Ok(Self { job, engine: Reference::new(system.clone(), job.tuning(rtol)), system, rtol })
    }

    pub fn integrator(&self) -> Integrator<'_> {
        let accuracy = Accuracy { float: Float::F64, rtol: self.rtol, is_redone: false };
        Integrator::new(&self.system, &self.job.settings, accuracy, &self.engine)
    }
}
