//! Runs a few points through a flowchart, and waits for them all.

use super::flowchart::{Exit, Port, Rows, Runner, StageId};
use crate::error::Result;

/// The outcome of one point: the exit that it took, and its row there.
#[derive(Clone)]
pub struct Completion {
    pub exit: Exit,
    pub row: Vec<f64>,
    /// The rows that the point sent from `Report` stages before its exit.
    pub reports: Vec<Vec<f64>>,
}

/// Runs all points to an exit, and returns their outcomes in order. `entries` holds each point's values for the flowchart's
/// entry variables. `go_on` is polled often, and cancels the run by returning an error.
pub fn run_to_completion(
    runner: &dyn Runner,
    entries: Vec<Vec<f64>>,
    go_on: &dyn Fn() -> Result<()>,
) -> Result<Vec<Completion>> {
    let unfinished = Completion { exit: Exit::Finished, row: Vec::new(), reports: Vec::new() };
    let mut batch = Batch {
        completions: vec![unfinished; entries.len()],
        waiting: entries.into_iter().enumerate(),
        go_on,
    };
    runner.run(&mut batch)?;
    Ok(batch.completions)
}

struct Batch<'a> {
    waiting: std::iter::Enumerate<std::vec::IntoIter<Vec<f64>>>,
    completions: Vec<Completion>,
    go_on: &'a dyn Fn() -> Result<()>,
}

impl Port for Batch<'_> {
    fn expected(&self) -> usize {
        self.waiting.len()
    }

    fn supply(&mut self, room: usize, rows: &mut Rows) {
        for (point, entry) in self.waiting.by_ref().take(room) {
            rows.points.push(point);
            rows.values.extend(entry);
        }
    }

    fn receive(&mut self, stage: StageId, rows: &Rows) -> Result<()> {
        for (point, row) in rows.iter() {
            let completion = &mut self.completions[point];
            match Exit::of(stage) {
                Some(exit) => (completion.exit, completion.row) = (exit, row.to_vec()),
                None => completion.reports.push(row.to_vec()),
            }
        }
        Ok(())
    }

    fn go_on(&mut self) -> Result<()> {
        (self.go_on)()
    }
}
