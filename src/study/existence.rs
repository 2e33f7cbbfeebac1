//! `existence`: which orbits of an order exist, stable or not.

use super::tiled::{Reasoning, TiledStudy, put};
use crate::analysis::accuracy::Accuracy;
use crate::analysis::integrator::Integrator;
use crate::analysis::orbits;
use crate::compiler::{Needs, Outputs, System};
use crate::engine::Flowchart;
use crate::job::{BestOrbit, Column, ColumnKind, OrbitCounts};
use crate::record::{Doubt, Mode, Trajectory};
use crate::rules::{self, Brief};
use crate::scenario::Model;

const SEMITRIVIAL: [(Option<bool>, &str); 3] =
    [(None, ""), (Some(true), "stable"), (Some(false), "unstable")];

pub struct Existence;

impl TiledStudy for Existence {
    fn needs(&self, model: &Model) -> Needs {
        Needs { outputs: Outputs::AtPulses, ..orbits::needs(model) }
    }

    fn columns(&self, model: &Model) -> Vec<Column> {
        let mut columns = ["orbits", "stable"].map(|name| Column::new(name, ColumnKind::Count)).to_vec();
        columns.push(Column::category("semitrivial", &SEMITRIVIAL.map(|(_, word)| word)));
        columns.extend(["period", "multiplier_re", "multiplier_im"].map(Column::modest));
        columns.extend(Column::for_states(model, "_after"));
        columns
    }

    fn later_columns(&self, model: &Model, _: &System) -> Vec<Column> {
        model.output_names().map(|output| Column::float(format!("{output}_after"))).collect()
    }

    fn flowchart(&self, brief: Brief) -> Option<Flowchart> {
        rules::existence::flowchart(brief)
    }

    /// A fast state's rate is mostly noise where it moves slowly, and Newton's method finds false cycles among those maxima.
    fn implicit_doubt(&self, system: &System, cells: &[f64]) -> Doubt {
        let [orbits, stable] = [cells[0], cells[1]];
        if system.counts_maxima() && orbits > stable { Doubt::Marginal } else { Doubt::None }
    }

    fn write_row(&self, system: &System, _: Accuracy, row: &[f64], cells: &mut [f64]) {
        let (counts, best) = rules::existence::read(system, row);
        write(counts, best, cells);
    }

    fn reason<'a, 's>(
        &'a self,
        integrator: &'a Integrator<'s>,
        mut start: Trajectory<'s>,
        cells: &'a mut [f64],
    ) -> Reasoning<'a> {
        Box::pin(async move {
            integrator.advance_pulses(Mode::Plain, &mut start, 1).await;
            let census = orbits::search(integrator, start).await.census(integrator).await;
            let counts = OrbitCounts {
                orbits: census.orbits.len(),
                stable: census.orbits.iter().filter(|orbit| orbit.is_stable()).count(),
                semitrivial_is_stable: census.semitrivial_is_stable,
            };
            let best = census.orbits.iter().min_by(|a, b| a.leading().log.total_cmp(&b.leading().log));
            let best = best.map(|orbit| BestOrbit {
                period: orbit.period,
                multiplier: orbit.leading().value(),
                values: integrator
                    .system
                    .in_file_order
                    .iter()
                    .map(|&i| integrator.system.principal(i, orbit.trajectory.value(i)))
                    .chain(integrator.outputs(&orbit.trajectory)),
            });
            write(counts, best, cells);
            census.doubt
        })
    }
}

fn write(counts: OrbitCounts, best: Option<BestOrbit<impl Iterator<Item = f64>>>, cells: &mut [f64]) {
    let semitrivial =
        SEMITRIVIAL.iter().take_while(|(kind, _)| *kind != counts.semitrivial_is_stable).count();
    let cells = put(cells, [counts.orbits, counts.stable, semitrivial].map(|count| count as f64));
    if let Some(best) = best {
        put(put(cells, [best.period, best.multiplier.re, best.multiplier.im]), best.values);
    }
}
