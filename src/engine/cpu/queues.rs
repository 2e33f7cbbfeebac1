//! The slots of the points in hand, and the stage that each waits for.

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
}

#[derive(Clone, Copy)]
pub struct Entry {
    pub slot: usize,
    pub stage: StageId,
}

/// Stages that integrate by the same method share a queue, and so fill one block together.
pub struct Queues<'c> {
    queue_of: &'c [usize],
    pub waiting: Vec<VecDeque<Entry>>,
}

impl<'c> Queues<'c> {
    pub fn new(queue_of: &'c [usize]) -> Self {
        Self { queue_of, waiting: vec![VecDeque::new(); queue_of.len()] }
    }

    #[inline(always)]
    pub fn send(&mut self, slot: usize, stage: StageId) {
        self.waiting[self.queue_of[stage.0]].push_back(Entry { slot, stage });
    }
}
