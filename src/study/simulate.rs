//! `simulate`: one trajectory, or a few.

use crate::analysis::reference::ReferenceSolver;
use crate::analysis::trace::{self, Moment, Sample, Span};
use crate::engine::Status;
use crate::error::Result;
use crate::job::{Column, ColumnKind, Command, Job, Setup, Table, column_name, status_cell};
use crate::scenario::Model;

const PULSES: usize = 30;

pub fn simulate(job: &Job, setup: &Setup) -> Result<Table> {
    let solver = ReferenceSolver::new(job, setup, trace::needs(setup))?;
    let mut paths = Paths::new(job, &setup.model);
    for point in 0..job.grid.count() {
        let values = job.grid.row(point);
        let integrator = solver.integrator();
        let (start, span, status) =
            integrator.run(integrator.window(integrator.start(&values), 0, PULSES))?;
        let samples = integrator.run(integrator.trace(
            start,
            &span,
            job.settings.samples.unwrap_or(intervals_for(&span)),
        ))?;
        paths.add(point, &values, &samples, status);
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
    table: Table,
    /// What the `pulse` column can say: nothing, or the names of pulses that fired together.
    firings: Vec<String>,
}

impl<'m> Paths<'m> {
    pub fn new(job: &Job, model: &'m Model) -> Self {
        let states = model
            .state_names()
            .map(|state| Column::float(column_name(Command::Simulate, model, state, false)));
        let marks = [
            Column::category("pulse", &[""]),
            Column::category("side", &["", "before", "after"]),
            Column::status(),
        ];
        let own = [Column::float("t")]
            .into_iter()
            .chain(states)
            .chain(marks)
            .chain([Column::new("trajectory", ColumnKind::Count)]);
        Self {
            model,
            table: Table::after_swept(Command::Simulate, model, &job.grid, own),
            firings: vec![String::new()],
        }
    }

    /// The status stands in a trajectory's last row.
    pub fn add(&mut self, trajectory: usize, swept: &[f64], samples: &[Sample], status: Status) {
        for (position, sample) in samples.iter().enumerate() {
            let names: Vec<&str> =
                sample.fired.iter().map(|&pulse| self.model.pulses[pulse].name.as_str()).collect();
            let names = names.join(" ");
            let firing = self.firings.iter().position(|known| *known == names).unwrap_or_else(|| {
                self.firings.push(names);
                self.firings.len() - 1
            });
            let side = [Moment::Even, Moment::Before, Moment::After]
                .iter()
                .position(|moment| *moment == sample.moment);
            let status = if position + 1 == samples.len() { status_cell(status) } else { f64::NAN };
            let marks = [firing as f64, side.unwrap_or(0) as f64, status, trajectory as f64];
            self.table.cells.extend(swept.iter().chain([&sample.time]).chain(&sample.states).chain(&marks));
        }
    }

    pub fn table(mut self) -> Table {
        let pulse = self.table.columns.len() - 4;
        self.table.columns[pulse].kind = ColumnKind::Category(self.firings);
        self.table
    }
}
