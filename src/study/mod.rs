//! The commands, a file each: their columns, and the programs that fill them.

mod bifurcation;
mod boundary;
mod ensemble;
mod existence;
mod map;
mod orbit;
mod simulate;
mod spectrum;
#[cfg(test)]
mod tests;
mod tiled;
mod warnings;
mod workload;

pub use tiled::{TiledStudy, flowchart};
pub use warnings::warnings;
pub use workload::Pulses;

use crate::error::Result;
use crate::job::{Command, Job, Milestones, Setup, Table};

/// For a command whose answer is an array over the grid.
pub fn tiled(job: &Job, setup: &Setup) -> Box<dyn TiledStudy> {
    match job.command {
        Command::Existence => Box::new(existence::Existence),
        Command::Ensemble => Box::new(ensemble::Ensemble::new(job)),
        Command::Bifurcation => Box::new(bifurcation::Bifurcation::new(job, &setup.model)),
        _ => Box::new(map::Map),
    }
}

/// The tables that are computed whole and not tile by tile: the answer of a study that follows single
/// trajectories, which comes first and is called `rows`, and whatever else its figures need.
pub fn tables(job: &Job, setup: &Setup, milestones: &Milestones) -> Result<Vec<(&'static str, Table)>> {
    Ok(match job.command {
        Command::Simulate => vec![("rows", simulate::simulate(job, setup, milestones)?)],
        Command::Spectrum => vec![("rows", spectrum::spectrum(job, setup, milestones)?)],
        Command::Orbit => orbit::orbit(job, setup, milestones)?,
        Command::Boundary => vec![("rows", boundary::boundary(job, setup, milestones)?)],
        _ if job.settings.boundaries => vec![("curves", boundary::boundary(job, setup, milestones)?)],
        _ => Vec::new(),
    })
}
