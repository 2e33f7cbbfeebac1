//! Seeds, which are cycles or equilibria at given parameter values, and single continuation steps between them.

use std::f64::consts::TAU;

use nalgebra::Complex;

use super::plane::{Place, Plane};
use crate::analysis::corrector::{Correction, Equilibrium};
use crate::analysis::cycle::{Cycle, Multiplier};
use crate::analysis::forcing::{phase_of, start_from};
use crate::analysis::solver::ReferenceSolver;
use crate::error::Result;
use crate::record::{Field, Trajectory};

/// A cycle has jumped to another branch if the logarithm of its mean pulse interval changes by more than this in one step.
const SAME_BRANCH: f64 = 0.15;
/// An equilibrium has jumped to another branch if a state changes by more than this fraction of its size in one step.
const SAME_EQUILIBRIUM_BRANCH: f64 = 0.15;
/// An equilibrium lies on a guard's surface if the guard's relative value is within this of zero.
pub(super) const ON_GUARD: f64 = 1e-9;

/// A cycle or an equilibrium at one place. An equilibrium is stored as a cycle of order 0, with ln |μ| = Re λ / `pace`
/// for each eigenvalue λ.
#[derive(Clone)]
pub struct Seed<'s> {
    pub place: Place,
    pub cycle: Cycle<'s>,
    /// The phase of the forcing at the cycle's stored state.
    pub(super) phase: f64,
    /// For each pulse's guard, whether the cycle crosses it, or the equilibrium lies beyond it.
    touches: Vec<bool>,
    /// For a cycle: how often each discontinuous switch in the flow changes, and each pulse fires, per section pulse.
    itinerary: Vec<f64>,
    /// For an equilibrium: the largest size of the Jacobian so far along the branch.
    pace: f64,
    /// For an equilibrium: the largest size of each state so far along the branch.
    sizes: Vec<f64>,
    /// For an equilibrium: each guard's value, relative to the guard's scale.
    pub(super) guard_values: Vec<f64>,
}

impl Seed<'_> {
    /// ln |μ| for the leading multiplier μ. It is negative if the seed is stable.
    pub(super) fn margin(&self) -> f64 {
        self.cycle.leading().log
    }

    pub(super) fn is_equilibrium(&self) -> bool {
        self.cycle.order == 0
    }

    /// Whether two seeds have the same order and the same extinct states.
    pub(super) fn is_same_cycle(&self, other: &Self) -> bool {
        self.cycle.order == other.cycle.order && self.cycle.extinct == other.cycle.extinct
    }

    /// The distance between two equilibria in the maximum norm, with each state relative to its size.
    pub(super) fn distance_to(&self, other: &Self) -> f64 {
        let apart = |(i, size): (usize, &f64)| {
            (self.cycle.trajectory.value(i) - other.cycle.trajectory.value(i)).abs() / size
        };
        self.sizes.iter().enumerate().map(apart).fold(0.0, f64::max)
    }

    /// Whether this seed is plausibly on the same branch as `from`, one continuation step further on.
    fn continues(&self, from: &Self) -> bool {
        let interval = |seed: &Self| seed.cycle.period / seed.cycle.order as f64;
        self.touches == from.touches
            && self.itinerary == from.itinerary
            && match (self.is_equilibrium(), from.is_equilibrium()) {
                (true, true) => self.distance_to(from) < SAME_EQUILIBRIUM_BRANCH,
                (false, false) => (interval(self) / interval(from)).ln().abs() < SAME_BRANCH,
                _ => false,
            }
    }
}

