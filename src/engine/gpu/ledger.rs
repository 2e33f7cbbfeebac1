//! The host's account of the points that a device holds. From it they can be begun again after a fault.

use crate::engine::real::Real;
use crate::engine::{Port, Rows};

/// A grid has fewer points than this.
const NO_POINT: u32 = u32::MAX;

pub struct Ledger<R> {
    /// The values that a point comes with.
    width: usize,
    /// For each slot that has been used, its point while it has one, and that point's values.
    points: Vec<u32>,
    values: Vec<R>,
    held: usize,
    /// Points that a device has lost.
    returned: Rows,
    supplied: Rows,
}

impl<R: Real> Ledger<R> {
    pub fn new(width: usize) -> Self {
        let (returned, supplied) = (Rows::default(), Rows::default());
        Self { width, points: Vec::new(), values: Vec::new(), held: 0, returned, supplied }
    }

    /// Slots that are in use.
    pub fn held(&self) -> usize {
        self.held
    }

    pub fn lost(&self) -> usize {
        self.returned.points.len()
    }

    /// Gives up to `room` points a slot each, and appends a row for each: its slot, then its values.
    pub fn admit(&mut self, port: &mut dyn Port, room: usize, rows: &mut Vec<R>) -> usize {
        self.supplied.clear();
        let kept = self.lost().saturating_sub(room);
        self.supplied.points.extend(self.returned.points.drain(kept..));
        self.supplied.values.extend(self.returned.values.drain(kept * self.width..));
        if self.supplied.points.len() < room {
            port.supply(room - self.supplied.points.len(), &mut self.supplied);
        }
        self.held += self.supplied.points.len();
        self.points.resize(self.points.len().max(self.held), NO_POINT);
        self.values.resize(self.points.len() * self.width, R::default());

        // Slots are filled in order, so that neighbours in a queue are neighbours in memory, here and there.
        let slots = self.points.iter_mut().zip(self.values.chunks_exact_mut(self.width)).enumerate();
        let free = slots.filter(|(_, (point, _))| **point == NO_POINT);
        for ((point, values), (slot, (holder, kept))) in self.supplied.iter().zip(free) {
            *holder = point as u32;
            rows.push(R::of(slot as f64));
            for (kept, &value) in kept.iter_mut().zip(values) {
                *kept = R::of(value);
                rows.push(*kept);
            }
        }
        self.supplied.points.len()
    }

    /// Frees the slots of rows that have come back, and appends those rows under their points. If one lacks
    /// the stamp, or is from a slot that holds no point, none is taken.
    pub fn release(
        &mut self,
        values: &[R],
        row_length: usize,
        stamp: u32,
        rows: &mut Rows,
    ) -> Result<(), String> {
        let slot_of = |row: &[R]| (row[0].into() as u32).wrapping_sub(stamp) as usize;
        let is_stray = |row: &[R]| self.points.get(slot_of(row)).is_none_or(|&point| point == NO_POINT);
        if values.chunks_exact(row_length).any(is_stray) {
            return Err("a row came back that was not this submission's".into());
        }
        for row in values.chunks_exact(row_length) {
            rows.points.push(std::mem::replace(&mut self.points[slot_of(row)], NO_POINT) as usize);
            rows.values.extend(row[1..].iter().map(|&value| value.into()));
            self.held -= 1;
        }
        Ok(())
    }

    /// The device has lost all that it held.
    pub fn take_back(&mut self) {
        for (point, values) in self.points.drain(..).zip(self.values.chunks_exact(self.width)) {
            if point != NO_POINT {
                self.returned.points.push(point as usize);
                self.returned.values.extend(values.iter().map(|&value| value.into()));
            }
        }
        self.held = 0;
    }
}
