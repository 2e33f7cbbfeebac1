//! Predictor-corrector continuation of a bifurcation curve in a plane of two parameters.
//!
//! The predictor steps along the secant through the last two points. The corrector continues the stable cycle along the
//! normal until it meets the same bifurcation. Lengths are measured in the unit box of swept parameters.

use super::event::{Event, Kind};
use super::follow::NEAR_CIRCLE;
use super::plane::{Place, along, heading_to, is_inside};
use super::seed::Follower;
use crate::error::Result;

const LONGEST_STEP: f64 = 1.0 / 64.0;
const FIRST_STEP: f64 = 1e-3;
const SHORTEST_STEP: f64 = 2e-5;
const MAX_POINTS: usize = 2000;
/// The factor applied to the step length after a failed step.
const RETREAT: f64 = 0.4;
/// The factors applied to the step length after a successful step: `LONGER` if the curve is straight, else `SHORTER`.
const LONGER: f64 = 1.6;
const SHORTER: f64 = 0.8;
/// The curve counts as straight if the cosine of the angle between successive secants exceeds this.
const STRAIGHT: f64 = 0.995;
/// The half-width of the corrector's search, in step lengths, on the first step, when the tangent is still unknown.
const FIRST_REACH: f64 = 16.0;
/// The half-width of the corrector's search, in step lengths, on later steps.
const REACH: f64 = 0.3;
/// If the edge of the box is within this many step lengths, the step goes exactly to it, to avoid a tiny final step.
const WALL_REACH: f64 = 1.2;
/// A curve must have more points than this before it can close.
const MIN_LOOP: usize = 8;
/// A curve closes when it returns to within this fraction of a step of its start.
const CLOSING_FRACTION: f64 = 0.7;
/// A place lies on a curve if its distance from some chord is below `CHORD_FRACTION` × the chord's length + `ON_CURVE`.
const CHORD_FRACTION: f64 = 0.1;
const ON_CURVE: f64 = 1e-4;

/// If the period at a curve's end exceeds this multiple of its minimum along the curve, it is taken to be diverging.
const UNBOUNDED_PERIOD: f64 = 2.0;
/// A torus curve that ends with its multipliers within this angle of the real axis is at a 1:1 or 1:2 resonance.
const RESONANT_ANGLE: f64 = 0.1;

/// Why a curve ends. The variants are in the order of the labels of the column `end`.
#[derive(Clone, Copy, PartialEq)]
pub enum End {
    None,
    Edge,
    Closed,
    /// A fold curve ends, and beyond it the cycle is stable on both sides.
    Cusp,
    /// The period grows without bound.
    Unbounded,
    /// The continuation failed for no identified reason, or reached `MAX_POINTS`.
    Lost,
    /// The curve meets a bifurcation of this kind, which from there on occurs first.
    Meets(Kind),
}

impl End {
    pub fn code(self) -> f64 {
        f64::from(match self {
            Self::None => 0,
            Self::Edge => 1,
            Self::Closed => 2,
            Self::Cusp => 3,
            Self::Unbounded => 4,
            Self::Lost => 5,
            Self::Meets(kind) => 6 + kind as u8,
        })
    }
}

pub struct Curve<'s> {
    pub events: Vec<Event<'s>>,
    pub ends: [End; 2],
}

impl Curve<'_> {
    pub fn end_at(&self, event: usize) -> End {
        match event {
            0 => self.ends[0],
            _ if event + 1 == self.events.len() => self.ends[1],
            _ => End::None,
        }
    }

    pub fn passes_through(&self, place: Place) -> bool {
        let is_near = |from: Place, to: Place| {
            let (heading, length) = heading_to(from, to);
            let fraction = ((place[0] - from[0]) * heading[0] + (place[1] - from[1]) * heading[1])
                .clamp(0.0, length.max(0.0));
            heading_to(along(from, heading, fraction), place).1 < CHORD_FRACTION * length + ON_CURVE
        };
        heading_to(self.events[0].place, place).1 < ON_CURVE
            || self.events.windows(2).any(|pair| is_near(pair[0].place, pair[1].place))
    }
}

/// Traces the bifurcation curve through `start` in both directions, to its ends.
pub fn trace<'s>(follower: &Follower<'s>, start: &Event<'s>) -> Result<Curve<'s>> {
    let curve = both_halves(follower, start)?;
    // If no step succeeded, the scan line may be nearly tangent to the curve. Find a new start at right angles to it.
    for hand in [1.0, -1.0].into_iter().filter(|_| curve.events.len() == 1) {
        let way = follower.follow(&start.inner, turned(start.heading, hand), LONGEST_STEP)?;
        if let Some(across) =
            way.events.iter().find(|event| event.class() == start.class() && is_inside(event.place))
        {
            return both_halves(follower, across);
        }
    }
    Ok(curve)
}

/// Rotates a vector by a right angle: to the left if `hand` is 1, and to the right if it is −1.
fn turned([x, y]: Place, hand: f64) -> Place {
    [-y * hand, x * hand]
}

fn both_halves<'s>(follower: &Follower<'s>, start: &Event<'s>) -> Result<Curve<'s>> {
    let (mut events, end) = half(follower, start, 1.0)?;
    let mut ends = [end; 2];
    if end != End::Closed {
        let (other_half, other_end) = half(follower, start, -1.0)?;
        events.reverse();
        events.extend(other_half.into_iter().skip(1));
        ends[1] = other_end;
    }
    if events[0].place > events[events.len() - 1].place {
        events.reverse();
        ends.reverse();
    }
    Ok(Curve { events, ends })
}

