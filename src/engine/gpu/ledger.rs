//! The host's list of the points that a device holds, with their inputs, so that they can be restarted after a fault.

use crate::engine::real::Real;
use crate::engine::{Port, Rows};

/// A grid has fewer points than this.
const NO_POINT: u32 = u32::MAX;

pub struct Ledger<R> {
    /// The number of values that a point arrives with.
    width: usize,
    /// The point in each slot that has been used, or `NO_POINT` if the slot is free.
    points: Vec<u32>,
    /// The values that each slot's point arrived with, `width` to a slot.
    values: Vec<R>,
    held: usize,
    /// The points that a failed device lost, which wait to be admitted again.
    returned: Rows,
    supplied: Rows,
}

impl<R: Real> Ledger<R> {
    pub fn new(width: usize) -> Self {
        let (returned, supplied) = (Rows::default(), Rows::default());
        Self { width, points: Vec::new(), values: Vec::new(), held: 0, returned, supplied }
    }

    /// The number of slots in use.
    pub fn held(&self) -> usize {
        self.held
    }

    pub fn lost(&self) -> usize {
        self.returned.points.len()
    }

    /// Assigns slots to at most `room` points, lost ones first, and returns their number. Appends a row for each: its slot
    /// number, then its values.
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

        // Slots are filled in order, so that neighbours in a queue are neighbours in memory, on both host and device.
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

    /// Frees the slots of the rows that the device has returned, and appends those rows to `rows` with their points. Fails,
    /// and takes no row, if any has the wrong stamp or comes from a free slot.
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

    /// Frees all slots after a device failure, and queues their points to be admitted again.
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
