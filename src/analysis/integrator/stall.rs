//! What becomes of a segment that has run out of steps: it goes on, or it is told why it cannot.

use super::handle::Integrator;
use crate::analysis::accuracy::{Accuracy, Stepping};
use crate::analysis::criteria::{FIRST_PATIENCE, FIRST_STEPS, STIFF_STEPS};
use crate::job::Settings;
use crate::record::{Doubt, Mode, NEVER, Status, Trajectory};

/// Steps are counted down in f32.
const MOST_STEPS_LEFT: f64 = 8_388_608.0;
/// Each further try takes the steps so far to this many times as many.
const ESCALATION: f64 = 8.0;
/// A segment is given up when its pace promises this many times the step limit: early on, and later.
const EARLY_ALLOWANCE: f64 = 100.0;
const LATE_ALLOWANCE: f64 = 2.0;

/// The steps that a segment over a span of time gets at first. Fixed steps are known, and come on top.
pub fn first_steps(settings: &Settings, accuracy: Accuracy, span: f64) -> f64 {
    if accuracy.stepping.watches() {
        return FIRST_PATIENCE.min(settings.step_limit());
    }
    let fixed_steps = settings.dt.map_or(0.0, |dt| span / dt);
    (FIRST_STEPS + fixed_steps.min(4.0 * FIRST_STEPS).ceil()).min(settings.step_limit())
}

impl<'s> Integrator<'s> {
    /// Integrates until the segment's steps are gone, at the latest.
    pub async fn integrate_within_budget(&self, mode: Mode, trajectory: &mut Trajectory<'s>) {
        self.batcher.pass(mode, std::slice::from_mut(trajectory)).await;
    }

    pub async fn continue_stalled(&self, mode: Mode, trajectory: &mut Trajectory<'s>) {
        let has_deadline = self.system.needs.until && trajectory.wait(0) < 0.5 * NEVER;
        let mut spent = if has_deadline { trajectory.steps() } else { trajectory.patience() };
        let mut pace = None;
        while trajectory.status() == Status::OutOfSteps {
            let ending = self.judge(trajectory, has_deadline, spent, pace);
            if self.is_left_as_stiff(self.batcher.polled_task.get()) {
                return trajectory.set_status(Status::Stiff);
            }
            // A search in a plane need not see where swings end that do not grow. And a swing is no stiffness, however short its steps.
            let survey_steps = match ending {
                _ if has_deadline || self.system.is_timed || self.is_impatient(trajectory) => None,
                None if self.system.needs.kick
                    && self.system.is_autonomous()
                    && self.system.active_coordinates().count() == 2 =>
                {
                    Some(2.0 * spent)
                }
                Some(Status::Stiff) => Some(0.5 * spent),
                _ => None,
            };
            if let Some(steps) = survey_steps.filter(|&steps| steps < trajectory.patience_limit())
                && Box::pin(self.swings_short_of_section(trajectory, steps)).await
            {
                return trajectory.set_status(Status::NoPulse);
            }
            if let Some(ending) = ending {
                return trajectory.set_status(ending);
            }
            let limit = if self.is_impatient(trajectory) && !self.system.is_timed {
                trajectory.patience_limit()
            } else {
                NEVER
            };
            let budget = ((ESCALATION - 1.0) * spent)
                .min(limit - spent)
                .min(MOST_STEPS_LEFT)
                .min(self.settings.step_limit() - spent)
                .max(1.0);
            let (time, count) = (trajectory.time(), trajectory.pulses());
            trajectory.set_steps_left(budget);
            if !has_deadline {
                trajectory.set_patience((spent + budget).min(MOST_STEPS_LEFT));
            }
            trajectory.set_status(Status::Running);
            self.integrate_within_budget(mode, trajectory).await;
            let pulses = trajectory.pulses() - count;
            spent += budget;
            pace = (has_deadline || pulses == 0.0)
                .then(|| [(trajectory.time() - time) / budget, pulses / budget]);
        }
        if trajectory.status() == Status::Done {
            trajectory.raise(self.accuracy.rounding_doubt(trajectory.steps() / trajectory.pulses().max(1.0)));
        }
    }

    /// A search's start needs no reason for going nowhere.
    fn is_impatient(&self, trajectory: &Trajectory) -> bool {
        trajectory.patience_limit() < self.settings.patience_limit()
    }

    /// `pace` is the time and the pulses that a step has lately been good for.
    fn judge(
        &self,
        trajectory: &mut Trajectory<'s>,
        has_deadline: bool,
        spent: f64,
        pace: Option<[f64; 2]>,
    ) -> Option<Status> {
        let system = self.system;
        let next_due = system.section_clocks().map(|clock| trajectory.wait(clock)).fold(NEVER, f64::min);
        let time_left = if has_deadline { trajectory.wait(0) } else { next_due };
        let is_open_ended = time_left > 0.5 * NEVER;
        if is_open_ended && system.is_timed {
            return Some(Status::NoPulse);
        }
        let linear = self.linearise_flow(trajectory);
        if system.is_autonomous() && self.is_at_rest(trajectory, &linear, !has_deadline) {
            if has_deadline {
                trajectory.set_time(trajectory.time() + time_left);
                trajectory.set_wait(0, NEVER);
                trajectory.forget_steps();
            }
            return Some(if has_deadline { Status::Done } else { Status::NoPulse });
        }
        let is_stiff = !trajectory.is_implicit() && linear.limits_step(trajectory.step_size());
        let is_long = time_left > STIFF_STEPS * trajectory.step_size() && !self.is_impatient(trajectory);
        if is_stiff && is_long && self.accuracy.stepping.watches() {
            match self.accuracy.stepping {
                Stepping::Switching => trajectory.set_implicit(true),
                _ => drop(self.stiff_tasks.borrow_mut().insert(self.batcher.polled_task.get())),
            }
            return (spent >= self.settings.step_limit()).then_some(Status::Stiff);
        }
        if is_open_ended {
            let is_over = spent >= trajectory.patience_limit().min(self.settings.step_limit());
            return is_over.then_some(if is_stiff && !self.is_impatient(trajectory) {
                Status::Stiff
            } else {
                Status::NoPulse
            });
        }
        let pulses_left = trajectory.pulse_goal() - trajectory.pulses();
        let needed = pace.map_or(0.0, |[time, pulses]| spent + (time_left / time).min(pulses_left / pulses));
        // An early pace may mislead, and a pulse that stops the trajectory may come at any time.
        let is_sure =
            is_stiff || (spent >= self.settings.patience_limit() && !system.exact.stops.contains(&true));
        let allowance = if spent < self.settings.patience_limit() { EARLY_ALLOWANCE } else { LATE_ALLOWANCE };
        if is_sure && needed > allowance * self.settings.step_limit() || spent >= self.settings.step_limit() {
            // Steps that stability does not explain may be f32's own doing.
            trajectory.raise(if is_stiff {
                Doubt::None
            } else {
                self.accuracy.rounding_doubt(f64::INFINITY)
            });
            return Some(Status::Stiff);
        }
        trajectory.raise(self.accuracy.rounding_doubt(spent));
        self.accuracy.will_redo(trajectory.doubt()).then_some(Status::Stiff)
    }
}
