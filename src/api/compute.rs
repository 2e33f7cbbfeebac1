//! Runs a study in memory, and reports its progress on the caller's thread.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::{Answer, Study};
use crate::engine::gpu::Warn;
use crate::error::Result;
use crate::job::{Job, Milestone, Milestones, Setup, Table};
use crate::run::{Progress, Reporter, choose_device};
use crate::schedule::Solver;
use crate::study;
use crate::threads::{all_cores, lock, with_threads};

const REPORT_INTERVAL: Duration = Duration::from_millis(50);

impl Study {
    /// Computes the answer. Nothing is stored or printed.
    ///
    /// # Errors
    ///
    /// If the study is invalid for its scenario, or a device fails. A point that fails is not an error: it gets a status.
    pub fn run(&self) -> Result<Answer> {
        self.run_with(|_| ControlFlow::Continue(()))
    }

    /// Computes the answer as [`Study::run`] does, and reports progress. `watch` is called on this thread, at once and
    /// then many times a second. It cancels the study by returning `ControlFlow::Break`.
    ///
    /// ```
    /// use std::ops::ControlFlow;
    /// use pulsemap::{Command, Error, Scenario, Study};
    ///
    /// let algae = Scenario::load("algae-fish")?;
    /// let study = Study::new(&algae, Command::Map).sweep("p", 0.1..=0.9, 1000).sweep("q", 0.0..=3.0, 1000);
    /// let outcome = study.run_with(|progress| match progress.done {
    ///     0..1000 => ControlFlow::Continue(()),
    ///     _ => ControlFlow::Break(()),
    /// });
    /// assert!(matches!(outcome, Err(Error::Cancelled)));
    /// # Ok::<(), pulsemap::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Those of [`Study::run`], and [`Error::Cancelled`](crate::Error::Cancelled) after a cancellation, once the points
    /// or trajectories in progress have ended.
    pub fn run_with(&self, watch: impl FnMut(Milestone) -> ControlFlow<()>) -> Result<Answer> {
        let (mut job, setup) = self.prepared()?;
        let warnings = Arc::new(Mutex::new(study::warnings(&job, &setup)?));
        let heard = warnings.clone();
        let warn: Warn = Arc::new(move |warning| lock(&heard).push(warning.into()));
        if job.command.is_tiled() {
            let silent = Reporter { progress: Progress::None, quiet: true };
            job.device =
                self.device.named().map_or_else(|| choose_device(&job, &setup, None, &silent, &warn), Ok)?;
        }
        let table = Milestones::watch(REPORT_INTERVAL, watch, |milestones| {
            self.compute(&job, &setup, &warn, milestones)
        })?;
        Ok(Answer::new(&job, &setup, &table, std::mem::take(&mut lock(&warnings))))
    }

    fn compute(&self, job: &Job, setup: &Setup, warn: &Warn, milestones: &Milestones) -> Result<Table> {
        let threads = self.threads.unwrap_or_else(all_cores);
        if !job.command.is_tiled() {
            let tables = with_threads(threads, || study::tables(job, setup, milestones))?;
            return Ok(tables.into_iter().next().expect("the rows come first").1);
        }
        milestones.begin("points computed", job.grid.count());
        let hardware = self.device.open(job.device, warn)?;
        let solver = Solver::new(job, setup, &hardware)?;
        solver.warning(&hardware).iter().for_each(|warning| warn(warning));
        solver.table_of(&job.grid, threads, &|points| milestones.advance(points))
    }
}
