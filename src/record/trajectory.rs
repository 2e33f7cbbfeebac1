//! The host's f64 view of a trajectory's record: a flat array that holds the current state, the settings for the next
//! segment (one call of the integrator) and the results of the last. `Field` names its parts and `Layout` locates them.
//!
//! An *exact program* is one of the model's functions in `compiler::generate::Exact`. Unlike a kernel's routines, it calls
//! the elementary functions directly, without lowering them to arithmetic.

use std::ops::{Index, IndexMut};

use super::doubt::{Doubt, Doubts};
use super::field::Field;
use super::layout::Layout;
use super::status::Status;
use crate::expr::{Binary, Dual, Number, Program, Unary, Var};
use crate::scenario::TIME;

/// A finite stand-in for infinity, for a count or a waiting time that must never be reached.
pub const NEVER: f64 = 1e30;

#[derive(Clone)]
pub struct Trajectory<'l, Record = Vec<f64>> {
    pub layout: &'l Layout,
    record: Record,
}

impl<Record: AsRef<[f64]>> Index<Field> for Trajectory<'_, Record> {
    type Output = [f64];

    #[inline]
    fn index(&self, field: Field) -> &[f64] {
        &self.record.as_ref()[self.layout.range(field)]
    }
}

impl<Record: AsRef<[f64]> + AsMut<[f64]>> IndexMut<Field> for Trajectory<'_, Record> {
    #[inline]
    fn index_mut(&mut self, field: Field) -> &mut [f64] {
        &mut self.record.as_mut()[self.layout.range(field)]
    }
}

impl<'l> Trajectory<'l> {
    pub fn zeroed(layout: &'l Layout) -> Self {
        Self { layout, record: vec![0.0; layout.record_length()] }
    }
}

impl<'l, Record: AsRef<[f64]>> Trajectory<'l, Record> {
    pub fn from_record(layout: &'l Layout, record: Record) -> Self {
        Self { layout, record }
    }

    #[inline]
    pub fn get(&self, field: Field) -> f64 {
        self[field][0]
    }

    pub fn record(&self) -> &[f64] {
        self.record.as_ref()
    }

    /// The current value of a variable of an exact program. The caller must handle `TIME` itself.
    #[inline]
    pub fn variable(&self, var: Var) -> f64 {
        match self.coordinate_of(var) {
            Some(coordinate) => self[Field::Y][coordinate],
            None => self[Field::of(var)][var.index],
        }
    }

    /// The index of the coordinate that a variable of an exact program denotes, or `None` if it is not a coordinate.
    #[inline]
    pub fn coordinate_of(&self, var: Var) -> Option<usize> {
        (Field::Z.contains(var)).then_some(var.index)
    }

    /// Evaluates an exact program at the current state and time.
    pub fn evaluate(&self, program: &Program) -> Vec<f64> {
        self.evaluate_as(program)
    }

    pub fn evaluate_as<T: Number>(&self, program: &Program) -> Vec<T> {
        program.values(|var| if var == TIME { self.time() } else { self.variable(var) }.into())
    }

    /// Evaluates an exact program and its directional derivative along `direction`, at fixed time, using dual numbers.
    pub fn derive(&self, program: &Program, direction: &[f64]) -> Vec<Dual> {
        program.values(|var: Var| match self.coordinate_of(var) {
            Some(i) => Dual { value: self.variable(var), rate: direction[i] },
            None if var == TIME => self.time().into(),
            None => self.variable(var).into(),
        })
    }

