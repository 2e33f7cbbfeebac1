//! The slots of the points in progress, and each stage's queue of slots.

use std::cell::Cell;
use std::collections::VecDeque;

use crate::engine::StageId;

pub struct Slots<R> {
    values: Vec<R>,
    length: usize,
}

impl<R: Copy + Default> Slots<R> {
    pub fn new(length: usize) -> Self {
        Self { values: Vec::new(), length }
    }

    /// Makes one more slot, and returns its number.
    pub fn add(&mut self) -> usize {
        self.values.resize(self.values.len() + self.length, R::default());
        self.values.len() / self.length - 1
    }

    #[inline(always)]
    pub fn get(&self, slot: usize) -> &[R] {
        &self.values[slot * self.length..][..self.length]
    }

    #[inline(always)]
    pub fn get_mut(&mut self, slot: usize) -> &mut [R] {
        &mut self.values[slot * self.length..][..self.length]
    }

    /// Gives access to several slots at once.
    #[inline(always)]
    pub fn shared<'s>(&'s mut self) -> impl Fn(usize) -> &'s [Cell<R>] {
        let (values, length) = (Cell::from_mut(&mut self.values[..]).as_slice_of_cells(), self.length);
        move |slot| &values[slot * length..][..length]
    }
}

/// The slots that wait for each stage.
pub struct Queues {
    pub waiting: Vec<VecDeque<usize>>,
}

impl Queues {
    pub fn new(stages: usize) -> Self {
        Self { waiting: vec![VecDeque::new(); stages] }
    }

    #[inline(always)]
    pub fn send(&mut self, slot: usize, stage: StageId) {
        self.waiting[stage.0].push_back(slot);
    }
}
