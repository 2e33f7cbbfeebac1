//! Orbits in any number of states: Newton's method from starts on and round the trajectory.

use std::f64::consts::PI;

use super::findings::Findings;
use crate::analysis::criteria::{LOG_DEPTH, LOG_SPREAD, STRIDES};
use crate::analysis::cycle::Search;
use crate::analysis::integrator::Integrator;
use crate::compiler::{Kind, System};
use crate::job::Settings;
use crate::record::{Doubt, Mode, Status, Trajectory};

/// For each pulse of the order, up to this order.
const SCATTERED_STARTS: usize = 8;
const DENSEST_ORDER: usize = 8;
/// The starts take turns at these sizes of the box round the trajectory.
const SPREADS: [f64; 3] = [0.4, 0.8, 1.2];
/// Up to this many populations, every subset of them is tried as the extinct ones.
const MOST_FOR_SUBSETS: usize = 4;

pub async fn search<'s>(integrator: &Integrator<'s>, first: Trajectory<'s>, order: usize) -> Findings<'s> {
    let mut findings = Findings::none(integrator.starting_doubt(&first));
    let mut on_trajectory = Vec::new();
    let mut trajectory = first;
    for stride in STRIDES.into_iter().chain([0]) {
        if trajectory.status() != Status::Done {
            findings.doubt = findings.doubt.max(integrator.doubt_of_ending(&trajectory));
            break;
        }
        on_trajectory.push(trajectory.clone());
        integrator.advance_pulses(Mode::Plain, &mut trajectory, stride).await;
    }
    let mut base = on_trajectory.first().cloned().unwrap_or_else(|| integrator.restart(&trajectory));
    let last = on_trajectory.last().unwrap_or(&trajectory).clone();
    for start in on_trajectory.iter_mut().chain([&mut base]) {
        integrator.shorten_patience(start, &last);
    }

    for start in scattered(integrator, &base, &on_trajectory) {
        on_trajectory.extend(onto_section(integrator, start).await);
    }
    for mut start in on_trajectory {
        // What the trajectory met on its way to a start is nothing to the orbit that is found from it.
        start.set_doubt(Doubt::None);
        findings.cycles.extend(integrator.newton(&start, order, Search::ANYWHERE).await);
    }
    for start in with_extinctions(integrator, &base) {
        if let Some(start) = onto_section(integrator, start).await {
            findings.boundary_cycles.extend(integrator.newton(&start, 1, Search::ANYWHERE).await);
        }
    }
    findings
}

/// Any state will do at a timed pulse; one that has been moved must first integrate to a guard.
async fn onto_section<'s>(
    integrator: &Integrator<'s>,
    mut trajectory: Trajectory<'s>,
) -> Option<Trajectory<'s>> {
    if integrator.system.is_timed && trajectory.status() == Status::Done {
        return Some(trajectory);
    }
    trajectory.forget_sides();
    integrator.advance_pulses(Mode::Plain, &mut trajectory, 1).await.then_some(trajectory)
}

/// Where each scattered start lies in its box, by active coordinate: the middle, and then at random.
pub fn scattered_draws(system: &System, settings: &Settings) -> Vec<Vec<f64>> {
    let count =
        SCATTERED_STARTS * settings.order.unwrap_or(1).min(DENSEST_ORDER) * settings.probes.unwrap_or(1);
    // One seed for all points, so that no result depends on its place in a tile.
    let mut random = fastrand::Rng::with_seed(1);
    let draw = |start: usize| {
        let spread = if start == 0 { 0.0 } else { SPREADS[start % SPREADS.len()] };
        system.active_coordinates().map(|_| spread * (2.0 * random.f64() - 1.0)).collect()
    };
    (0..count).map(draw).collect()
}

fn scattered<'s>(
    integrator: &Integrator<'s>,
    base: &Trajectory<'s>,
    visited: &[Trajectory<'s>],
) -> Vec<Trajectory<'s>> {
    let start = |draws: Vec<f64>| {
        let mut start = base.clone();
        for (i, draw) in integrator.system.active_coordinates().zip(draws) {
            let seen = visited
                .iter()
                .chain([base])
                .map(|at| if at.is_pinned(i) { 0.0 } else { at.coordinates()[i] });
            let (least, most) = (seen.clone().fold(f64::MAX, f64::min), seen.fold(f64::MIN, f64::max));
            if start.is_pinned(i) {
                start.signs_mut()[i] = 1.0;
            }
            start.coordinates_mut()[i] = if i < integrator.system.layout.logs {
                0.5 * (least.max(most - LOG_DEPTH) + most) + LOG_SPREAD * draw
            } else if integrator.system.coordinates[i].is_angle {
                most + PI * draw
            } else {
                0.5 * (least + most) + draw * (0.5 * (most - least) + visited.last().unwrap_or(base).scale(i))
            };
        }
        start
    };
    scattered_draws(integrator.system, integrator.settings).into_iter().map(start).collect()
}

/// The sets of coordinates that are tried as the extinct ones, given which logarithms can stay at zero.
pub fn extinction_sets(system: &System, can_die: impl Fn(usize) -> bool) -> Vec<Vec<usize>> {
    let of_kind =
        |kind: Kind| system.active_coordinates().filter(move |&i| system.coordinates[i].kind == kind);
    let mut groups: Vec<Vec<usize>> = of_kind(Kind::Log).filter(|&i| can_die(i)).map(|i| vec![i]).collect();
    groups.push(of_kind(Kind::Vanishing).collect());
    groups.retain(|group| !group.is_empty());
    if groups.len() > MOST_FOR_SUBSETS {
        return groups.iter().cloned().chain([groups.concat()]).collect();
    }
    let subset = |bits: usize| {
        (0..groups.len()).filter(|g| bits >> g & 1 == 1).flat_map(|g| groups[g].clone()).collect()
    };
    (1..1 << groups.len()).map(subset).collect()
}

fn with_extinctions<'s>(integrator: &Integrator<'s>, base: &Trajectory<'s>) -> Vec<Trajectory<'s>> {
    let start = |extinct: Vec<usize>| {
        let mut start = base.clone();
        start.set_doubt(Doubt::None);
        for i in extinct {
            start.extinguish(i);
        }
        start
    };
    extinction_sets(integrator.system, |i| integrator.stays_pinned(base, i)).into_iter().map(start).collect()
}
