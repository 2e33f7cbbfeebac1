//! Continues a bifurcation through a plane: a step along the curve, then a search across it.

use super::follow::{Event, Follower, Place, along, heading_to};
use crate::error::Result;

const LONGEST_STEP: f64 = 1.0 / 64.0;
const FIRST_STEP: f64 = 1e-3;
const SHORTEST_STEP: f64 = 2e-5;
const MOST_POINTS: usize = 2000;
/// The step's factor after a failure; and after a success, by whether the cosine of the bend was above this.
const RETREAT: f64 = 0.4;
const LONGER: f64 = 1.6;
const SHORTER: f64 = 0.8;
const STRAIGHT: f64 = 0.995;
/// How far the search across goes, in steps: at first, when the curve's direction is unknown, and later.
const FIRST_REACH: f64 = 16.0;
const REACH: f64 = 0.3;
/// A wall this many steps away is stepped to, so that no sliver of a step is left.
const WALL_REACH: f64 = 1.2;
/// A curve of more points than this has closed when it comes within this share of a step of its start.
const LEAST_LOOP: usize = 8;
const CLOSING_SHARE: f64 = 0.7;
/// A place is on a curve if it is within this share of a chord's length, and this much more, of the chord.
const CHORD_SHARE: f64 = 0.1;
const ON_CURVE: f64 = 1e-4;

/// The curve through an event, from one end to the other.
pub fn trace<'s>(follower: &Follower<'s>, start: &Event<'s>) -> Result<Vec<Event<'s>>> {
    let mut curve = half(follower, start, 1.0)?;
    if curve.len() < 4 || curve.last().is_some_and(|last| last.place != start.place) {
        curve.reverse();
        curve.extend(half(follower, start, -1.0)?.into_iter().skip(1));
    }
    if curve[0].place > curve[curve.len() - 1].place {
        curve.reverse();
    }
    Ok(curve)
}

pub fn passes_through(curve: &[Event], place: Place) -> bool {
    let is_near = |from: Place, to: Place| {
        let (heading, length) = heading_to(from, to);
        let share = ((place[0] - from[0]) * heading[0] + (place[1] - from[1]) * heading[1])
            .clamp(0.0, length.max(0.0));
        heading_to(along(from, heading, share), place).1 < CHORD_SHARE * length + ON_CURVE
    };
    curve.windows(2).any(|pair| is_near(pair[0].place, pair[1].place))
}

/// The curve from its start in one of its two directions. The stable side stays on the same hand.
fn half<'s>(follower: &Follower<'s>, start: &Event<'s>, hand: f64) -> Result<Vec<Event<'s>>> {
    let turned = |[x, y]: Place, by: f64| [-y * by, x * by];
    let mut curve = vec![start.clone()];
    let (mut tangent, mut step) = (turned(start.heading, hand), FIRST_STEP);
    while step > SHORTEST_STEP && curve.len() < MOST_POINTS {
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
        let Some(next) = search_across(follower, last, guess, normal, reach)? else {
            step *= RETREAT;
            continue;
        };
        let is_inside = next.place.iter().all(|share| (0.0..=1.0).contains(share));
        let (heading, length) = heading_to(last.place, next.place);
        if !is_inside || length == 0.0 {
            step *= RETREAT;
            continue;
        }
        let closes =
            curve.len() > LEAST_LOOP && heading_to(next.place, start.place).1 < CLOSING_SHARE * length;
        let bend = heading[0] * tangent[0] + heading[1] * tangent[1];
        curve.push(if closes { start.clone() } else { next });
        if closes || wall.is_some() {
            break;
        }
        (tangent, step) =
            (heading, (step * if bend > STRAIGHT { LONGER } else { SHORTER }).min(LONGEST_STEP));
    }
    Ok(curve)
}

fn search_across<'s>(
    follower: &Follower<'s>,
    last: &Event<'s>,
    guess: Place,
    normal: Place,
    reach: f64,
) -> Result<Option<Event<'s>>> {
    let inside = along(guess, normal, -reach);
    // Not from the curve itself first: at a fold Newton could as well fall to the unstable twin.
    for from in [&last.inner, &last.last] {
        let is_same =
            |cycle: &crate::analysis::cycle::Cycle| cycle.is_stable() && cycle.order == last.last.cycle.order;
        if let Some(seed) = follower.continued(from, inside)?.filter(|seed| is_same(&seed.cycle)) {
            return Ok(follower
                .follow(&seed, normal, 2.0 * reach)?
                .into_iter()
                .find(|event| event.is_like(last)));
        }
    }
    Ok(None)
}
