//! What the user should know of a model before trusting a result.

use crate::compiler::{Needs, System};
use crate::error::Result;
use crate::job::{Command, Job, Setup};
use crate::record::{Trajectory, state_from_coordinate};
use crate::scenario::{Grid, Model};

/// The number of grid points, besides the last, at which the initial state is checked against the pulses' thresholds.
const STARTS_CHECKED: usize = 64;
/// The stride between the checked points, modulo the grid's size. It is prime, so that it does not alias with an axis.
const CHECKED_STRIDE: usize = 2_654_435_761;
/// A guard whose value is below this fraction of the size of its terms is treated as on its threshold, not beyond it.
const ON_THRESHOLD: f64 = 1e-14;

pub fn warnings(job: &Job, setup: &Setup) -> Result<Vec<String>> {
    let system = job.system(setup, Needs::default())?;
    let mut warnings = starts_beyond_thresholds(&system, &job.grid, &setup.model);
    if matches!(job.command, Command::Ensemble | Command::Simulate | Command::Spectrum) {
        return Ok(warnings);
    }
    for coordinate in system.coordinates.iter().filter(|coordinate| coordinate.is_passive) {
        let name = &setup.model.states[coordinate.state].name;
        warnings.push(format!("`{name}` is a constant or a running total, so cycles are judged without it"));
    }
    Ok(warnings)
}

fn starts_beyond_thresholds(system: &System, grid: &Grid, model: &Model) -> Vec<String> {
    let points = (0..STARTS_CHECKED).map(|k| k * CHECKED_STRIDE % grid.count()).chain([grid.count() - 1]);
    let starts: Vec<Trajectory> =
        points.map(|point| system.start(&system.inputs_at(&grid.row(point)))).collect();
    let mut warnings = Vec::new();
    for (j, guard) in system.guards.iter().enumerate() {
        let pulse = &model.pulses[guard.pulse];
        let is_beyond = starts.iter().any(|start| {
            let guards = start.evaluate(&system.exact.guards);
            guards[j] > ON_THRESHOLD * guards[system.layout.guards + j]
                && !is_done_already(system, model, guard.pulse, start)
        });
        if is_beyond && !guard.both_ways && (!pulse.set.is_empty() || pulse.stop) {
            warnings.push(format!(
                "a start lies beyond the threshold of pulse {}, which cannot fire until its condition has been false",
                pulse.name
            ));
        }
    }
    warnings
}

/// Whether `pulse` would leave unchanged some state that another pulse also sets. This recognises an on/off pair of pulses
/// whose start is already in the position that `pulse` sets, so that starting beyond its threshold is harmless.
fn is_done_already(system: &System, model: &Model, pulse: usize, start: &Trajectory) -> bool {
    let sets = |pulse: usize, state: usize| model.pulses[pulse].set.iter().any(|(known, _)| *known == state);
    let is_shared =
        |&state: &usize| (0..model.pulses.len()).any(|other| other != pulse && sets(other, state));
    let after = start.evaluate(&system.exact.resets[pulse]);
    let is_kept = |state: usize| {
        let i = system.in_file_order[state];
        state_from_coordinate(after[i], after.get(system.layout.states + i).copied()) == start.value(i)
    };
    model.pulses[pulse].set.iter().map(|(state, _)| *state).filter(is_shared).any(is_kept)
}
