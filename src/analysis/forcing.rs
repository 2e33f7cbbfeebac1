//! Transfers a state to another parameter point, preserving the phase of the periodic forcing.

use crate::compiler::System;
use crate::record::{NEVER, Status, Trajectory};

/// A clock that is due within this fraction of its interval after a given time is treated as having already fired.
const DUE_SLACK: f64 = 1e-9;

/// The trajectory's phase, as a fraction of the forcing period. It is zero if there is no periodic forcing.
pub fn phase_of(system: &System, trajectory: &Trajectory) -> f64 {
    period(system, trajectory)
        .map_or(0.0, |period| ((trajectory.time() - origin(system, trajectory)) / period).rem_euclid(1.0))
}

/// Gives `start`, a trajectory at time zero, the state of `from`, and moves its time and clocks to the forcing `phase`.
/// `from` may have other parameter values, or belong to a system compiled with other `Needs`.
pub fn start_from<'s>(
    system: &System,
    mut start: Trajectory<'s>,
    from: &Trajectory,
    phase: f64,
) -> Trajectory<'s> {
    start.copy_state_from(from);
    if let Some(period) = period(system, &start).filter(|_| start.status() == Status::AtEvent) {
        let (origin, elapsed, mut probe) = (origin(system, &start), (1.0 + phase) * period, start.clone());
        // If the section is timed, round the time to that of a section pulse, since the phase carries rounding error.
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

/// The origin of phase: the time of the first section pulse if the section is timed, and zero otherwise.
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