/// Continues seeds through the box of swept parameters, on the reference engine.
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
        let (integrator, system) = (self.solver.integrator(), &self.solver.system);
        let start = start_from(system, integrator.start(&self.plane.values(place)), near, phase);
        let correction = Correction::AlongBranch { step_budget: near.get(Field::StepBudget) };
        let Some(cycle) = integrator.cycle_near(&start, order, correction)? else { return Ok(None) };
        let mut round = cycle.trajectory.clone();
        if system.guards.len() > usize::from(!system.is_timed) || system.layout.is_settled() {
            integrator.advance(&mut round, cycle.order)?;
        }
        let crossings = round.crossing_times().iter().zip(cycle.trajectory.crossing_times());
        let matters = |&(k, _): &(usize, f64)| {
            system.switches.get(k).is_none_or(|switch| switch.is_in_flow && !switch.is_kink)
        };
        let counts = round.tally().iter().zip(cycle.trajectory.tally()).map(|(now, then)| now - then);
        Ok(Some(Seed {
            place,
            phase: phase_of(system, &cycle.trajectory),
            touches: crossings.map(|(now, then)| now > then).take(system.guards.len()).collect(),
            itinerary: counts
                .enumerate()
                .filter(matters)
                .map(|(_, count)| count / cycle.order as f64)
                .collect(),
            pace: 0.0,
            sizes: Vec::new(),
            guard_values: Vec::new(),
            cycle,
        }))
    }

    /// The equilibrium that Newton's method reaches at a place. `from` is the last one on its branch.
    pub(super) fn equilibrium_at(
        &self,
        place: Place,
        near: &Trajectory,
        from: Option<&Seed>,
    ) -> Result<Option<Seed<'s>>> {
        let (integrator, system) = (self.solver.integrator(), &self.solver.system);
        let start = start_from(system, integrator.start(&self.plane.values(place)), near, 0.0);
        let Some(equilibrium) = integrator.equilibrium_near(&start)? else { return Ok(None) };
        let pace = equilibrium.fastest.max(from.map_or(f64::MIN_POSITIVE, |from| from.pace));
        let size = |i: usize| {
            let own = if i < system.layout.logs {
                equilibrium.trajectory.value(i).abs()
            } else {
                equilibrium.trajectory.scale(i)
            };
            own.max(from.map_or(f64::MIN_POSITIVE, |from| from.sizes[i]))
        };
        let is_beyond = |j: usize| {
            let pulse = system.guards[j].pulse;
            (system.exact.changes_state[pulse] || system.exact.stops[pulse])
                && equilibrium.guard_values[j] > ON_GUARD
        };
        Ok(Some(Seed {
            place,
            phase: 0.0,
            touches: (0..system.guards.len()).map(is_beyond).collect(),
            itinerary: Vec::new(),
            pace,
            sizes: (0..system.layout.states).map(size).collect(),
            guard_values: equilibrium.guard_values.clone(),
            cycle: as_cycle(equilibrium, pace),
        }))
    }

    /// One continuation step, from `from` to `place`. Returns `None` if Newton's method fails or jumps to another branch.
    pub(super) fn continued(&self, from: &Seed<'s>, place: Place) -> Result<Option<Seed<'s>>> {
        let near = &from.cycle.trajectory;
        if !from.is_equilibrium() {
            return Ok(self
                .cycle_at(place, near, from.cycle.order, from.phase)?
                .filter(|to| to.continues(from)));
        }
        let on_branch = |near: &Trajectory| -> Result<Option<Seed<'s>>> {
            Ok(self.equilibrium_at(place, near, Some(from))?.filter(|to| to.continues(from)))
        };
        if let Some(to) = on_branch(near)? {
            return Ok(Some(to));
        }
        // In logarithmic coordinates a population cannot reach zero, so try pinning each one at zero in turn.
        for population in (0..self.solver.system.layout.logs).filter(|&i| !near.is_pinned(i)) {
            let mut without = near.clone();
            without.extinguish(population);
            if let Some(to) = on_branch(&without)?.filter(|to| to.cycle.is_stable()) {
                return Ok(Some(to));
            }
        }
        Ok(None)
    }
}

/// Represents an equilibrium as a cycle of order 0. The period is 2π / |Im λ| if the leading eigenvalue λ is complex,
/// and NaN otherwise.
fn as_cycle(equilibrium: Equilibrium<'_>, pace: f64) -> Cycle<'_> {
    let of_mode = |value: &Complex<f64>| Multiplier {
        log: value.re / pace,
        direction: if value.im == 0.0 { 1.0.into() } else { Complex::i() * value.im.signum() },
        transverse: None,
    };
    let invasions = equilibrium.invasions.iter().map(|&(i, rate)| Multiplier::growth(rate / pace, Some(i)));
    let mut multipliers: Vec<Multiplier> =
        equilibrium.eigenvalues.iter().map(of_mode).chain(invasions).collect();
    multipliers.sort_by(|a, b| b.log.total_cmp(&a.log));
    let oscillates = multipliers.first().is_some_and(|leading| !leading.is_real());
    let period = if oscillates { TAU / equilibrium.eigenvalues[0].im.abs() } else { f64::NAN };
    let extinct = equilibrium.invasions.iter().map(|&(i, _)| i).collect();
    Cycle { trajectory: equilibrium.trajectory, order: 0, period, multipliers, extinct }
}
