//! `simulate`: one trajectory, or a few.

use crate::analysis::ReferenceSolver;
use crate::analysis::trace::{self, Moment, Sample, Span};
use crate::compiler::System;
use crate::error::Result;
use crate::job::{
    Column, ColumnKind, Command, Job, Milestones, Setup, Table, column_name, doubt_cell, status_cell,
};
use crate::record::Status;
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

/// Enough for smooth lines: the reference's steps are long.
pub fn intervals_for(span: &Span) -> usize {
    (4.0 * span.steps).clamp(1000.0, 200_000.0) as usize / 1000 * 1000
}

/// Trajectories as rows of a table.
pub struct Paths<'m> {
    model: &'m Model,
    system: &'m System,
    table: Table,
    /// What the columns `pulse`, `switch` and `sliding` can say: nothing, or names that came together.
    words: [Vec<String>; 3],
}

impl<'m> Paths<'m> {
    pub fn new(job: &Job, model: &'m Model, system: &'m System) -> Self {
        let states = model
            .state_names()
            .map(|state| Column::float(column_name(Command::Simulate, model, state, false)));
        let marks = [
            Column::category("pulse", &[""]),
            Column::category("side", &["", "before", "after"]),
            Column::status(),
            Column::new("trajectory", ColumnKind::Count),
        ];
        let own = [Column::float("t")].into_iter().chain(states).chain(marks);
        let mut table = Table::after_swept(Command::Simulate, model, &job.grid, own);
        let later = [Column::category("switch", &[""]), Column::category("sliding", &[""]), Column::doubt()];
        for column in later.into_iter().chain(Column::for_outputs(Command::Simulate, model)) {
            table.append(column);
        }
        Self { model, system, table, words: std::array::from_fn(|_| vec![String::new()]) }
    }

    fn names_of_switches(&self, switches: &[usize]) -> String {
        let mut names: Vec<&str> = switches.iter().map(|&k| self.system.switches[k].name.as_str()).collect();
        names.dedup();
        names.join("; ")
    }

    /// The status and the doubt stand in a trajectory's last row.
    pub fn add(&mut self, trajectory: usize, swept: &[f64], samples: &[Sample], status: Status) {
        for (position, sample) in samples.iter().enumerate() {
            let pulses: Vec<&str> =
                sample.fired.iter().map(|&pulse| self.model.pulses[pulse].name.as_str()).collect();
            let texts = [
                pulses.join(" "),
                self.names_of_switches(&sample.switched),
                self.names_of_switches(&sample.sliding),
            ];
            let [pulse, switch, sliding] = [0, 1, 2].map(|k| cell_of(&mut self.words[k], &texts[k]));
            let side = match sample.moment {
                Moment::Even | Moment::Switching => 0.0,
                Moment::Before => 1.0,
                Moment::After => 2.0,
            };
            let [status, doubt] = match position + 1 == samples.len() {
                true => [status_cell(status), doubt_cell(sample.doubts)],
                false => [f64::NAN, 0.0],
            };
            let marks = [pulse, side, status, trajectory as f64, switch, sliding, doubt];
            self.table.cells.extend(swept.iter().chain([&sample.time]).chain(&sample.states).chain(&marks));
            self.table.cells.extend(&sample.outputs);
        }
    }

    pub fn table(mut self) -> Table {
        let first_output = self.table.columns.len() - self.model.outputs.len();
        let [.., pulse, _, _, _, switch, sliding, _] = &mut self.table.columns[..first_output] else {
            unreachable!("`new` made these")
        };
        for (column, words) in [pulse, switch, sliding].into_iter().zip(self.words) {
            column.kind = ColumnKind::Category(words);
        }
        self.table
    }
}

/// A word's place among a column's, which gain it if it is new.
fn cell_of(words: &mut Vec<String>, word: &str) -> f64 {
    let place = words.iter().position(|known| known == word).unwrap_or_else(|| {
        words.push(word.into());
        words.len() - 1
    });
    place as f64
}
