//! `orbit`: one periodic orbit by Newton's method, stable or not, with all its multipliers.

use super::simulate::{Paths, intervals_for};
use crate::analysis::return_map::return_map;
use crate::analysis::{Correction, Cycle, Integrator, ReferenceSolver, phase_of, start_from, trace};
use crate::compiler::{Needs, Outputs, System};
use crate::error::{Error, Result};
use crate::job::{Column, ColumnKind, Command, Job, Milestones, Setup, Table};
use crate::methods::orbits;
use crate::record::{Status, Trajectory};

/// Pulses of the trajectory that are tried as starts, before a search of the whole section.
const STARTS: usize = 48;

pub fn orbit(job: &Job, setup: &Setup, milestones: &Milestones) -> Result<Vec<(&'static str, Table)>> {
    let (model, order) = (&setup.model, job.settings.order.unwrap_or(1));
    let solver = ReferenceSolver::new(
        job,
        setup,
        Needs { before: true, outputs: Outputs::AtPulses, ..orbits::needs(model) },
        milestones,
    )?;
    let tracer = ReferenceSolver::new(job, setup, trace::needs(setup), milestones)?;
    let others = (2..=model.states.len())
        .flat_map(|rank| ["re", "im"].map(|part| Column::float(format!("multiplier_{rank}_{part}"))));
    let first = [
        Column::new("order", ColumnKind::Count),
        Column::float("period"),
        Column::category("stable", &["false", "true"]),
    ];
    let states = Column::for_states(model, "_after").chain(Column::for_states(model, "_before"));
    let own =
        first
            .into_iter()
            .chain(["multiplier_re", "multiplier_im"].map(Column::float))
            .chain(states)
            .chain(others)
            .chain(["after", "before"].into_iter().flat_map(|side| {
                model.output_names().map(move |name| Column::float(format!("{name}_{side}")))
            }));
    let mut rows = Table::after_swept(Command::Orbit, model, &job.grid, own);
    let mut paths = Paths::new(job, model, &tracer.system);
    let counts = ["trajectory", "state"].map(|name| Column::new(name, ColumnKind::Count));
    let columns = counts
        .into_iter()
        .chain(["now", "next"].map(Column::float))
        .chain([Column::category("fixed", &["", "stable", "unstable"])]);
    let mut returns = Table { columns: columns.collect(), cells: Vec::new() };

    milestones.begin("orbits sought", job.grid.count());
    for point in 0..job.grid.count() {
        let values = job.grid.row(point);
        let (integrator, end) = (solver.integrator_at(&values)?, rows.cells.len() + rows.width());
        rows.cells.extend(&values);
        if let Some(cycle) = find(integrator, &integrator.start(&values), order)? {
            let (system, tracing) = (&solver.system, tracer.integrator());
            rows.cells.extend(describe(system, &cycle));
            rows.cells.resize(end - 2 * model.outputs.len(), f64::NAN);
            for side in [&cycle.trajectory, &cycle.trajectory.before_pulse()] {
                rows.cells.extend(side.evaluate(&system.exact.outputs));
            }
            let start = start_from(
                &tracer.system,
                tracing.start(&values),
                &cycle.trajectory,
                phase_of(system, &cycle.trajectory),
            );
            let (span, begun) = (tracing.skip(&mut start.clone(), Some(order), None)?, start.time());
            let mut samples = tracing.trace(start, &span, intervals_for(&span))?;
            samples.iter_mut().for_each(|sample| sample.time -= begun);
            paths.add(point, &values, &samples, Status::Done);
            if let Some(map) = return_map(integrator, &cycle)? {
                let row = |now: f64, next: f64, mark: f64| [point as f64, map.state as f64, now, next, mark];
                returns.cells.extend(map.graph.iter().flat_map(|&[now, next]| row(now, next, 0.0)));
                let mark = |is_stable: bool| if is_stable { 1.0 } else { 2.0 };
                returns.cells.extend(
                    map.fixed_points
                        .iter()
                        .flat_map(|&(value, is_stable)| row(value, value, mark(is_stable))),
                );
            }
        }
        rows.cells.resize(end, f64::NAN);
        milestones.advance(1)?;
    }
    if rows.values("period").iter().all(|period| period.is_nan()) {
        return Err(Error::Run(format!(
            "Newton's method found no orbit of order {order}; start nearer to one with --set, or see `existence` for where there are any"
        )));
    }
    Ok(vec![("rows", rows), ("path", paths.table()), ("return_map", returns)])
}

/// An orbit on which no state is extinct is preferred to one that Newton has slid down to.
fn find<'s>(integrator: &'s Integrator, start: &Trajectory, order: usize) -> Result<Option<Cycle<'s>>> {
    let cycle_near = |guess: &Trajectory| match integrator.cycle_near(guess, order, Correction::Global)? {
        Some(cycle) if integrator.has_its_order(&cycle)? => Ok::<_, Error>(Some(cycle)),
        _ => Ok(None),
    };
    let mut trajectory = start.clone();
    integrator.advance(&mut trajectory, 1 + integrator.settings().transient.unwrap_or(0))?;
    let (signs, mut semitrivial) = (trajectory.signs().to_vec(), None);
    for attempt in 0..STARTS {
        if trajectory.status() != Status::Done {
            break;
        }
        if let Some(cycle) = cycle_near(&trajectory)? {
            if cycle.is_stable() || cycle.trajectory.signs() == signs {
                return Ok(Some(cycle));
            }
            semitrivial.get_or_insert(cycle);
        }
        integrator.advance(&mut trajectory, 1 + attempt * attempt / 64)?;
    }
    for orbit in integrator.orbits(start)? {
        if let Some(cycle) = cycle_near(&orbit)? {
            return Ok(Some(cycle));
        }
    }
    Ok(semitrivial)
}

fn describe(system: &System, cycle: &Cycle) -> Vec<f64> {
    let (order, leading) = (&system.in_file_order, cycle.leading().value());
    let mut cells = vec![cycle.order as f64, cycle.period, cycle.is_stable().into(), leading.re, leading.im];
    cells.extend(
        order
            .iter()
            .map(|&i| system.principal(i, cycle.trajectory.value(i)))
            .chain(order.iter().map(|&i| system.principal(i, cycle.trajectory.value_before(i)))),
    );
    cells.extend(
        cycle
            .multipliers
            .iter()
            .skip(1)
            .flat_map(|multiplier| [multiplier.value().re, multiplier.value().im]),
    );
    cells
}
