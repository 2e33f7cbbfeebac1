//! Whether a trajectory with no pulses swings to and fro, or is still on its way somewhere.

use super::evaluate::evaluate;
use super::handle::Integrator;
use crate::engine::{Mode, Status, Trajectory};

const SAMPLES: usize = 48;
/// A later swing may seem this share wider than an earlier one, since samples miss its ends.
const SAMPLING_SLACK: f64 = 0.1;
/// The section's guard must stay short of zero, though it went on rising for so many times as long.
const OUTLOOK: f64 = 8.0;

impl<'s> Integrator<'s> {
    /// Follows a copy through two windows of so many steps, and compares the ranges that it covers.
    pub(super) async fn swings_short_of_section(&self, trajectory: &Trajectory<'s>, steps: f64) -> bool {
        let mut copy = trajectory.clone();
        let (Some(early), Some(late)) =
            (self.ranges(&mut copy, steps).await, self.ranges(&mut copy, steps).await)
        else {
            return false;
        };
        let (states, gone) = (self.system.layout.states, self.gone(&copy));
        let is_contained = |i: usize| {
            let slack =
                SAMPLING_SLACK * (early[i][1] - early[i][0]) + self.accuracy.tolerance() * copy.scale(i);
            let is_exempt = gone.contains(&i) || self.system.coordinates[i].is_angle;
            is_exempt || late[i][0] > early[i][0] - slack && late[i][1] < early[i][1] + slack
        };
        let stays_short = |j: usize| {
            let [first, second] = [early[states + j][1], late[states + j][1]];
            second + OUTLOOK * (second - first).max(0.0) < 0.0
        };
        let span = 0.5 * (copy.time() - trajectory.time());
        let has_seen_forcing =
            self.system.is_autonomous() || self.forcing_period(&copy).is_some_and(|period| period < span);
        has_seen_forcing
            && self.system.active_coordinates().all(is_contained)
            && self.system.section_guard().is_none_or(stays_short)
    }

    /// The least and greatest of each coordinate, and then of each guard, signed so that it rises to zero.
    /// None if a section pulse fires.
    async fn ranges(&self, trajectory: &mut Trajectory<'s>, steps: f64) -> Option<Vec<[f64; 2]>> {
        let mut ranges = vec![[f64::MAX, f64::MIN]; self.system.layout.states + self.system.layout.guards];
        for sample in 0..SAMPLES {
            trajectory.begin_segment(Some(1));
            // Unevenly, so that the samples fall at all phases of a swing.
            trajectory.set_steps_left((steps / SAMPLES as f64).ceil() + (sample % 5) as f64);
            trajectory.set_status(Status::Running);
            self.integrate_within_budget(Mode::Plain, trajectory).await;
            if trajectory.status() != Status::OutOfSteps {
                return None;
            }
            let guards = evaluate(&self.system.exact.guards, trajectory);
            let guards = guards.iter().zip(trajectory.sides()).map(|(value, side)| -side * value);
            for (range, value) in
                ranges.iter_mut().zip(trajectory.coordinates().iter().copied().chain(guards))
            {
                *range = [range[0].min(value), range[1].max(value)];
            }
        }
        Some(ranges)
    }
}
