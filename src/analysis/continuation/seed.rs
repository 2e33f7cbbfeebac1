//! A cycle or a rest point at one place, and the same branch of them at the next.

use std::f64::consts::TAU;

use nalgebra::Complex;

use super::plane::{Place, Plane};
use crate::analysis::criteria::LATE_RADIUS;
use crate::analysis::cycle::{Cycle, Multiplier, Search};
use crate::analysis::equilibrium::{Equilibrium, ON_GUARD};
use crate::analysis::reference::ReferenceSolver;
use crate::error::Result;
use crate::record::{Mode, Trajectory};

/// A cycle whose pulse interval has changed by more e-folds in one step is on another branch.
const SAME_BRANCH: f64 = 0.15;
/// So is a rest point that has moved by this share of a state's size.
const SAME_REST: f64 = 0.15;

/// A rest point is a cycle of order 0. Its multipliers' logarithms are its eigenvalues' real parts, as shares of `pace`.
#[derive(Clone)]
pub struct Seed<'s> {
    pub place: Place,
    pub cycle: Cycle<'s>,
    pub(super) phase: f64,
    extinct: u64,
    /// Which pulses' guards it crosses, or rests beyond; and for each section pulse, how often it meets each switch and pulse.
    touches: Vec<bool>,
    itinerary: Vec<f64>,
    /// For a rest point: the flow's fastest rate, and each state's size, at their greatest along the branch.
    pace: f64,
    sizes: Vec<f64>,
}

impl Seed<'_> {
    pub(super) fn margin(&self) -> f64 {
        self.cycle.leading().log
    }

    pub(super) fn is_at_rest(&self) -> bool {
        self.cycle.order == 0
    }

    /// A cycle that has merged into one of half its order, or lost a population, is another cycle.
    pub(super) fn is_same_cycle(&self, other: &Self) -> bool {
        self.cycle.order == other.cycle.order && self.extinct == other.extinct
    }

    /// Between rest points, as a share of the states' sizes.
    pub(super) fn distance_to(&self, other: &Self) -> f64 {
        let apart = |(i, size): (usize, &f64)| {
            (self.cycle.trajectory.value(i) - other.cycle.trajectory.value(i)).abs() / size
        };
        self.sizes.iter().enumerate().map(apart).fold(0.0, f64::max)
    }

    /// Whether this could be the other's branch, a step further on.
    fn continues(&self, from: &Self) -> bool {
        let interval = |seed: &Self| seed.cycle.period / seed.cycle.order as f64;
        self.touches == from.touches
            && self.itinerary == from.itinerary
            && match (self.is_at_rest(), from.is_at_rest()) {
                (true, true) => self.distance_to(from) < SAME_REST,
                (false, false) => (interval(self) / interval(from)).ln().abs() < SAME_BRANCH,
                _ => false,
            }
    }
}

pub struct Follower<'s> {
    pub(super) solver: &'s ReferenceSolver<'s>,
    pub plane: Plane<'s>,
    pub(super) highest_order: usize,
}

impl<'s> Follower<'s> {
    pub fn new(solver: &'s ReferenceSolver<'s>, highest_order: usize) -> Self {
        Self { solver, plane: Plane::new(&solver.job.grid), highest_order }
    }

