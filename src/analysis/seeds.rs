//! Finds seeds: attractors and orbits, computed as in `map` and `existence`, that serve as initial guesses on the host.

use std::sync::Arc;

use super::call::{Callable, Caller, Reply, reply, report};
use super::solver::{Integrator, ReferenceSolver};
use crate::compiler::System;
use crate::engine::Cpu;
use crate::error::Result;
use crate::expr::Float;
use crate::job::{Settings, Verdict};
use crate::methods::attractor::{classify, read_verdict};
use crate::methods::{Accuracy, Point, Stepping, orbits};
use crate::record::Trajectory;

/// The relative tolerance of a seed search. It can be loose, since seeds are corrected on the reference afterwards.
const RTOL: f64 = 1e-9;

/// Runs one program on the CPU engine, first with the user's chosen method and then implicitly for any stiff points.
/// The program is cached, so an instance must be used for only one of [`Self::attractors`] and [`Self::orbits`].
pub struct SeedSearch<'j> {
    passes: [(Caller<'j>, Callable); 2],
}

impl<'j> SeedSearch<'j> {
    pub fn new(solver: &ReferenceSolver<'j>, system: Arc<System>, settings: Settings) -> Result<Self> {
        let cpu = Cpu::new()?;
        let passes =
            [Stepping::chosen(&settings, Stepping::UntilStiff), Stepping::Implicit].map(|stepping| {
                let caller = Caller {
                    job: solver.job,
                    system: system.clone(),
                    settings: settings.clone(),
                    accuracy: Accuracy { float: Float::F64, rtol: RTOL, is_redone: false, stepping },
                    processor: Box::new(cpu),
                    milestones: solver.milestones,
                };
                (caller, Callable::default())
            });
        Ok(Self { passes })
    }

    pub fn system(&self) -> &System {
        &self.passes[0].0.system
    }

    /// The trajectory at time zero of the point with these swept values.
    pub fn start(&self, swept: &[f64]) -> Trajectory<'_> {
        self.system().start(&self.system().inputs_at(swept))
    }

    /// Classifies the attractor reached from each start. Returns its verdict and the trajectory's final state.
    pub fn attractors(&self, starts: &[Trajectory]) -> Result<Vec<(Verdict, Trajectory<'_>)>> {
        let replies = self.call(|p| reply(p, &classify(p).verdict), starts)?;
        Ok(replies
            .into_iter()
            .filter_map(|reply| Some((read_verdict(&reply.values).0, reply.end?)))
            .collect())
    }

    /// For each start, searches for the orbits of the order in the settings, and returns a state on each.
    pub fn orbits(&self, starts: &[Trajectory]) -> Result<Vec<Vec<Trajectory<'_>>>> {
        Ok(self.call(write_orbit_search, starts)?.into_iter().map(reported).collect())
    }

    fn call(&self, write: fn(&Point), starts: &[Trajectory]) -> Result<Vec<Reply<'_>>> {
        let [(chosen, first), (implicit, second)] = &self.passes;
        let mut replies = chosen.call_all(first, write, starts, &[])?;
        let stiff: Vec<usize> = (0..starts.len()).filter(|&k| replies[k].end.is_none()).collect();
        if !stiff.is_empty() {
            let mut starts: Vec<Trajectory> = stiff.iter().map(|&k| starts[k].clone()).collect();
            starts.iter_mut().for_each(|start| start.set_implicit(true));
            for (k, reply) in stiff.into_iter().zip(implicit.call_all(second, write, &starts, &[])?) {
                replies[k] = reply;
            }
        }
        Ok(replies)
    }
}

impl Integrator<'_> {
    /// Searches for the orbits of the job's order, and returns a state on each. `start` must be at time zero.
    pub fn orbits(&self, start: &Trajectory) -> Result<Vec<Trajectory<'_>>> {
        Ok(reported(self.call(&self.programs.orbits, write_orbit_search, start, &[])?.1))
    }
}

/// Generates the program that searches for orbits, and reports a state on each to the caller.
fn write_orbit_search(p: &Point) {
    orbits::search(p, &|| report(p, &()));
    reply(p, &());
}

fn reported(reply: Reply<'_>) -> Vec<Trajectory<'_>> {
    reply.reports.into_iter().map(|(_, trajectory)| trajectory).collect()
}
