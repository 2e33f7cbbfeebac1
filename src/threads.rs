//! The one pool of threads that all parallel work runs on.

use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::error::{Error, Result};

pub fn all_cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Runs `work` with its parallel iterators and broadcasts on so many threads.
pub fn with_threads<T: Send>(threads: usize, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
    pool.map_err(|cause| Error::Run(format!("cannot start {threads} threads: {cause}")))?.install(work)
}

/// Nothing under the project's locks is used again after a panic, except to end the work.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
