//! A trajectory's record: where it is, what its next segment is to do, and what the last one found.
//!
//! This is the host's view of it, in f64.

use std::ops::{Index, IndexMut};

use super::doubt::{Doubt, Doubts};
use super::field::Field;
use super::layout::Layout;
use super::status::Status;
use crate::expr::{Binary, Dual, Number, Program, Unary, Var};
use crate::scenario::TIME;

/// A count or a wait that never runs out.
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
    pub fn over(layout: &'l Layout, record: Record) -> Self {
        Self { layout, record }
    }

    #[inline]
    pub fn get(&self, field: Field) -> f64 {
        self[field][0]
    }

    pub fn record(&self) -> &[f64] {
        self.record.as_ref()
    }

    /// The value of a variable of the system's exact programs, other than time.
    #[inline]
    pub fn variable(&self, var: Var) -> f64 {
        match self.coordinate_of(var) {
            Some(coordinate) => self[Field::Y][coordinate],
            None => self[Field::of(var)][var.index],
        }
    }

    /// The coordinate that a variable of the system's exact programs stands for, if any.
    #[inline]
    pub fn coordinate_of(&self, var: Var) -> Option<usize> {
        (Field::Z.contains(var)).then_some(var.index)
    }

    /// One of the system's exact programs, at the trajectory's state and time.
    pub fn evaluate(&self, program: &Program) -> Vec<f64> {
        self.evaluate_as(program)
    }

    pub fn evaluate_as<T: Number>(&self, program: &Program) -> Vec<T> {
        program.values(|var| if var == TIME { self.time() } else { self.variable(var) }.into())
    }

    /// The same, with the rates of change as the coordinates move in a direction.
    pub fn derive(&self, program: &Program, direction: &[f64]) -> Vec<Dual> {
        program.values(|var: Var| match self.coordinate_of(var) {
            Some(i) => Dual { value: self.variable(var), rate: direction[i] },
            None if var == TIME => self.time().into(),
            None => self.variable(var).into(),
        })
    }

    /// The trajectory as it was just before its last pulse.
    pub fn before_pulse(&self) -> Trajectory<'l> {
        let mut earlier = Trajectory::over(self.layout, self.record().to_vec());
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

    /// Section pulses in the last segment, and how many it was to have.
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

    /// Of the states that are held as logarithms.
    pub fn signs(&self) -> &[f64] {
        &self[Field::Sign]
    }

    /// Whether a state held as a logarithm is exactly zero.
    pub fn is_pinned(&self, coordinate: usize) -> bool {
        self.signs().get(coordinate) == Some(&0.0)
    }

    /// The size against which a coordinate's changes are judged.
    pub fn scale(&self, coordinate: usize) -> f64 {
        let Some(plain) = coordinate.checked_sub(self.layout.logs) else { return 1.0 };
        match self[Field::Peak][plain].max(self[Field::Y][coordinate].abs()) {
            0.0 => 1.0,
            size => size,
        }
    }

    /// A state in the user's units.
    #[inline]
    pub fn value(&self, coordinate: usize) -> f64 {
        in_own_units(self[Field::Y][coordinate], self.signs().get(coordinate).copied())
    }

    pub fn value_before(&self, coordinate: usize) -> f64 {
        in_own_units(self[Field::Before][coordinate], self[Field::SignBefore].get(coordinate).copied())
    }

    /// When each guard was last crossed.
    pub fn crossing_times(&self) -> &[f64] {
        &self[Field::LastCrossing]
    }

    pub fn is_on_guard(&self, guard: usize) -> bool {
        // The reference notes a crossing's whole time, and the other engines its leading part.
        let is_then =
            |now: f64| (now - self[Field::LastCrossing][guard]).abs() <= 4.0 * f64::EPSILON * now.abs();
        is_then(self.get(Field::Time)) || is_then(self.time())
    }

    /// How often each switch has changed, and then each pulse has fired. Only the reference keeps this.
    pub fn tally(&self) -> &[f64] {
        &self[Field::Tally]
    }

    pub fn slides(&self, slide: usize) -> bool {
        self[Field::Slides][slide] != 0.0
    }

    /// Whether a pulse fired at the last event. Only the reference keeps this.
    pub fn has_fired(&self, pulse: usize) -> bool {
        self[Field::Fired][pulse] != 0.0
    }

    /// The tangent's direction. Its length is the exponential of `LogNorm`.
    pub fn tangent(&self) -> &[f64] {
        let tangent = &self[Field::Y][self.layout.tracked..];
        &tangent[..tangent.len().min(self.layout.states)]
    }
}

/// A state from its coordinate, and from its sign if it is held as a logarithm.
#[inline]
pub fn in_own_units(coordinate: f64, sign: Option<f64>) -> f64 {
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

    /// Takes the state of a trajectory of the same model, which may have other values or needs.
    pub fn take_state(&mut self, from: &Trajectory) {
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

/// Splits a number so that an f32 engine, which rounds each part, keeps 48 bits of it.
pub fn double_float(value: f64) -> [f64; 2] {
    let leading = Unary::Single.apply(value);
    [leading, value - leading]
}
