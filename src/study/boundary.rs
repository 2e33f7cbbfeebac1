//! `boundary`: where the attractor bifurcates.
//!
//! Stable cycles are found on the sweep's points as `map` finds them. Each is then followed towards its
//! neighbours, on the reference, until it is lost. In a plane those places seed curves.

use std::sync::Arc;

use rayon::prelude::*;

use crate::analysis::accuracy::Accuracy;
use crate::analysis::attractor::{self, find_attractor};
use crate::analysis::continuation::curve;
use crate::analysis::continuation::follow::{Event, Follower, KINDS, Place, Seed};
use crate::analysis::integrator::Integrator;
use crate::analysis::reference::ReferenceSolver;
use crate::engine::{Cpu, SegmentEngine};
use crate::error::Result;
use crate::expr::Float;
use crate::job::{Column, ColumnKind, Command, Job, Setup, Table, doubt_cell};

const HIGHEST_ORDER: usize = 32;
const HIGHEST_ORDER_OF_CURVES: usize = 4;
/// In a plane, cycles are sought along these lines in each direction, at so many points.
const SCAN_LINES: [f64; 5] = [0.03, 0.27, 0.5, 0.73, 0.97];
const SCAN_POINTS: usize = 48;
const SEED_RTOL: f64 = 1e-9;
/// Two bifurcations of one kind within this share of the sweep are one, found from both sides.
const SAME_PLACE: f64 = 1e-7;

pub fn boundary(job: &Job, setup: &Setup) -> Result<Table> {
    let solver = ReferenceSolver::new(job, setup, attractor::needs())?;
    let is_plane = job.grid.axes.len() == 2;
    let usual = if job.command == Command::Existence {
        1
    } else if is_plane {
        HIGHEST_ORDER_OF_CURVES
    } else {
        HIGHEST_ORDER
    };
    let follower = Follower::new(&solver, job.settings.order.unwrap_or(usual));
    let lines: Vec<Vec<Place>> = if is_plane {
        let along =
            |across: f64| (0..SCAN_POINTS).map(move |k| [k as f64 / (SCAN_POINTS - 1) as f64, across]);
        SCAN_LINES
            .iter()
            .flat_map(|&across| [along(across).collect(), along(across).map(|[x, y]| [y, x]).collect()])
            .collect()
    } else {
        vec![follower.places_of_sweep()]
    };

    let mut starts: Vec<(Seed, Place)> = Vec::new();
    let seeds: Vec<_> =
        lines.par_iter().map(|places| find_seeds(&solver, &follower, places)).collect::<Result<_>>()?;
    for (places, seeds) in lines.iter().zip(seeds) {
        for (k, seed) in seeds.into_iter().enumerate() {
            let neighbours =
                [k.checked_sub(1), Some(k + 1)].into_iter().filter_map(|other| places.get(other?));
            starts.extend(neighbours.filter_map(|&towards| Some((seed.clone()?, towards))));
        }
    }
    let met = starts.par_iter().map(|(seed, towards)| follower.towards(seed, *towards));
    let mut events: Vec<Event> = met.collect::<Result<Vec<_>>>()?.concat();
    events.retain(|event| event.place.iter().all(|share| (0.0..=1.0).contains(share)));

    let own = [
        Column::category("kind", &KINDS),
        Column::new("order", ColumnKind::Count),
        Column::float("period"),
        Column::new("curve", ColumnKind::Count),
    ];
    let mut table = Table::after_swept(Command::Boundary, &setup.model, &job.grid, own);
    table.append(Column::doubt());
    let groups = if is_plane {
        curves(&follower, events)?
    } else {
        distinct(events).into_iter().map(|event| vec![event]).collect()
    };
    for (number, group) in groups.iter().enumerate() {
        for event in group {
            let cycle = &event.last.cycle;
            table.cells.extend(follower.values(event.place));
            table.cells.extend([event.kind as u8 as f64, cycle.order as f64, cycle.period, number as f64]);
            table.cells.push(doubt_cell(cycle.trajectory.doubt()));
        }
    }
    Ok(table)
}

fn find_seeds<'s>(
    solver: &'s ReferenceSolver,
    follower: &Follower<'s>,
    places: &[Place],
) -> Result<Vec<Option<Seed<'s>>>> {
    let (job, system) = (solver.job, &solver.system);
    let engine = SegmentEngine::new(Arc::new(Cpu::new()?), system.clone(), Float::F64, job.tuning(SEED_RTOL));
    let accuracy = Accuracy { float: Float::F64, rtol: SEED_RTOL, is_redone: false };
    let integrator = Integrator::new(system, &job.settings, accuracy, &engine);
    let tasks =
        places.iter().map(|&place| find_attractor(&integrator, integrator.start(&follower.values(place))));
    let mut found = Vec::new();
    integrator
        .run_all(tasks, places.len(), |k, attractor| found.extend(attractor.cycle.map(|cycle| (k, cycle))))?;
    let mut seeds = vec![None; places.len()];
    for (k, cycle) in found {
        seeds[k] = follower.seed(places[k], &cycle, integrator.phase_of(&cycle.trajectory))?;
    }
    Ok(seeds)
}

/// Each bifurcation once, in ascending order.
fn distinct(mut events: Vec<Event>) -> Vec<Event> {
    events.sort_by(|a, b| a.place[0].total_cmp(&b.place[0]));
    let mut kept: Vec<Event> = Vec::new();
    for event in events {
        if !kept
            .iter()
            .any(|other| other.is_like(&event) && (other.place[0] - event.place[0]).abs() < SAME_PLACE)
        {
            kept.push(event);
        }
    }
    kept
}

fn curves<'s>(follower: &Follower<'s>, mut events: Vec<Event<'s>>) -> Result<Vec<Vec<Event<'s>>>> {
    let class = |event: &Event| (event.last.cycle.order, event.kind as u8);
    events.sort_by_key(class);
    let classes: Vec<&[Event]> = events.chunk_by(|a, b| class(a) == class(b)).collect();
    let trace_class = |events: &&[Event<'s>]| {
        let mut curves: Vec<Vec<Event>> = Vec::new();
        for event in *events {
            if !curves.iter().any(|curve| curve::passes_through(curve, event.place)) {
                curves.push(curve::trace(follower, event)?);
            }
        }
        Ok(curves)
    };
    Ok(classes.par_iter().map(trace_class).collect::<Result<Vec<_>>>()?.concat())
}
