//! A point's state, and the model's expressions at it.

use std::cell::Cell;
use std::ops::Deref;

use crate::compiler::{Initial, Kind, System, principal_angle};
use crate::engine::Tuning;
use crate::expr::{Argument, Flag, Program, Real, Truth, Value, Var};
use crate::job::Settings;
use crate::language::{Code, Variable, bundle};
use crate::methods::accuracy::Accuracy;
use crate::record::{Field, Mode, NEVER, Status};
use crate::scenario::TIME;

/// A logarithmic coordinate u has the scale max(1, |u| / `SHALLOW_LOG`), since its rounding error grows with |u|.
const SHALLOW_LOG: f64 = 16.0;
/// A falling population whose logarithm is below this no longer affects the other states.
const NEGLIGIBLE_LOG: f64 = -25.0;

/// The system, settings and kind of pass for which a program is recorded.
#[derive(Clone, Copy)]
pub struct Specification<'a> {
    pub system: &'a System,
    pub settings: &'a Settings,
    pub accuracy: Accuracy,
    pub tuning: Tuning,
    /// Whether the points have been through an f32 pass, and arrive with the variables carried over from it.
    pub is_redo: bool,
    /// Whether each point has a budget of steps on a card, and leaves by `Exit::Long` when that is spent.
    pub has_card_budget: bool,
    /// Whether the program has host analysis (dense linear algebra). If not, points that need it leave by `Exit::NeedsHost`.
    pub has_host: bool,
}

/// One parameter point while its program is recorded. It dereferences to the [`Code`] that does the recording.
pub struct Point<'g> {
    pub(super) code: &'g Code<'g>,
    pub specification: Specification<'g>,
    pub system: &'g System,
    pub settings: &'g Settings,
    pub accuracy: Accuracy,
    /// Whether segments recorded from now on let a population underflow without raising the `Range` doubt.
    pub allows_depth: Cell<bool>,
    pub(in crate::methods) limit: Variable<'g, StepLimit<'g>>,
    /// The steps that have been granted to a segment with a deadline.
    pub(in crate::methods) granted: Variable<'g, Real<'g>>,
    /// The present segment's steps when it last spent its budget, or [`NEVER`] if it has not.
    pub(in crate::methods) steps_at_stall: Variable<'g, Real<'g>>,
}

/// The limit on the steps between two pulses for one start of a search. Outside a search, `steps` is [`NEVER`].
#[derive(Clone, Copy)]
pub struct StepLimit<'g> {
    pub steps: Real<'g>,
    /// Whether the usual limit applies instead while the steps are implicit or follow a fast decay.
    pub yields_to_stiffness: Flag<'g>,
}
bundle!(StepLimit { steps, yields_to_stiffness });

/// A time as a double-float.
#[derive(Clone, Copy)]
pub struct Instant<'g> {
    pub hi: Real<'g>,
    pub lo: Real<'g>,
}
bundle!(Instant { hi, lo });

/// A saved copy of the fields that are needed to resume a trajectory from a section pulse.
#[derive(Clone)]
pub struct Snapshot<'g> {
    values: Vec<Real<'g>>,
}
bundle!(Snapshot { values });

/// One component of a fixed generic vector, which is unlikely to lie in an invariant subspace of any model.
pub fn general_direction(coordinate: usize) -> f64 {
    const GOLDEN_ANGLE: f64 = 2.399;
    (1.0 + GOLDEN_ANGLE * coordinate as f64).sin()
}

impl<'g> Deref for Point<'g> {
    type Target = &'g Code<'g>;

    fn deref(&self) -> &Self::Target {
        &self.code
    }
}

/// The state.
impl<'g> Point<'g> {
    pub(in crate::methods) fn new(code: &'g Code<'g>, specification: Specification<'g>) -> Self {
        let Specification { system, settings, accuracy, .. } = specification;
        let limit =
            code.variable(StepLimit { steps: code.real(NEVER), yields_to_stiffness: code.flag(false) });
        let (allows_depth, granted) = (Cell::new(false), code.declare(&code.real(0.0)));
        let steps_at_stall = code.declare(&code.real(0.0));
        Self { code, specification, system, settings, accuracy, allows_depth, limit, granted, steps_at_stall }
    }

    /// One value for each coordinate.
    pub fn per_state<T>(&self, value: impl FnMut(usize) -> T) -> Vec<T> {
        (0..self.system.layout.states).map(value).collect()
    }

