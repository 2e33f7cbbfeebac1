//! The model's expressions and clocks at a trajectory's state, evaluated on the host.

use super::handle::Integrator;
use crate::compiler::{Forcing, ForcingPeriods, System};
use crate::expr::{Dual, Program, Var};
use crate::record::{NEVER, Trajectory};
use crate::scenario::TIME;

/// The times in half a period at which the two halves are compared, and how nearly they must agree.
const SYMMETRY_TIMES: u32 = 16;
const SYMMETRY_TOLERANCE: f64 = 1e-12;
/// An offset in time or in a state at which no term is likely to vanish by chance.
const GENERAL_OFFSET: f64 = 0.0137;
/// A clock that is due this share of its interval after a time counts as having been due at it.
const DUE_SLACK: f64 = 1e-9;

fn evaluate_at_time(program: &Program, trajectory: &Trajectory, time: f64) -> Vec<f64> {
    program.values(|var| if var == TIME { time } else { trajectory.variable(var) })
}

pub fn evaluate(program: &Program, trajectory: &Trajectory) -> Vec<f64> {
    evaluate_at_time(program, trajectory, trajectory.time())
}

/// Whether all of a model's expressions are the same again after a time.
pub fn repeats_after(system: &System, trajectory: &Trajectory, span: f64) -> bool {
    let mut general = trajectory.clone();
    for coordinate in general.coordinates_mut() {
        *coordinate += GENERAL_OFFSET;
    }
    general.signs_mut().fill(1.0);
    let agrees = |program: &Program, time: f64| {
        let [now, later] = [time, time + span].map(|time| evaluate_at_time(program, &general, time));
        now.into_iter().zip(later).all(|(a, b)| (a - b).abs() <= SYMMETRY_TOLERANCE * (a.abs() + b.abs()))
    };
    let mut times =
        (0..SYMMETRY_TIMES).map(|k| span * (f64::from(k) / f64::from(SYMMETRY_TIMES) + GENERAL_OFFSET));
    times.all(|time| agrees(&system.exact.forced, time))
}

impl Integrator<'_> {
    /// A program's outputs, with their rates as the coordinates move in a direction.
    pub fn derive(&self, program: &Program, trajectory: &Trajectory, direction: &[f64]) -> Vec<Dual> {
        program.values(|var: Var| match trajectory.coordinate_of(var) {
            Some(i) => Dual { value: trajectory.variable(var), rate: direction[i] },
            None if var == TIME => trajectory.time().into(),
            None => trajectory.variable(var).into(),
        })
    }

    /// A guard's value, as a share of its extent.
    pub fn excess(&self, trajectory: &Trajectory, guard: usize) -> f64 {
        let values = evaluate(&self.system.exact.guards, trajectory);
        let states = self.system.layout.states;
        let change_by = |i: usize| {
            let direction: Vec<f64> =
                (0..states).map(|k| if k == i { trajectory.scale(i) } else { 0.0 }).collect();
            self.derive(&self.system.exact.guards, trajectory, &direction)[guard].rate.abs()
        };
        let extent = values[self.system.layout.guards + guard]
            + trajectory.reaches()[guard]
            + (0..states).map(change_by).sum::<f64>();
        values[guard] / extent.max(f64::MIN_POSITIVE)
    }

    pub fn outputs(&self, trajectory: &Trajectory) -> Vec<f64> {
        evaluate(&self.system.exact.outputs, trajectory)
    }

    /// The rate of each coordinate.
    pub fn rates(&self, trajectory: &Trajectory) -> Vec<f64> {
        evaluate(&self.system.exact.rates, trajectory)
    }

    /// The time after which everything that depends on time repeats, if there is one.
    pub fn forcing_period(&self, trajectory: &Trajectory) -> Option<f64> {
        let Forcing::Periodic { periods, .. } = &self.system.forcing else { return None };
        let periods = ForcingPeriods::from_outputs(&evaluate(periods, trajectory));
        let is_halved = periods.half_wave > 0.0 && repeats_after(self.system, trajectory, periods.half_wave);
        Some(if is_halved { periods.halved } else { periods.whole }).filter(|&period| period > 0.0)
    }

    /// When the section is first due, if it is timed; else zero.
    pub fn time_origin(&self, trajectory: &Trajectory) -> f64 {
        self.system.section_clock().map_or(0.0, |clock| self.restart(trajectory).wait(clock)) % NEVER
    }

    /// Moves a trajectory from time zero to `time`, with its periodic clocks as they would then stand.
    pub fn set_clocks_to(&self, trajectory: &mut Trajectory, time: f64) {
        trajectory.set_time(time);
        for (clock, interval) in evaluate(&self.system.exact.intervals, trajectory).into_iter().enumerate() {
            let first = trajectory.wait(clock);
            if interval < 0.5 * NEVER {
                let passed = ((time - first) / interval + DUE_SLACK).floor().max(-1.0) + 1.0;
                trajectory.set_wait(clock, first + passed * interval - time);
            }
        }
    }
}
