//! An interface to the reference engine, for integrating one trajectory at a time.

use std::sync::Arc;

use super::call::{Callable, Caller, Reply, reply};
use crate::compiler::{Needs, System};
use crate::engine::Reference;
use crate::error::Result;
use crate::expr::Float;
use crate::job::{Job, Milestones, Settings, Setup};
use crate::methods::{Accuracy, Point, Stepping};
use crate::record::{Field, Mode, NEVER, Status, Trajectory, double_float};

const RTOL: f64 = 1e-12;
/// The implicit method's default tolerance. Stiffness causes order reduction, so a tighter one would take very many steps.
const IMPLICIT_RTOL: f64 = 1e-9;
/// The number of section pulses over which stiffness is tested. A trajectory may rest at an equilibrium until its first
/// pulse, and show stiffness only after that.
const PROBING_PULSES: usize = 3;

pub struct ReferenceSolver<'j> {
    pub job: &'j Job,
    pub system: Arc<System>,
    pub milestones: &'j Milestones,
    /// The integrator with the user's chosen method, followed by the implicit one.
    integrators: [Integrator<'j>; 2],
    is_implicit: bool,
}

impl<'j> ReferenceSolver<'j> {
    pub fn new(job: &'j Job, setup: &Setup, needs: Needs, milestones: &'j Milestones) -> Result<Self> {
        let (system, asked) = (Arc::new(job.system(setup, needs)?), job.settings.rtol);
        let integrators =
            [Stepping::chosen(&job.settings, Stepping::Switching), Stepping::Implicit].map(|stepping| {
                let rtol = asked.unwrap_or(if stepping == Stepping::Implicit { IMPLICIT_RTOL } else { RTOL });
                let caller = Caller {
                    job,
                    system: system.clone(),
                    settings: job.settings.clone(),
                    accuracy: Accuracy { float: Float::F64, rtol, is_redone: false, stepping },
                    processor: Box::new(Reference { implicit_rtol: Some(asked.unwrap_or(IMPLICIT_RTOL)) }),
                    milestones,
                };
                Integrator { caller, programs: Programs::default() }
            });
        Ok(Self { job, system, milestones, integrators, is_implicit: false })
    }

    pub fn integrator(&self) -> &Integrator<'j> {
        &self.integrators[usize::from(self.is_implicit)]
    }

    /// The implicit integrator if the point is stiff, and the user's choice otherwise. Newton's method needs this decided in
    /// advance, since its tolerances depend on the integrator's.
    pub fn integrator_at(&self, point: &[f64]) -> Result<&Integrator<'j>> {
        Ok(&self.integrators[usize::from(self.is_stiff_at(point)?)])
    }

    /// Makes [`Self::integrator`] the implicit one if any of `points` is stiff, for work that moves between points.
    pub fn suited_to(mut self, points: impl IntoIterator<Item = Vec<f64>>) -> Result<Self> {
        for point in points {
            self.is_implicit = self.is_stiff_at(&point)?;
        }
        Ok(self)
    }

    fn is_stiff_at(&self, point: &[f64]) -> Result<bool> {
        let integrator = self.integrator();
        let mut probe = integrator.start(point);
        if integrator.caller.accuracy.stepping == Stepping::Switching {
            integrator.advance(&mut probe, PROBING_PULSES)?;
        }
        Ok(probe.is_implicit())
    }
}

/// The reference engine with a fixed choice of method and tolerance.
pub struct Integrator<'j> {
    pub(super) caller: Caller<'j>,
    pub(super) programs: Programs,
}

#[derive(Default)]
pub(super) struct Programs {
    pulses: Callable,
    pulses_with_tangent: Callable,
    span: Callable,
    steps: Callable,
    pub cycle: Callable,
    pub order: Callable,
    pub equilibrium: Callable,
    pub orbits: Callable,
    pub fixed_points: Callable,
    pub image: Callable,
}

impl Integrator<'_> {
    pub fn system(&self) -> &System {
        &self.caller.system
    }

    pub fn settings(&self) -> &Settings {
        &self.caller.settings
    }

    /// The trajectory at time zero of the point with these swept values.
    pub fn start(&self, swept: &[f64]) -> Trajectory<'_> {
        let mut start = self.system().start(&self.system().inputs_at(swept));
        start.set_implicit(self.caller.accuracy.stepping == Stepping::Implicit);
        start
    }

    /// Integrates for `pulses` section pulses, and returns whether the trajectory completed them.
    pub fn advance(&self, trajectory: &mut Trajectory, pulses: usize) -> Result<bool> {
        self.advance_in(Mode::Plain, &self.programs.pulses, trajectory, pulses)
    }

    /// Like [`Self::advance`], but also propagates the trajectory's tangent.
    pub fn advance_with_tangent(&self, trajectory: &mut Trajectory, pulses: usize) -> Result<bool> {
        self.advance_in(Mode::Tangent, &self.programs.pulses_with_tangent, trajectory, pulses)
    }

    fn advance_in(
        &self,
        mode: Mode,
        program: &Callable,
        trajectory: &mut Trajectory,
        pulses: usize,
    ) -> Result<bool> {
        if pulses == 0 {
            return Ok(matches!(trajectory.status(), Status::AtEvent | Status::Done));
        }
        let write = |p: &Point| {
            if p.system.needs.until {
                p.set(Field::Wait, NEVER);
            }
            p.integrate(mode, p.argument(&p.real(0.0)));
        };
        self.update(program, write, trajectory, &[pulses as f64])?;
        Ok(trajectory.status() == Status::Done)
    }

    /// Integrates to the next section pulse, or to the time `until` if that is sooner.
    pub fn advance_until(&self, trajectory: &mut Trajectory, until: f64) -> Result<()> {
        let span = double_float(until - trajectory.time());
        self.update(
            &self.programs.span,
            |p| p.integrate_for(p.argument(&[p.real(0.0); 2]), 1.0),
            trajectory,
            &span,
        )
    }

    /// Integrates for `steps` step attempts or `pulses` section pulses, whichever comes first.
    pub fn advance_steps(&self, trajectory: &mut Trajectory, pulses: f64, steps: f64) -> Result<()> {
        let write = |p: &Point| {
            let [pulses, steps] = p.argument(&[p.real(0.0); 2]);
            p.integrate_steps(Mode::Plain, pulses, steps);
        };
        self.update(&self.programs.steps, write, trajectory, &[pulses, steps])
    }

    fn update(
        &self,
        program: &Callable,
        write: impl for<'g> FnOnce(&Point<'g>),
        trajectory: &mut Trajectory,
        arguments: &[f64],
    ) -> Result<()> {
        let whole = |p: &Point| {
            write(p);
            reply(p, &());
        };
        let (end, _) = self.call(program, whole, trajectory, arguments)?;
        trajectory.record_mut().copy_from_slice(end.record());
        Ok(())
    }

    /// Runs a program from `start`, and returns the final trajectory and the rest of the reply.
    pub(super) fn call(
        &self,
        program: &Callable,
        write: impl for<'g> FnOnce(&Point<'g>),
        start: &Trajectory,
        arguments: &[f64],
    ) -> Result<(Trajectory<'_>, Reply<'_>)> {
        let mut reply =
            self.caller.call_all(program, write, std::slice::from_ref(start), arguments)?.remove(0);
        Ok((reply.end.take().expect("the reference changes its method by itself"), reply))
    }
}
