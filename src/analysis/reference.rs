//! The reference engine, for work that is one trajectory long.

use std::sync::Arc;

use super::accuracy::{Accuracy, Stepping};
use super::integrator::Integrator;
use crate::compiler::{Needs, System};
use crate::engine::{Engine, Reference};
use crate::error::Result;
use crate::expr::Float;
use crate::job::{Job, Milestones, Setup};
use crate::record::Mode;

const RTOL: f64 = 1e-12;
/// Stiffness lowers the implicit method's order, and beyond this it takes a great many steps.
const IMPLICIT_RTOL: f64 = 1e-9;
/// A trajectory may be at rest until its first pulse, and show stiffness only after that.
const PROBING_PULSES: usize = 3;

pub struct ReferenceSolver<'j> {
    pub job: &'j Job,
    pub system: Arc<System>,
    engine: Reference,
    stepping: Stepping,
    milestones: &'j Milestones,
}

impl<'j> ReferenceSolver<'j> {
    pub fn new(job: &'j Job, setup: &Setup, needs: Needs, milestones: &'j Milestones) -> Result<Self> {
        let (system, asked) = (Arc::new(job.system(setup, needs)?), job.settings.rtol);
        let engine = Reference::new(system.clone(), job.tuning(asked.unwrap_or(RTOL)))
            .with_implicit_rtol(asked.unwrap_or(IMPLICIT_RTOL));
        let stepping = Stepping::chosen(&job.settings, Stepping::Switching);
        Ok(Self { job, system, engine, stepping, milestones })
    }

    pub fn integrator(&self) -> Integrator<'_> {
        self.integrator_by(self.stepping)
    }

    /// For Newton's method, which must know beforehand how accurate the steps will be.
    pub fn integrator_at(&self, point: &[f64]) -> Result<Integrator<'_>> {
        Ok(self.integrator_by(self.stepping_at(point)?))
    }

    /// The same for work that goes from point to point. It is implicit throughout if one of these is stiff.
    pub fn suited_to(mut self, points: impl IntoIterator<Item = Vec<f64>>) -> Result<Self> {
        for point in points {
            self.stepping = self.stepping_at(&point)?;
        }
        Ok(self)
    }

    fn stepping_at(&self, point: &[f64]) -> Result<Stepping> {
        if self.stepping != Stepping::Switching {
            return Ok(self.stepping);
        }
        let integrator = self.integrator();
        let mut probe = integrator.start(point);
        integrator.run(integrator.advance_pulses(Mode::Plain, &mut probe, PROBING_PULSES))?;
        Ok(if probe.is_implicit() { Stepping::Implicit } else { Stepping::Switching })
    }

    fn integrator_by(&self, stepping: Stepping) -> Integrator<'_> {
        let usual = if stepping == Stepping::Implicit { IMPLICIT_RTOL } else { RTOL };
        let rtol = self.job.settings.rtol.unwrap_or(usual);
        let accuracy = Accuracy { float: Float::F64, rtol, is_redone: false, stepping };
        Integrator::new(&self.system, &self.job.settings, accuracy, self)
    }
}

/// One trajectory may take long, so cancelling is looked for before each segment.
impl Engine for ReferenceSolver<'_> {
    fn advance(&self, mode: Mode, records: &mut [f64]) -> Result<()> {
        self.milestones.check().and_then(|()| self.engine.advance(mode, records))
    }
}
