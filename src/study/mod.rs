//! The studies, one file for each command: the program that it runs, and how its rows are filled.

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

/// The study for a command whose result is an array over the grid, computed tile by tile.
pub fn tiled(job: &Job, setup: &Setup) -> Box<dyn TiledStudy> {
    match job.command {
        Command::Existence => Box::new(existence::Existence),
        Command::Ensemble => Box::new(ensemble::Ensemble::new(job)),
        Command::Bifurcation => Box::new(bifurcation::Bifurcation::new(job, &setup.model)),
        _ => Box::new(map::Map),
    }
}

/// Computes the tables that are not tiled. For an untiled command, the first is its result, named `rows`, and any others
/// are for its figures. A tiled command has only `curves`, and only if boundaries were requested.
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
