//! Follows a stable cycle along a straight line of parameters, to where it is lost.

use crate::analysis::criteria::LATE_RADIUS;
use crate::analysis::cycle::{Cycle, Search};
use crate::analysis::reference::ReferenceSolver;
use crate::engine::{Mode, Trajectory};
use crate::error::Result;
use crate::scenario::Swept;

/// A place in the swept box, with each side running from 0 to 1. A single sweep uses only the first.
pub type Place = [f64; 2];

pub const KINDS: [&str; 5] = ["transcritical", "flip", "fold", "torus", "grazing"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Transcritical,
    Flip,
    Fold,
    Torus,
    Grazing,
}

/// A bifurcation is located to this share of the box.
const TOLERANCE: f64 = 1e-11;
/// A multiplier whose logarithm is this small is on the unit circle.
const ON_CIRCLE: f64 = 2e-11;
/// A cycle that is lost with no multiplier this near the circle has run into a guard.
const NEAR_CIRCLE: f64 = 0.02;
const MOST_SOLVES: usize = 400;
/// A cycle whose pulse interval has changed by more e-folds in one step is on another branch.
const SAME_BRANCH: f64 = 0.15;
/// A cycle is followed a little past its neighbour, so that a bifurcation just there is not missed.
const OVERSHOOT: f64 = 1.01;
/// A multiplier with a logarithm below this says nothing of where it will reach the circle.
const SUPERSTABLE: f64 = -50.0;
/// False position moves a bracket's end by at least this share of it.
const LEAST_SHARE: f64 = 1e-3;
/// How far past a bifurcation the cycle is looked for, to tell a fold from a crossing.
const JUST_BEYOND: f64 = 1e-6;

/// A cycle at a place.
#[derive(Clone)]
pub struct Seed<'s> {
    pub place: Place,
    pub cycle: Cycle<'s>,
    phase: f64,
    extinct: u64,
    /// Which pulses' guards it crosses; and for each section pulse, how often it meets each switch and pulse.
    touches: Vec<bool>,
    itinerary: Vec<f64>,
}

#[derive(Clone)]
pub struct Event<'s> {
    pub place: Place,
    pub kind: Kind,
    /// The cycle that loses stability, as near the place as it was found.
    pub last: Seed<'s>,
    /// The same cycle where its following began, and a unit vector from there towards the place.
    pub inner: Seed<'s>,
    pub heading: Place,
}

impl Event<'_> {
    pub fn is_like(&self, other: &Self) -> bool {
        self.kind == other.kind && self.last.cycle.order == other.last.cycle.order
    }
}

impl Seed<'_> {
    fn margin(&self) -> f64 {
        self.cycle.leading().log
    }

    /// A cycle that has merged into one of half its order, or lost a population, is another cycle.
    fn is_same_cycle(&self, other: &Self) -> bool {
        self.cycle.order == other.cycle.order && self.extinct == other.extinct
    }
}

pub struct Follower<'s> {
    solver: &'s ReferenceSolver<'s>,
    swept: Vec<Swept<'s>>,
    highest_order: usize,
}

pub fn along(from: Place, heading: Place, distance: f64) -> Place {
    [from[0] + distance * heading[0], from[1] + distance * heading[1]]
}

/// The unit vector from one place to another, and their distance.
pub fn heading_to(from: Place, to: Place) -> (Place, f64) {
    let length = (to[0] - from[0]).hypot(to[1] - from[1]);
    ([(to[0] - from[0]) / length, (to[1] - from[1]) / length], length)
}

impl<'s> Follower<'s> {
    pub fn new(solver: &'s ReferenceSolver<'s>, highest_order: usize) -> Self {
        Self { solver, swept: solver.job.grid.swept(), highest_order }
    }

