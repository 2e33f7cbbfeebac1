//! `orbit`: one periodic orbit by Newton's method, stable or not, with all its multipliers.

use super::simulate::{Paths, intervals_for};
use crate::analysis::cycle::{Cycle, Search};
use crate::analysis::integrator::Integrator;
use crate::analysis::orbits::{self, Line};
use crate::analysis::reference::ReferenceSolver;
use crate::analysis::trace;
use crate::compiler::{Kind, Needs, Outputs};
use crate::error::{Error, Result};
use crate::job::{Column, ColumnKind, Command, Job, Milestones, Setup, Table};
use crate::record::{Mode, Status, Trajectory};

/// Pulses of the trajectory that are tried as starts, before a search of the whole section.
const STARTS: usize = 48;
const RETURN_MAP_PROBES: usize = 480;
/// The return map is drawn beyond its fixed points by this share of their size or spread.
const RETURN_MAP_ROOM: f64 = 0.4;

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
    let mut return_map = Table { columns: columns.collect(), cells: Vec::new() };

    milestones.begin("orbits sought", job.grid.count());
    for point in 0..job.grid.count() {
        let values = job.grid.row(point);
        let (integrator, end) = (solver.integrator_at(&values)?, rows.cells.len() + rows.width());
        rows.cells.extend(&values);
        if let Some(cycle) = integrator.run(find(&integrator, integrator.start(&values), order))? {
            rows.cells.extend(describe(&integrator, &cycle));
            rows.cells.resize(end - 2 * model.outputs.len(), f64::NAN);
            for side in [&cycle.trajectory, &cycle.trajectory.before_pulse()] {
                rows.cells.extend(integrator.outputs(side));
            }
            let tracing = tracer.integrator();
            let start =
                tracing.start_from(&values, &cycle.trajectory, integrator.phase_of(&cycle.trajectory));
            let span = tracing.run(tracing.skip(&mut start.clone(), Some(order), None))?;
            let begun = start.time();
            let mut samples = tracing.run(tracing.trace(start, &span, intervals_for(&span)))?;
            samples.iter_mut().for_each(|sample| sample.time -= begun);
            paths.add(point, &values, &samples, Status::Done);
            return_map.cells.extend(integrator.run(successors(&integrator, &cycle, point))?);
        }
        rows.cells.resize(end, f64::NAN);
        milestones.advance(1)?;
    }
    if rows.values("period").iter().all(|period| period.is_nan()) {
        return Err(Error::Run(format!(
            "Newton's method found no orbit of order {order}; start nearer to one with --set, or see `existence` for where there are any"
        )));
    }
    Ok(vec![("rows", rows), ("path", paths.table()), ("return_map", return_map)])
}

/// An orbit on which no state is extinct is preferred to one that Newton has slid down to.
async fn find<'s>(
    integrator: &Integrator<'s>,
    mut trajectory: Trajectory<'s>,
    order: usize,
) -> Option<Cycle<'s>> {
    integrator
        .advance_pulses(Mode::Plain, &mut trajectory, 1 + integrator.settings.transient.unwrap_or(0))
        .await;
    let first = trajectory.clone();
    let mut semitrivial = None;
    for attempt in 0..STARTS {
        if trajectory.status() != Status::Done {
            break;
        }
        if let Ok(cycle) = integrator.newton(&trajectory, order, Search::ANYWHERE).await
            && !integrator.is_still(&cycle)
            && integrator.visits(&cycle).await.is_some()
        {
            if cycle.is_stable() || cycle.trajectory.signs() == first.signs() {
                return Some(cycle);
            }
            semitrivial.get_or_insert(cycle);
        }
        integrator.advance_pulses(Mode::Plain, &mut trajectory, 1 + attempt * attempt / 64).await;
    }
    for found in orbits::search(integrator, first).await.cycles {
        if let Ok(cycle) = integrator.newton(&found.trajectory, order, Search::ANYWHERE).await
            && !integrator.is_still(&cycle)
            && integrator.visits(&cycle).await.is_some()
        {
            return Some(cycle);
        }
    }
    semitrivial
}

fn describe(integrator: &Integrator, cycle: &Cycle) -> Vec<f64> {
    let (order, leading) = (&integrator.system.in_file_order, cycle.leading().value());
    let mut cells = vec![cycle.order as f64, cycle.period, cycle.is_stable().into(), leading.re, leading.im];
    cells.extend(
        order
            .iter()
            .map(|&i| integrator.system.principal(i, cycle.trajectory.value(i)))
            .chain(order.iter().map(|&i| integrator.system.principal(i, cycle.trajectory.value_before(i)))),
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

/// Rows of the return map round the orbit, and then of its fixed points, if the section is a line.
async fn successors<'s>(integrator: &Integrator<'s>, cycle: &Cycle<'s>, trajectory: usize) -> Vec<f64> {
    let mut on_orbit = cycle.trajectory.clone();
    on_orbit.set_status(Status::Done);
    let Some(line) = Line::through(integrator, &on_orbit, cycle.order) else { return Vec::new() };
    let (free, findings) = (line.free, line.search().await);
    let coordinate = integrator.system.coordinates[free];
    let fixed: Vec<(f64, bool)> = findings
        .cycles
        .iter()
        .chain(&findings.boundary_cycles)
        .map(|found| (found.trajectory.value_before(free), found.is_stable()))
        .collect();
    let values = || fixed.iter().map(|(value, _)| *value).chain([cycle.trajectory.value_before(free)]);
    let (least, most) = (values().fold(f64::MAX, f64::min), values().fold(f64::MIN, f64::max));
    let room = match RETURN_MAP_ROOM * (most - least).max(most.abs()).max(least.abs()) {
        0.0 => integrator.restart(&cycle.trajectory).value(free).abs().max(f64::MIN_POSITIVE),
        room => room,
    };
    let from = if coordinate.kind == Kind::Log && least >= 0.0 { 0.0 } else { least - room };
    let place = |k: usize| {
        let value = from + (most + room - from) * (k as f64 + 0.1) / RETURN_MAP_PROBES as f64;
        if coordinate.kind == Kind::Log { value.abs().ln() } else { value }
    };
    let places: Vec<f64> = (0..RETURN_MAP_PROBES).map(place).filter(|&at| line.can_fire(at)).collect();
    let probes = line.probe(&places, &mut cycle.trajectory.doubt()).await;
    let row = |now: f64, next: f64, mark: f64| [trajectory as f64, coordinate.state as f64, now, next, mark];
    let curve = probes.iter().map(|probe| {
        row(line.value(probe.at), line.value(probe.at + probe.excess) + 0.0 * probe.excess, 0.0)
    });
    curve
        .chain(fixed.iter().map(|&(value, is_stable)| row(value, value, if is_stable { 1.0 } else { 2.0 })))
        .flatten()
        .collect()
}
