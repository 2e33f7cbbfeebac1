//! What rules read from a trajectory's record, and do to it.

use super::rule::Rule;
use super::writer::{Exit, SegmentCall, Writer};
use crate::analysis::accuracy::Accuracy;
use crate::analysis::criteria::{FIRST_PATIENCE, NEGLIGIBLE_LOG, SEARCH_PATIENCE};
use crate::compiler::{Initial, Kind, principal_angle};
use crate::engine::{SEGMENT, SUCCESSOR};
use crate::expr::{Binary, Expr, Operand, Program, Unary, Var};
use crate::job::Settings;
use crate::record::{Doubt, Field, Mode, NEVER, Status};
use crate::scenario::TIME;

/// A logarithm is judged in e-folds down to this depth. Below it, rounding grows with the depth.
const SHALLOW_LOG: f64 = 16.0;
pub const TIME_PARTS: [Var; 2] = [Field::Time.var(0), Field::TimeLo.var(0)];

impl<'g> Rule<'g> {
    pub fn coordinate(&self, i: usize) -> Expr<'g> {
        self.get(Field::Y.var(i))
    }

    pub fn is_log(&self, i: usize) -> bool {
        i < self.system.layout.logs
    }

    pub fn is_population(&self, i: usize) -> bool {
        self.system.coordinates[i].kind != Kind::Plain
    }

    pub fn is_pinned(&self, i: usize) -> Expr<'g> {
        if self.is_log(i) { self.get(Field::Sign.var(i)).equals(0.0) } else { self.truth(false) }
    }

    /// Whether a coordinate takes part in a cycle.
    pub fn is_free(&self, i: usize) -> Expr<'g> {
        self.truth(!self.system.coordinates[i].is_passive).and(!self.is_pinned(i))
    }

    /// A state in the user's units.
    pub fn value(&self, i: usize) -> Expr<'g> {
        let held = self.coordinate(i);
        if self.is_log(i) { self.get(Field::Sign.var(i)).binary(Binary::SignedExp, held) } else { held }
    }

    /// The size against which a coordinate's changes are judged.
    pub fn scale(&self, i: usize) -> Expr<'g> {
        let size = self.coordinate(i).abs();
        match i.checked_sub(self.system.layout.logs) {
            None => (size * SHALLOW_LOG.recip()).max(1.0),
            Some(plain) => or_one(size.max(self.get(Field::Peak.var(plain)))),
        }
    }

    /// The tangent's components, or the states' integrals.
    pub fn tangent(&self) -> Vec<Var> {
        let layout = &self.system.layout;
        (0..layout.states).map(|i| Field::Y.var(layout.tracked + i)).collect()
    }

    pub fn time_since(&self, earlier: [Var; 2]) -> Expr<'g> {
        let [leading, rest] = [0, 1].map(|part| self.get(TIME_PARTS[part]) - self.get(earlier[part]));
        leading.unary(Unary::Opaque) + rest
    }

    pub fn wait(&self, clock: usize) -> Expr<'g> {
        self.get(Field::Wait.var(clock)) + self.get(Field::WaitLo.var(clock))
    }

    /// One of the system's exact programs, with its own variables: `Z` for the coordinates, and time.
    pub fn symbolic(&self, program: &Program) -> Vec<Expr<'g>> {
        self.graph.thaw(program)
    }

    /// Such expressions at the present state, except where `instead` gives a variable another value.
    pub fn at_state(&self, roots: &[Expr<'g>], instead: impl Fn(Var) -> Option<Expr<'g>>) -> Vec<Expr<'g>> {
        let present = |var: Var| match var {
            TIME => self.get(Field::Time) + self.get(Field::TimeLo),
            _ if Field::Z.contains(var) => self.coordinate(var.index),
            _ => self.get(var),
        };
        self.graph.substitute(roots, |var| Some(instead(var).unwrap_or_else(|| present(var))))
    }

    pub fn evaluate(&self, program: &Program) -> Vec<Expr<'g>> {
        self.at_state(&self.symbolic(program), |_| None)
    }

    /// The derivatives of a program's outputs by one coordinate, at the present state.
    pub fn derive(&self, program: &Program, coordinate: usize) -> Vec<Expr<'g>> {
        let rates = self.graph.derive(&self.symbolic(program), |var| {
            (var == Field::Z.var(coordinate)).then(|| self.number(1.0))
        });
        self.at_state(&rates, |_| None)
    }

    /// The same in a direction, which may itself depend on the state.
    pub fn derive_along(&self, program: &Program, direction: &[Expr<'g>]) -> Vec<Expr<'g>> {
        const DIRECTION: &str = "direction";
        let rates = self.graph.derive(&self.symbolic(program), |var| {
            (Field::Z.contains(var)).then(|| self.graph.var(Var { family: DIRECTION, index: var.index }))
        });
        self.at_state(&rates, |var| (var.family == DIRECTION).then(|| direction[var.index]))
    }

    /// Whether a coordinate is a logarithm that no pulse would raise from zero.
    pub fn can_die(&self, i: usize) -> Expr<'g> {
        if !self.is_log(i) {
            return self.truth(false);
        }
        let sign_after = |reset: &Program| {
            let sign = self.symbolic(reset)[self.system.layout.states + i];
            self.at_state(&[sign], |var| (var == Field::Sign.var(i)).then(|| self.number(0.0)))[0]
        };
        self.graph.all(self.system.exact.resets.iter().map(|reset| sign_after(reset).equals(0.0)))
    }

    /// For each coordinate, whether it is a population at zero, or as good as there and still falling.
    pub fn gone(&self) -> Vec<Expr<'g>> {
        let rates = self.evaluate(&self.system.exact.flow);
        let is_gone = |(i, rate): (usize, &Expr<'g>)| match self.system.coordinates[i].kind {
            Kind::Log => self.is_pinned(i).or(self.coordinate(i).less(NEGLIGIBLE_LOG).and(rate.less(0.0))),
            Kind::Vanishing => self.scale(i).less(self.initial_scale(i) * NEGLIGIBLE_LOG.exp()),
            Kind::Plain => self.truth(false),
        };
        rates.iter().enumerate().take(self.system.layout.states).map(is_gone).collect()
    }

    /// Takes whole turns out of the angles, which would otherwise lose their digits.
    pub fn unwind(&mut self) {
        for i in (0..self.system.layout.states).filter(|&i| self.system.coordinates[i].is_angle) {
            self.set(Field::Y.var(i), principal_angle(self.coordinate(i)));
        }
    }

    /// Sets a population to exactly zero.
    pub fn extinguish(&mut self, i: usize) {
        if self.is_log(i) {
            self.set(Field::Sign.var(i), 0.0);
        }
        self.set(Field::Y.var(i), 0.0);
    }

    pub fn has_status(&self, status: Status) -> Expr<'g> {
        self.get(Field::Status).equals(status.code())
    }

    pub fn has_doubt(&self, doubt: Doubt) -> Expr<'g> {
        self.get(Field::Doubt).equals(doubt.code())
    }

    pub fn raise_if(&mut self, test: Expr<'g>, doubt: Doubt) {
        self.set(Field::Doubt, self.get(Field::Doubt).max(test * doubt.code()));
    }

    /// The trajectory's doubt, with that of a failure which f32 alone may have caused.
    pub fn doubt_of_ending(&self, accuracy: Accuracy) -> Expr<'g> {
        let doubt = self.get(Field::Doubt);
        let with_status = |status: Status| {
            let outcomes = Doubt::ALL.map(|doubt| accuracy.doubt_of_ending(status, doubt).code());
            if outcomes == Doubt::ALL.map(Doubt::code) { doubt } else { self.pick(doubt, outcomes) }
        };
        Status::ALL
            .into_iter()
            .fold(doubt, |other, status| self.has_status(status).select(with_status(status), other))
    }

    /// Work on a doubted point stops here, if it will be redone.
    pub fn leave_if_doubted(&mut self, accuracy: Accuracy) {
        self.go_to_if(self.truth(accuracy.is_redone).and(!self.has_doubt(Doubt::None)), Exit::InDoubt);
    }

    pub fn initial_scale(&self, i: usize) -> Expr<'g> {
        or_one(self.initial(Field::Y.var(i)).abs())
    }

    pub fn initial(&self, var: Var) -> Expr<'g> {
        match self.system.initial.iter().find(|(place, _)| *place == var) {
            Some(&(_, Initial::Input(input))) => self.get(Field::Input.var(input)),
            Some(&(_, Initial::Constant(value))) => self.number(value),
            None => self.number(0.0),
        }
    }

    /// Puts the trajectory at time zero. Its doubt stays.
    pub fn restart(&mut self, settings: &Settings) {
        let is_reset = |field: Field| field.is_mutable() && field != Field::Doubt;
        for var in self.system.layout.elements(Mode::Plain, is_reset) {
            self.set(var, self.initial(var));
        }
        self.set(Field::StepBudget, FIRST_PATIENCE.min(settings.patience_limit()));
        self.set(Field::PatienceLimit, settings.patience_limit());
    }

    /// Makes the starts of a search give up soon, judging by the patience that the record has needed.
    pub fn shorten_patience(&mut self, settings: &Settings) {
        if settings.patience.is_none() {
            self.set(
                Field::PatienceLimit,
                (SEARCH_PATIENCE * self.get(Field::StepBudget)).min(settings.patience_limit()),
            );
        }
    }

    /// Readies the trajectory to go on for so many section pulses. One that has failed stays so.
    pub fn begin_segment(&mut self, pulses: impl Operand<'g>) {
        let status = self.has_status(Status::Done).select(Status::AtEvent.code(), self.get(Field::Status));
        self.set(Field::Status, status);
        self.set(Field::Goal, pulses);
        self.set(Field::StepsLeft, self.get(Field::StepBudget));
        self.set(Field::Count, 0.0);
        for i in 0..self.system.layout.used(Field::Centre, Mode::Plain) {
            self.set(Field::Centre.var(i), self.coordinate(i));
        }
        self.set(Field::Steps, 0.0);
    }

    pub fn enter(&mut self, segment: SegmentCall) {
        self.set(SEGMENT, segment.stage.0 as f64);
        self.set(SUCCESSOR, segment.then.0 as f64);
        self.go_to(segment.stage);
    }

    pub fn integrate(&mut self, segment: SegmentCall, pulses: impl Operand<'g>) {
        self.begin_segment(pulses);
        self.enter(segment);
    }

    /// Measures the growth of a new tangent from here on.
    pub fn set_tangent(&mut self, direction: Vec<Expr<'g>>, time_shift: impl Operand<'g>) {
        self.set_all(&self.tangent(), direction);
        self.set(Field::Shift, time_shift);
        self.set(Field::LogNorm, 0.0);
    }

    /// Looks for a return to the present state, in phase with a forcing of this period.
    pub fn watch_for_recurrence(&mut self, weights: &[Expr<'g>], period: Expr<'g>, growth_limit: f64) {
        for (i, &weight) in weights.iter().enumerate() {
            self.set(Field::ReferencePoint.var(i), self.coordinate(i));
            self.set(Field::Weight.var(i), self.is_free(i).select(weight, 0.0));
        }
        self.set(Field::MaxLogNorm, growth_limit);
        self.set(Field::ReturnLag, 0.0);
        self.set(Field::ReturnDistance, 1.0);
        if self.system.layout.free_phase {
            self.set(Field::Frequency, period.select(1.0 / period, 0.0));
            self.copy(&[Field::ReferenceTime.var(0), Field::ReferenceTimeLo.var(0)], &TIME_PARTS);
        }
    }

    /// Gathers integrals and extremes from here on, in place of a tangent.
    pub fn begin_statistics(&mut self) {
        let layout = &self.system.layout;
        self.clear(
            &(layout.tracked..layout.range(Field::Y).len()).map(|i| Field::Y.var(i)).collect::<Vec<_>>(),
        );
        for output in layout.states..layout.states + layout.measured_outputs() {
            self.set(Field::Min.var(output), NEVER);
            self.set(Field::Max.var(output), -NEVER);
        }
        for i in 0..self.system.layout.states {
            self.set(Field::Min.var(i), self.value(i));
            self.set(Field::Max.var(i), self.value(i));
        }
        for i in 0..self.system.layout.logs {
            self.set(Field::MinLog.var(i), NEVER);
        }
    }

    /// Whether a population has been exactly zero ever since [`Self::begin_statistics`].
    pub fn has_stayed_zero(&self, i: usize) -> Expr<'g> {
        let coordinate = self.system.coordinates[i];
        let is_zero = |field: Field| self.get(field.var(i)).equals(0.0);
        let can_be = match coordinate.kind {
            Kind::Log => self.is_pinned(i),
            kind => self.truth(kind == Kind::Vanishing && !coordinate.is_passive),
        };
        can_be.and(is_zero(Field::Min)).and(is_zero(Field::Max))
    }
}

fn or_one(size: Expr<'_>) -> Expr<'_> {
    size.select(size, 1.0)
}

/// A copy of a trajectory at a section pulse, from which it can go on.
pub struct Snapshot {
    fields: Vec<Var>,
    pub copies: Vec<Var>,
}

impl Snapshot {
    pub fn new(writer: &Writer) -> Self {
        let fields = writer.system.layout.elements(Mode::Plain, Field::is_saved);
        Self { copies: writer.array(fields.len()), fields }
    }

    /// The copy of one of the record's variables.
    pub fn of(&self, var: Var) -> Var {
        self.copies[self.fields.iter().position(|&field| field == var).expect("it is kept")]
    }

    pub fn time(&self) -> [Var; 2] {
        TIME_PARTS.map(|part| self.of(part))
    }

    pub fn save(&self, rule: &mut Rule) {
        rule.copy(&self.copies, &self.fields);
    }

    pub fn restore(&self, rule: &mut Rule) {
        rule.copy(&self.fields, &self.copies);
        rule.set(Field::Status, Status::AtEvent.code());
    }
}
