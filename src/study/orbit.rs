//! `orbit`: one periodic orbit, stable or not, by single shooting, with all its Floquet multipliers.

use super::simulate::{Paths, intervals_for};
use crate::analysis::return_map::return_map;
use crate::analysis::{Correction, Cycle, Integrator, ReferenceSolver, phase_of, start_from, trace};
use crate::compiler::{Needs, Outputs, System};
use crate::error::{Error, Result};
use crate::job::{Command, Job, Key, Measure, Milestones, Options, Row, Schema, Setup, Table};
use crate::methods::orbits;
use crate::record::{Status, Trajectory};

/// The number of states along the trajectory that are tried as initial guesses, before the whole section is searched.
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
    let (schema, mut cells) = (Schema::new(Command::Orbit, model, &job.grid, Options::default()), Vec::new());
    let (return_schema, mut return_cells) = (Schema::of_return_map(model), Vec::new());
    let mut paths = Paths::new(job, model, &tracer.system);

    milestones.begin("orbits sought", job.grid.count());
    for point in 0..job.grid.count() {
        let values = job.grid.row(point);
        let (integrator, mut row) = (solver.integrator_at(&values)?, schema.push_row(&mut cells, &values));
        if let Some(cycle) = find(integrator, &integrator.start(&values), order)? {
            let (system, tracing) = (&solver.system, tracer.integrator());
            describe(system, &cycle, &mut row);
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
                let graph = map.graph.iter().map(|&[now, next]| [now, next, 0.0]);
                let mark = |is_stable: bool| if is_stable { 1.0 } else { 2.0 };
                let fixed =
                    map.fixed_points.iter().map(|&(value, is_stable)| [value, value, mark(is_stable)]);
                for [now, next, mark] in graph.chain(fixed) {
                    let mut row = return_schema.push_row(&mut return_cells, &[]);
                    row.set(Key::Trajectory, point as f64);
                    row.set(Key::State, map.state as f64);
                    row.set(Key::Now, now);
                    row.set(Key::Next, next);
                    row.set(Key::Fixed, mark);
                }
            }
        }
        milestones.advance(1)?;
    }
    let rows = schema.table(cells);
    if rows.values(Key::Period).iter().all(|period| period.is_nan()) {
        return Err(Error::Run(format!(
            "Newton's method found no orbit of order {order}; start nearer to one with --set, or see `existence` for where there are any"
        )));
    }
    Ok(vec![("rows", rows), ("path", paths.table()), ("return_map", return_schema.table(return_cells))])
}

/// Finds a cycle of exactly this order, by shooting from states along the trajectory and then by the search of `existence`.
/// An unstable cycle from the trajectory in which a population has vanished or changed sign is only a last resort.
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

fn describe(system: &System, cycle: &Cycle, row: &mut Row) {
    let leading = cycle.leading().value();
    row.set(Key::Order, cycle.order as f64);
    row.set(Key::Period, cycle.period);
    row.set(Key::Stable, cycle.is_stable().into());
    row.set(Key::MultiplierRe, leading.re);
    row.set(Key::MultiplierIm, leading.im);
    for (cells, multiplier) in row.lesser_multipliers().iter_mut().zip(cycle.multipliers.iter().skip(1)) {
        *cells = [multiplier.value().re, multiplier.value().im];
    }
    for (measure, side) in
        [(Measure::After, &cycle.trajectory), (Measure::Before, &cycle.trajectory.before_pulse())]
    {
        let states = system.in_file_order.iter().map(|&i| system.principal(i, side.value(i)));
        row.set_all(measure, states.chain(side.evaluate(&system.exact.outputs)));
    }
}
