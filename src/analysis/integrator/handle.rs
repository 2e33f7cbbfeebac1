//! An engine, with all that the analysis needs to know of how it has been set up.

use std::cell::RefCell;
use std::collections::BTreeSet;

use super::batcher::Batcher;
use crate::analysis::accuracy::{Accuracy, Stepping};
use crate::analysis::criteria::{FIRST_PATIENCE, SEARCH_PATIENCE};
use crate::compiler::System;
use crate::engine::Engine;
use crate::error::Result;
use crate::job::Settings;
use crate::record::{Doubt, Status, Trajectory};

pub struct Integrator<'s> {
    pub system: &'s System,
    pub settings: &'s Settings,
    pub accuracy: Accuracy,
    engine: &'s dyn Engine,
    pub(super) batcher: Batcher,
    pub(super) stiff_tasks: RefCell<BTreeSet<usize>>,
}

impl<'s> Integrator<'s> {
    pub fn new(
        system: &'s System,
        settings: &'s Settings,
        accuracy: Accuracy,
        engine: &'s dyn Engine,
    ) -> Self {
        Self {
            system,
            settings,
            accuracy,
            engine,
            batcher: Batcher::default(),
            stiff_tasks: RefCell::default(),
        }
    }

    /// The trajectory at time zero of the point with these swept values.
    pub fn start(&self, swept: &[f64]) -> Trajectory<'s> {
        self.start_with(&self.system.inputs_at(swept))
    }

    /// The same point at time zero again.
    pub fn restart(&self, trajectory: &Trajectory) -> Trajectory<'s> {
        self.start_with(trajectory.inputs())
    }

    pub fn start_with(&self, inputs: &[f64]) -> Trajectory<'s> {
        let mut start = self.system.start(inputs);
        start.set_implicit(self.accuracy.stepping == Stepping::Implicit);
        start.set_patience(self.first_patience());
        start.set_patience_limit(self.settings.patience_limit());
        start.set_doubt(self.starting_doubt(&start));
        start
    }

    /// Makes a start of a search give up soon, judging by a trajectory that has gone as far as a pulse or has none.
    pub fn shorten_patience(&self, start: &mut Trajectory, judged_by: &Trajectory) {
        if self.settings.patience.is_none() {
            let needed =
                if judged_by.status() == Status::Done { judged_by.patience() } else { self.first_patience() };
            start.set_patience_limit((SEARCH_PATIENCE * needed).min(self.settings.patience_limit()));
        }
    }

    pub fn first_patience(&self) -> f64 {
        FIRST_PATIENCE.min(self.settings.patience_limit())
    }

    pub fn starting_doubt(&self, trajectory: &Trajectory) -> Doubt {
        self.accuracy.starting_doubt(self.system, trajectory.inputs())
    }

    pub fn doubt_of_ending(&self, trajectory: &Trajectory) -> Doubt {
        self.accuracy.doubt_of_ending(trajectory.status(), trajectory.doubt())
    }

    /// Runs tasks to their ends, about `width` at a time, and hands over each one's position and output.
    pub fn run_all<T>(
        &self,
        tasks: impl Iterator<Item = impl Future<Output = T>>,
        width: usize,
        receive: impl FnMut(usize, T),
    ) -> Result<()> {
        self.batcher.run(tasks, width, |mode, records| self.engine.advance(mode, records), receive)
    }

    /// Whether the task at this position has met a stiff trajectory, which voids its output.
    pub fn is_left_as_stiff(&self, position: usize) -> bool {
        self.stiff_tasks.borrow().contains(&position)
    }

    pub fn run<T>(&self, task: impl Future<Output = T>) -> Result<T> {
        let mut output = None;
        self.run_all(std::iter::once(task), 1, |_, value| output = Some(value))?;
        Ok(output.expect("the batcher runs every task to its end"))
    }
}
