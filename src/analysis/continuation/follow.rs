//! Follows a stable cycle or equilibrium along a straight line of parameters, to where it is lost.

use std::f64::consts::TAU;

use super::event::{Event, Kind};
use super::plane::{Place, along, heading_to};
use super::seed::{Follower, ON_GUARD, Seed};
use crate::error::Result;
use crate::record::{Doubt, Status};

/// A bifurcation is located to this fraction of the box.
const TOLERANCE: f64 = 1e-11;
/// A multiplier whose logarithm is this small is on the unit circle.
const ON_CIRCLE: f64 = 2e-11;
/// A cycle that is lost with no multiplier this near the circle has run into a guard.
const AT_CIRCLE: f64 = 1e-4;
/// Towards a fold a multiplier goes as a square root, so it may stop this far off, if it has come most of its way.
pub(super) const NEAR_CIRCLE: f64 = 0.02;
const MOST_OF_THE_WAY: f64 = 0.3;
/// An equilibrium within this fraction of a guard's extent has run into it.
const AT_GUARD: f64 = 1e-6;
/// A cycle shrinks into an equilibrium whose own period is the same to this fraction, and whose margin is this small.
const SAME_PERIOD: f64 = 0.02;
const NEARLY_NEUTRAL: f64 = 1e-6;
/// How far past the end of such a cycle the equilibrium is taken up, to find its Hopf point from the stable side.
const PAST_HOPF: [f64; 3] = [1e-4, 1e-3, 1e-2];
const MAX_SOLVES: usize = 400;
/// A place where Newton's method failed is tried again from this fraction of the distance.
const RETRY_FRACTION: f64 = 0.2;
/// A step towards a fold that the multiplier foretells stops short of it by this fraction.
const SHORT_OF_FOLD: f64 = 0.03;
/// A smooth flow's cycle is lost in a canard if its period was this fraction shorter, so far back.
const PERIOD_GROWTH: f64 = 0.01;
const A_LITTLE_BACK: f64 = 1e-5;
/// One whose speed falls to this fraction of its greatest passes an equilibrium.
const STANDSTILL: f64 = 3e-4;
const MAX_SPEED_SAMPLES: usize = 4096;
/// A multiplier with a logarithm below this says nothing of where it will reach the circle.
const SUPERSTABLE: f64 = -50.0;
/// False position moves a bracket's end by at least this fraction of it.
const MIN_FRACTION: f64 = 1e-3;
/// How far past a bifurcation the cycle is looked for, to tell a fold from a crossing.
const JUST_BEYOND: f64 = 1e-6;

/// What a cycle met on its way, and what it became if it got to the end.
pub(super) struct Way<'s> {
    pub events: Vec<Event<'s>>,
    pub arrival: Option<Seed<'s>>,
}

/// Towards a fold the margin's square falls along a line. This is how far ahead of the later seed it reaches zero.
fn distance_to_fold(earlier: &Seed, later: &Seed) -> Option<f64> {
    let [far, near] = [earlier, later].map(|seed| seed.margin().exp_m1().powi(2));
    let is_nearing = near < far && Kind::of(later.cycle.leading(), later.cycle.order) == Kind::Fold;
    is_nearing.then(|| heading_to(earlier.place, later.place).1 * near / (far - near))
}

