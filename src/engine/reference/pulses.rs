//! Applies pulses to the state and the tangent, and keeps count.

use super::crossing::{Passage, Reading};
use super::extrapolation::Point;
use super::stepper::Stepper;
use crate::engine::Field::{
    self, Anchor, Count, Frequency, Gap, Goal, Growth, Lag, Last, Passed, Patience, Reach, Side, Sign,
    StepsLeft, Weight, Y,
};
use crate::engine::{Doubt, Mode, RECURRED, Status};
use crate::expr::Dual;

impl Stepper<'_> {
    /// Says whether the passage ends on a guard or a clock, and if so fires what is due.
    pub fn apply_pulses(&mut self, passage: &Passage, h: f64) -> bool {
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
        let is_imminent = |guard: Reading| {
            guard.rate > 0.0 && guard.value + 2.0 * guard.noise() + window * guard.rate >= 0.0
        };
        let is_crossed =
            |&j: &usize| passage.met.contains(&j) || (self.is_armed(j) && is_imminent(guards[j]));
        let crossed: Vec<usize> = (0..guards.len()).filter(is_crossed).collect();
        let piles_up = crossed.iter().any(|&j| self.piles_up(j, guards[j], end.time));
        crossed.iter().for_each(|&j| self.trajectory[Last][j] = end.time);

        let conditions = self.model.evaluate(&self.model.programs.conditions);
        let is_set_off = |pulse: usize| {
            crossed.iter().any(|&j| system.guards[j].pulse == pulse)
                || due.iter().any(|&c| system.clocks[c].pulse == Some(pulse))
        };
        let fired: Vec<usize> = (0..conditions.len())
            .filter(|&pulse| is_set_off(pulse) && conditions[pulse].value != 0.0)
            .collect();
        self.jump(end, crossed.first().copied(), &fired);
        for j in
            crossed.into_iter().filter(|j| !fired.iter().any(|&pulse| system.exact.moves[pulse].contains(j)))
        {
            self.trajectory[Side][j] = 0.0;
        }
        self.restart_clocks(&due);
        if fired.iter().any(|pulse| system.needs.section.contains(pulse)) {
            self.count();
        }
        let is_late = system.needs.until && due.contains(&0);
        self.trajectory.set_status(match () {
            () if !self.trajectory.coordinates().iter().all(|value| value.is_finite()) => Status::Diverged,
            () if fired.iter().any(|&pulse| system.exact.stops[pulse]) => Status::Stopped,
            () if piles_up => Status::Zeno,
            () if is_late || self.trajectory.get(Count) >= self.trajectory.get(Goal) => Status::Done,
            () => Status::AtEvent,
        });
        true
    }

    /// Time has stopped advancing between crossings, or the guard's excursions have sunk into rounding.
    fn piles_up(&self, j: usize, guard: Reading, time: f64) -> bool {
        let interval = time - self.trajectory[Last][j];
        let is_lost =
            guard.rate > 0.0 && interval * guard.rate < 1e-13 * (guard.size + self.trajectory[Reach][j]);
        interval < time.abs() * if is_lost { 1e-6 } else { 1e-15 }
    }

    fn jump(&mut self, end: &Point, crossed: Option<usize>, fired: &[usize]) {
        let (states, tracked) = (self.trajectory.layout.states, self.trajectory.layout.tracked);
        let (mut state, mut tangent, mut delay) = (end.y[..states].to_vec(), Vec::new(), 0.0);
        if self.mode == Mode::Tangent {
            // A neighbouring trajectory meets the guard later by `delay`, and moves on in that time.
            if let Some((j, speed)) =
                crossed.map(|j| (j, self.read_guards(end)[j].rate)).filter(|(_, speed)| *speed != 0.0)
            {
                self.model.place(end.time.into(), &state, &end.y[tracked..]);
                delay = -self.model.evaluate(&self.model.programs.guards)[j].rate / speed;
            }
            tangent =
                end.y[tracked..].iter().zip(&end.slope).map(|(delta, slope)| delta + slope * delay).collect();
        }
        let mut signs = self.trajectory[Sign].to_vec();
        let growth = if self.mode == Mode::Tangent { &self.trajectory[Growth] } else { &[] };
        let before = [&state, &tangent, growth].concat();
        self.trajectory[Field::Before].iter_mut().zip(before).for_each(|(place, value)| *place = value);
        self.trajectory[Field::SignBefore].iter_mut().zip(&signs).for_each(|(before, sign)| *before = *sign);
        self.trajectory[Field::Fired]
            .iter_mut()
            .enumerate()
            .for_each(|(pulse, mark)| *mark = fired.contains(&pulse).into());

        let time = Dual { value: end.time, rate: delay };
        for &pulse in fired {
            self.model.place(time, &state, &tangent);
            let after = self.model.evaluate(&self.model.programs.resets[pulse]);
            (state, tangent) = after[..states].iter().map(|value| (value.value, value.rate)).unzip();
            signs = after[states..].iter().map(|sign| sign.value).collect();
            self.model.set(Sign, &signs);
        }
        self.model.place(time, &state, &[]);
        state.extend(self.model.evaluate(&self.model.programs.shadows).iter().map(|size| size.value));
        self.trajectory[Y][..tracked].copy_from_slice(&state);
        self.trajectory[Sign].copy_from_slice(&signs);
        if self.mode == Mode::Tangent {
            self.trajectory.tangent_mut().copy_from_slice(&tangent);
            self.trajectory.set(Field::Shift, if self.system.is_autonomous() { 0.0 } else { delay });
            self.rescale_tangent();
        }
    }

    fn restart_clocks(&mut self, due: &[usize]) {
        self.model.set(Passed, &self.trajectory[Passed]);
        let intervals = self.model.evaluate(&self.model.programs.intervals);
        for &clock in due {
            self.add_in_two([Field::Wait, Field::WaitRest], clock, intervals[clock].value);
            if let Some(list) = self.system.clocks[clock].list {
                self.trajectory[Passed][list] += 1.0;
            }
        }
    }

    fn count(&mut self) {
        let trajectory = &mut self.trajectory;
        trajectory[Count][0] += 1.0;
        trajectory.set(StepsLeft, trajectory.get(StepsLeft).max(trajectory.get(Patience)));
        if self.mode != Mode::Tangent || !trajectory.layout.recurrence {
            return;
        }
        let periods = trajectory[Frequency].first().map_or(0.0, |frequency| {
            frequency * (trajectory.time() - trajectory.get(Field::Since) - trajectory.get(Field::SinceRest))
        });
        let distances = (0..trajectory.layout.states)
            .map(|i| (trajectory[Y][i] - trajectory[Anchor][i]).abs() * trajectory[Weight][i]);
        let away = distances.fold((periods - periods.round()).abs(), f64::max);
        if trajectory.get(Growth) >= trajectory.get(Field::GrowthLimit) {
            trajectory.raise(if away == 0.0 { Doubt::Rounding } else { Doubt::None });
        } else if trajectory.get(Gap) > RECURRED && away < 0.7 * trajectory.get(Gap) {
            trajectory.set(Gap, away);
            trajectory.set(Lag, trajectory.get(Count));
        }
    }
}
