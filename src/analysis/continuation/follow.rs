//! Natural-parameter continuation of a stable cycle or equilibrium along a straight line, up to its first bifurcation.
//!
//! The margin, ln |μ| for the leading multiplier μ, is negative while the cycle is stable. Its zero is bracketed and located
//! by the Illinois variant of false position. Where the cycle ceases to exist, bisection is used instead, or
//! extrapolation towards a fold. Distances are measured in the unit box of swept parameters.

use std::f64::consts::TAU;

use super::event::{Event, Kind};
use super::plane::{Place, along, heading_to};
use super::seed::{Follower, ON_GUARD, Seed};
use crate::error::Result;
use crate::record::{Doubt, Status};

/// The distance to within which a bifurcation is located.
const TOLERANCE: f64 = 1e-11;
/// The search stops when |margin| is below this, since the multiplier is then on the unit circle.
const ON_CIRCLE: f64 = 2e-11;
/// A cycle that is lost while its margin is below −`AT_CIRCLE` is classified as grazing, unless it is nearing a fold.
const AT_CIRCLE: f64 = 1e-4;
/// The looser bound on |margin| at a fold, where the margin vanishes only as the square root of the distance.
pub(super) const NEAR_CIRCLE: f64 = 0.02;
/// For `NEAR_CIRCLE` to apply, |margin| must also have fallen to this fraction of its value where the continuation began.
const MOST_OF_THE_WAY: f64 = 0.3;
/// An equilibrium has reached a guard's surface if the guard's relative value is smaller than this.
const AT_GUARD: f64 = 1e-6;
/// At a Hopf point, the cycle's period must match that of the equilibrium's leading eigenvalues to this fraction.
const SAME_PERIOD: f64 = 0.02;
/// At a Hopf point, the equilibrium's margin may be negative by at most this much.
const NEARLY_NEUTRAL: f64 = 1e-6;
/// The distances past a suspected Hopf point at which a stable equilibrium is sought, to be continued back to that point.
const PAST_HOPF: [f64; 3] = [1e-4, 1e-3, 1e-2];
const MAX_SOLVES: usize = 400;
/// A place where Newton's method failed is retried once the distance to it is below this fraction of the failed step.
const RETRY_FRACTION: f64 = 0.2;
/// A step towards an extrapolated fold stops short of it by this fraction of the distance.
const SHORT_OF_FOLD: f64 = 0.03;
/// A smooth flow's cycle ends in a canard explosion if its period is shorter by this fraction `A_LITTLE_BACK` earlier.
const PERIOD_GROWTH: f64 = 0.01;
/// The distance back along the branch at which the period is compared, in the test for a canard explosion.
const A_LITTLE_BACK: f64 = 1e-5;
/// A cycle whose speed falls below this fraction of its maximum passes close to an equilibrium, and so is nearly homoclinic.
const STANDSTILL: f64 = 3e-4;
const MAX_SPEED_SAMPLES: usize = 4096;
/// A margin below this is useless for interpolation, so bisection replaces false position.
const SUPERSTABLE: f64 = -50.0;
/// False position keeps its next point at least this fraction of the bracket away from either end.
const MIN_FRACTION: f64 = 1e-3;
/// How far past a bifurcation the cycle is sought, to distinguish a fold from a transcritical bifurcation.
const JUST_BEYOND: f64 = 1e-6;

/// The result of a continuation: the bifurcations met, and the stable cycle at the target if that was reached.
pub(super) struct Way<'s> {
    pub events: Vec<Event<'s>>,
    pub arrival: Option<Seed<'s>>,
}