    /// A copy whose coordinates and signs are those just before the last pulse. All other fields keep their current values.
    pub fn before_pulse(&self) -> Trajectory<'l> {
        let mut earlier = Trajectory::from_record(self.layout, self.record().to_vec());
        earlier.coordinates_mut().copy_from_slice(&self[Field::Before][..self.layout.states]);
        earlier.signs_mut().copy_from_slice(&self[Field::SignBefore]);
        earlier
    }

    pub fn doubts(&self) -> Doubts {
        Doubts::of(self.get(Field::Doubts))
    }

    pub fn inputs(&self) -> &[f64] {
        &self[Field::Input]
    }

    #[inline]
    pub fn status(&self) -> Status {
        Status::of(self.get(Field::Status))
    }

    #[inline]
    pub fn time(&self) -> f64 {
        self.get(Field::Time) + self.get(Field::TimeLo)
    }

    /// The time until a clock is due.
    pub fn wait(&self, clock: usize) -> f64 {
        self[Field::Wait][clock] + self[Field::WaitLo][clock]
    }

    /// The number of section pulses in the last segment.
    pub fn pulses(&self) -> f64 {
        self.get(Field::Count)
    }

    /// Step attempts in the last segment.
    pub fn steps(&self) -> f64 {
        self.get(Field::Steps)
    }

    pub fn step_size(&self) -> f64 {
        self.get(Field::Step)
    }

    pub fn is_implicit(&self) -> bool {
        self.get(Field::IsImplicit) != 0.0
    }

    /// The states in the engine's coordinates.
    pub fn coordinates(&self) -> &[f64] {
        &self[Field::Y][..self.layout.states]
    }

    /// The sign of each state x that is integrated as ln |x|. These states come first among the coordinates.
    pub fn signs(&self) -> &[f64] {
        &self[Field::Sign]
    }

    /// Whether a state that is integrated as a logarithm is exactly zero, which a sign of zero represents.
    pub fn is_pinned(&self, coordinate: usize) -> bool {
        self.signs().get(coordinate) == Some(&0.0)
    }

    /// The scale for relative changes in a coordinate: 1 for a logarithm, and otherwise the larger of its magnitude and
    /// its recent peak, or 1 if both are zero.
    pub fn scale(&self, coordinate: usize) -> f64 {
        let Some(plain) = coordinate.checked_sub(self.layout.logs) else { return 1.0 };
        match self[Field::Peak][plain].max(self[Field::Y][coordinate].abs()) {
            0.0 => 1.0,
            size => size,
        }
    }

    /// The value of a state in the model's own variables, with any logarithmic transform undone.
    #[inline]
    pub fn value(&self, coordinate: usize) -> f64 {
        state_from_coordinate(self[Field::Y][coordinate], self.signs().get(coordinate).copied())
    }

    pub fn value_before(&self, coordinate: usize) -> f64 {
        state_from_coordinate(
            self[Field::Before][coordinate],
            self[Field::SignBefore].get(coordinate).copied(),
        )
    }

    /// When each guard was last crossed.
    pub fn crossing_times(&self) -> &[f64] {
        &self[Field::LastCrossing]
    }

    /// Whether the guard's last crossing was at the current time, to within rounding error.
    pub fn is_on_guard(&self, guard: usize) -> bool {
        // The reference engine records a crossing's full time. The others record only the high part of the double-float.
        let is_crossing_time =
            |now: f64| (now - self[Field::LastCrossing][guard]).abs() <= 4.0 * f64::EPSILON * now.abs();
        is_crossing_time(self.get(Field::Time)) || is_crossing_time(self.time())
    }

    /// Event counts: each switch's mode changes, followed by each pulse's firings. Only the reference engine records them.
    pub fn tally(&self) -> &[f64] {
        &self[Field::Tally]
    }

    /// Whether the state is in sliding mode on a surface. `slide` indexes only the switches that admit sliding.
    pub fn slides(&self, slide: usize) -> bool {
        self[Field::Slides][slide] != 0.0
    }

    /// Whether a pulse fired at the last event. Only the reference engine records this.
    pub fn has_fired(&self, pulse: usize) -> bool {
        self[Field::Fired][pulse] != 0.0
    }

    /// The renormalised tangent vector. The solution of the variational equation is this vector times exp(`LogNorm`).
    pub fn tangent(&self) -> &[f64] {
        let tangent = &self[Field::Y][self.layout.tracked..];
        &tangent[..tangent.len().min(self.layout.states)]
    }
}

/// Converts a coordinate u to its state: sign × exp(u) for a logarithmic coordinate, which has a sign, and otherwise u.
#[inline]
pub fn state_from_coordinate(coordinate: f64, sign: Option<f64>) -> f64 {
    sign.map_or(coordinate, |sign| Binary::SignedExp.apply(sign, coordinate) + 0.0)
}

impl<Record: AsRef<[f64]> + AsMut<[f64]>> Trajectory<'_, Record> {
    /// Sets every element of a field.
    #[inline]
    pub fn set(&mut self, field: Field, value: f64) {
        self[field].fill(value);
    }

    pub fn record_mut(&mut self) -> &mut [f64] {
        self.record.as_mut()
    }

    pub fn set_implicit(&mut self, is_implicit: bool) {
        self.set(Field::IsImplicit, is_implicit.into());
    }

    pub fn set_status(&mut self, status: Status) {
        self.set(Field::Status, status.code());
    }

    pub fn raise(&mut self, doubt: Doubt) {
        self.set(Field::Doubts, self.doubts().with(doubt).code());
    }

    pub fn set_time(&mut self, time: f64) {
        [self[Field::Time][0], self[Field::TimeLo][0]] = double_float(time);
    }

    pub fn set_wait(&mut self, clock: usize, wait: f64) {
        [self[Field::Wait][clock], self[Field::WaitLo][clock]] = double_float(wait);
    }

    pub fn coordinates_mut(&mut self) -> &mut [f64] {
        let states = self.layout.states;
        &mut self[Field::Y][..states]
    }

    pub fn signs_mut(&mut self) -> &mut [f64] {
        &mut self[Field::Sign]
    }

    /// Sets a population to exactly zero.
    pub fn extinguish(&mut self, coordinate: usize) {
        let field = if coordinate < self.layout.logs { Field::Sign } else { Field::Y };
        self[field][coordinate] = 0.0;
    }

    /// Copies the state, error scales and switch modes from another trajectory of the same model, whose parameter values
    /// and layout may differ. Time and clocks are not copied. The method becomes implicit if it was in either trajectory.
    pub fn copy_state_from(&mut self, from: &Trajectory) {
        let tracked = self.layout.tracked;
        self[Field::Y][..tracked].copy_from_slice(&from[Field::Y][..tracked]);
        self.copy(&[Field::Sign, Field::Peak, Field::Side, Field::Branch, Field::Whole, Field::Slides], from);
        self.set_implicit(self.is_implicit() || from.is_implicit());
    }

    fn copy(&mut self, fields: &[Field], from: &Trajectory) {
        for &field in fields {
            self[field].copy_from_slice(&from[field]);
        }
    }

    pub fn tangent_mut(&mut self) -> &mut [f64] {
        let (tracked, length) = (self.layout.tracked, self.tangent().len());
        &mut self[Field::Y][tracked..tracked + length]
    }
}

/// Splits a number into a double-float `[high, low]`, which keeps 48 significant bits when both parts are rounded to f32.
pub fn double_float(value: f64) -> [f64; 2] {
    let leading = Unary::Single.apply(value);
    [leading, value - leading]
}
