//! `existence`: which orbits of an order exist, stable or not.

use super::tiled::TiledStudy;
use crate::compiler::{Needs, Outputs, System};
use crate::engine::SampleArea;
use crate::expr::{Float, Value};
use crate::job::{Key, Measure, Row, Settings};
use crate::methods::{Point, orbits};
use crate::record::{Doubt, state_from_coordinate};
use crate::scenario::Model;

pub struct Existence;

impl TiledStudy for Existence {
    fn needs(&self, model: &Model) -> Needs {
        Needs { outputs: Outputs::AtPulses, ..orbits::needs(model) }
    }

    fn needs_host(&self, system: &System, settings: &Settings) -> bool {
        orbits::needs_host(system, settings)
    }

    fn program(&self, p: &Point) -> SampleArea {
        let summary = orbits::search(p, &|| ());
        // In a stiff model, a fast state's derivative is mostly noise during slow phases. That gives spurious maxima, among
        // which Newton's method finds false unstable cycles.
        let has_unstable = summary.orbits.gt(summary.stable);
        p.raise_if(p.is_implicit() & p.flag(p.system.counts_maxima()) & has_unstable, Doubt::Marginal);
        p.conclude(&summary, &[]);
        SampleArea::default()
    }

    fn write_row(&self, system: &System, _: Float, values: &[f64], row: &mut Row) {
        let (&[orbits, stable, has_semitrivial, has_stable_semitrivial, period, log, re, im], values) =
            values.split_first_chunk().expect("the program gives its counts and its cycle");
        row.set(Key::Orbits, orbits);
        row.set(Key::Stable, stable);
        row.set(Key::Semitrivial, 2.0 * has_semitrivial - has_stable_semitrivial);
        if orbits > 0.0 {
            row.set(Key::Period, period);
            row.set(Key::MultiplierRe, re * log.exp());
            row.set(Key::MultiplierIm, im * log.exp());
            let (state, outputs) = values.split_at(system.layout.states + system.layout.logs);
            let (coordinates, signs) = state.split_at(system.layout.states);
            let value = |&i: &usize| {
                system.principal(i, state_from_coordinate(coordinates[i], signs.get(i).copied()))
            };
            row.set_all(
                Measure::After,
                system.in_file_order.iter().map(value).chain(outputs.iter().copied()),
            );
        }
    }
}
