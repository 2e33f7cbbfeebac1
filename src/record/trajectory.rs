//! A trajectory's record: where it is, what its next segment is to do, and what the last one found.
//!
//! Engines index the record by [`Field`]. Everything above them uses the methods.

use std::ops::{Index, IndexMut};

use super::field::Field;
use super::layout::Layout;
use super::status::{Doubt, Status};
use crate::expr::{Binary, Unary, Var};

/// A count or a wait that never runs out.
pub const NEVER: f64 = 1e30;

#[derive(Clone)]
pub struct Trajectory<'l, Record = Vec<f64>> {
    pub layout: &'l Layout,
    record: Record,
}

/// The nearest return to the anchor in the last segment.
#[derive(Clone, Copy)]
pub struct Recurrence {
    /// In section pulses; zero if there was none.
    pub lag: usize,
    pub distance: f64,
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

    /// The trajectory as it was just before its last pulse.
    pub fn before_pulse(&self) -> Self {
        let (mut earlier, states) = (self.clone(), self.layout.states);
        earlier.coordinates_mut().copy_from_slice(&self[Field::Before][..states]);
        earlier.signs_mut().copy_from_slice(&self[Field::SignBefore]);
        earlier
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

    /// As an [`Engine`](super::Engine) takes it.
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

    pub fn inputs(&self) -> &[f64] {
        &self[Field::Input]
    }

    #[inline]
    pub fn status(&self) -> Status {
        Status::ALL[self.get(Field::Status) as usize]
    }

    #[inline]
    pub fn doubt(&self) -> Doubt {
        Doubt::ALL[self.get(Field::Doubt) as usize]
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

    pub fn pulse_goal(&self) -> f64 {
        self.get(Field::Goal)
    }

    /// Step attempts in the last segment.
    pub fn steps(&self) -> f64 {
        self.get(Field::Steps)
    }

    pub fn step_size(&self) -> f64 {
        self.get(Field::Step)
    }

    /// The step attempts that each section pulse allows for reaching the next.
    pub fn patience(&self) -> f64 {
        self.get(Field::StepBudget)
    }

    pub fn is_implicit(&self) -> bool {
        self.get(Field::IsImplicit) != 0.0
    }

    pub fn patience_limit(&self) -> f64 {
        self.get(Field::PatienceLimit)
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

    /// 1 for each guard whose condition holds, -1 for each whose does not.
    pub fn sides(&self) -> &[f64] {
        &self[Field::Side]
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

    /// The tangent's direction. Its length is the exponential of [`Self::growth`].
    pub fn tangent(&self) -> &[f64] {
        let tangent = &self[Field::Y][self.layout.tracked..];
        &tangent[..tangent.len().min(self.layout.states)]
    }

    /// The tangent's component in time.
    pub fn time_shift(&self) -> f64 {
        self.get(Field::Shift)
    }

    pub fn growth(&self) -> f64 {
        self.get(Field::LogNorm)
    }

    /// A component of the tangent, at its full length, just before the last pulse.
    pub fn tangent_before(&self, coordinate: usize) -> f64 {
        let (before, states) = (&self[Field::Before], self.layout.states);
        before[states + coordinate] * before[2 * states].exp()
    }

    /// The coordinates at which the search for a recurrence began.
    pub fn anchor(&self) -> &[f64] {
        &self[Field::ReferencePoint]
    }

    /// The farthest that each guard has been from zero.
    pub fn reaches(&self) -> &[f64] {
        &self[Field::Reach]
    }

    pub fn slide_count(&self) -> usize {
        self[Field::Slides].iter().sum::<f64>() as usize
    }

    pub fn recurrence(&self) -> Recurrence {
        Recurrence { lag: self.get(Field::ReturnLag) as usize, distance: self.get(Field::ReturnDistance) }
    }

    /// The least and greatest value of a coordinate, or of an output that follows them, since [`Self::begin_statistics`].
    pub fn extremes(&self, coordinate: usize) -> [f64; 2] {
        [self[Field::Min][coordinate], self[Field::Max][coordinate]]
    }

    pub fn integral(&self, coordinate: usize) -> f64 {
        self[Field::Y][self.layout.tracked + coordinate]
    }
}

/// A state from its coordinate, and from its sign if it is held as a logarithm.
#[inline]
pub fn in_own_units(held: f64, sign: Option<f64>) -> f64 {
    sign.map_or(held, |sign| Binary::SignedExp.apply(sign, held) + 0.0)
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

    /// Readies the trajectory to go on for so many section pulses, or without end.
    pub fn begin_segment(&mut self, pulses: Option<usize>) {
        if self.status() == Status::Done {
            self.set_status(Status::AtEvent);
        }
        self.set(Field::Goal, pulses.map_or(NEVER, |pulses| pulses as f64));
        self.set(Field::StepsLeft, self.patience());
        self.set(Field::Count, 0.0);
        for i in 0..self[Field::Centre].len() {
            self[Field::Centre][i] = self[Field::Y][i];
        }
        self.forget_steps();
    }

    pub fn forget_steps(&mut self) {
        self.set(Field::Steps, 0.0);
    }

    pub fn set_steps_left(&mut self, steps: f64) {
        self.set(Field::StepsLeft, steps);
    }

    pub fn set_patience(&mut self, steps: f64) {
        self.set(Field::StepBudget, steps);
    }

    pub fn set_implicit(&mut self, is_implicit: bool) {
        self.set(Field::IsImplicit, is_implicit.into());
    }

    pub fn set_patience_limit(&mut self, steps: f64) {
        self.set(Field::PatienceLimit, steps);
    }

    pub fn set_status(&mut self, status: Status) {
        self.set(Field::Status, status.code());
    }

    pub fn set_doubt(&mut self, doubt: Doubt) {
        self.set(Field::Doubt, doubt.code());
    }

    pub fn raise(&mut self, doubt: Doubt) {
        self.set_doubt(self.doubt().max(doubt));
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

    /// Takes what another trajectory has learnt of the states' sizes and of the steps between pulses.
    pub fn take_scales(&mut self, from: &Trajectory) {
        self.copy(&[Field::Peak, Field::StepBudget], from);
    }

    /// Judges each state on the larger of its scales here and in another trajectory.
    pub fn widen_scales(&mut self, from: &Trajectory) {
        for i in self.layout.logs..self.layout.states {
            let plain = i - self.layout.logs;
            self[Field::Peak][plain] = self[Field::Peak][plain].max(from.scale(i));
        }
    }

    pub fn take_state_before(&mut self, from: &Trajectory) {
        self.copy(&[Field::Before, Field::SignBefore], from);
    }

    fn copy(&mut self, fields: &[Field], from: &Trajectory) {
        for &field in fields {
            self[field].copy_from_slice(&from[field]);
        }
    }

    /// After the state has been moved by hand, the guards' sides must follow from their values alone.
    pub fn forget_sides(&mut self) {
        self.set(Field::Side, -1.0);
    }

    /// Puts the trajectory at its section, with the pulse about to be set off by the system's last clock.
    pub fn prepare_kick(&mut self) {
        self.set_status(Status::AtEvent);
        self.forget_sides();
        self.set(Field::LastCrossing, -NEVER);
        self.set_wait(self.layout.clocks - 1, 0.0);
    }

    pub fn tangent_mut(&mut self) -> &mut [f64] {
        let (tracked, length) = (self.layout.tracked, self.tangent().len());
        &mut self[Field::Y][tracked..tracked + length]
    }

    pub fn set_time_shift(&mut self, shift: f64) {
        self.set(Field::Shift, shift);
    }

    /// Clears the tangent and what has been measured with it, and looks for no recurrence.
    pub fn reset_tangent(&mut self) {
        self.tangent_mut().fill(0.0);
        for field in [Field::Shift, Field::LogNorm, Field::ReturnLag, Field::ReturnDistance] {
            self.set(field, 0.0);
        }
        self.set(Field::MaxLogNorm, NEVER);
    }

    /// Measures the tangent's growth from here on, and looks for a return to the present state, in phase
    /// with a forcing of this frequency. A return counts only while the growth is below the limit.
    pub fn watch_for_recurrence(&mut self, weights: &[f64], frequency: f64, growth_limit: f64) {
        for (i, &weight) in weights.iter().enumerate() {
            self[Field::ReferencePoint][i] = self[Field::Y][i];
            self[Field::Weight][i] = weight;
        }
        self.set(Field::MaxLogNorm, growth_limit);
        self.set(Field::LogNorm, 0.0);
        self.set(Field::ReturnLag, 0.0);
        self.set(Field::ReturnDistance, 1.0);
        self.set(Field::Frequency, frequency);
        self.set(Field::ReferenceTime, self.get(Field::Time));
        self.set(Field::ReferenceTimeLo, self.get(Field::TimeLo));
    }

    /// Gathers integrals and extremes from here on, in place of a tangent.
    pub fn begin_statistics(&mut self) {
        let tracked = self.layout.tracked;
        self[Field::Y][tracked..].fill(0.0);
        self[Field::Min].fill(NEVER);
        self[Field::Max].fill(-NEVER);
        for i in 0..self.layout.states {
            (self[Field::Min][i], self[Field::Max][i]) = (self.value(i), self.value(i));
        }
    }
}

/// Splits a number so that an f32 engine, which rounds each part, keeps 48 bits of it.
pub fn double_float(value: f64) -> [f64; 2] {
    let leading = Unary::Single.apply(value);
    [leading, value - leading]
}
