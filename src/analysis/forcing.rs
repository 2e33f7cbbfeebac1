//! Carries a state to another point, at the same phase of the forcing.

use crate::compiler::System;
use crate::record::{NEVER, Status, Trajectory};

/// A clock that is due this fraction of its interval after a time counts as having been due at it.
const DUE_SLACK: f64 = 1e-9;

/// Where in the forcing's period a trajectory is, as a fraction of that.
pub fn phase_of(system: &System, trajectory: &Trajectory) -> f64 {
    period(system, trajectory)
        .map_or(0.0, |period| ((trajectory.time() - origin(system, trajectory)) / period).rem_euclid(1.0))
}

/// Puts a trajectory that is at time zero at the state of another, which may have other values or needs.
pub fn start_from<'s>(
    system: &System,
    mut start: Trajectory<'s>,
    from: &Trajectory,
    phase: f64,
) -> Trajectory<'s> {
    start.copy_state_from(from);
    if let Some(period) = period(system, &start).filter(|_| start.status() == Status::AtEvent) {
        let (origin, elapsed, mut probe) = (origin(system, &start), (1.0 + phase) * period, start.clone());
        // A timed section must stay on one of its pulses, however rounding has moved the phase.
        set_clocks_to(system, &mut probe, origin);
        let interval = system.section_clock().filter(|_| system.is_timed).map(|clock| probe.wait(clock));
        set_clocks_to(
            system,
            &mut start,
            origin + interval.map_or(elapsed, |each| (elapsed / each).round() * each),
        );
    }
    start
}

fn period(system: &System, trajectory: &Trajectory) -> Option<f64> {
    Some(trajectory.evaluate(system.forcing_period()?)[0]).filter(|&period| period > 0.0)
}

/// When the section is first due, if it is timed; else zero.
fn origin(system: &System, trajectory: &Trajectory) -> f64 {
    system.section_clock().map_or(0.0, |clock| system.start(trajectory.inputs()).wait(clock)) % NEVER
}

/// Moves a trajectory from time zero to `time`, with its periodic clocks as they would then stand.
fn set_clocks_to(system: &System, trajectory: &mut Trajectory, time: f64) {
    trajectory.set_time(time);
    for (clock, interval) in trajectory.evaluate(&system.exact.intervals).into_iter().enumerate() {
        let first = trajectory.wait(clock);
        if interval < 0.5 * NEVER {
            let passed = ((time - first) / interval + DUE_SLACK).floor().max(-1.0) + 1.0;
            trajectory.set_wait(clock, first + passed * interval - time);
        }
    }
}
