//! Finds the bifurcations along a line of places: first the seeds, then where each is lost.

use std::sync::Arc;

use rayon::prelude::*;

use super::event::{Event, Kind};
use super::follow::Way;
use super::plane::{Place, along, heading_to, is_inside, midway};
use super::seed::{Follower, Seed};
use crate::analysis::accuracy::{Accuracy, Stepping};
use crate::analysis::attractor::{Attractor, find_attractor, general_direction};
use crate::analysis::cycle::Cycle;
use crate::analysis::integrator::Integrator;
use crate::analysis::orbits;
use crate::compiler::System;
use crate::engine::{Cpu, SegmentEngine};
use crate::error::Result;
use crate::expr::Float;
use crate::job::{Command, Settings};
use crate::record::Mode;

const SEED_RTOL: f64 = 1e-9;
/// Two seeds at one place are one if their periods and multipliers, or their states, agree to this.
const SAME_SEED: f64 = 1e-6;
/// Beyond a flip, the doubled cycle is looked for at these shares of the way to the next place.
const BEYOND_FLIP: [f64; 6] = [0.9, 0.3, 0.1, 0.03, 0.01, 0.002];
/// By so much a start is moved off the cycle that has flipped.
const NUDGE: f64 = 0.003;
/// An unstable cycle that its neighbour lacks is followed by so many halvings, in case it is stable before it ends.
const WINDOW_HALVINGS: usize = 7;

/// Where a multiplier's logarithm is above this and changes by this factor, a step is halved, so many times at most.
const NEAR_ONE: f64 = -1.0;
const UNEVEN: f64 = 1.6;
const PITCHFORK_HALVINGS: usize = 7;

pub struct Scanner<'a, 's> {
    pub follower: &'a Follower<'s>,
    /// The model with what a search for orbits needs.
    pub searched: Arc<System>,
    /// Orbits are searched for at every so manyth place.
    pub search_stride: usize,
}

