//! `ensemble`: each point's state after a time or a count of pulses.

use super::tiled::{TiledStudy, put};
use crate::compiler::{Needs, Outputs, System};
use crate::engine::SampleArea;
use crate::expr::{Float, Var};
use crate::job::{Column, ColumnKind, Command, Job, column_name, status_cell};
use crate::methods::Point;
use crate::record::{Doubt, Field, Mode, NEVER, Status, double_float, in_own_units};
use crate::scenario::{Model, TIME};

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

    fn program(&self, p: &Point) -> SampleArea {
        let pulses = self.pulses.map_or(NEVER, |pulses| pulses as f64);
        match self.until {
            _ if pulses == 0.0 => p.set(Field::Status, Status::Done.code()),
            Some(until) => p.integrate_for(double_float(until).map(|part| p.real(part)), pulses),
            None => p.integrate(Mode::Plain, pulses),
        }
        p.doubt_ending();
        p.raise_if(p.has(Status::Done) & p.is_too_long(p.get(Field::Steps)), Doubt::Rounding);

        let layout = &p.system.layout;
        let ending = [Field::Status, Field::Time, Field::TimeLo, Field::Count].map(Var::from);
        let state =
            (0..layout.states).map(|i| Field::Y.var(i)).chain((0..layout.logs).map(|i| Field::Sign.var(i)));
        let for_outputs = read_by_outputs(p.system)
            .map(|var| if Field::Z.contains(var) { Field::Y.var(var.index) } else { var });
        p.conclude(&(), &ending.into_iter().chain(state).chain(for_outputs).collect::<Vec<_>>());
        SampleArea::default()
    }

    fn write_row(&self, system: &System, _: Float, row: &[f64], cells: &mut [f64]) {
        let (&[status, time, time_lo, pulses], rest) = row.split_first_chunk().expect("a row has its ending");
        let (state, for_outputs) = rest.split_at(system.layout.states + system.layout.logs);
        let (coordinates, signs) = state.split_at(system.layout.states);
        let (status, time) = (Status::of(status), time + time_lo);
        let is_on_time = |until: &f64| status == Status::Done && (time - until).abs() <= ON_TIME * until;
        let time = self.until.filter(is_on_time).unwrap_or(time);
        let states =
            system.in_file_order.iter().map(|&i| in_own_units(coordinates[i], signs.get(i).copied()));
        let cells = put(put(cells, [status_cell(status), time, pulses]), states);
        // The host evaluates the outputs, since in f32 a late time would have too few digits.
        if system.layout.outputs > 0 {
            let value_of = |var| {
                read_by_outputs(system).position(|known| known == var).map_or(time, |at| for_outputs[at])
            };
            put(cells, system.exact.outputs.values(value_of));
        }
    }
}

fn read_by_outputs(system: &System) -> impl Iterator<Item = Var> {
    system.exact.outputs.variables().filter(|&var| var != TIME)
}
