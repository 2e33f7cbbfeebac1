//! The host's account of the points that a device holds. From it they can be begun again after a fault.

use crate::engine::{Port, Rows};

pub struct Ledger {
    /// The values that a point comes with.
    width: usize,
    /// For each slot that has been used, its point while it has one, and that point's values.
    points: Vec<Option<usize>>,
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

    /// Gives up to `room` points a slot each, and makes a row for each: its slot, then its values.
    pub fn admit(&mut self, port: &mut dyn Port, room: usize, rows: &mut Vec<f64>) -> usize {
        self.supplied.clear();
        let kept = self.lost().saturating_sub(room);
        self.supplied.points.extend(self.returned.points.drain(kept..));
        self.supplied.values.extend(self.returned.values.drain(kept * self.width..));
        if self.supplied.points.len() < room {
            port.supply(room - self.supplied.points.len(), &mut self.supplied);
        }
        rows.clear();
        for (point, values) in self.supplied.iter() {
            let slot = self.free.pop().unwrap_or_else(|| {
                self.points.push(None);
                self.values.resize(self.points.len() * self.width, 0.0);
                self.points.len() - 1
            });
            self.points[slot] = Some(point);
            self.values[slot * self.width..][..self.width].copy_from_slice(values);
            rows.push(slot as f64);
            rows.extend_from_slice(values);
        }
        self.supplied.points.len()
    }

    pub fn point_in(&self, slot: usize) -> Option<usize> {
        *self.points.get(slot)?
    }

    pub fn release(&mut self, slot: usize) {
        if self.points[slot].take().is_some() {
            self.free.push(slot);
        }
    }

    /// The device has lost all that it held.
    pub fn take_back(&mut self) {
        for (slot, point) in self.points.drain(..).enumerate() {
            if let Some(point) = point {
                self.returned.points.push(point);
                self.returned.values.extend(&self.values[slot * self.width..][..self.width]);
            }
        }
        self.free.clear();
    }
}
