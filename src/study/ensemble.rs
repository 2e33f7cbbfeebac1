//! `ensemble`: each point's state after a time or a count of pulses.

use super::tiled::{Reasoning, TiledStudy, put};
use crate::analysis::accuracy::Accuracy;
use crate::analysis::integrator::Integrator;
use crate::compiler::{Needs, Outputs, System};
use crate::engine::Flowchart;
use crate::job::{Column, ColumnKind, Command, Ending, Job, column_name, status_cell};
use crate::record::{Doubt, Mode, Status, Trajectory};
use crate::rules::{self, Brief};
use crate::scenario::Model;

/// An end within this share of `--until` is at it. The clocks' rounding would show in the last digits.
const ON_TIME: f64 = 1e-6;

pub struct Ensemble {
    until: Option<f64>,
    pulses: Option<usize>,
}

impl Ensemble {
    pub fn new(job: &Job) -> Self {
        Self { until: job.settings.until, pulses: job.settings.pulses }
    }

    fn time_of(&self, ending: Ending) -> f64 {
        let is_on_time =
            |until: &f64| ending.status == Status::Done && (ending.time - until).abs() <= ON_TIME * until;
        self.until.filter(is_on_time).unwrap_or(ending.time)
    }

    fn write(&self, ending: Ending, values: impl Iterator<Item = f64>, cells: &mut [f64]) {
        put(put(cells, [status_cell(ending.status), self.time_of(ending), ending.pulses]), values);
    }
}

fn doubt_of(ending: Ending, doubt: Doubt, accuracy: Accuracy) -> Doubt {
    let of_length =
        if ending.status == Status::Done { accuracy.rounding_doubt(ending.steps) } else { Doubt::None };
    accuracy.doubt_of_ending(ending.status, doubt).max(of_length)
}

impl TiledStudy for Ensemble {
    fn needs(&self, _: &Model) -> Needs {
        Needs { until: self.until.is_some(), outputs: Outputs::AtAnyTime, ..Needs::default() }
    }

    fn columns(&self, model: &Model) -> Vec<Column> {
        let mut columns =
            vec![Column::status(), Column::float("t"), Column::new("pulses", ColumnKind::Count)];
        columns.extend(
            model
                .state_names()
                .map(|state| Column::float(column_name(Command::Ensemble, model, state, false))),
        );
        columns
    }

    fn later_columns(&self, model: &Model, _: &System) -> Vec<Column> {
        Column::for_outputs(Command::Ensemble, model).collect()
    }

    fn flowchart(&self, brief: Brief) -> Option<Flowchart> {
        rules::ensemble::flowchart(brief)
    }

    fn doubt_of(&self, system: &System, accuracy: Accuracy, doubt: Doubt, row: &[f64]) -> Doubt {
        doubt_of(rules::ensemble::read(system, row).0, doubt, accuracy)
    }

    fn write_row(&self, system: &System, _: Accuracy, row: &[f64], cells: &mut [f64]) {
        let (ending, states) = rules::ensemble::read(system, row);
        let outputs = match system.layout.outputs {
            0 => Vec::new(),
            _ => rules::ensemble::outputs(system, row, self.time_of(ending)),
        };
        self.write(ending, states.chain(outputs), cells);
    }

    fn reason<'a, 's>(
        &'a self,
        integrator: &'a Integrator<'s>,
        mut end: Trajectory<'s>,
        cells: &'a mut [f64],
    ) -> Reasoning<'a> {
        Box::pin(async move {
            match self.until {
                Some(until) => integrator.begin_until(&mut end, self.pulses, until),
                None => end.begin_segment(self.pulses),
            }
            if self.pulses == Some(0) {
                end.set_status(Status::Done);
            } else {
                integrator.integrate(Mode::Plain, &mut end).await;
            }
            let ending =
                Ending { status: end.status(), time: end.time(), pulses: end.pulses(), steps: end.steps() };
            let states = integrator.system.in_file_order.iter().map(|&i| end.value(i));
            self.write(ending, states.chain(integrator.outputs(&end)), cells);
            doubt_of(ending, end.doubt(), integrator.accuracy)
        })
    }
}