/// Traces the curve from `start` in the direction chosen by `hand`, ±1. The stable region stays on the same side throughout.
fn half<'s>(follower: &Follower<'s>, start: &Event<'s>, hand: f64) -> Result<(Vec<Event<'s>>, End)> {
    let mut curve = vec![start.clone()];
    let (mut tangent, mut step) = (turned(start.heading, hand), FIRST_STEP);
    let mut obstacle = End::Lost;
    while step > SHORTEST_STEP && curve.len() < MAX_POINTS {
        let last = &curve[curve.len() - 1];
        let mut normal = turned(tangent, -hand);
        let room =
            |axis: usize| ((if tangent[axis] > 0.0 { 1.0 } else { 0.0 }) - last.place[axis]) / tangent[axis];
        let wall = (0..2)
            .filter(|&axis| tangent[axis] != 0.0 && room(axis) < WALL_REACH * step)
            .min_by(|&a, &b| room(a).total_cmp(&room(b)));
        let mut guess = along(last.place, tangent, wall.map_or(step, room));
        if let Some(axis) = wall {
            // The last point is sought along the box's edge.
            (guess[axis], normal[axis]) = (guess[axis].round(), 0.0);
            normal[1 - axis] = normal[1 - axis].signum();
        }

        let reach = step * if curve.len() == 1 { FIRST_REACH } else { REACH };
        let next = match search_across(follower, last, guess, normal, reach)? {
            Ok(next) if is_inside(next.place) && next.place != last.place => next,
            failure => {
                let found = failure.err().unwrap_or(End::Edge);
                obstacle = if found == End::Lost { obstacle } else { found };
                step *= RETREAT;
                continue;
            }
        };
        // After a long step succeeds, forget earlier obstacles: they may have been due only to the curve's curvature.
        obstacle = if step > FIRST_STEP { End::Lost } else { obstacle };
        let (heading, length) = heading_to(last.place, next.place);
        let closes =
            curve.len() > MIN_LOOP && heading_to(next.place, start.place).1 < CLOSING_FRACTION * length;
        let bend = heading[0] * tangent[0] + heading[1] * tangent[1];
        curve.push(if closes { start.clone() } else { next });
        if closes || wall.is_some() {
            return Ok((curve, if closes { End::Closed } else { End::Edge }));
        }
        (tangent, step) =
            (heading, (step * if bend > STRAIGHT { LONGER } else { SHORTER }).min(LONGEST_STEP));
    }
    let end = explain(follower, &curve, tangent, obstacle)?;
    Ok((curve, end))
}

/// The corrector: searches along `normal`, within `reach` of `guess`, for a bifurcation of the same class as `last`.
/// If there is none, the inner error says what was met instead.
fn search_across<'s>(
    follower: &Follower<'s>,
    last: &Event<'s>,
    guess: Place,
    normal: Place,
    reach: f64,
) -> Result<Result<Event<'s>, End>> {
    let inside = along(guess, normal, -reach);
    // Start from the stable side, not from the curve itself: at a fold, Newton's method could converge to the unstable branch.
    let approach = follower.towards(&last.inner, inside)?;
    let Some(seed) = approach.arrival.filter(|seed| seed.cycle.order == last.last.cycle.order) else {
        let other = approach.events.iter().find(|event| event.class() != last.class());
        return Ok(Err(other.map_or(End::Lost, |other| End::Meets(other.kind))));
    };
    let events = follower.follow(&seed, normal, 2.0 * reach)?.events;
    let nothing = if last.kind == Kind::Fold { End::Cusp } else { End::Lost };
    let instead = events.first().map_or(nothing, |other| End::Meets(other.kind));
    Ok(events.into_iter().find(|event| event.class() == last.class()).ok_or(instead))
}

/// Diagnoses why a curve could not be continued. `obstacle` is what its last failed steps met.
fn explain<'s>(follower: &Follower<'s>, curve: &[Event<'s>], tangent: Place, obstacle: End) -> Result<End> {
    let last = &curve[curve.len() - 1];
    let (cycle, leading) = (&last.last.cycle, last.last.cycle.leading());
    let min_period = curve.iter().map(|event| event.last.cycle.period).fold(f64::INFINITY, f64::min);
    let is_slowing = cycle.period > UNBOUNDED_PERIOD * min_period;
    // The number of multipliers that this bifurcation itself puts on the unit circle.
    let own = match last.kind {
        Kind::Grazing | Kind::Homoclinic => 0,
        Kind::Torus | Kind::Hopf => 2,
        _ => 1,
    };
    let next_critical = cycle.multipliers.get(own).filter(|next| next.log > -NEAR_CIRCLE);
    Ok(match next_critical {
        _ if last.place.iter().any(|fraction| fraction.min(1.0 - fraction) < ON_CURVE) => End::Edge,
        _ if curve.len() == MAX_POINTS => End::Lost,
        _ if last.kind == Kind::Hopf && is_slowing => End::Meets(Kind::Fold),
        _ if last.kind == Kind::Torus && leading.direction.im.abs() < RESONANT_ANGLE => {
            End::Meets(if leading.direction.re < 0.0 { Kind::Flip } else { Kind::Fold })
        }
        _ if matches!(obstacle, End::Meets(_)) => obstacle,
        Some(next_critical) => End::Meets(Kind::of(*next_critical, cycle.order)),
        None if is_slowing && last.kind != Kind::Homoclinic => End::Unbounded,
        None => {
            let met = |heading: Place| {
                follower
                    .follow(&last.inner, heading, FIRST_STEP)
                    .map(|way| way.events.first().map(|event| event.kind))
            };
            match (met(tangent)?, met(last.heading.map(|part| -part))?) {
                (Some(ahead), _) if ahead != last.kind => End::Meets(ahead),
                (_, Some(Kind::Fold)) if last.kind == Kind::Fold => End::Cusp,
                (_, Some(behind)) => End::Meets(behind),
                _ => obstacle,
            }
        }
    })
}
