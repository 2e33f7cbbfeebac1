//! `ensemble`: one segment, to a time or a count of pulses.

use super::stall;
use super::writer::{Brief, Exit, START, Writer};
use crate::analysis::integrator::first_steps;
use crate::compiler::System;
use crate::engine::{Flowchart, SampleArea};
use crate::expr::{Graph, Var};
use crate::job::Ending;
use crate::record::{Field, Mode, NEVER, Status, double_float, in_own_units};
use crate::scenario::TIME;

const SCALARS: [Field; 5] = [Field::Status, Field::Time, Field::TimeLo, Field::Count, Field::Steps];

pub fn flowchart(brief: Brief) -> Option<Flowchart> {
    let (settings, layout) = (brief.settings, &brief.system.layout);
    let graph = Graph::default();
    let writer = Writer::new(&graph, Some(brief).filter(|_| settings.pulses != Some(0))?);
    let segment = writer.segment(Mode::Plain, Exit::Finished);
    writer.define(START, |rule| {
        rule.restart(settings);
        rule.begin_segment(settings.pulses.map_or(NEVER, |pulses| pulses as f64));
        if let Some(until) = settings.until {
            rule.set_all(
                &[Field::Wait.var(0), Field::WaitLo.var(0)],
                double_float(until).map(|part| rule.number(part)),
            );
            rule.set(Field::StepBudget, 0.0);
            rule.set(Field::StepsLeft, first_steps(settings, brief.accuracy, until));
        }
        rule.enter(segment);
    });
    stall::define(&writer, None);

    let states =
        (0..layout.states).map(|i| Field::Y.var(i)).chain((0..layout.logs).map(|i| Field::Sign.var(i)));
    let recorded = |var: Var| if Field::Z.contains(var) { Field::Y.var(var.index) } else { var };
    let of_outputs = read_by_outputs(brief.system).map(recorded);
    let row: Vec<_> = SCALARS.map(|field| field.var(0)).into_iter().chain(states).chain(of_outputs).collect();
    Some(writer.finish(&row, &[], SampleArea::default()))
}

fn read_by_outputs(system: &System) -> impl Iterator<Item = Var> {
    system.exact.outputs.variables().filter(|&var| var != TIME)
}

/// The outputs at a row's time. The host evaluates them, since in f32 a late time would have too few digits.
pub fn outputs(system: &System, row: &[f64], time: f64) -> Vec<f64> {
    let values = &row[SCALARS.len() + system.layout.states + system.layout.logs..];
    let value_of = |var| read_by_outputs(system).position(|known| known == var).map_or(time, |at| values[at]);
    system.exact.outputs.values(value_of)
}

/// How the trajectory ended, and each state then, in the file's order.
#[inline]
pub fn read<'a>(system: &'a System, row: &'a [f64]) -> (Ending, impl Iterator<Item = f64> + 'a) {
    let (&[status, time, time_lo, pulses, steps], rest) =
        row.split_first_chunk().expect("a row has its scalars");
    let (coordinates, signs) =
        rest[..system.layout.states + system.layout.logs].split_at(system.layout.states);
    let states = system.in_file_order.iter().map(|&i| in_own_units(coordinates[i], signs.get(i).copied()));
    (Ending { status: Status::ALL[status as usize], time: time + time_lo, pulses, steps }, states)
}
