//! Event handling in the reference engine, when a step ends on a guard or at a clock's due time.

use std::f64::consts::TAU;

use super::crossing::{Passage, Reading};
use super::extrapolation::Point;
use super::stepper::Stepper;
use crate::engine::RECURRED;
use crate::expr::Dual;
use crate::record::Field::{
    self, Count, Frequency, Goal, LastCrossing, LogNorm, Passed, Reach, ReferencePoint, ReturnDistance,
    ReturnLag, Side, Sign, StepBudget, StepsLeft, Tally, Weight, Y,
};
use crate::record::{Doubt, Mode, Status};

impl Stepper<'_> {
    /// Handles any event at the end of `passage`: applies its switches and pulses, counts a section pulse, and sets the
    /// status. Returns whether there was an event. `h` is the attempted step size.
    pub fn handle_event(&mut self, passage: &Passage, h: f64) -> bool {
        let (end, system) = (&passage.end, self.system);
        let window = self.tuning.rtol * h;
        let slack =
            if passage.met.is_empty() { 4.0 * f64::EPSILON * h } else { window } + 1e-14 * end.time.abs();
        let due: Vec<usize> =
            (0..system.clocks.len()).filter(|&clock| self.trajectory.wait(clock) <= slack).collect();
        if passage.met.is_empty() && due.is_empty() {
            return false;
        }
        let guards = self.approaches(end);
        let is_imminent = |j: usize| {
            let guard = guards[j];
            let may_fire = system.guard_traits[j].sets_off_pulse && self.is_armed(j);
            may_fire && guard.rate > 0.0 && guard.value + 2.0 * guard.noise() + window * guard.rate >= 0.0
        };
        let crossed: Vec<usize> =
            (0..guards.len()).filter(|&j| passage.met.contains(&j) || is_imminent(j)).collect();
        let thresholds: Vec<usize> = crossed.iter().copied().filter(|&j| j < system.guards.len()).collect();
        let piles_up = thresholds.iter().any(|&j| self.piles_up(j, guards[j], end.time));
        let mut firing = vec![false; system.layout.pulses];
        for pulse in due.iter().filter_map(|&clock| system.clocks[clock].pulse) {
            firing[pulse] = true;
        }
        for j in thresholds {
            firing[system.guards[j].pulse] = true;
            (self.trajectory[LastCrossing][j], self.trajectory[Side][j]) = (end.time, 0.0);
        }

        let positions = self.positions();
        self.slide_tangent(end, &crossed, &guards);
        let failure = self.meet_switches(&crossed, &due, &guards, &firing);
        self.restart_clocks(&due);
        let (fired, has_ended) = self.fire_in_rounds(firing);
        self.wrap_angles();
        let has_switched = self.tally(&positions, &fired);
        if self.mode == Mode::Tangent {
            self.rescale_tangent();
        }
        let sampling = system.needs.sampling.filter(|_| self.mode == Mode::Sampling);
        if system.needs.section.iter().any(|&pulse| fired[pulse])
            && sampling.is_none_or(|how| self.take_sample(how))
        {
            self.count();
        }
        let is_over = system.needs.until && due.contains(&0) || system.needs.switchings && has_switched;
        self.trajectory.set_status(match () {
            () if !self.trajectory.coordinates().iter().all(|value| value.is_finite()) => Status::Diverged,
            () if fired.iter().zip(&system.exact.stops).any(|(&fired, &stops)| fired && stops) => {
                Status::Stopped
            }
            () if piles_up || !has_ended => Status::Zeno,
            () if is_over || self.trajectory.get(Count) >= self.trajectory.get(Goal) => Status::Done,
            () => Status::AtEvent,
        });
        if let Some(status) = failure {
            self.trajectory.set_status(status);
        }
        true
    }

    /// Detects Zeno behaviour at guard `j`: time has stopped advancing between its crossings, or they are close together and
    /// its excursions between them are at rounding level.
    fn piles_up(&self, j: usize, guard: Reading, time: f64) -> bool {
        let interval = time - self.trajectory[LastCrossing][j];
        let is_lost =
            guard.rate > 0.0 && interval * guard.rate < 1e-13 * (guard.size + self.trajectory[Reach][j]);
        interval < time.abs() * if is_lost { 1e-6 } else { 1e-15 }
    }

    /// Applies the first part of the saltation matrix. A trajectory perturbed by v meets the guard after the delay
    /// τ = −∇g·v / (dg/dt), so v becomes v + f τ. If the system is not autonomous, τ is kept in `Shift`. This also records the
    /// state before the pulse in `Before` and `SignBefore`.
    fn slide_tangent(&mut self, end: &Point, crossed: &[usize], guards: &[Reading]) {
        let (layout, traits) = (self.trajectory.layout, &self.system.guard_traits);
        let mut before = end.y[..layout.states].to_vec();
        if self.mode == Mode::Tangent {
            self.model.place(end.time.into(), &end.y, &end.y[layout.tracked..]);
            let offsets = self.model.evaluate(&self.model.programs.guards);
            let counts = |&&j: &&usize| {
                traits[j].bends_tangent
                    && if traits[j].is_switch { guards[j].rate > 0.0 } else { guards[j].rate != 0.0 }
            };
            let delay = crossed
                .iter()
                .find(counts)
                .map_or(0.0, |&j| -offsets[j].rate / self.read_guards(end)[j].rate);
            for (delta, slope) in self.trajectory.tangent_mut().iter_mut().zip(&end.slope) {
                *delta += slope * delay;
            }
            self.trajectory.set(Field::Shift, if self.system.is_autonomous() { 0.0 } else { delay });
            before.extend(self.trajectory.tangent().iter().chain(&self.trajectory[LogNorm]));
        }
        let signs = self.trajectory[Sign].to_vec();
        for (field, values) in [(Field::Before, before), (Field::SignBefore, signs)] {
            for (place, value) in self.trajectory[field].iter_mut().zip(values) {
                *place = value;
            }
        }
    }

    /// Reduces each angle to within π of its `Centre`, except while statistics are taken.
    fn wrap_angles(&mut self) {
        for i in (0..self.trajectory[Field::Centre].len()).filter(|_| self.mode != Mode::Statistics) {
            if self.system.coordinates[i].is_angle {
                let turns = ((self.trajectory[Y][i] - self.trajectory[Field::Centre][i]) / TAU).round();
                self.trajectory[Y][i] -= TAU * turns;
            }
        }
    }

    /// For each switch, a number that changes whenever its mode does.
    fn positions(&mut self) -> Vec<f64> {
        self.model.load(self.trajectory.record());
        self.model.assign(Field::Epoch.var(0), Dual::from(self.trajectory.time()));
        self.model.evaluate(&self.model.programs.positions).iter().map(|position| position.value).collect()
    }

    /// Updates `Tally` and `Fired`, given the switches' `positions` before the event. Returns whether any switch has changed.
    fn tally(&mut self, positions: &[f64], fired: &[bool]) -> bool {
        let changed: Vec<bool> =
            self.positions().iter().zip(positions).map(|(now, then)| now != then).collect();
        let marks = changed.iter().chain(fired);
        for (count, &mark) in self.trajectory[Tally].iter_mut().zip(marks) {
            *count += f64::from(mark);
        }
        for (mark, &fired) in self.trajectory[Field::Fired].iter_mut().zip(fired) {
            *mark = fired.into();
        }
        changed.contains(&true)
    }

    fn restart_clocks(&mut self, due: &[usize]) {
        self.model.set(Passed, &self.trajectory[Passed]);
        let intervals = self.model.evaluate(&self.model.programs.intervals);
        for &clock in due {
            self.add_in_two([Field::Wait, Field::WaitLo], clock, intervals[clock].value);
            if let Some(list) = self.system.clocks[clock].list {
                self.trajectory[Passed][list] += 1.0;
            }
        }
    }

    /// Counts a section pulse, renews the step budget, and updates the closest return to the reference point.
    fn count(&mut self) {
        let trajectory = &mut self.trajectory;
        trajectory[Count][0] += 1.0;
        trajectory.set(StepsLeft, trajectory.get(StepsLeft).max(trajectory.get(StepBudget)));
        if self.mode != Mode::Tangent || !trajectory.layout.recurrence {
            return;
        }
        let periods = trajectory[Frequency].first().map_or(0.0, |frequency| {
            frequency
                * (trajectory.time()
                    - trajectory.get(Field::ReferenceTime)
                    - trajectory.get(Field::ReferenceTimeLo))
        });
        let distances = (0..trajectory.layout.states)
            .map(|i| (trajectory[Y][i] - trajectory[ReferencePoint][i]).abs() * trajectory[Weight][i]);
        let away = distances.fold((periods - periods.round()).abs(), f64::max);
        if trajectory.get(LogNorm) >= trajectory.get(Field::MaxLogNorm) {
            if away == 0.0 {
                trajectory.raise(Doubt::Rounding);
            }
        } else if trajectory.get(ReturnDistance) > RECURRED && away < 0.7 * trajectory.get(ReturnDistance) {
            trajectory.set(ReturnDistance, away);
            trajectory.set(ReturnLag, trajectory.get(Count));
        }
    }
}