impl<'s> Follower<'s> {
    pub(super) fn towards(&self, seed: &Seed<'s>, target: Place) -> Result<Way<'s>> {
        let (heading, length) = heading_to(seed.place, target);
        self.follow(seed, heading, length)
    }

    /// Keeps a bracket: the farthest place where the cycle is stable, and the nearest where it is not.
    pub(super) fn follow(&self, seed: &Seed<'s>, heading: Place, length: f64) -> Result<Way<'s>> {
        let mut events = Vec::new();
        let (mut inner, mut good, mut reached) = (seed.clone(), seed.clone(), 0.0);
        // With the margin there, if the cycle still exists.
        let mut bad: Option<(f64, Option<f64>)> = None;
        let (mut good_margin, mut was_good) = (good.margin(), None);
        let (mut to_fold, mut failed_step) = (None::<f64>, length);
        for _ in 0..MAX_SOLVES {
            let distance = match bad {
                Some((_, None)) if to_fold.is_some_and(|equilibrium| equilibrium < TOLERANCE) => break,
                None => length,
                // Newton's method is slow to fail, so this spares it what lies beyond a fold.
                Some((limit, None)) if to_fold.is_some_and(|equilibrium| reached + equilibrium < limit) => {
                    reached + (1.0 - SHORT_OF_FOLD) * to_fold.unwrap_or_default()
                }
                // A failure may only have been too long a step, so it is tried again from nearer by.
                Some((limit, margin))
                    if was_good == Some(true)
                        && (margin.is_none() && limit - reached < RETRY_FRACTION * failed_step
                            || limit - reached < TOLERANCE) =>
                {
                    limit
                }
                Some((limit, _)) if limit - reached < TOLERANCE => break,
                Some((limit, Some(margin))) if good_margin > SUPERSTABLE => {
                    reached
                        + (limit - reached)
                            * (good_margin / (good_margin - margin)).clamp(MIN_FRACTION, 1.0 - MIN_FRACTION)
                }
                Some((limit, _)) => 0.5 * (reached + limit),
            };
            let mut found = self.continued(&good, along(seed.place, heading, distance))?;
            if let Some(parent) =
                found.take_if(|found| !found.is_same_cycle(&good)).filter(|parent| parent.cycle.is_stable())
            {
                // The cycle has merged into a simpler one, which must have lost stability on the way back.
                let back = self.follow(&parent, heading.map(|part| -part), distance - reached)?.events;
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
                        return Ok(Way { events, arrival: Some(stable) });
                    }
                    to_fold = distance_to_fold(&good, &stable).filter(|_| stable.is_same_cycle(&good));
                    // Illinois: an end that is kept twice counts for half.
                    let kept = if was_good == Some(true) { 0.5 } else { 1.0 };
                    bad = bad
                        .filter(|(limit, _)| *limit > distance)
                        .map(|(limit, margin)| (limit, margin.map(|margin| kept * margin)));
                    (good_margin, good, reached, was_good) = (stable.margin(), stable, distance, Some(true));
                }
                other => {
                    (to_fold, failed_step) = (None, distance - reached);
                    good_margin *= if was_good == Some(false) { 0.5 } else { 1.0 };
                    (bad, was_good) =
                        (Some((distance, other.map(|unstable| unstable.margin()))), Some(false));
                }
            }
        }
        let place = along(seed.place, heading, reached);
        if let Some(hopf) = self.hopf_at_end_of(&good, heading)? {
            events.extend(hopf);
            return Ok(Way { events, arrival: None });
        }
        let mut kind = self.classify(&good, &inner, heading)?;
        let system = &self.solver.system;
        if kind == Some(Kind::Grazing)
            && system.is_autonomous()
            && !good.is_equilibrium()
            && !system.exact.changes_state.contains(&true)
        {
            if self.all_but_stops(&good)? {
                kind = Some(Kind::Homoclinic);
            } else if !system.layout.is_settled() && self.changes_abruptly(&good, heading)? {
                // Its multiplier would reach 1 only within less than the rounding of the parameter.
                kind = Some(Kind::Fold);
                good.cycle.trajectory.raise(Doubt::Marginal);
            }
        }
        events.extend(kind.map(|kind| Event { place, kind, last: good, inner, heading }));
        Ok(Way { events, arrival: None })
    }