impl<'s> Scanner<'_, 's> {
    /// The seeds at each place: its attractor, and the orbits that `existence` would find.
    pub fn seeds(&self, places: &[Place]) -> Result<Vec<Vec<Seed<'s>>>> {
        let (follower, job) = (self.follower, self.follower.solver.job);
        let mut seeds = vec![Vec::new(); places.len()];
        let mut add = |k: usize, found: Option<Seed<'s>>| {
            let is_new = |new: &Seed| !seeds[k].iter().any(|known| are_one(known, new));
            let found = found.filter(is_new);
            seeds[k].extend(found);
        };
        on_cpu(follower, &follower.solver.system, &job.settings, |integrator| {
            let tasks = places
                .iter()
                .map(|&place| find_attractor(integrator, integrator.start(&follower.plane.values(place))));
            for (k, attractor) in all(integrator, tasks)? {
                add(k, self.seed_of(integrator, places[k], &attractor)?);
            }
            Ok(())
        })?;
        for order in
            [Some(1), job.settings.order.filter(|&order| order > 1 && job.command == Command::Existence)]
                .into_iter()
                .flatten()
        {
            let settings = Settings { order: Some(order), ..job.settings.clone() };
            on_cpu(follower, &self.searched, &settings, |integrator| {
                let tasks = places.iter().step_by(self.search_stride).map(|&place| async move {
                    let mut first = integrator.start(&follower.plane.values(place));
                    integrator.advance_pulses(Mode::Plain, &mut first, 1).await;
                    orbits::search(integrator, first).await.census(integrator).await.orbits
                });
                for (task, orbits) in all(integrator, tasks)? {
                    let k = task * self.search_stride;
                    for orbit in orbits {
                        add(k, self.polished(integrator, places[k], &orbit)?);
                    }
                }
                Ok(())
            })?;
        }
        Ok(seeds)
    }

    fn polished(&self, integrator: &Integrator, place: Place, cycle: &Cycle) -> Result<Option<Seed<'s>>> {
        if cycle.order > self.follower.highest_order {
            return Ok(None);
        }
        self.follower.cycle_at(place, &cycle.trajectory, cycle.order, integrator.phase_of(&cycle.trajectory))
    }

    fn seed_of(
        &self,
        integrator: &Integrator,
        place: Place,
        attractor: &Attractor,
    ) -> Result<Option<Seed<'s>>> {
        let wants_rest = self.follower.solver.job.command != Command::Existence;
        match &attractor.cycle {
            Some(cycle) => self.polished(integrator, place, cycle),
            None if wants_rest && attractor.verdict.is_at_rest() => {
                Ok(self.follower.rest_at(place, &attractor.trajectory, None))
            }
            None => Ok(None),
        }
    }

    /// The bifurcations that the seeds at one place meet, in either direction, before other seeds take over.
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
                    Some(arrival) if !seeds[next].iter().any(|known| are_one(known, &arrival)) => {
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

    fn way_between(&self, seed: &Seed<'s>, target: Place, there: &[Seed<'s>]) -> Result<Way<'s>> {
        let mut way = Way { events: Vec::new(), arrival: None };
        if seed.cycle.is_stable() {
            way = self.wary_way(seed, target, PITCHFORK_HALVINGS)?;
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

    /// At a pitchfork a long step lands on the new stable branch, and sees nothing. But the margin dips to zero between.
    fn wary_way(&self, seed: &Seed<'s>, target: Place, halvings: usize) -> Result<Way<'s>> {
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
        let mut first = self.wary_way(seed, middle, halvings - 1)?;
        if let Some(between) = &first.arrival {
            first.events.extend(self.wary_way(between, target, halvings - 1)?.events);
        }
        // The new branch ends at the pitchfork as if at a fold.
        first.events.retain(|event| event.kind != Kind::Fold);
        Ok(Way { events: first.events, arrival: way.arrival })
    }

    /// Between a flip and the fold at which a cycle is born, it may be stable at no place of the line.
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

    /// The cycle that a flip gives birth to, unless the next place has it or it is not wanted.
    fn beyond_flip(&self, flip: &Event<'s>, target: Place, there: &[Seed<'s>]) -> Result<Option<Seed<'s>>> {
        let (follower, order) = (self.follower, 2 * flip.last.cycle.order);
        let (heading, length) = heading_to(flip.place, target);
        let is_onward = heading[0] * flip.heading[0] + heading[1] * flip.heading[1] > 0.0;
        let is_known = there.iter().any(|seed| seed.cycle.order == order && seed.cycle.is_stable());
        if flip.kind != Kind::Flip || !is_onward || is_known || order > follower.highest_order {
            return Ok(None);
        }
        let places = BEYOND_FLIP.map(|share| along(flip.place, heading, share * length));
        on_cpu(follower, &follower.solver.system, &follower.solver.job.settings, |integrator| {
            let task = |&place: &Place| {
                let mut start = integrator.start_from(
                    &follower.plane.values(place),
                    &flip.last.cycle.trajectory,
                    flip.last.phase,
                );
                for i in integrator.free_coordinates(&start) {
                    start.coordinates_mut()[i] += NUDGE * general_direction(i) * start.scale(i);
                }
                find_attractor(integrator, start)
            };
            let found = all(integrator, places.iter().map(task))?;
            let mut cycles =
                found.iter().filter_map(|(k, attractor)| Some((places[*k], attractor.cycle.as_ref()?)));
            let Some((place, cycle)) = cycles.find(|(_, cycle)| cycle.order == order) else {
                return Ok(None);
            };
            Ok(self.polished(integrator, place, cycle)?.filter(|seed| seed.cycle.is_stable()))
        })
    }
}

fn are_one(a: &Seed, b: &Seed) -> bool {
    let is_close = |a: f64, b: f64| (a - b).abs() <= SAME_SEED * a.abs().max(1.0);
    let is_same = match a.is_at_rest() {
        true => a.distance_to(b) < SAME_SEED,
        false => is_close(a.cycle.period, b.cycle.period) && is_close(a.margin().exp(), b.margin().exp()),
    };
    a.is_same_cycle(b) && is_same
}

/// Seeds need not be exact, and the CPU engine finds many at once.
fn on_cpu<T>(
    follower: &Follower,
    system: &Arc<System>,
    settings: &Settings,
    work: impl FnOnce(&Integrator) -> Result<T>,
) -> Result<T> {
    let engine = SegmentEngine::new(
        Arc::new(Cpu::new()?),
        system.clone(),
        Float::F64,
        follower.solver.job.tuning(SEED_RTOL),
    );
    let accuracy = Accuracy {
        float: Float::F64,
        rtol: SEED_RTOL,
        is_redone: false,
        stepping: Stepping::chosen(settings, Stepping::Switching),
    };
    work(&Integrator::new(system, settings, accuracy, &engine))
}

/// Each task's position and output, in order.
fn all<T>(
    integrator: &Integrator,
    tasks: impl ExactSizeIterator<Item = impl Future<Output = T>>,
) -> Result<Vec<(usize, T)>> {
    let (mut found, width) = (Vec::new(), tasks.len());
    integrator.run_all(tasks, width, |k, output| found.push((k, output)))?;
    found.sort_by_key(|(k, _)| *k);
    Ok(found)
}
