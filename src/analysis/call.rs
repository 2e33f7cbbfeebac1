//! Calls a program on trajectories that the host holds.

use std::sync::{Arc, OnceLock};

use crate::compiler::System;
use crate::engine::{Completion, Exit, Processor, Runner, SampleArea, run_to_completion};
use crate::error::Result;
use crate::job::{Job, Milestones, Settings};
use crate::language::Bundle;
use crate::methods::{Accuracy, Point, Specification, begin_from_record, record, write_program};
use crate::record::Trajectory;

/// A cached program, which is generated on its first call.
#[derive(Default)]
pub struct Callable(OnceLock<Box<dyn Runner>>);

/// The system, settings and accuracy for which programs are generated, and the processor that runs them.
pub struct Caller<'j> {
    pub job: &'j Job,
    pub system: Arc<System>,
    pub settings: Settings,
    pub accuracy: Accuracy,
    pub processor: Box<dyn Processor>,
    pub milestones: &'j Milestones,
}

/// What a call gives back for one trajectory.
pub struct Reply<'s> {
    /// The final trajectory, or `None` if it proved stiff and must be run again with the implicit method.
    pub end: Option<Trajectory<'s>>,
    pub values: Vec<f64>,
    pub reports: Vec<(Vec<f64>, Trajectory<'s>)>,
}

impl Caller<'_> {
    /// Runs a program from each of `starts`, with the same `arguments`. On the first call, `write` generates the program,
    /// which begins from a trajectory's record and must end with [`reply`].
    pub fn call_all(
        &self,
        program: &Callable,
        write: impl for<'g> FnOnce(&Point<'g>),
        starts: &[Trajectory],
        arguments: &[f64],
    ) -> Result<Vec<Reply<'_>>> {
        let runner = program.0.get_or_init(|| {
            let specification = Specification {
                system: &self.system,
                settings: &self.settings,
                accuracy: self.accuracy,
                tuning: self.job.tuning(self.accuracy.rtol),
                is_redo: false,
                has_card_budget: false,
                has_host: true,
            };
            let flowchart = write_program(specification, |p| {
                begin_from_record(p);
                write(p);
                SampleArea::default()
            });
            self.processor.runner(self.system.clone(), Arc::new(flowchart))
        });
        let entries = starts.iter().map(|start| [start.record(), arguments].concat()).collect();
        let completions = run_to_completion(&**runner, entries, &|| self.milestones.check())?;
        Ok(completions.into_iter().map(|completion| self.reply_of(completion)).collect())
    }

    fn reply_of(&self, Completion { exit, row, reports }: Completion) -> Reply<'_> {
        let layout = &self.system.layout;
        let split = |mut row: Vec<f64>| {
            let mut trajectory =
                Trajectory::from_record(layout, row.split_off(row.len() - layout.record_length()));
            trajectory.set_status(trajectory.status().reported());
            (row, trajectory)
        };
        let reports = reports.into_iter().map(split).collect();
        if exit != Exit::Finished {
            return Reply { end: None, values: Vec::new(), reports };
        }
        // The row begins with the doubts, which the record has too.
        let (values, end) = split(row[1..].to_vec());
        Reply { end: Some(end), values, reports }
    }
}

/// Ends a program, returning `values` and the trajectory's record to the caller.
pub fn reply<'g>(p: &Point<'g>, values: &impl Bundle<'g>) {
    p.finish(values, &record(&p.system.layout));
}

/// Sends `values` and the trajectory's current record to the caller, without ending the program.
pub fn report<'g>(p: &Point<'g>, values: &impl Bundle<'g>) {
    p.report(values, &record(&p.system.layout));
}
