//! `existence`: which orbits of an order exist, stable or not.

use super::tiled::{TiledStudy, put};
use crate::compiler::{Needs, Outputs, System};
use crate::engine::SampleArea;
use crate::expr::{Float, Value};
use crate::job::{Column, ColumnKind, Settings};
use crate::methods::{Point, orbits};
use crate::record::{Doubt, in_own_units};
use crate::scenario::Model;

const SEMITRIVIAL: [&str; 3] = ["", "stable", "unstable"];

pub struct Existence;

impl TiledStudy for Existence {
    fn needs(&self, model: &Model) -> Needs {
        Needs { outputs: Outputs::AtPulses, ..orbits::needs(model) }
    }

    fn columns(&self, model: &Model) -> Vec<Column> {
        let mut columns = ["orbits", "stable"].map(|name| Column::new(name, ColumnKind::Count)).to_vec();
        columns.push(Column::category("semitrivial", &SEMITRIVIAL));
        columns.extend(["period", "multiplier_re", "multiplier_im"].map(Column::modest));
        columns.extend(Column::for_states(model, "_after"));
        columns
    }

    fn later_columns(&self, model: &Model, _: &System) -> Vec<Column> {
        model.output_names().map(|output| Column::float(format!("{output}_after"))).collect()
    }

    fn needs_host(&self, system: &System, settings: &Settings) -> bool {
        orbits::needs_host(system, settings)
    }

    fn program(&self, p: &Point) -> SampleArea {
        let summary = orbits::search(p, &|| ());
        // A fast state's rate is mostly noise where it moves slowly, and Newton's method finds false cycles among those maxima.
        let has_unstable = summary.orbits.gt(summary.stable);
        p.raise_if(p.is_implicit() & p.flag(p.system.counts_maxima()) & has_unstable, Doubt::Marginal);
        p.conclude(&summary, &[]);
        SampleArea::default()
    }

    fn write_row(&self, system: &System, _: Float, row: &[f64], cells: &mut [f64]) {
        let (&[orbits, stable, has_semitrivial, has_stable_semitrivial, period, log, re, im], values) =
            row.split_first_chunk().expect("a row has its counts and its cycle");
        let cells = put(cells, [orbits, stable, 2.0 * has_semitrivial - has_stable_semitrivial]);
        if orbits > 0.0 {
            let (state, outputs) = values.split_at(system.layout.states + system.layout.logs);
            let (coordinates, signs) = state.split_at(system.layout.states);
            let states = system
                .in_file_order
                .iter()
                .map(|&i| system.principal(i, in_own_units(coordinates[i], signs.get(i).copied())));
            put(put(cells, [period, re * log.exp(), im * log.exp()]), states.chain(outputs.iter().copied()));
        }
    }
}
