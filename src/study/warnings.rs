//! What the user should know of a model before trusting a result.

use crate::analysis::integrator::evaluate;
use crate::engine::{Needs, System};
use crate::error::Result;
use crate::job::{Command, Job, Setup};
use crate::scenario::{Grid, Model};

/// Points of a grid at which the start is compared with the thresholds.
const STARTS_CHECKED: usize = 64;
/// A prime, so that no grid's shape divides it.
const CHECKED_STRIDE: usize = 2_654_435_761;
/// A guard within this share of its terms' size is at zero, not beyond it.
const ON_THRESHOLD: f64 = 1e-14;

pub fn warnings(job: &Job, setup: &Setup) -> Result<Vec<String>> {
    let system = job.system(setup, Needs::default())?;
    let mut warnings = starts_beyond_thresholds(&system, &job.grid, &setup.model);
    if matches!(job.command, Command::Ensemble | Command::Simulate | Command::Spectrum) {
        return Ok(warnings);
    }
    if system.has_switches {
        warnings.push(
            "an equation switches with the state (if, step, sign, floor or mod). Where it jumps, exponents and \
             multipliers miss the jump; a [[pulse]] that sets a state as a switch keeps them right"
                .into(),
        );
    }
    for coordinate in system.coordinates.iter().filter(|coordinate| coordinate.is_passive) {
        let name = &setup.model.states[coordinate.state].name;
        warnings.push(format!("`{name}` is a constant or a running total, so cycles are judged without it"));
    }
    Ok(warnings)
}

fn starts_beyond_thresholds(system: &System, grid: &Grid, model: &Model) -> Vec<String> {
    let points = (0..STARTS_CHECKED).map(|k| k * CHECKED_STRIDE % grid.count()).chain([grid.count() - 1]);
    let guards_at =
        |point| evaluate(&system.exact.guards, &system.start(&system.inputs_at(&grid.row(point))));
    let readings: Vec<Vec<f64>> = points.map(guards_at).collect();
    let mut warnings = Vec::new();
    for (j, guard) in system.guards.iter().enumerate() {
        let pulse = &model.pulses[guard.pulse];
        let is_beyond =
            readings.iter().any(|guards| guards[j] > ON_THRESHOLD * guards[system.guards.len() + j]);
        if is_beyond && !guard.both_ways && (!pulse.set.is_empty() || pulse.stop) {
            warnings.push(format!(
                "a start lies beyond the threshold of pulse {}, which cannot fire until its condition has been false",
                pulse.name
            ));
        }
    }
    warnings
}
