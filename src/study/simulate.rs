//! `simulate`: the time series of one trajectory, or of a few.

use crate::analysis::ReferenceSolver;
use crate::analysis::trace::{self, Moment, Sample, Span};
use crate::compiler::System;
use crate::error::Result;
use crate::job::{
    Command, Job, Key, Measure, Milestones, Options, Schema, Setup, Table, doubt_cell, status_cell,
};
use crate::record::{Doubts, Status};
use crate::scenario::Model;

const PULSES: usize = 30;

pub fn simulate(job: &Job, setup: &Setup, milestones: &Milestones) -> Result<Table> {
    let solver = ReferenceSolver::new(job, setup, trace::needs(setup), milestones)?;
    let mut paths = Paths::new(job, &setup.model, &solver.system);
    milestones.begin("trajectories followed", job.grid.count());
    for point in 0..job.grid.count() {
        let values = job.grid.row(point);
        let integrator = solver.integrator();
        let (start, span, status) = integrator.window(integrator.start(&values), 0, PULSES)?;
        let samples = integrator.trace(start, &span, job.settings.samples.unwrap_or(intervals_for(&span)))?;
        paths.add(point, &values, &samples, status);
        milestones.advance(1)?;
    }
    Ok(paths.table())
}

/// The default number of sampling intervals: about four per step, since the reference's steps are too long to plot smoothly.
pub fn intervals_for(span: &Span) -> usize {
    (4.0 * span.steps).clamp(1000.0, 200_000.0) as usize / 1000 * 1000
}

/// Trajectories as rows of a table.
pub struct Paths<'m> {
    model: &'m Model,
    system: &'m System,
    schema: Schema,
    cells: Vec<f64>,
    /// The labels seen so far in each of [`EVENT_COLUMNS`]. A label is empty, or joins the names that apply to one sample.
    words: [Vec<String>; 3],
}

const EVENT_COLUMNS: [Key; 3] = [Key::Pulse, Key::Switch, Key::Sliding];

impl<'m> Paths<'m> {
    pub fn new(job: &Job, model: &'m Model, system: &'m System) -> Self {
        let schema = Schema::new(Command::Simulate, model, &job.grid, Options::default());
        Self { model, system, schema, cells: Vec::new(), words: EVENT_COLUMNS.map(|_| vec![String::new()]) }
    }

    fn names_of_switches(&self, switches: &[usize]) -> String {
        let mut names: Vec<&str> = switches.iter().map(|&k| self.system.switches[k].name.as_str()).collect();
        names.dedup();
        names.join("; ")
    }

    /// Appends a row for each sample of a trajectory. Only the last row holds the status and the doubt.
    pub fn add(&mut self, trajectory: usize, swept: &[f64], samples: &[Sample], status: Status) {
        for (position, sample) in samples.iter().enumerate() {
            let pulses: Vec<&str> =
                sample.fired.iter().map(|&pulse| self.model.pulses[pulse].name.as_str()).collect();
            let texts = [
                pulses.join(" "),
                self.names_of_switches(&sample.switched),
                self.names_of_switches(&sample.sliding),
            ];
            let mut row = self.schema.push_row(&mut self.cells, swept);
            for ((key, words), text) in EVENT_COLUMNS.into_iter().zip(&mut self.words).zip(texts) {
                row.set(key, cell_of(words, &text));
            }
            let side = match sample.moment {
                Moment::Even | Moment::Switching => 0.0,
                Moment::Before => 1.0,
                Moment::After => 2.0,
            };
            let is_last = position + 1 == samples.len();
            row.set(Key::Time, sample.time);
            row.set(Key::Side, side);
            row.set(Key::Trajectory, trajectory as f64);
            row.set(Key::Status, if is_last { status_cell(status) } else { f64::NAN });
            row.set(Key::Doubt, doubt_cell(if is_last { sample.doubts } else { Doubts::NONE }));
            row.set_all(Measure::Value, sample.states.iter().chain(&sample.outputs).copied());
        }
    }

    pub fn table(mut self) -> Table {
        EVENT_COLUMNS.into_iter().zip(self.words).for_each(|(key, words)| self.schema.set_words(key, words));
        self.schema.table(self.cells)
    }
}

/// The index of `word` among a column's labels. It is appended if it is new.
fn cell_of(words: &mut Vec<String>, word: &str) -> f64 {
    let place = words.iter().position(|known| known == word).unwrap_or_else(|| {
        words.push(word.into());
        words.len() - 1
    });
    place as f64
}
