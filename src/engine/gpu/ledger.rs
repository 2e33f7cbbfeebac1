//! The host's account of the points that a device holds. From it they can be begun again after a fault.

use crate::engine::real::Real;
use crate::engine::{Port, Rows};

const NO_POINT: usize = usize::MAX;

pub struct Ledger {
    /// The values that a point comes with.
    width: usize,
    /// For each slot that has been used, its point while it has one, and that point's values.
    points: Vec<usize>,
    values: Vec<f64>,
    free: Vec<usize>,
    /// Points that a device has lost.
    returned: Rows,
    supplied: Rows,
}

impl Ledger {
    pub fn new(width: usize) -> Self {
        let (returned, supplied) = (Rows::default(), Rows::default());
        Self { width, points: Vec::new(), values: Vec::new(), free: Vec::new(), returned, supplied }
    }

    /// Slots that are in use.
    pub fn held(&self) -> usize {
        self.points.len() - self.free.len()
    }

    pub fn lost(&self) -> usize {
        self.returned.points.len()
    }

    /// Gives up to `room` points a slot each, and appends a row for each: its slot, then its values.
    pub fn admit<R: Real>(&mut self, port: &mut dyn Port, room: usize, rows: &mut Vec<R>) -> usize {
        self.supplied.clear();
        let kept = self.lost().saturating_sub(room);
        self.supplied.points.extend(self.returned.points.drain(kept..));
        self.supplied.values.extend(self.returned.values.drain(kept * self.width..));
        if self.supplied.points.len() < room {
            port.supply(room - self.supplied.points.len(), &mut self.supplied);
        }
        for (point, values) in self.supplied.iter() {
            let slot = self.free.pop().unwrap_or_else(|| {
                self.points.push(NO_POINT);
                self.values.resize(self.points.len() * self.width, 0.0);
                self.points.len() - 1
            });
            self.points[slot] = point;
            rows.push(R::of(slot as f64));
            for (kept, &value) in self.values[slot * self.width..].iter_mut().zip(values) {
                *kept = value;
                rows.push(R::of(value));
            }
        }
        self.supplied.points.len()
    }

    /// Frees the slots of rows that have come back, and appends those rows under their points. If one is
    /// from a slot that holds no point, none is taken.
    pub fn release<R: Real>(
        &mut self,
        values: &[R],
        row_length: usize,
        rows: &mut Rows,
    ) -> Result<(), String> {
        let slot_of = |row: &[R]| row[0].into() as usize;
        if values
            .chunks(row_length)
            .any(|row| self.points.get(slot_of(row)).is_none_or(|&point| point == NO_POINT))
        {
            return Err("a row came back from an empty slot".into());
        }
        for row in values.chunks(row_length) {
            rows.points.push(std::mem::replace(&mut self.points[slot_of(row)], NO_POINT));
            rows.values.extend(row[1..].iter().map(|&value| value.into()));
            self.free.push(slot_of(row));
        }
        Ok(())
    }

    /// The device has lost all that it held.
    pub fn take_back(&mut self) {
        for (slot, point) in self.points.drain(..).enumerate() {
            if point != NO_POINT {
                self.returned.points.push(point);
                self.returned.values.extend(&self.values[slot * self.width..][..self.width]);
            }
        }
        self.free.clear();
    }
}