    pub fn coordinate(&self, i: usize) -> Real<'g> {
        self.get(Field::Y.var(i))
    }

    pub fn set_coordinate(&self, i: usize, value: impl Argument<Real<'g>>) {
        self.set(Field::Y.var(i), value);
    }

    pub fn kind(&self, i: usize) -> Kind {
        self.system.coordinates[i].kind
    }

    pub fn is_log(&self, i: usize) -> bool {
        self.kind(i) == Kind::Log
    }

    pub fn is_population(&self, i: usize) -> bool {
        self.kind(i) != Kind::Plain
    }

    pub fn signs(&self) -> Vec<Real<'g>> {
        (0..self.system.layout.logs).map(|i| self.get(Field::Sign.var(i))).collect()
    }

    /// Whether a logarithmic coordinate's population is exactly zero. The coordinate then integrates its invasion rate.
    pub fn is_pinned(&self, i: usize) -> Flag<'g> {
        if self.is_log(i) { self.get(Field::Sign.var(i)).eq(0.0) } else { self.flag(false) }
    }

    /// Whether a coordinate takes part in cycles: it is neither passive nor pinned.
    pub fn is_free(&self, i: usize) -> Flag<'g> {
        self.flag(!self.system.coordinates[i].is_passive) & !self.is_pinned(i)
    }

    /// Whether a coordinate is a population that is exactly zero.
    pub fn is_zero(&self, i: usize) -> Flag<'g> {
        self.is_pinned(i)
            | self.flag(self.kind(i) == Kind::Vanishing) & self.is_free(i) & self.coordinate(i).eq(0.0)
    }

    /// A state in the user's units.
    pub fn value(&self, i: usize) -> Real<'g> {
        if self.is_log(i) {
            self.get(Field::Sign.var(i)).signed_exp(self.coordinate(i))
        } else {
            self.coordinate(i)
        }
    }

    /// The size against which a coordinate's changes are judged.
    pub fn scale(&self, i: usize) -> Real<'g> {
        let size = self.coordinate(i).abs();
        match i.checked_sub(self.system.layout.logs) {
            None => (size * SHALLOW_LOG.recip()).max(1.0),
            Some(plain) => or_one(size.max(self.get(Field::Peak.var(plain)))),
        }
    }

    pub fn initial_coordinate(&self, i: usize) -> Real<'g> {
        self.initial(Field::Y.var(i))
    }

    pub fn initial_scale(&self, i: usize) -> Real<'g> {
        or_one(self.initial_coordinate(i).abs())
    }

    /// Reduces a difference in coordinate `i` to its principal value if that is an angle, and otherwise returns it unchanged.
    pub fn principal(&self, i: usize, difference: Real<'g>) -> Real<'g> {
        if self.system.coordinates[i].is_angle { Real(principal_angle(difference.0)) } else { difference }
    }

    /// Whether a coordinate is logarithmic and no pulse would raise its population from zero.
    pub fn can_die(&self, i: usize) -> Flag<'g> {
        if !self.is_log(i) {
            return self.flag(false);
        }
        let from_zero = |var: Var| (var == Field::Sign.var(i)).then(|| self.real(0.0));
        let sign_after =
            |reset: &Program| self.evaluate_with(reset, from_zero)[self.system.layout.states + i];
        self.all(self.system.exact.resets.iter().map(|reset| sign_after(reset).eq(0.0)))
    }

    /// For each coordinate, whether it is a population at zero, or negligible and still falling.
    pub fn negligible(&self) -> Vec<Flag<'g>> {
        let rates = self.evaluate(&self.system.exact.flow);
        self.per_state(|i| match self.kind(i) {
            Kind::Log => self.is_pinned(i) | self.coordinate(i).lt(NEGLIGIBLE_LOG) & rates[i].lt(0.0),
            Kind::Vanishing => self.scale(i).lt(self.initial_scale(i) * NEGLIGIBLE_LOG.exp()),
            Kind::Plain => self.flag(false),
        })
    }

    /// Sets the populations that `which` selects to exactly zero.
    pub fn extinguish(&self, which: &[Flag<'g>]) {
        for (i, &dies) in which.iter().enumerate().filter(|&(i, _)| self.is_population(i)) {
            if self.is_log(i) {
                self.set(Field::Sign.var(i), dies.select(0.0, self.get(Field::Sign.var(i))));
            }
            self.set_coordinate(i, dies.select(0.0, self.coordinate(i)));
        }
    }

    pub fn now(&self) -> Instant<'g> {
        Instant { hi: self.get(Field::Time), lo: self.get(Field::TimeLo) }
    }

    pub fn time(&self) -> Real<'g> {
        self.get(Field::Time) + self.get(Field::TimeLo)
    }

    pub fn time_since(&self, earlier: Instant<'g>) -> Real<'g> {
        (self.now().hi - earlier.hi).opaque() + (self.now().lo - earlier.lo)
    }

    /// The time until a clock is due.
    pub fn wait(&self, clock: usize) -> Real<'g> {
        self.get(Field::Wait.var(clock)) + self.get(Field::WaitLo.var(clock))
    }

    /// The period of the forcing, or zero if the system is autonomous or its forcings have no common period.
    pub fn forcing_period(&self) -> Real<'g> {
        self.system.forcing_period().map_or(self.real(0.0), |period| self.evaluate(period)[0])
    }

    /// Whether a fixed point of the Poincaré map is a periodic orbit.
    pub fn allows_cycles(&self) -> Flag<'g> {
        self.flag(self.system.is_autonomous()) | self.forcing_period().gt(0.0)
    }

    pub fn save(&self) -> Snapshot<'g> {
        Snapshot { values: self.saved_fields().into_iter().map(|var| self.get(var)).collect() }
    }

    pub fn restore(&self, snapshot: &Snapshot<'g>) {
        self.saved_fields().into_iter().zip(&snapshot.values).for_each(|(var, &value)| self.set(var, value));
        self.set(Field::Status, Status::AtEvent.code());
    }

    fn saved_fields(&self) -> Vec<Var> {
        self.system.layout.elements(Mode::Plain, Field::is_saved)
    }

    /// Resets the trajectory to its initial state at time zero, and keeps its doubts.
    pub fn restart(&self) {
        let is_reset = |field: Field| field.is_mutable() && field != Field::Doubts;
        for var in self.system.layout.elements(Mode::Plain, is_reset) {
            self.set(var, self.initial(var));
        }
        self.set(Field::StepBudget, self.first_budget());
    }

    fn initial(&self, var: Var) -> Real<'g> {
        match self.system.initial.iter().find(|(place, _)| *place == var) {
            Some(&(_, Initial::Input(input))) => self.get(Field::Input.var(input)),
            Some(&(_, Initial::Constant(value))) => self.real(value),
            None => self.real(0.0),
        }
    }
}

