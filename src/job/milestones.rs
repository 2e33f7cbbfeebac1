//! How far a piece of work has got, for whoever watches it from another thread.

use std::sync::Mutex;

use crate::threads::lock;

#[derive(Clone, Copy, Default)]
pub struct Milestone {
    /// What is being counted, such as "curves traced".
    pub what: &'static str,
    pub done: usize,
    pub total: usize,
}

#[derive(Default)]
pub struct Milestones(Mutex<Milestone>);

impl Milestones {
    pub fn begin(&self, what: &'static str, total: usize) {
        *lock(&self.0) = Milestone { what, done: 0, total };
    }

    pub fn advance(&self, count: usize) {
        lock(&self.0).done += count;
    }

    pub fn latest(&self) -> Milestone {
        *lock(&self.0)
    }
}