    /// If a cycle ends by shrinking into an equilibrium, what that does as it is followed back.
    fn hopf_at_end_of(&self, last: &Seed<'s>, heading: Place) -> Result<Option<Vec<Event<'s>>>> {
        let system = &self.solver.system;
        if last.is_equilibrium() || !system.can_pulse_at_equilibrium() {
            return Ok(None);
        }
        let is_centre = |equilibrium: &Seed| {
            (equilibrium.cycle.period / last.cycle.period - 1.0).abs() < SAME_PERIOD
                && (-NEARLY_NEUTRAL..NEAR_CIRCLE / TAU).contains(&equilibrium.margin())
                && system
                    .section_surfaces()
                    .into_iter()
                    .any(|j| equilibrium.guard_values[j].abs() <= ON_GUARD)
        };
        let Some(equilibrium) =
            self.equilibrium_at(last.place, &last.cycle.trajectory, None)?.filter(is_centre)
        else {
            return Ok(None);
        };
        for distance in PAST_HOPF {
            if let Some(stable) = self
                .continued(&equilibrium, along(last.place, heading, distance))?
                .filter(|seed| seed.cycle.is_stable())
            {
                return self
                    .follow(&stable, heading.map(|part| -part), 2.0 * distance)
                    .map(|way| Some(way.events));
            }
        }
        Ok(None)
    }

    fn all_but_stops(&self, last: &Seed<'s>) -> Result<bool> {
        let (integrator, mut trajectory) = (self.solver.integrator(), last.cycle.trajectory.clone());
        let (mut least, mut greatest) = (f64::MAX, 0.0_f64);
        let (system, mut pulses_left) = (&self.solver.system, last.cycle.order as f64);
        for _ in 0..MAX_SPEED_SAMPLES {
            integrator.advance_steps(&mut trajectory, pulses_left, 1.0)?;
            pulses_left -= trajectory.pulses();
            let rates = trajectory.evaluate(&system.exact.rates);
            // In the states' own units, since a population that is far down still changes its logarithm.
            let state_from_coordinate = |i: usize| {
                if i < trajectory.signs().len() { rates[i] * trajectory.value(i) } else { rates[i] }
            };
            let speed: f64 = system.active_coordinates().map(|i| state_from_coordinate(i).abs()).sum();
            (least, greatest) = (least.min(speed), greatest.max(speed));
            if trajectory.status() != Status::OutOfSteps {
                break;
            }
            trajectory.set_status(Status::Running);
        }
        Ok(least < STANDSTILL * greatest)
    }

    fn changes_abruptly(&self, last: &Seed<'s>, heading: Place) -> Result<bool> {
        let earlier = self.continued(last, along(last.place, heading, -A_LITTLE_BACK))?;
        Ok(earlier.is_some_and(|earlier| earlier.cycle.period < (1.0 - PERIOD_GROWTH) * last.cycle.period))
    }

    /// None if the cycle was not lost at all, but only Newton's way.
    fn classify(&self, last: &Seed<'s>, inner: &Seed<'s>, heading: Place) -> Result<Option<Kind>> {
        let (margin, further) =
            (last.margin(), self.continued(last, along(last.place, heading, JUST_BEYOND))?);
        let goes_on = |further: &Seed| {
            further.cycle.is_stable() && (further.is_same_cycle(last) || margin > -NEAR_CIRCLE)
        };
        if further.as_ref().is_some_and(goes_on) {
            return Ok(None);
        }
        let kind = Kind::of(last.cycle.leading(), last.cycle.order);
        let nears_fold = matches!(kind, Kind::Fold | Kind::Transcritical)
            && margin > (MOST_OF_THE_WAY * inner.margin()).max(-NEAR_CIRCLE);
        let is_on_circle = margin > -AT_CIRCLE || nears_fold;
        if last.is_equilibrium() {
            let system = &self.solver.system;
            let is_met = |j: usize| last.guard_values[j].abs() < AT_GUARD;
            let is_at_switch = (system.guards.len()..system.layout.guards).any(is_met);
            // One that reaches a pulse's threshold is not lost by a bifurcation of its own.
            if is_at_switch && further.is_none() || !is_on_circle {
                return Ok(is_at_switch.then_some(Kind::Grazing));
            }
        }
        Ok(Some(match kind {
            _ if !is_on_circle => Kind::Grazing,
            Kind::Fold if further.is_some() => Kind::Transcritical,
            kind => kind,
        }))
    }
}