/// The model's expressions.
impl<'g> Point<'g> {
    /// Evaluates one of the system's exact programs at the present state.
    pub fn evaluate(&self, program: &Program) -> Vec<Real<'g>> {
        self.evaluate_with(program, |_| None)
    }

    /// Evaluates a program at the present state, with the variables that `instead` overrides. `Z` names the coordinates.
    pub fn evaluate_with(
        &self,
        program: &Program,
        instead: impl Fn(Var) -> Option<Real<'g>>,
    ) -> Vec<Real<'g>> {
        let present = |var: Var| match var {
            TIME => self.time(),
            _ if Field::Z.contains(var) => self.coordinate(var.index),
            _ => self.get(var),
        };
        let values = self.graph.inline(program, |var| instead(var).unwrap_or_else(|| present(var)).0);
        values.into_iter().map(Real).collect()
    }

    /// The derivatives of a program's outputs in a direction, at the present state.
    pub fn derive(&self, program: &Program, direction: &[Real<'g>]) -> Vec<Real<'g>> {
        const DIRECTION: &str = "direction";
        let symbol = |i: usize| match direction[i].0.value() {
            Some(_) => direction[i].0,
            None => self.graph.var(Var { family: DIRECTION, index: i }),
        };
        let rates = self
            .graph
            .derive(&self.graph.thaw(program), |var| Field::Z.contains(var).then(|| symbol(var.index)));
        self.evaluate_with(&self.graph.freeze(&rates), |var| {
            (var.family == DIRECTION).then(|| direction[var.index])
        })
    }

    /// The partial derivatives of a program's outputs with respect to one coordinate, at the present state.
    pub fn derive_by(&self, program: &Program, coordinate: usize) -> Vec<Real<'g>> {
        self.derive(program, &self.per_state(|i| self.flag(i == coordinate).real()))
    }
}

fn or_one(size: Real<'_>) -> Real<'_> {
    size.eq(0.0).select(1.0, size)
}
