//! Applies pulses and switches to the state and the tangent.

use super::crossing::Reading;
use super::stepper::Stepper;
use crate::compiler::GuardInfo;
use crate::engine::stepping::MAX_ROUNDS;
use crate::expr::{Dual, Program, Routine};
use crate::record::Field::{self, Firing, Shift, Side, Sign, Slides, Y};
use crate::record::{Cause, Doubt, Mode, Status};

impl Stepper<'_> {
    /// Evaluates a program at the record's state and time, with its directional derivative along the tangent and `Shift`.
    fn evaluate(&mut self, program: &Program) -> Vec<Dual> {
        let (shift, tangent) = match self.mode {
            Mode::Tangent => (self.trajectory.get(Shift), self.trajectory.tangent()),
            _ => (0.0, &[][..]),
        };
        self.model.load(self.trajectory.record());
        self.model.place(
            Dual { value: self.trajectory.time(), rate: shift },
            self.trajectory.coordinates(),
            tangent,
        );
        self.model.evaluate(program)
    }

    /// Sets a coordinate to the value of a dual number, and its tangent component to the derivative.
    fn move_to(&mut self, coordinate: usize, value: Dual) {
        self.trajectory[Y][coordinate] = value.value;
        if self.mode == Mode::Tangent {
            self.trajectory.tangent_mut()[coordinate] = value.rate;
        }
    }

    fn run(&mut self, routine: &Routine) {
        for (value, &target) in self.evaluate(&routine.program).into_iter().zip(&routine.targets) {
            match Field::of(target) {
                Field::Z => self.move_to(target.index, value),
                field if field.is_recorded() => self.trajectory[field][target.index] = value.value,
                _ => self.model.assign(target, value),
            }
        }
    }

    /// Updates the switches for the `crossed` guards and the `due` clocks. If they chatter, returns the status that ends the
    /// trajectory.
    pub fn meet_switches(
        &mut self,
        crossed: &[usize],
        due: &[usize],
        guards: &[Reading],
        firing: &[bool],
    ) -> Option<Status> {
        let marks = |count: usize, marked: &[usize]| {
            (0..count).map(|i| marked.contains(&i).into()).collect::<Vec<f64>>()
        };
        self.model.set(Field::Crossed, &marks(guards.len(), crossed));
        self.model.set(Field::Due, &marks(self.system.clocks.len(), due));
        self.model.set(Field::GuardRate, &guards.iter().map(|guard| guard.rate).collect::<Vec<_>>());
        self.model.set(Field::GuardSize, &guards.iter().map(|guard| guard.size).collect::<Vec<_>>());
        self.model.set(Field::Failure, &[0.0]);
        self.set_firing(firing);
        self.run(&self.model.programs.meet);
        let failure = self.model.get(Field::Failure.var(0)).value;
        (failure != 0.0).then(|| Status::of(failure))
    }

    fn set_firing(&mut self, firing: &[bool]) {
        self.model.set(Firing, &firing.iter().map(|&fires| fires.into()).collect::<Vec<f64>>());
    }

    /// Recomputes every switch's mode from the state. Zeroes the tangent if sliding leaves it only the flow's own direction.
    pub fn settle(&mut self, cause: Cause) {
        self.model.set(Field::Cause, &[cause.code()]);
        self.run(&self.model.programs.settle);
        let slides = self.trajectory[Slides].iter().sum::<f64>() as usize;
        if self.mode == Mode::Tangent
            && self.system.slides_to_collapse().is_some_and(|enough| slides >= enough)
        {
            self.trajectory.tangent_mut().fill(0.0);
        }
    }

    /// Fires the pulses in `firing` and then, round by round, those that they trigger. Returns which pulses fired, and whether
    /// the cascade ended within `MAX_ROUNDS`.
    pub fn fire_in_rounds(&mut self, mut firing: Vec<bool>) -> (Vec<bool>, bool) {
        let system = self.system;
        let is_past =
            |(guard, &side): (&GuardInfo, &f64)| if guard.both_ways { side == 0.0 } else { side >= 0.0 };
        let mut holds: Vec<bool> = system.guards.iter().zip(&self.trajectory[Side]).map(is_past).collect();
        let mut fired = vec![false; firing.len()];
        for round in 0..=MAX_ROUNDS {
            self.settle(if round == 0 { Cause::Switch } else { Cause::Pulse });
            for (pulse, fires) in firing.iter_mut().enumerate().filter(|_| system.layout.has_rounds) {
                *fires = self.model.get(Firing.var(pulse)).value != 0.0;
            }
            if !firing.contains(&true) {
                let sizes = self.evaluate(&self.model.programs.auxiliaries);
                for (auxiliary, size) in self.trajectory[Y][system.layout.states..].iter_mut().zip(sizes) {
                    *auxiliary = size.value;
                }
                return (fired, true);
            }
            firing = self.fire(&firing, &mut holds, &mut fired);
            self.set_firing(&firing);
        }
        (fired, false)
    }

    /// Applies one round of pulses in order, and marks them in `fired`. `holds` tracks whether each pulse guard's condition is
    /// true. Returns the pulses that this round triggers.
    fn fire(&mut self, firing: &[bool], holds: &mut [bool], fired: &mut [bool]) -> Vec<bool> {
        let (system, programs) = (self.system, self.model.programs);
        let conditions = self.evaluate(&programs.conditions);
        let mut has_turned = vec![false; holds.len()];
        for pulse in (0..firing.len()).filter(|&pulse| firing[pulse]) {
            // Marking the pulse's trigger as already true keeps the pulse from triggering itself.
            if let Some(holds) = self.trajectory[Field::Holds].get_mut(pulse) {
                *holds = 1.0;
            }
            if conditions[pulse].value == 0.0 {
                continue;
            }
            fired[pulse] = true;
            let after = self.evaluate(&programs.resets[pulse]);
            for (i, &value) in after.iter().enumerate() {
                match i.checked_sub(system.layout.states) {
                    Some(log) => self.trajectory[Sign][log] = value.value,
                    None => self.move_to(i, value),
                }
            }
            self.run(&programs.releases[pulse]);
            let values = self.evaluate(&programs.guards);
            for &j in &system.exact.moves[pulse] {
                let guard = system.guards[j];
                let now = if guard.both_ways { values[j].value == 0.0 } else { values[j].value >= 0.0 };
                has_turned[j] = now && guard.pulse != pulse && (has_turned[j] || !holds[j]);
                holds[j] = now;
                self.trajectory[Side][j] = if now { 1.0 } else { -1.0 };
            }
        }
        let mut next = vec![false; firing.len()];
        for (guard, _) in system.guards.iter().zip(has_turned).filter(|(_, has_turned)| *has_turned) {
            match system.exact.cascades[guard.pulse] {
                Some(cascades) => next[guard.pulse] = cascades,
                None if self.evaluate(&programs.conditions)[guard.pulse].value != 0.0 => {
                    self.trajectory.raise(Doubt::Cascade)
                }
                None => {}
            }
        }
        next
    }
}