    fn ends(swept: &Swept) -> (f64, f64) {
        swept.values.iter().fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)))
    }

    pub fn values(&self, place: Place) -> Vec<f64> {
        let value = |(swept, share): (&Swept, f64)| match Self::ends(swept) {
            (low, high) if swept.values.is_log() => low * (high / low).powf(share),
            (low, high) => low * (1.0 - share) + high * share,
        };
        self.swept.iter().zip(place).map(value).collect()
    }

    pub fn places_of_sweep(&self) -> Vec<Place> {
        let (values, (low, high)) = (self.swept[0].values, Self::ends(&self.swept[0]));
        let share = |value: f64| {
            if values.is_log() {
                (value / low).ln() / (high / low).ln()
            } else {
                (value - low) / (high - low)
            }
        };
        let mut places: Vec<Place> = values.iter().map(|value| [share(value), 0.0]).collect();
        places.sort_by(|a, b| a[0].total_cmp(&b[0]));
        places.dedup();
        places
    }

    /// The cycle that Newton's method reaches at a place, from one that was found nearby.
    fn solve(&self, place: Place, near: &Trajectory, order: usize, phase: f64) -> Result<Option<Seed<'s>>> {
        let integrator = self.solver.integrator();
        integrator.run(async {
            let search = Search { lets_drift: true, ..Search::within(LATE_RADIUS) };
            let mut cycle = integrator
                .newton(&integrator.start_from(&self.values(place), near, phase), order, search)
                .await
                .ok()?;
            if cycle.is_stable() {
                cycle = integrator.at_least_order(cycle).await;
            }
            let mut round = cycle.trajectory.clone();
            let system = integrator.system;
            if system.guards.len() > usize::from(!system.is_timed) || system.layout.is_settled() {
                integrator.advance_pulses(Mode::Plain, &mut round, cycle.order).await;
            }
            let touches = round
                .crossing_times()
                .iter()
                .zip(cycle.trajectory.crossing_times())
                .map(|(now, then)| now > then)
                .take(system.guards.len())
                .collect();
            let matters =
                |k: usize| system.switches.get(k).is_none_or(|switch| switch.is_in_flow && !switch.is_kink);
            let counts = round.tally().iter().zip(cycle.trajectory.tally()).map(|(now, then)| now - then);
            let itinerary = counts
                .enumerate()
                .filter(|&(k, _)| matters(k))
                .map(|(_, count)| count / cycle.order as f64)
                .collect();
            Some(Seed {
                place,
                phase: integrator.phase_of(&cycle.trajectory),
                extinct: integrator.extinct_on(&cycle).await,
                touches,
                itinerary,
                cycle,
            })
        })
    }

    pub fn seed(&self, place: Place, cycle: &Cycle, phase: f64) -> Result<Option<Seed<'s>>> {
        if cycle.order > self.highest_order {
            return Ok(None);
        }
        Ok(self.solve(place, &cycle.trajectory, cycle.order, phase)?.filter(|seed| seed.cycle.is_stable()))
    }

    /// The same branch at another place; none if Newton fails there or has hopped to another.
    pub fn continued(&self, from: &Seed<'s>, place: Place) -> Result<Option<Seed<'s>>> {
        let interval = |seed: &Seed| seed.cycle.period / seed.cycle.order as f64;
        let is_same_branch = |to: &Seed| {
            to.touches == from.touches
                && to.itinerary == from.itinerary
                && (interval(to) / interval(from)).ln().abs() < SAME_BRANCH
        };
        Ok(self.solve(place, &from.cycle.trajectory, from.cycle.order, from.phase)?.filter(is_same_branch))
    }

    /// The bifurcations on the way from a seed to a little beyond a place.
    pub fn towards(&self, seed: &Seed<'s>, target: Place) -> Result<Vec<Event<'s>>> {
        let (heading, length) = heading_to(seed.place, target);
        let is_edge = target
            .iter()
            .zip(heading)
            .any(|(share, heading)| heading != 0.0 && (*share == 0.0 || *share == 1.0));
        self.follow(seed, heading, if is_edge { length } else { OVERSHOOT * length })
    }

    /// Keeps a bracket: the farthest place where the cycle is stable, and the nearest where it is not.
    pub fn follow(&self, seed: &Seed<'s>, heading: Place, length: f64) -> Result<Vec<Event<'s>>> {
        let mut events = Vec::new();
        let (mut inner, mut good, mut reached) = (seed.clone(), seed.clone(), 0.0);
        // With the margin there, if the cycle still exists.
        let mut bad: Option<(f64, Option<f64>)> = None;
        let (mut good_margin, mut was_good) = (good.margin(), None);
        for _ in 0..MOST_SOLVES {
            let distance = match bad {
                None => length,
                // A failure may only have been too long a step, so it is tried again from nearer by.
                Some((limit, margin))
                    if was_good == Some(true) && (margin.is_none() || limit - reached < TOLERANCE) =>
                {
                    limit
                }
                Some((limit, _)) if limit - reached < TOLERANCE => break,
                Some((limit, Some(margin))) if good_margin > SUPERSTABLE => {
                    reached
                        + (limit - reached)
                            * (good_margin / (good_margin - margin)).clamp(LEAST_SHARE, 1.0 - LEAST_SHARE)
                }
                Some((limit, _)) => 0.5 * (reached + limit),
            };
            let mut found = self.continued(&good, along(seed.place, heading, distance))?;
            if let Some(parent) =
                found.take_if(|found| !found.is_same_cycle(&good)).filter(|parent| parent.cycle.is_stable())
            {
                // The cycle has merged into a simpler one, which must have lost stability on the way back.
                let back = self.follow(&parent, heading.map(|part| -part), distance - reached)?;
                if !back.is_empty() {
                    events.extend(back);
                    (inner, bad) = (parent.clone(), None);
                    found = Some(parent);
                }
            }
            match found {
                Some(on_circle) if on_circle.margin().abs() < ON_CIRCLE && bad.is_some() => {
                    (good, reached) = (on_circle, distance);
                    break;
                }
                Some(stable) if stable.cycle.is_stable() => {
                    if distance == length {
                        return Ok(events);
                    }
                    // Illinois: an end that is kept twice counts for half.
                    let kept = if was_good == Some(true) { 0.5 } else { 1.0 };
                    bad = bad
                        .filter(|(limit, _)| *limit > distance)
                        .map(|(limit, margin)| (limit, margin.map(|margin| kept * margin)));
                    (good_margin, good, reached, was_good) = (stable.margin(), stable, distance, Some(true));
                }
                other => {
                    good_margin *= if was_good == Some(false) { 0.5 } else { 1.0 };
                    (bad, was_good) =
                        (Some((distance, other.map(|unstable| unstable.margin()))), Some(false));
                }
            }
        }
        let place = along(seed.place, heading, reached);
        let kind = self.classify(&good, along(place, heading, JUST_BEYOND))?;
        events.extend(kind.map(|kind| Event { place, kind, last: good, inner, heading }));
        Ok(events)
    }

    /// None if the cycle was not lost at all, but only Newton's way.
    fn classify(&self, last: &Seed<'s>, beyond: Place) -> Result<Option<Kind>> {
        let (leading, further) = (last.cycle.leading(), self.continued(last, beyond)?);
        if further.as_ref().is_some_and(|further| {
            further.cycle.is_stable() && (further.is_same_cycle(last) || leading.log > -NEAR_CIRCLE)
        }) {
            return Ok(None);
        }
        Ok(Some(match () {
            () if leading.log < -NEAR_CIRCLE => Kind::Grazing,
            () if !leading.is_real() => Kind::Torus,
            () if leading.direction.re < 0.0 => Kind::Flip,
            () if further.is_some() || leading.transverse.is_some() => Kind::Transcritical,
            () => Kind::Fold,
        }))
    }
}
