//! `map`: each point's regime, and what its control costs.

use super::tiled::{Reasoning, TiledStudy, doubt_of_exponent, put};
use crate::analysis::accuracy::Accuracy;
use crate::analysis::attractor::{self, Attractor, find_attractor};
use crate::analysis::criteria::{QUIET_STEPS, RECORD, RECORD_STRETCHES};
use crate::analysis::integrator::Integrator;
use crate::compiler::{Needs, Outputs, System, whole_turns};
use crate::engine::Flowchart;
use crate::job::{Column, ColumnKind, MapRow, Regime, Statistics, Verdict, flags_cell};
use crate::record::{Doubt, Mode, Status, Trajectory};
use crate::rules::{self, Brief};
use crate::scenario::Model;

pub struct Map;

impl TiledStudy for Map {
    fn needs(&self, _: &Model) -> Needs {
        Needs { outputs: Outputs::Measured, ..attractor::needs() }
    }

    fn columns(&self, model: &Model) -> Vec<Column> {
        let mut columns = Verdict::columns().to_vec();
        columns
            .push(Column::new("extinct", ColumnKind::Flags(model.state_names().map(String::from).collect())));
        columns.push(Column::modest("pulse_rate"));
        columns.extend(model.state_names().flat_map(statistics_columns));
        columns
    }

    fn later_columns(&self, model: &Model, system: &System) -> Vec<Column> {
        let locking = system.layout.free_phase.then(|| Column::modest("locking"));
        locking.into_iter().chain(model.output_names().flat_map(statistics_columns)).collect()
    }

    fn flowchart(&self, brief: Brief) -> Option<Flowchart> {
        rules::map::flowchart(brief)
    }

    fn implicit_doubt(&self, system: &System, cells: &[f64]) -> Doubt {
        doubt_of_exponent(system, cells)
    }

    fn write_row(&self, system: &System, accuracy: Accuracy, row: &[f64], cells: &mut [f64]) {
        write(system, &rules::map::read(system, accuracy.float, row), cells);
    }

    fn reason<'a, 's>(
        &'a self,
        integrator: &'a Integrator<'s>,
        start: Trajectory<'s>,
        cells: &'a mut [f64],
    ) -> Reasoning<'a> {
        Box::pin(async move {
            let attractor = find_attractor(integrator, start).await;
            let Attractor { verdict, extinct, pulse_rate, .. } = attractor;
            let doubt = integrator.doubt_of_ending(&attractor.trajectory);
            let has_attractor = !matches!(verdict.regime, Regime::Ended(status) if status != Status::NoPulse);
            let is_measured = has_attractor && !integrator.accuracy.will_redo(doubt);
            let statistics = if is_measured { measure(integrator, &attractor).await } else { Vec::new() };
            let doubt = if is_measured && statistics.is_empty() { Doubt::Unmeasured } else { doubt };
            let forcing_period = integrator.forcing_period(&attractor.trajectory).unwrap_or(0.0);
            write(
                integrator.system,
                &MapRow { verdict, extinct, pulse_rate, forcing_period, statistics },
                cells,
            );
            doubt
        })
    }
}

fn statistics_columns(name: &str) -> [Column; 3] {
    ["min", "max", "mean"].map(|statistic| Column::float(format!("{name}_{statistic}")))
}

fn write(system: &System, row: &MapRow, cells: &mut [f64]) {
    let cells = put(put(cells, row.verdict.cells()), [flags_cell(row.extinct), row.pulse_rate]);
    let (of_states, later) = cells.split_at_mut(3 * system.layout.states);
    let (locking, of_outputs) = later.split_at_mut(system.layout.free_phase.into());
    let statistics = row.statistics.iter().zip(&system.in_file_order).flat_map(|(state, &i)| {
        let turns = if system.coordinates[i].is_angle { whole_turns(state.mean) } else { 0.0 };
        [state.least, state.greatest, state.mean].map(|value| value - turns)
    });
    put(of_states, statistics);
    let outputs = row.statistics.iter().skip(system.layout.states);
    put(of_outputs, outputs.flat_map(|output| [output.least, output.greatest, output.mean]));
    if row.forcing_period > 0.0 {
        let ratio = match row.verdict.regime {
            Regime::Periodic { order, period } => order as f64 / (period / row.forcing_period).round(),
            _ => row.pulse_rate * row.forcing_period,
        };
        put(locking, [ratio]);
    }
}

async fn measure<'s>(integrator: &Integrator<'s>, attractor: &Attractor<'s>) -> Vec<Statistics> {
    let mut trajectory = attractor.trajectory.clone();
    if attractor.verdict.is_at_rest() {
        let values = integrator.system.in_file_order.iter().map(|&i| trajectory.value(i));
        let values = values.chain(integrator.outputs(&trajectory));
        return values.map(|value| Statistics { least: value, greatest: value, mean: value }).collect();
    }
    let begun = trajectory.time();
    let aperiodic_pulses = integrator.settings.record.unwrap_or(RECORD).div_ceil(RECORD_STRETCHES);
    trajectory.begin_statistics();
    let is_measured = match attractor.verdict.regime {
        Regime::Periodic { order, .. } => {
            integrator.advance_pulses(Mode::Statistics, &mut trajectory, order).await
        }
        Regime::Ended(Status::NoPulse) => {
            for i in integrator.gone(&trajectory) {
                trajectory.extinguish(i);
            }
            trajectory.begin_statistics();
            trajectory.begin_segment(Some(1));
            trajectory.set_steps_left(QUIET_STEPS);
            trajectory.set_status(Status::Running);
            integrator.integrate_within_budget(Mode::Statistics, &mut trajectory).await;
            trajectory.status() == Status::OutOfSteps
        }
        _ => integrator.advance_pulses(Mode::Statistics, &mut trajectory, aperiodic_pulses).await,
    };
    let statistics = |i: usize| {
        let [least, greatest] = trajectory.extremes(i);
        Statistics { least, greatest, mean: trajectory.integral(i) / (trajectory.time() - begun) }
    };
    let System { layout, in_file_order, .. } = integrator.system;
    let reported = in_file_order.iter().copied().chain(layout.states..layout.reported());
    if is_measured { reported.map(statistics).collect() } else { Vec::new() }
}
