//! The fields of the trajectories that are being stepped, and access to them by name.

use std::ops::{Index, IndexMut};

use super::backend::{Backend, Flag, Real};
use super::constants::Constants;
use super::problem::{Problem, RoutineId};
use crate::expr::{Argument, Truth, Value};
use crate::record::{Doubt, Field, Layout, MAX_SLOPES, Status};

/// The working state of the integrator, indexed by `Field`. Each lane is one trajectory; a shader's thread has one lane.
pub struct Stepper<'p, B: Backend> {
    pub backend: B,
    pub problem: &'p Problem,
    pub layout: &'p Layout,
    pub(super) constants: &'p Constants,
    /// One value for each element of each field, followed by any scratch values that the backend needs.
    pub rows: Box<[Real<B>]>,
}

impl<'p, B: Backend> Stepper<'p, B> {
    pub fn new(backend: B, problem: &'p Problem, rows: Vec<Real<B>>) -> Self {
        Self { backend, problem, layout: &problem.layout, constants: &problem.constants, rows: rows.into() }
    }

    #[inline(always)]
    pub fn real(&self, value: f64) -> Real<B> {
        Value::constant(self.backend.context(), value)
    }

    #[inline(always)]
    pub(super) fn flag(&self, value: bool) -> Flag<B> {
        Truth::constant(self.backend.context(), value)
    }

    /// Element `i` of the slope at a Runge-Kutta stage. The last stage is stored in `Slope`, and the others in `Stages`.
    #[inline(always)]
    pub(super) fn stage(&self, stage: usize, i: usize) -> Real<B> {
        if stage == MAX_SLOPES {
            self[(Field::Slope, i)]
        } else {
            self[(Field::Stages, stage * self.problem.width + i)]
        }
    }

    #[inline(always)]
    pub(super) fn assign<Place: Copy>(&mut self, lanes: Flag<B>, place: Place, value: impl Argument<Real<B>>)
    where
        Self: IndexMut<Place, Output = Real<B>>,
    {
        self[place] = self.backend.blend(lanes, value.value(self.backend.context()), &self[place]);
    }

    #[inline(always)]
    pub(super) fn run(&mut self, routine: RoutineId) {
        self.backend.run(&mut self.rows, routine);
    }

    #[inline(always)]
    pub(super) fn run_for(&mut self, lanes: Flag<B>, routine: RoutineId) {
        self.backend.run_for(&mut self.rows, routine, lanes);
    }

    /// Updates the time-dependent values at the start of the step (`Epoch`, `Phase`, `Elapsed`, `Longest`), if any is used.
    #[inline(always)]
    pub fn read_clock(&mut self) {
        if self.problem.reads_time {
            self.run(self.problem.calls.read_clock);
        }
    }

    /// Evaluates the guards and the narrow terms into `FromValue` and `FromRate`. `Z` must hold the state at the step's start.
    #[inline(always)]
    pub(super) fn evaluate_guards_at_start(&mut self) {
        self.run(self.problem.calls.evaluate_guards);
        for j in 0..self.layout.watched() {
            self[(Field::FromValue, j)] = self[(Field::GuardValue, j)];
            self[(Field::FromRate, j)] = self[(Field::GuardRate, j)];
        }
    }

    /// Advances the time by `span` and counts the clocks down, in double-float arithmetic.
    #[inline(always)]
    pub(super) fn pass_time(&mut self, lanes: Flag<B>, span: Real<B>) {
        let [time, lo] = self[Field::Time].double_float_sum(self[Field::TimeLo], span);
        self.assign(lanes, Field::Time, time);
        self.assign(lanes, Field::TimeLo, lo);
        for c in 0..self.layout.clocks {
            let [wait, lo] = self[(Field::Wait, c)].double_float_sum(self[(Field::WaitLo, c)], -span);
            self.assign(lanes, (Field::Wait, c), wait);
            self.assign(lanes, (Field::WaitLo, c), lo);
        }
    }

    /// The time until a clock is due.
    #[inline(always)]
    pub(super) fn wait(&self, clock: usize) -> Real<B> {
        self[(Field::Wait, clock)] + self[(Field::WaitLo, clock)]
    }

    #[inline(always)]
    pub fn has(&self, status: Status) -> Flag<B> {
        self[Field::Status].eq(status.code())
    }

    #[inline(always)]
    pub(super) fn end(&mut self, lanes: Flag<B>, status: Status) {
        self.assign(lanes, Field::Status, status.code());
    }

    #[inline(always)]
    pub(super) fn raise(&mut self, lanes: Flag<B>, doubt: Doubt) {
        self.assign(lanes, Field::Doubts, self[Field::Doubts].union(doubt.code()));
    }
}

impl<B: Backend> Index<(Field, usize)> for Stepper<'_, B> {
    type Output = Real<B>;

    #[inline(always)]
    fn index(&self, (field, index): (Field, usize)) -> &Real<B> {
        &self.rows[self.layout.start(field) + index]
    }
}

impl<B: Backend> IndexMut<(Field, usize)> for Stepper<'_, B> {
    #[inline(always)]
    fn index_mut(&mut self, (field, index): (Field, usize)) -> &mut Real<B> {
        &mut self.rows[self.layout.start(field) + index]
    }
}

impl<B: Backend> Index<Field> for Stepper<'_, B> {
    type Output = Real<B>;

    #[inline(always)]
    fn index(&self, field: Field) -> &Real<B> {
        &self[(field, 0)]
    }
}

impl<B: Backend> IndexMut<Field> for Stepper<'_, B> {
    #[inline(always)]
    fn index_mut(&mut self, field: Field) -> &mut Real<B> {
        &mut self[(field, 0)]
    }
}
