//! Whether a trajectory with no pulses swings to and fro, or is still on its way somewhere.

use super::evaluate::evaluate;
use super::handle::Integrator;
use crate::record::{Mode, Status, Trajectory};

const SAMPLES: usize = 48;
/// A later swing may seem this share wider than an earlier one, since samples miss its ends.
const SAMPLING_SLACK: f64 = 0.1;
/// The section's guard must stay short of zero, though it went on rising for so many times as long.
const OUTLOOK: f64 = 8.0;

/// What one value does in a window.
#[derive(Clone, Default)]
struct Course(Vec<f64>);

impl Course {
    fn least(&self) -> f64 {
        self.0.iter().copied().fold(f64::MAX, f64::min)
    }

    fn greatest(&self) -> f64 {
        self.0.iter().copied().fold(f64::MIN, f64::max)
    }

    fn range(&self) -> f64 {
        self.greatest() - self.least()
    }

    fn turns(&self) -> usize {
        self.0.windows(3).filter(|three| (three[1] - three[0]) * (three[2] - three[1]) < 0.0).count()
    }
}

impl<'s> Integrator<'s> {
    /// Follows a copy through two windows of so many steps, and compares the ranges that it covers.
    pub(super) async fn swings_short_of_section(&self, trajectory: &Trajectory<'s>, steps: f64) -> bool {
        let mut copy = trajectory.clone();
        let (Some(early), Some(late)) =
            (self.courses(&mut copy, steps).await, self.courses(&mut copy, steps).await)
        else {
            return false;
        };
        let (states, gone) = (self.system.layout.states, self.gone(&copy));
        let is_contained = |i: usize| {
            let (early, late) = (&early[i], &late[i]);
            let noise = self.accuracy.tolerance() * copy.scale(i);
            let slack = SAMPLING_SLACK * early.range() + noise;
            // One that goes straight on may be on the slow part of a cycle that is longer than the windows.
            let swings = late.turns() >= 2 || late.range() < noise;
            let is_exempt = gone.contains(&i) || self.system.coordinates[i].is_angle;
            is_exempt
                || swings
                    && late.least() > early.least() - slack
                    && late.greatest() < early.greatest() + slack
        };
        let stays_short = |j: usize| {
            let [first, second] = [&early, &late].map(|window| window[states + j].greatest());
            second + OUTLOOK * (second - first).max(0.0) < 0.0
        };
        let span = 0.5 * (copy.time() - trajectory.time());
        let has_seen_forcing =
            self.system.is_autonomous() || self.forcing_period(&copy).is_some_and(|period| period < span);
        has_seen_forcing
            && self.system.active_coordinates().all(is_contained)
            && self.system.section_guard().is_none_or(stays_short)
    }

    /// The course of each coordinate, and then of each guard, signed so that it rises to zero.
    /// None if a section pulse fires.
    async fn courses(&self, trajectory: &mut Trajectory<'s>, steps: f64) -> Option<Vec<Course>> {
        let mut courses = vec![Course::default(); self.system.layout.states + self.system.layout.guards];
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
            for (course, value) in
                courses.iter_mut().zip(trajectory.coordinates().iter().copied().chain(guards))
            {
                course.0.push(value);
            }
        }
        Some(courses)
    }
}
