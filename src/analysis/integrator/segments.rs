//! Takes a trajectory on by one segment: so many pulses, or to a time.

use super::handle::Integrator;
use crate::record::{Mode, Status, Trajectory};

impl<'s> Integrator<'s> {
    /// Readies a trajectory to end at a time, if its pulses do not end it first.
    pub fn begin_until(&self, trajectory: &mut Trajectory, pulses: Option<usize>, until: f64) {
        let span = until - trajectory.time();
        trajectory.begin_segment(pulses);
        trajectory.set_wait(0, span);
        trajectory.set_patience(0.0);
        trajectory.set_steps_left(super::stall::first_steps(self.settings, self.accuracy, span));
    }

    /// Integrates a segment that has been begun, to an end that a user can be told of.
    pub async fn integrate(&self, mode: Mode, trajectory: &mut Trajectory<'s>) {
        self.integrate_all(mode, std::slice::from_mut(trajectory)).await;
    }

    pub async fn integrate_all(&self, mode: Mode, trajectories: &mut [Trajectory<'s>]) {
        self.batcher.pass(mode, trajectories).await;
        for trajectory in trajectories {
            if trajectory.status() == Status::OutOfSteps {
                Box::pin(self.continue_stalled(mode, trajectory)).await;
            }
        }
    }

    /// Goes on for so many section pulses, and says whether the trajectory got there.
    pub async fn advance_pulses(&self, mode: Mode, trajectory: &mut Trajectory<'s>, pulses: usize) -> bool {
        if pulses == 0 {
            return matches!(trajectory.status(), Status::AtEvent | Status::Done);
        }
        trajectory.begin_segment(Some(pulses));
        self.integrate(mode, trajectory).await;
        trajectory.status() == Status::Done
    }
}
