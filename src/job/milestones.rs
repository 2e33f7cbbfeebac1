//! Progress and cancellation of work that another thread watches.

use std::ops::ControlFlow;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use crate::error::{Error, Result};
use crate::threads::lock;

/// A study's progress. A study with several phases counts each from zero.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Milestone {
    /// What is being counted, such as "points computed".
    pub what: &'static str,
    /// How many are done.
    pub done: usize,
    /// How many there are; zero before the work has begun.
    pub total: usize,
}

#[derive(Default)]
pub struct Milestones {
    latest: Mutex<Milestone>,
    is_cancelled: AtomicBool,
}

impl Milestones {
    /// Runs `work` on another thread, and calls `show` on this one: at once, and then after each `interval`. If `show`
    /// returns `Break`, the work is cancelled.
    pub fn watch<T: Send>(
        interval: Duration,
        mut show: impl FnMut(Milestone) -> ControlFlow<()>,
        work: impl FnOnce(&Self) -> Result<T> + Send,
    ) -> Result<T> {
        let (this, (running, ended)) = (&Self::default(), mpsc::channel::<()>());
        let latest = || *lock(&this.latest);
        if show(latest()).is_break() {
            return Err(Error::Cancelled);
        }
        std::thread::scope(|scope| {
            let worker = scope.spawn(move || {
                let _running = running;
                work(this)
            });
            while ended.recv_timeout(interval) == Err(RecvTimeoutError::Timeout) {
                if show(latest()).is_break() {
                    this.is_cancelled.store(true, Ordering::Relaxed);
                    break;
                }
            }
            let outcome = worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            this.advance(0).and(outcome)
        })
    }

    pub fn begin(&self, what: &'static str, total: usize) {
        *lock(&self.latest) = Milestone { what, done: 0, total };
    }

    /// Adds `count` to the work done. Returns an error once the work has been cancelled.
    pub fn advance(&self, count: usize) -> Result<()> {
        lock(&self.latest).done += count;
        self.check()
    }

    pub fn check(&self) -> Result<()> {
        if self.is_cancelled.load(Ordering::Relaxed) { Err(Error::Cancelled) } else { Ok(()) }
    }
}
