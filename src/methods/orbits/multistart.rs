//! Orbits in any number of states, by multistart: single shooting from many starts, one after another.
//!
//! The starts lie on the trajectory, then at random in a box round it, and then on each face where some populations
//! are extinct. An orbit whose basin under Newton's method holds no start is missed.

use std::f64::consts::PI;
use std::sync::Arc;

use super::set::OrbitSet;
use crate::compiler::{Kind, System};
use crate::expr::{Flag, Real, Truth, Value};
use crate::job::Settings;
use crate::language::{Procedure, bundle, choose};
use crate::methods::cycle::{self, Search};
use crate::methods::point::{Point, general_direction};
use crate::record::{Field, Mode, Status};

/// The number of pulses integrated before each of the starts that are taken from the trajectory.
const STRIDES: [f64; 5] = [1.0, 1.0, 2.0, 8.0, 32.0];
/// The number of random starts for each pulse of the order.
const RANDOM_STARTS: usize = 8;
/// The order beyond which the number of random starts no longer grows.
const DENSEST_ORDER: usize = 8;
/// The relative sizes of the box, which successive random starts use in turn.
const SPREADS: [f64; 3] = [0.4, 0.8, 1.2];
/// The box's half-width for a logarithmic coordinate, in e-folds, before `SPREADS` scales it.
const LOG_SPREAD: f64 = 3.0;
/// A population's range is cut to this many e-folds below its maximum before the box is centred on it. A dying
/// population's low levels say nothing about where it could persist.
const LOG_DEPTH: f64 = 4.0;
/// Up to this many populations, every subset is tried as the extinct ones. With more, each is tried alone, and all together.
const MAX_FOR_SUBSETS: usize = 4;
/// Without a host, the random starts are a table within a rule, which must stay small.
const MAX_TABULATED_STARTS: usize = 512;

fn random_starts(settings: &Settings) -> usize {
    RANDOM_STARTS * settings.order.unwrap_or(1).min(DENSEST_ORDER) * settings.probes.unwrap_or(1)
}

pub fn has_many_starts(settings: &Settings) -> bool {
    random_starts(settings) > MAX_TABULATED_STARTS
}

pub fn max_roots(settings: &Settings) -> usize {
    (STRIDES.len() + random_starts(settings)).min(256)
}

/// The range of one coordinate over the starts on the trajectory, and its latest scale.
#[derive(Clone, Copy)]
struct Extent<'g> {
    min: Real<'g>,
    max: Real<'g>,
    size: Real<'g>,
}
bundle!(Extent { min, max, size });

/// Shoots from every start, and offers each root to `set`. Starts with extinct populations seek only orbits of order 1.
pub fn search<'g>(p: &Point<'g>, set: &OrbitSet<'_, 'g>) {
    let (system, order) = (p.system, p.real(p.settings.order.unwrap_or(1) as f64));
    let shooting = Procedure::default();
    let shoot = |is_boundary: Flag<'g>| {
        shooting.call(p, is_boundary, |is_boundary| {
            let solution = cycle::find(p, Search::global(p, is_boundary.select(1.0, order)));
            p.when(solution.is_found, || set.offer(solution.root.cycle(), is_boundary));
        })
    };

    // `first` is the state at the first pulse, or at time zero if there is none. `budget` is what the trajectory has needed.
    let (first, budget) = (p.variable(p.save()), p.variable(p.get(Field::StepBudget)));
    let (extents, has_pulsed) = (p.variable(widened(p, None)), p.variable(p.flag(false)));
    p.for_each(STRIDES.len() as f64, |k, ended| {
        // Shooting integrates a tangent, which may need more steps, so the budget for untimed pulses is measured with one.
        p.set_tangent(&p.per_state(|i| p.real(general_direction(i))), 0.0);
        p.set_doubts(p.real(0.0));
        p.lift_step_limit();
        p.integrate(if system.is_timed { Mode::Plain } else { Mode::Tangent }, p.pick(k, STRIDES));
        p.when(!p.has(Status::Done), || {
            p.doubt_ending();
            set.add_doubts(p.doubts());
            ended.leave();
        });
        first.set(choose(has_pulsed.get(), first.get(), p.save()));
        extents.set(choose(has_pulsed.get(), widened(p, Some(extents.get())), widened(p, None)));
        has_pulsed.set(p.flag(true));
        budget.set(p.get(Field::StepBudget));
        let latest = p.save();
        p.limit_steps(budget.get(), p.flag(false));
        shoot(p.flag(false));
        p.restore(&latest);
    });

    p.limit_steps(budget.get(), p.flag(false));
    let (draws, faces) = (draws(system, p.settings), extinction_sets(system));
    p.for_each((draws.len() + faces.len()) as f64, |k, starts| {
        let (face, is_boundary) = (k - draws.len() as f64, k.ge(draws.len() as f64));
        p.restore(&first.get());
        p.set(Field::StepBudget, budget.get());
        p.when(!is_boundary, || place_in_box(p, &extents.get(), &row_of(p, &draws, k)));
        p.when(is_boundary, || {
            // A population that some pulse would raise again at this point is left as it is.
            let is_member =
                |i: usize| p.pick(face, faces.iter().map(|set| f64::from(set.contains(&i)))).is_nonzero();
            let dies = p.per_state(|i| is_member(i) & (p.flag(!p.is_log(i)) | p.can_die(i)));
            starts.repeat_if(!p.any(dies.clone()));
            p.extinguish(&dies);
        });
        // At a timed pulse, any state lies on the section. Otherwise the start must first be integrated to a section pulse.
        p.when(!(p.flag(system.is_timed) & has_pulsed.get()), || {
            (0..system.layout.guards).for_each(|j| p.set(Field::Side.var(j), -1.0));
            p.integrate(Mode::Plain, 1.0);
            starts.repeat_if(!p.has(Status::Done));
        });
        shoot(is_boundary);
    });
    p.lift_step_limit();
}

