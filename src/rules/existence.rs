//! `existence`: a search for cycles, along a line or from scattered starts, and a census of what it finds.

use nalgebra::Complex;

use super::writer::{Brief, Writer};
use super::{line, scatter, stall};
use crate::analysis::orbits::line_of;
use crate::compiler::System;
use crate::engine::{Flowchart, SampleArea};
use crate::expr::Graph;
use crate::job::{BestOrbit, OrbitCounts};
use crate::record::in_own_units;

pub fn flowchart(brief: Brief) -> Option<Flowchart> {
    let graph = Graph::default();
    let writer = Writer::new(&graph, brief);
    let [is_at_rest] = writer.variables();
    let census = match line_of(brief.system) {
        Some(shape) => line::define(&writer, shape, is_at_rest)?,
        None => scatter::define(&writer)?,
    };
    stall::define(&writer, Some(is_at_rest));
    let row = [
        &[census.orbits, census.stable][..],
        &census.semitrivial,
        &census.best.all(),
        &census.best_state,
        &census.best_outputs,
    ]
    .concat();
    Some(writer.finish(&row, &[], SampleArea::default()))
}

/// The counts, and the most stable orbit if there is any.
#[inline]
pub fn read<'a>(
    system: &'a System,
    row: &'a [f64],
) -> (OrbitCounts, Option<BestOrbit<impl Iterator<Item = f64> + 'a>>) {
    let (&[orbits, stable, has_semitrivial, is_stable, period, log, re, im], state) =
        row.split_first_chunk().expect("a row has its counts and its cycle");
    let semitrivial_is_stable = (has_semitrivial != 0.0).then_some(is_stable != 0.0);
    let (state, outputs) = state.split_at(system.layout.states + system.layout.logs);
    let (coordinates, signs) = state.split_at(system.layout.states);
    let best = (orbits > 0.0).then(|| BestOrbit {
        period,
        multiplier: Complex::new(re, im) * log.exp(),
        values: system
            .in_file_order
            .iter()
            .map(|&i| system.principal(i, in_own_units(coordinates[i], signs.get(i).copied())))
            .chain(outputs.iter().copied()),
    });
    (OrbitCounts { orbits: orbits as usize, stable: stable as usize, semitrivial_is_stable }, best)
}
