//! Finds the bifurcations along a line in parameter space. Cycles and equilibria (seeds) are found at each place on the
//! line, and each is continued towards the neighbouring places until it is lost.

use std::sync::Arc;

use rayon::prelude::*;

use super::event::{Event, Kind};
use super::follow::Way;
use super::plane::{Place, along, heading_to, is_inside, midway};
use super::seed::{Follower, Seed};
use crate::analysis::forcing::{phase_of, start_from};
use crate::analysis::seeds::SeedSearch;
use crate::error::Result;
use crate::job::{Command, Regime, Settings, Setup, Verdict};
use crate::methods::{general_direction, orbits};
use crate::record::Trajectory;

/// Two seeds at one place are the same if their periods and leading |μ|, or for equilibria their states, agree to this.
const SAME_SEED: f64 = 1e-6;
/// Beyond a flip, the doubled cycle is looked for at these fractions of the way to the next place.
const BEYOND_FLIP: [f64; 6] = [0.9, 0.3, 0.1, 0.03, 0.01, 0.002];
/// The relative perturbation that moves a start off the unstable cycle beyond a flip.
const PERTURBATION: f64 = 0.003;
/// The number of bisections with which `stable_window` searches between two places.
const WINDOW_HALVINGS: usize = 7;

/// A step is checked for a pitchfork if, at either end, the leading multiplier is real and positive with ln μ above this.
const NEAR_ONE: f64 = -1.0;
/// Such a step is halved if the margins at its ends and its midpoint differ by this factor or more.
const UNEVEN: f64 = 1.6;
/// The maximum depth of that halving in the search for a pitchfork.
const PITCHFORK_HALVINGS: usize = 7;

pub struct Scanner<'a, 's> {
    follower: &'a Follower<'s>,
    attractors: SeedSearch<'s>,
    /// The orders whose orbits are searched for, each with its search.
    orbits: Vec<(usize, SeedSearch<'s>)>,
    /// Orbits are searched for at every `search_stride`-th place.
    search_stride: usize,
}

impl<'a, 's> Scanner<'a, 's> {
    pub fn new(follower: &'a Follower<'s>, setup: &Setup, search_stride: usize) -> Result<Self> {
        let (solver, job) = (follower.solver, follower.solver.job);
        let searched = Arc::new(job.system(setup, orbits::needs(&setup.model))?);
        let asked = job.settings.order.filter(|&order| order > 1 && job.command == Command::Existence);
        let search = |order: usize| {
            let settings = Settings { order: Some(order), ..job.settings.clone() };
            Ok((order, SeedSearch::new(solver, searched.clone(), settings)?))
        };
        let orbits = [1].into_iter().chain(asked).map(search).collect::<Result<_>>()?;
        let attractors = SeedSearch::new(solver, solver.system.clone(), job.settings.clone())?;
        Ok(Self { follower, attractors, orbits, search_stride })
    }