/// Extends the `known` extents to include the record's state, or starts new ones there.
fn widened<'g>(p: &Point<'g>, known: Option<Vec<Extent<'g>>>) -> Vec<Extent<'g>> {
    p.per_state(|i| {
        let here = p.is_pinned(i).select(0.0, p.coordinate(i));
        let [min, max] =
            known.as_ref().map_or([here; 2], |known| [known[i].min.min(here), known[i].max.max(here)]);
        Extent { min, max, size: p.scale(i) }
    })
}

/// Moves the record to a point of the box round `extents`. `offsets` has one entry of order 1 for each active coordinate.
fn place_in_box<'g>(p: &Point<'g>, extents: &[Extent<'g>], offsets: &[Real<'g>]) {
    for (i, &offset) in p.system.active_coordinates().zip(offsets) {
        let Extent { min, max, size } = extents[i];
        if p.is_log(i) {
            p.set(Field::Sign.var(i), p.is_pinned(i).select(1.0, p.get(Field::Sign.var(i))));
            p.set_coordinate(i, 0.5 * (min.max(max - LOG_DEPTH) + max) + LOG_SPREAD * offset);
        } else if p.system.coordinates[i].is_angle {
            p.set_coordinate(i, max + PI * offset);
        } else {
            p.set_coordinate(i, 0.5 * (min + max) + offset * (0.5 * (max - min) + size));
        }
    }
}

fn row_of<'g>(p: &Point<'g>, table: &[Vec<f64>], k: Real<'g>) -> Vec<Real<'g>> {
    let (width, rows) = (table[0].len(), table.to_vec());
    if p.specification.has_host {
        return p.call_host(Arc::new(move |_, _, k| rows[k[0] as usize].clone()), &k, width);
    }
    (0..width).map(|column| p.pick(k, table.iter().map(|row| row[column]))).collect()
}

/// The offsets of each random start within the box. The first start is the centre.
fn draws(system: &System, settings: &Settings) -> Vec<Vec<f64>> {
    // One seed for all points, so that no result depends on its place in a tile.
    let mut random = fastrand::Rng::with_seed(1);
    let draw = |start: usize| {
        let spread = if start == 0 { 0.0 } else { SPREADS[start % SPREADS.len()] };
        system.active_coordinates().map(|_| spread * (2.0 * random.f64() - 1.0)).collect()
    };
    (0..random_starts(settings)).map(draw).collect()
}

/// The sets of coordinates that are tried as the extinct ones.
fn extinction_sets(system: &System) -> Vec<Vec<usize>> {
    let of_kind =
        |kind: Kind| system.active_coordinates().filter(move |&i| system.coordinates[i].kind == kind);
    let mut groups: Vec<Vec<usize>> =
        of_kind(Kind::Log).filter(|&i| system.can_ever_die(i)).map(|i| vec![i]).collect();
    groups.push(of_kind(Kind::Vanishing).collect());
    groups.retain(|group| !group.is_empty());
    if groups.len() > MAX_FOR_SUBSETS {
        return groups.iter().cloned().chain([groups.concat()]).collect();
    }
    let subset = |bits: usize| {
        (0..groups.len()).filter(|g| bits >> g & 1 == 1).flat_map(|g| groups[g].clone()).collect()
    };
    (1..1 << groups.len()).map(subset).collect()
}