/// The estimated distance from `later` to a fold, or `None` if the seeds are not approaching one. Near a fold, (μ − 1)² is
/// linear in the parameter, so it is extrapolated to zero.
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

    /// Continues `seed` along the unit vector `heading`, for `length` or until it is lost, and classifies any bifurcation.
    /// The bracket runs from `reached`, the farthest distance at which the cycle is stable, to `bad`.
    pub(super) fn follow(&self, seed: &Seed<'s>, heading: Place, length: f64) -> Result<Way<'s>> {
        let mut events = Vec::new();
        let (mut inner, mut good, mut reached) = (seed.clone(), seed.clone(), 0.0);
        // The nearest distance at which the cycle is unstable or was not found, and its margin if it was found.
        let mut bad: Option<(f64, Option<f64>)> = None;
        let (mut good_margin, mut was_good) = (good.margin(), None);
        let (mut to_fold, mut failed_step) = (None::<f64>, length);
        for _ in 0..MAX_SOLVES {
            let distance = match bad {
                Some((_, None)) if to_fold.is_some_and(|distance| distance < TOLERANCE) => break,
                None => length,
                // Stop short of the extrapolated fold, since Newton's method would be slow to fail beyond it.
                Some((limit, None)) if to_fold.is_some_and(|distance| reached + distance < limit) => {
                    reached + (1.0 - SHORT_OF_FOLD) * to_fold.unwrap_or_default()
                }
                // The failure may have been due only to a long step, so retry the same place from closer by.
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
                // The branch has merged into a parent, of lower order or with a population extinct. Continue the parent
                // backwards to find where it loses stability.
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
                    // The Illinois rule: halve the margin at an end of the bracket that is retained twice in a row.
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
                // In a canard explosion, the multiplier reaches 1 over a parameter interval too narrow to resolve.
                kind = Some(Kind::Fold);
                good.cycle.trajectory.raise(Doubt::Marginal);
            }
        }
        events.extend(kind.map(|kind| Event { place, kind, last: good, inner, heading }));
        Ok(Way { events, arrival: None })
    }

    /// Tests whether the cycle `last` ends by shrinking into an equilibrium, as at a Hopf point. If so, returns the
    /// bifurcations found by continuing that equilibrium back from its stable side.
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

    /// Whether the speed along the cycle falls almost to zero, which indicates a homoclinic orbit.
    fn all_but_stops(&self, last: &Seed<'s>) -> Result<bool> {
        let (integrator, mut trajectory) = (self.solver.integrator(), last.cycle.trajectory.clone());
        let (mut least, mut greatest) = (f64::MAX, 0.0_f64);
        let (system, mut pulses_left) = (&self.solver.system, last.cycle.order as f64);
        for _ in 0..MAX_SPEED_SAMPLES {
            integrator.advance_steps(&mut trajectory, pulses_left, 1.0)?;
            pulses_left -= trajectory.pulses();
            let rates = trajectory.evaluate(&system.exact.rates);
            // Measure speed in the states' own units, since a population near zero can still have a fast-changing logarithm.
            let rate_of_state = |i: usize| {
                if i < trajectory.signs().len() { rates[i] * trajectory.value(i) } else { rates[i] }
            };
            let speed: f64 = system.active_coordinates().map(|i| rate_of_state(i).abs()).sum();
            (least, greatest) = (least.min(speed), greatest.max(speed));
            if trajectory.status() != Status::OutOfSteps {
                break;
            }
            trajectory.set_status(Status::Running);
        }
        Ok(least < STANDSTILL * greatest)
    }

    /// Whether the period grows abruptly just before the branch ends, which indicates a canard explosion.
    fn changes_abruptly(&self, last: &Seed<'s>, heading: Place) -> Result<bool> {
        let earlier = self.continued(last, along(last.place, heading, -A_LITTLE_BACK))?;
        Ok(earlier.is_some_and(|earlier| earlier.cycle.period < (1.0 - PERIOD_GROWTH) * last.cycle.period))
    }

    /// The kind of bifurcation at `last`, the end of a continuation that began at `inner`. Returns `None` if there is none:
    /// the stable branch continues and only Newton's method failed, or an equilibrium has reached a pulse's threshold.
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
            // An equilibrium that ends on a switch's surface is reported as grazing. Reaching a pulse's threshold is not.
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
