//! `boundary`: the parameter values at which the attractor bifurcates, by natural-parameter continuation.
//!
//! Cycles and equilibria are found at the sweep's points, as in `map` and `existence`. Each is then continued towards the
//! neighbouring points, on the reference, until it is lost. With two swept parameters, this is done along a few scan lines,
//! and each bifurcation found is then traced as a curve.

use std::collections::BTreeSet;

use rayon::prelude::*;

use crate::analysis::ReferenceSolver;
use crate::analysis::continuation::curve::{self, Curve, End};
use crate::analysis::continuation::scan::Scanner;
use crate::analysis::continuation::{Event, Follower, Place};
use crate::error::Result;
use crate::job::{Command, Job, Key, Milestones, Options, Schema, Setup, Table, doubt_cell};
use crate::methods::attractor;

/// The default limit on the order of the cycles that are continued, with one swept parameter.
const HIGHEST_ORDER: usize = 32;
/// The default limit on that order with two swept parameters.
const HIGHEST_ORDER_OF_CURVES: usize = 4;
/// The positions of a plane's scan lines, as fractions of each parameter's range. They are used in both directions.
const SCAN_LINES: [f64; 5] = [0.03, 0.27, 0.5, 0.73, 0.97];
/// The number of points on each scan line.
const SCAN_POINTS: usize = 49;
/// The target number of searches for orbits along a one-parameter sweep.
const SEARCHES: usize = 48;
/// The target number of searches for orbits along each scan line of a plane.
const SEARCHES_IN_PLANE: usize = 12;
/// Two bifurcations of the same kind and order are duplicates if they lie within this fraction of the sweep's range.
const SAME_PLACE: f64 = 1e-7;

pub fn boundary(job: &Job, setup: &Setup, milestones: &Milestones) -> Result<Table> {
    let (count, row) = (job.grid.count(), job.grid.shape().last().copied().unwrap_or(1));
    let corners =
        BTreeSet::from([0, row - 1, count - row, count - 1]).into_iter().map(|point| job.grid.row(point));
    let solver = ReferenceSolver::new(job, setup, attractor::needs(), milestones)?.suited_to(corners)?;
    let is_plane = job.grid.axes.len() == 2;
    let usual = match job.command {
        Command::Existence => 1,
        _ if is_plane => HIGHEST_ORDER_OF_CURVES,
        _ => HIGHEST_ORDER,
    };
    let follower = Follower::new(&solver, job.settings.order.unwrap_or(usual));
    let lines = if is_plane { scan_lines() } else { vec![follower.plane.places_of_sweep()] };
    let search_stride = (lines[0].len() / if is_plane { SEARCHES_IN_PLANE } else { SEARCHES }).max(1);
    let scanner = Scanner::new(&follower, setup, search_stride)?;
    let events = scan(&scanner, &lines, milestones)?;
    let curves = if is_plane { curves(&follower, events, milestones)? } else { distinct(events) };

    let (schema, mut cells) =
        (Schema::new(Command::Boundary, &setup.model, &job.grid, Options::default()), Vec::new());
    for (number, curve) in curves.iter().enumerate() {
        for (k, event) in curve.events.iter().enumerate() {
            let (mut row, cycle) =
                (schema.push_row(&mut cells, &follower.plane.values(event.place)), &event.last.cycle);
            row.set(Key::Kind, (event.kind as u8).into());
            row.set(Key::Order, cycle.order as f64);
            row.set(Key::Period, cycle.period);
            row.set(Key::Curve, number as f64);
            row.set(Key::Doubt, doubt_cell(cycle.trajectory.doubts()));
            row.set(Key::End, curve.end_at(k).code());
        }
    }
    Ok(schema.table(cells))
}

fn scan_lines() -> Vec<Vec<Place>> {
    let along = |across: f64| (0..SCAN_POINTS).map(move |k| [k as f64 / (SCAN_POINTS - 1) as f64, across]);
    let both_ways = |&across: &f64| [along(across).collect(), along(across).map(|[x, y]| [y, x]).collect()];
    SCAN_LINES.iter().flat_map(both_ways).collect()
}

fn scan<'s>(
    scanner: &Scanner<'_, 's>,
    lines: &[Vec<Place>],
    milestones: &Milestones,
) -> Result<Vec<Event<'s>>> {
    milestones.begin("lines searched for cycles", lines.len());
    let seeds = lines
        .par_iter()
        .map(|places| scanner.seeds(places).and_then(|seeds| milestones.advance(1).map(|()| seeds)));
    let seeds = seeds.collect::<Result<Vec<_>>>()?;
    let stops: Vec<(usize, usize)> =
        (0..lines.len()).flat_map(|line| (0..lines[line].len()).map(move |k| (line, k))).collect();
    milestones.begin("points followed to their neighbours", stops.len());
    let events = stops.par_iter().map(|&(line, k)| scanner.events_round(k, &lines[line], &seeds[line]));
    let mut events =
        events.map(|events| milestones.advance(1).and(events)).collect::<Result<Vec<_>>>()?.concat();
    let found = events.clone();
    events.retain(|event| !found.iter().any(|parent| event.is_born_at(parent)));
    Ok(events)
}

/// Sorts the bifurcations of a one-parameter sweep, removes duplicates, and returns each as a curve of one point.
fn distinct(mut events: Vec<Event>) -> Vec<Curve> {
    events.sort_by(|a, b| a.place[0].total_cmp(&b.place[0]));
    let mut kept: Vec<Event> = Vec::new();
    for event in events {
        let is_same = |other: &Event| {
            other.class() == event.class() && (other.place[0] - event.place[0]).abs() < SAME_PLACE
        };
        if !kept.iter().any(is_same) {
            kept.push(event);
        }
    }
    kept.into_iter().map(|event| Curve { events: vec![event], ends: [End::None; 2] }).collect()
}

/// Traces a curve through each bifurcation that is not already on a traced curve of the same kind and order.
fn curves<'s>(
    follower: &Follower<'s>,
    mut events: Vec<Event<'s>>,
    milestones: &Milestones,
) -> Result<Vec<Curve<'s>>> {
    milestones.begin("bifurcations traced through the plane", events.len());
    events.sort_by_key(Event::class);
    let classes: Vec<&[Event]> = events.chunk_by(|a, b| a.class() == b.class()).collect();
    let trace_class = |events: &&[Event<'s>]| {
        let mut curves: Vec<Curve> = Vec::new();
        for event in *events {
            if !curves.iter().any(|curve| curve.passes_through(event.place)) {
                curves.push(curve::trace(follower, event)?);
            }
            milestones.advance(1)?;
        }
        Ok(curves)
    };
    Ok(classes
        .par_iter()
        .with_max_len(1)
        .map(trace_class)
        .collect::<Result<Vec<_>>>()?
        .into_iter()
        .flatten()
        .collect())
}
