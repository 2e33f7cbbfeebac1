//! `ensemble`: each point's state after a time or a count of pulses.

use super::tiled::TiledStudy;
use crate::compiler::{Needs, Outputs, System};
use crate::engine::SampleArea;
use crate::expr::{Float, Var};
use crate::job::{Job, Key, Measure, Row, status_cell};
use crate::methods::Point;
use crate::record::{Doubt, Field, Mode, NEVER, Status, double_float, state_from_coordinate};
use crate::scenario::{Model, TIME};

/// A final time within this fraction of `--until` is reported as exactly that, to hide the clocks' rounding error.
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

    fn write_row(&self, system: &System, _: Float, values: &[f64], row: &mut Row) {
        let (&[status, time, time_lo, pulses], rest) =
            values.split_first_chunk().expect("the program gives its ending");
        let (state, for_outputs) = rest.split_at(system.layout.states + system.layout.logs);
        let (coordinates, signs) = state.split_at(system.layout.states);
        let (status, time) = (Status::of(status), time + time_lo);
        let is_on_time = |until: &f64| status == Status::Done && (time - until).abs() <= ON_TIME * until;
        let time = self.until.filter(is_on_time).unwrap_or(time);
        let states = system
            .in_file_order
            .iter()
            .map(|&i| state_from_coordinate(coordinates[i], signs.get(i).copied()));
        row.set(Key::Status, status_cell(status));
        row.set(Key::Time, time);
        row.set(Key::Pulses, pulses);
        row.set_all(Measure::Value, states);
        // The host evaluates the outputs, since in f32 a late time would have too few digits.
        if system.layout.outputs > 0 {
            let value_of = |var| {
                read_by_outputs(system).position(|known| known == var).map_or(time, |at| for_outputs[at])
            };
            for (k, value) in system.exact.outputs.values(value_of).into_iter().enumerate() {
                row.measure(system.layout.states + k, Measure::Value)[0] = value;
            }
        }
    }
}

fn read_by_outputs(system: &System) -> impl Iterator<Item = Var> {
    system.exact.outputs.variables().filter(|&var| var != TIME)
}