    /// The cycle that Newton's method reaches at a place, from one that was found nearby.
    pub(super) fn cycle_at(
        &self,
        place: Place,
        near: &Trajectory,
        order: usize,
        phase: f64,
    ) -> Result<Option<Seed<'s>>> {
        let integrator = self.solver.integrator();
        integrator.run(async {
            let mut start = integrator.start_from(&self.plane.values(place), near, phase);
            integrator.shorten_patience(&mut start, near);
            let search = Search { lets_drift: true, ..Search::within(LATE_RADIUS) };
            let mut cycle = integrator.newton(&start, order, search).await.ok()?;
            if integrator.is_still(&cycle) {
                return None;
            } else if cycle.is_stable() {
                cycle = integrator.at_least_order(cycle).await;
            }
            let (system, mut round) = (integrator.system, cycle.trajectory.clone());
            if system.guards.len() > usize::from(!system.is_timed) || system.layout.is_settled() {
                integrator.advance_pulses(Mode::Plain, &mut round, cycle.order).await;
            }
            let crossings = round.crossing_times().iter().zip(cycle.trajectory.crossing_times());
            let matters = |&(k, _): &(usize, f64)| {
                system.switches.get(k).is_none_or(|switch| switch.is_in_flow && !switch.is_kink)
            };
            let counts = round.tally().iter().zip(cycle.trajectory.tally()).map(|(now, then)| now - then);
            Some(Seed {
                place,
                phase: integrator.phase_of(&cycle.trajectory),
                extinct: integrator.extinct_on(&cycle).await,
                touches: crossings.map(|(now, then)| now > then).take(system.guards.len()).collect(),
                itinerary: counts
                    .enumerate()
                    .filter(matters)
                    .map(|(_, count)| count / cycle.order as f64)
                    .collect(),
                pace: 0.0,
                sizes: Vec::new(),
                cycle,
            })
        })
    }

    /// The rest point that Newton's method reaches at a place. `from` is the last one on its branch.
    pub(super) fn rest_at(&self, place: Place, near: &Trajectory, from: Option<&Seed>) -> Option<Seed<'s>> {
        let (integrator, system) = (self.solver.integrator(), &self.solver.system);
        let rest =
            integrator.equilibrium_near(&integrator.start_from(&self.plane.values(place), near, 0.0))?;
        let pace = rest.fastest.max(from.map_or(f64::MIN_POSITIVE, |from| from.pace));
        let size = |i: usize| {
            let own = if i < system.layout.logs {
                rest.trajectory.value(i).abs()
            } else {
                rest.trajectory.scale(i)
            };
            own.max(from.map_or(f64::MIN_POSITIVE, |from| from.sizes[i]))
        };
        let is_beyond = |j: usize| {
            let pulse = system.guards[j].pulse;
            (system.exact.changes_state[pulse] || system.exact.stops[pulse])
                && integrator.excess(&rest.trajectory, j) > ON_GUARD
        };
        let pinned: Vec<usize> = rest.invasions.iter().map(|&(i, _)| i).collect();
        Some(Seed {
            place,
            phase: 0.0,
            extinct: integrator.as_bits(&pinned),
            touches: (0..system.guards.len()).map(is_beyond).collect(),
            itinerary: Vec::new(),
            pace,
            sizes: (0..system.layout.states).map(size).collect(),
            cycle: as_cycle(rest, pace),
        })
    }

    /// The same branch at another place; none if Newton fails there or has hopped to another.
    pub(super) fn continued(&self, from: &Seed<'s>, place: Place) -> Result<Option<Seed<'s>>> {
        let near = &from.cycle.trajectory;
        if !from.is_at_rest() {
            return Ok(self
                .cycle_at(place, near, from.cycle.order, from.phase)?
                .filter(|to| to.continues(from)));
        }
        let on_branch =
            |near: &Trajectory| self.rest_at(place, near, Some(from)).filter(|to| to.continues(from));
        // A logarithm cannot follow its population to zero.
        let without = |population: usize| {
            let mut near = near.clone();
            near.extinguish(population);
            on_branch(&near).filter(|to| to.cycle.is_stable())
        };
        let mut populations = (0..self.solver.system.layout.logs).filter(|&i| !near.is_pinned(i));
        Ok(on_branch(near).or_else(|| populations.find_map(without)))
    }
}

/// Its period is that of its slowest mode, if that turns.
fn as_cycle(rest: Equilibrium<'_>, pace: f64) -> Cycle<'_> {
    let of_mode = |value: &Complex<f64>| Multiplier {
        log: value.re / pace,
        direction: if value.im == 0.0 { 1.0.into() } else { Complex::i() * value.im.signum() },
        transverse: None,
    };
    let invasions = rest.invasions.iter().map(|&(i, rate)| Multiplier::growth(rate / pace, Some(i)));
    let mut multipliers: Vec<Multiplier> = rest.eigenvalues.iter().map(of_mode).chain(invasions).collect();
    multipliers.sort_by(|a, b| b.log.total_cmp(&a.log));
    let turns = multipliers.first().is_some_and(|leading| !leading.is_real());
    let period = if turns { TAU / rest.eigenvalues[0].im.abs() } else { f64::NAN };
    Cycle { trajectory: rest.trajectory, order: 0, period, multipliers }
}