    /// The seeds at each place: its attractor, and the orbits that `existence` would find.
    pub fn seeds(&self, places: &[Place]) -> Result<Vec<Vec<Seed<'s>>>> {
        let (follower, mut seeds) = (self.follower, vec![Vec::new(); places.len()]);
        let mut add = |k: usize, found: Option<Seed<'s>>| {
            let is_new = |new: &Seed| !seeds[k].iter().any(|known| are_same(known, new));
            let found = found.filter(is_new);
            seeds[k].extend(found);
        };
        let starts: Vec<Trajectory> =
            places.iter().map(|&place| self.attractors.start(&follower.plane.values(place))).collect();
        let wants_equilibria = follower.solver.job.command != Command::Existence;
        for (k, (verdict, trajectory)) in self.attractors.attractors(&starts)?.into_iter().enumerate() {
            if let Regime::Periodic { order, .. } = verdict.regime {
                add(k, self.refined(&self.attractors, places[k], &trajectory, order)?);
            } else if wants_equilibria && verdict.is_equilibrium() {
                add(k, follower.equilibrium_at(places[k], &trajectory, None)?);
            }
        }
        for (order, search) in &self.orbits {
            let searched = || (0..places.len()).step_by(self.search_stride);
            let starts: Vec<Trajectory> =
                searched().map(|k| search.start(&follower.plane.values(places[k]))).collect();
            for (k, orbits) in searched().zip(search.orbits(&starts)?) {
                for orbit in orbits {
                    add(k, self.refined(search, places[k], &orbit, *order)?);
                }
            }
        }
        Ok(seeds)
    }

    /// Corrects a cycle from a seed search on the reference. Returns `None` if that fails or the order exceeds the limit.
    fn refined(
        &self,
        search: &SeedSearch,
        place: Place,
        on_cycle: &Trajectory,
        order: usize,
    ) -> Result<Option<Seed<'s>>> {
        if order > self.follower.highest_order {
            return Ok(None);
        }
        self.follower.cycle_at(place, on_cycle, order, phase_of(search.system(), on_cycle))
    }

    /// Continues each seed at place `k` in both directions, until it is lost or reaches a place that already has it as a
    /// seed. Returns the bifurcations met.
    pub fn events_round(
        &self,
        k: usize,
        places: &[Place],
        seeds: &[Vec<Seed<'s>>],
    ) -> Result<Vec<Event<'s>>> {
        let lines: [Vec<usize>; 2] = [(0..k).rev().collect(), (k + 1..places.len()).collect()];
        let walk = |(seed, line): (&Seed<'s>, &Vec<usize>)| {
            let (mut events, mut seed) = (Vec::new(), seed.clone());
            for &next in line {
                let way = self.way_between(&seed, places[next], &seeds[next])?;
                events.extend(way.events);
                match way.arrival {
                    Some(arrival) if !seeds[next].iter().any(|known| are_same(known, &arrival)) => {
                        seed = arrival
                    }
                    _ => break,
                }
            }
            Ok(events)
        };
        let walks: Vec<_> =
            seeds[k].iter().flat_map(|seed| lines.iter().map(move |line| (seed, line))).collect();
        let mut events = walks.into_par_iter().map(walk).collect::<Result<Vec<_>>>()?.concat();
        events.retain(|event| is_inside(event.place));
        Ok(events)
    }

    /// Continues `seed` to the neighbouring place `target`, whose own seeds are `there`. At each flip on the way, the
    /// period-doubled cycle is continued too.
    fn way_between(&self, seed: &Seed<'s>, target: Place, there: &[Seed<'s>]) -> Result<Way<'s>> {
        let mut way = Way { events: Vec::new(), arrival: None };
        if seed.cycle.is_stable() {
            way = self.way_with_pitchforks(seed, target, PITCHFORK_HALVINGS)?;
        } else if let Some(stable) = self.stable_window(seed, target, there)? {
            way = self.follower.towards(&stable, target)?;
            way.events.extend(self.follower.towards(&stable, seed.place)?.events);
        }
        let mut next = 0;
        while let Some(event) = way.events.get(next) {
            if let Some(doubled) = self.beyond_flip(event, target, there)? {
                let further = self.follower.towards(&doubled, target)?;
                way.events.extend(further.events);
                way.arrival = way.arrival.or(further.arrival);
            }
            next += 1;
        }
        Ok(way)
    }

    /// Continues a stable seed to `target`, halving the step where it may hide a pitchfork. A long step across a pitchfork
    /// lands on the new stable branch without any loss of stability, but the margin approaches zero in between.
    fn way_with_pitchforks(&self, seed: &Seed<'s>, target: Place, halvings: usize) -> Result<Way<'s>> {
        let way = self.follower.towards(seed, target)?;
        let is_near_one = |seed: &Seed| {
            Kind::of(seed.cycle.leading(), seed.cycle.order) == Kind::Fold && seed.margin() > NEAR_ONE
        };
        let arrival = way.arrival.as_ref().filter(|arrival| is_near_one(seed) || is_near_one(arrival));
        let Some(arrival) = arrival.filter(|_| halvings > 0 && way.events.is_empty()) else { return Ok(way) };
        let middle = midway(seed.place, target);
        let is_even = |between: &Seed| {
            let margins = [seed, between, arrival].map(|seed| -seed.margin());
            margins.iter().all(|&margin| margins.iter().all(|&other| margin < UNEVEN * other))
        };
        if self.follower.continued(seed, middle)?.as_ref().is_some_and(is_even) {
            return Ok(way);
        }
        let mut first = self.way_with_pitchforks(seed, middle, halvings - 1)?;
        if let Some(between) = &first.arrival {
            first.events.extend(self.way_with_pitchforks(between, target, halvings - 1)?.events);
        }
        // The new branch's end at the pitchfork looks like a fold, so discard folds.
        first.events.retain(|event| event.kind != Kind::Fold);
        Ok(Way { events: first.events, arrival: way.arrival })
    }

    /// Bisects between an unstable seed and `target`, which lacks that cycle, for a place where the cycle is stable.
    /// The stable interval between its fold and its flip or torus bifurcation may be narrower than the spacing of the places.
    fn stable_window(&self, seed: &Seed<'s>, target: Place, there: &[Seed<'s>]) -> Result<Option<Seed<'s>>> {
        let kind = |seed: &Seed| Kind::of(seed.cycle.leading(), seed.cycle.order);
        let is_alike = |other: &Seed| {
            other.is_same_cycle(seed) && (kind(other) == kind(seed) || other.cycle.is_stable())
        };
        if !matches!(kind(seed), Kind::Flip | Kind::Torus) || there.iter().any(is_alike) {
            return Ok(None);
        }
        let (mut near, mut far) = (seed.clone(), target);
        for _ in 0..WINDOW_HALVINGS {
            let middle = midway(near.place, far);
            match self.follower.continued(&near, middle)?.filter(is_alike) {
                Some(stable) if stable.cycle.is_stable() => return Ok(Some(stable)),
                Some(unstable) => near = unstable,
                None => far = middle,
            }
        }
        Ok(None)
    }

    /// Finds the stable period-doubled cycle between a flip and `target`. Returns `None` if `target` already has one among its
    /// seeds `there`, if its order exceeds the limit, or if none is found.
    fn beyond_flip(&self, flip: &Event<'s>, target: Place, there: &[Seed<'s>]) -> Result<Option<Seed<'s>>> {
        let (follower, order) = (self.follower, 2 * flip.last.cycle.order);
        let (heading, length) = heading_to(flip.place, target);
        let is_onward = heading[0] * flip.heading[0] + heading[1] * flip.heading[1] > 0.0;
        let is_known = there.iter().any(|seed| seed.cycle.order == order && seed.cycle.is_stable());
        if flip.kind != Kind::Flip || !is_onward || is_known || order > follower.highest_order {
            return Ok(None);
        }
        let places = BEYOND_FLIP.map(|fraction| along(flip.place, heading, fraction * length));
        let system = self.attractors.system();
        let perturbed = |place: Place| {
            let start = self.attractors.start(&follower.plane.values(place));
            let mut start = start_from(system, start, &flip.last.cycle.trajectory, flip.last.phase);
            for i in system.active_coordinates() {
                start.coordinates_mut()[i] += PERTURBATION * general_direction(i) * start.scale(i);
            }
            start
        };
        let found = self.attractors.attractors(&places.map(perturbed))?;
        let is_doubled =
            |verdict: &Verdict| matches!(verdict.regime, Regime::Periodic { order: own, .. } if own == order);
        let Some(k) = found.iter().position(|(verdict, _)| is_doubled(verdict)) else { return Ok(None) };
        Ok(self
            .refined(&self.attractors, places[k], &found[k].1, order)?
            .filter(|seed| seed.cycle.is_stable()))
    }
}

fn are_same(a: &Seed, b: &Seed) -> bool {
    let is_close = |a: f64, b: f64| (a - b).abs() <= SAME_SEED * a.abs().max(1.0);
    let is_same = match a.is_equilibrium() {
        true => a.distance_to(b) < SAME_SEED,
        false => is_close(a.cycle.period, b.cycle.period) && is_close(a.margin().exp(), b.margin().exp()),
    };
    a.is_same_cycle(b) && is_same
}
