//! Periodic orbits by single shooting.
//!
//! Newton's method solves Pᵏ(x) − x = 0 by steps of (I − M)⁻¹(Pᵏ(x) − x). The monodromy matrix M is the Jacobian
//! of Pᵏ, with a saltation matrix at each event. Each of its columns takes one segment with a tangent.
//!
//! A population that is dying out has no fixed point in logarithms. It is pinned at zero when a step would send it far down.

use super::search::{Guess, IN_PHASE, Image, Multiplier, NOISY_RESIDUAL, Root, Solver};
use crate::compiler::{Kind, System};
use crate::expr::{Flag, Real, Truth, Value};
use crate::language::{Bundle, Label, Variable, bundle, choose};
use crate::methods::linear::{self, Dominant, LOG_OF_ZERO, MAX_DIMENSION, Matrix, logarithm, matrix};
use crate::methods::point::Point;
use crate::record::{Doubt, Field, NEVER};

/// Keeps a population that no longer affects itself from making I − M singular.
const REGULARISATION: f64 = 1e-13;
/// M's size is capped at this many e-folds, so that its square stays in range.
const MAX_LOG_SIZE: f64 = 30.0;
/// The longest step, in each unknown's own scale.
const MAX_STEP: f64 = 1.0;
/// Where the map grows by more than the first of these, it draws a trajectory only to a cycle within that distance.
/// Where it grows by the second, it draws none.
const EXPANDING: f64 = 1e-3;
const REPELLING: f64 = 0.7;
/// A multiplier within so many tolerances of the unit circle may be that of a conserved quantity.
const NEUTRAL: f64 = 10.0;
/// Short steps that shrink by less than this factor are noise, or a chase round a chaotic band. One is allowed.
const SHORT_STEP: f64 = 0.1;
const STAGNATION: f64 = 0.8;
/// Near a multiplier of 1, noise alone makes steps this long. It is taken to move a root by no more than the second.
const NOISY_STEP: f64 = 0.01;
const MAX_NOISY_ERROR: f64 = 2e-3;
/// A falling population that a step would move by this many e-folds has no level to settle at.
const RUNAWAY_STEP: f64 = 4.0;
/// It has surely died out once its rate of fall is within this fraction of its rate from nothing.
const SATURATED: f64 = 0.5;
/// Where the map contracts by less than this, populations drift far, and an e-fold counts for this little distance.
const SLOW_CONTRACTION: f64 = -0.1;
const DRIFT_WEIGHT: f64 = 0.03;
/// A state that can vanish has done so when a step leaves less than this fraction of it.
const VANISHED: f64 = 1e-3;
/// From these orders on, in one dimension and in more, Pᵏ may be so curved that f32's noise moves its multiplier.
const MIN_CURVED_ORDERS: [f64; 2] = [7.0, 3.0];
/// That is doubted if so many times the noise would move its logarithm by this fraction of itself, or of a tenth.
const NOISES: f64 = 10.0;
const MAX_LOG_ERROR: f64 = 0.01;

#[derive(Clone, Copy)]
enum Unknown {
    Coordinate(usize),
    /// Where pulses can fall at any phase of a forcing.
    Time,
}

/// P does not vary in a coordinate that the pulse fixes, which saves that column's segment.
fn unknowns(system: &System) -> Vec<Unknown> {
    let coordinates = system.active_coordinates().filter(|&i| Some(i) != system.fixed_by_pulse);
    let has_time = !system.is_autonomous() && !system.is_timed;
    coordinates.map(Unknown::Coordinate).chain(has_time.then_some(Unknown::Time)).collect()
}

/// At a guard the flow's own direction maps to nothing, which gives M an eigenvalue of zero that is no multiplier.
pub fn has_trivial_multiplier(system: &System) -> bool {
    !system.is_timed && system.fixed_by_pulse.is_none()
}

/// Of the Poincaré section.
pub fn dimension(system: &System) -> usize {
    unknowns(system).len() - usize::from(has_trivial_multiplier(system))
}

/// Whether a model has too many unknowns for a card to hold their monodromy matrix.
pub fn is_large(system: &System) -> bool {
    unknowns(system).len() > MAX_DIMENSION
}

/// With each unknown on its own scale, M is the matrix times the exponential of the number.
struct Monodromy<'g> {
    log_size: Real<'g>,
    /// Unset for a pinned population, whose row and column are zero.
    is_live: Vec<Flag<'g>>,
    shape: Matrix<'g>,
}
bundle!(Monodromy { log_size, is_live, shape });

/// What one iteration leaves for the next.
#[derive(Clone, Copy)]
struct Course<'g> {
    /// The distance from the start so far, the last step's length, and the steps that have stagnated.
    distance: Real<'g>,
    step: Real<'g>,
    stagnations: Real<'g>,
    /// The leading multiplier's logarithm at the start, and at the last guess.
    first_log: Real<'g>,
    log: Real<'g>,
}
bundle!(Course { distance, step, stagnations, first_log, log });

pub(super) fn solve<'g>(solver: &Solver<'_, 'g>) -> Root<'g> {
    let Solver { p, search, failure, .. } = *solver;
    let (unknowns, tolerance) = (unknowns(p.system), p.accuracy.tolerance());
    let [zero, never] = [0.0, NEVER].map(|value| p.real(value));
    let course =
        p.variable(Course { distance: zero, step: never, stagnations: zero, first_log: never, log: zero });
    // For each logarithm that has been pinned on the way, the rate at which it was falling; else zero.
    let falls = p.variable(vec![zero; p.system.layout.logs]);
    p.repeat(|iteration| {
        let guess = solver.next_guess(search.max_iterations);
        let (is_live, columns) = take_columns(solver, &guess, &unknowns);
        let is_revived = falls.get().into_iter().enumerate().map(|(i, fall)| fall.lt(0.0) & !p.is_pinned(i));
        failure.leave_if(p.any(is_revived));
        let can_die = p.per_state(|i| p.can_die(i));
        let image = solver.take_image(&guess, iteration);
        if let Some(i) = p.system.fixed_by_pulse {
            let has_moved = (image.coordinates[i] - p.coordinate(i)).abs().gt(tolerance * p.scale(i));
            p.set_coordinate(i, image.coordinates[i]);
            iteration.repeat_if(has_moved & !p.is_pinned(i));
        }

        let scaled = |(unknown, &is_live): (&Unknown, &Flag<'g>)| match *unknown {
            Unknown::Coordinate(i) => {
                (p.scale(i), is_live.select((image.coordinates[i] - p.coordinate(i)) / p.scale(i), 0.0))
            }
            Unknown::Time => (p.forcing_period(), image.phase),
        };
        let (scales, residual): (Vec<Real>, Vec<Real>) = unknowns.iter().zip(&is_live).map(scaled).unzip();
        let monodromy = p.keep(Monodromy::new(p, is_live, &columns, &scales));
        let (multiplier, is_clear) = monodromy.leading_multiplier(p);
        let accept = |error: Real<'g>| {
            p.require_host_if(!is_clear);
            failure.leave_if(!is_clear);
            solver.accept(
                iteration,
                &image,
                (multiplier, monodromy.parts().into_iter().map(Real).collect()),
                error,
            );
        };
        let (previous, residual_size) = (course.get(), p.max_norm(residual.clone()));
        p.when(search.is_exact, || {
            failure.leave_if(!residual_size.lt(p.accuracy.repetition()));
            accept(zero);
        });
        let first_log = previous.first_log.eq(NEVER).select(multiplier.log, previous.first_log);
        failure.leave_if(search.must_attract & first_log.gt(REPELLING));

        let step = linear::solve(p, &monodromy.newton_matrix(p), &residual);
        p.when(pin_runaway(p, &unknowns, [&step, &residual], &can_die, &falls), || {
            course.set(Course { step: never, first_log, log: multiplier.log, ..previous });
            iteration.repeat();
        });
        // A step would slide along a family of cycles, or to the centre of tori, and off the trajectory's own.
        let is_neutral = multiplier.log.abs().lt(NEUTRAL * tolerance) & multiplier.re.gt(-1.0);
        let size = p.max_norm(step.clone());
        failure
            .leave_if(search.must_attract & is_neutral | !p.sum(step.clone()).is_finite() | size.ge(NEVER));

        let may_be_curved =
            p.is_f32() & search.order.ge(MIN_CURVED_ORDERS[usize::from(dimension(p.system) > 1)]);
        let is_noise = size.lt(NOISY_STEP) & residual_size.lt(NOISY_RESIDUAL * tolerance);
        let has_converged = (size.lt(tolerance) | is_noise) & (!may_be_curved | previous.step.lt(NEVER));
        let stagnations =
            previous.stagnations + (size.gt(STAGNATION * previous.step) & size.lt(SHORT_STEP)).real();
        failure.leave_if(stagnations.gt(1.0) & !has_converged);

        let damped: Vec<Real> = step.iter().map(|&entry| entry * (MAX_STEP / size.max(MAX_STEP))).collect();
        let drifts = search.lets_drift & first_log.gt(SLOW_CONTRACTION);
        let distance = previous.distance + take_step(p, &unknowns, [&damped, &scales], drifts);
        failure.leave_if(
            distance.gt((search.must_attract & first_log.gt(EXPANDING)).select(EXPANDING, search.radius)),
        );
        image.lend_scales(p);
        course.set(Course { distance, step: size, stagnations, first_log, log: multiplier.log });
        // Near a multiplier of 1 noise moves the root far. Just before a flip, twice the true order has one.
        let conditioning = (1.0 - multiplier.re * multiplier.log.min(0.0).exp()).abs();
        let noisy_error = (tolerance / conditioning.max(tolerance)).min(MAX_NOISY_ERROR);
        p.when(!has_converged, || {
            solver.allow_for(noisy_error);
            iteration.repeat();
        });

        failure.leave_if(search.must_attract & !search.lets_drift & !have_died_out(p, &falls.get(), &image));
        failure.leave_if(is_open_arc(p, &image, residual_size));
        // The last two guesses show how fast the multiplier changes.
        let noise = size.max(NOISES * p.accuracy.noise());
        let log_error = (multiplier.log - previous.log).abs() * noise / previous.step.max(noise);
        p.raise_if(
            may_be_curved & log_error.gt(MAX_LOG_ERROR * multiplier.log.abs().max(0.1)),
            Doubt::Rounding,
        );
        accept(size.max(noisy_error));
    })
}

/// Whether the segment only went a short way straight on, from just before its guard. Where it grazes that guard, M is so
/// large that Newton's step is small although the residual is not.
fn is_open_arc<'g>(p: &Point<'g>, image: &Image<'g>, residual: Real<'g>) -> Flag<'g> {
    if !p.system.can_pulse_at_equilibrium() {
        return p.flag(false);
    }
    let rates = p.evaluate(&p.system.exact.flow);
    let speed = p.max_norm(p.per_state(|i| p.is_free(i).select(rates[i] / p.scale(i), 0.0)));
    residual.gt(p.accuracy.tolerance()) & (2.0 * residual).gt(speed * image.elapsed)
}

/// One column of M, as a direction and the logarithm of its length.
type Column<'g> = (Vec<Real<'g>>, Real<'g>);

/// Integrates a tangent for each unknown that is live. With none, one segment shows where the guess leads.
fn take_columns<'g>(
    solver: &Solver<'_, 'g>,
    guess: &Guess<'g>,
    unknowns: &[Unknown],
) -> (Vec<Flag<'g>>, Vec<Column<'g>>) {
    let (p, count) = (solver.p, unknowns.len() as f64);
    let is_live = |unknown: &Unknown| match *unknown {
        Unknown::Coordinate(i) => guess.signs.get(i).map_or(p.flag(true), |sign| sign.is_nonzero()),
        Unknown::Time => p.forcing_period().gt(0.0),
    };
    let is_live: Vec<Flag> = unknowns.iter().map(is_live).collect();
    let next_after = |column: Real<'g>| {
        (0..unknowns.len())
            .rfold(p.real(count), |later, k| (column.lt(k as f64) & is_live[k]).select(k as f64, later))
    };
    let in_record = || {
        let component = |unknown: &Unknown| match *unknown {
            Unknown::Coordinate(i) => p.tangent()[i],
            Unknown::Time => p.get(Field::Shift),
        };
        (unknowns.iter().map(component).collect::<Vec<_>>(), p.get(Field::LogNorm))
    };
    let columns: Vec<Variable<Column>> = unknowns.iter().map(|_| p.declare(&in_record())).collect();
    let column = p.variable(next_after(p.real(-1.0)));
    p.repeat(|done: &Label| {
        let (mut direction, mut time_shift) = (p.per_state(|_| column.get().ge(count).real()), p.real(0.0));
        for (k, unknown) in unknowns.iter().enumerate() {
            match *unknown {
                Unknown::Coordinate(i) => direction[i] = direction[i] + column.get().eq(k as f64).real(),
                Unknown::Time => time_shift = column.get().eq(k as f64).real(),
            }
        }
        p.set_tangent(&direction, time_shift);
        solver.apply_map(guess);
        for (k, kept) in columns.iter().enumerate() {
            kept.set(choose(column.get().eq(k as f64), in_record(), kept.get()));
        }
        column.set(next_after(column.get()));
        done.leave_if(p.flag(count <= 1.0) | column.get().ge(count));
    });
    (is_live, columns.iter().map(Variable::get).collect())
}

impl<'g> Monodromy<'g> {
    fn new(p: &Point<'g>, is_live: Vec<Flag<'g>>, columns: &[Column<'g>], scales: &[Real<'g>]) -> Self {
        let logs: Vec<Real> = columns
            .iter()
            .zip(&is_live)
            .map(|((_, log), is_live)| is_live.select(*log, LOG_OF_ZERO))
            .collect();
        let log_size = logs.iter().copied().fold(p.real(LOG_OF_ZERO), Value::max);
        let entry = |row: usize, column: usize| {
            let weight = (logs[column] - log_size).exp() * scales[column];
            (is_live[row] & is_live[column]).select(columns[column].0[row] * weight / scales[row], 0.0)
        };
        Self { log_size, shape: matrix(scales.len(), entry), is_live }
    }

    /// Within the unknowns, and whether it is clear.
    fn leading_multiplier(&self, p: &Point<'g>) -> (Multiplier<'g>, Flag<'g>) {
        let (shape, has_trivial) = (&self.shape, has_trivial_multiplier(p.system));
        let dominant = match shape.len() {
            0 => Dominant::real(p.real(0.0)),
            2 if has_trivial => Dominant::real(shape[0][0] + shape[1][1]),
            _ => linear::dominant_eigenvalue(p, shape),
        };
        let has_any = p.count(self.is_live.clone()).gt(f64::from(has_trivial));
        let log = has_any.select(logarithm(dominant.modulus()) + self.log_size, LOG_OF_ZERO);
        p.keep((Multiplier::new(log, dominant), dominant.is_sure(log, p.accuracy.noise()) | !has_any))
    }

    /// I − M.
    fn newton_matrix(&self, p: &Point<'g>) -> Matrix<'g> {
        let size = self.log_size.min(MAX_LOG_SIZE).exp();
        matrix(self.shape.len(), |row, column| {
            let unit = p.flag(row == column).real();
            (unit - self.shape[row][column] * size) + unit * REGULARISATION
        })
    }
}

/// Pins the falling population that a step would move farthest, if that is very far, and says whether it did.
fn pin_runaway<'g>(
    p: &Point<'g>,
    unknowns: &[Unknown],
    [step, residual]: [&[Real<'g>]; 2],
    can_die: &[Flag<'g>],
    falls: &Variable<'g, Vec<Real<'g>>>,
) -> Flag<'g> {
    let logs = p.system.layout.logs;
    let (mut reaches, mut rates) = (vec![p.real(0.0); logs], vec![p.real(0.0); logs]);
    for (k, unknown) in unknowns.iter().enumerate() {
        if let Unknown::Coordinate(i) = *unknown
            && p.is_log(i)
        {
            reaches[i] = (can_die[i] & residual[k].lt(0.0)).select((step[k] * p.scale(i)).abs(), 0.0);
            rates[i] = residual[k] * p.scale(i);
        }
    }
    let farthest = p.max_norm(reaches.clone());
    let dies: Vec<Flag> =
        reaches.iter().map(|reach| farthest.gt(RUNAWAY_STEP) & reach.eq(farthest)).collect();
    falls.set(falls.get().into_iter().enumerate().map(|(i, fall)| dies[i].select(rates[i], fall)).collect());
    p.extinguish(&dies);
    farthest.gt(RUNAWAY_STEP)
}

/// A pinned population that was still far from its limiting rate of fall might have settled above zero.
fn have_died_out<'g>(p: &Point<'g>, falls: &[Real<'g>], image: &Image<'g>) -> Flag<'g> {
    p.all(
        falls
            .iter()
            .zip(&image.coordinates)
            .map(|(&fall, &limit)| fall.eq(0.0) | (fall - limit).abs().lt(SATURATED * fall.abs())),
    )
}

/// Moves the record, and returns the distance that this counts as.
fn take_step<'g>(
    p: &Point<'g>,
    unknowns: &[Unknown],
    [step, scales]: [&[Real<'g>]; 2],
    drifts: Flag<'g>,
) -> Real<'g> {
    let mut distance = p.real(0.0);
    for ((unknown, &step), &scale) in unknowns.iter().zip(step).zip(scales) {
        let Unknown::Coordinate(i) = *unknown else {
            shift_time(p, step * scale);
            distance = distance.max(step.abs());
            continue;
        };
        let (before, after) = (p.coordinate(i), p.coordinate(i) + step * scale);
        let floor = (VANISHED * before.abs()).max(p.accuracy.noise() * scale).max(p.accuracy.float.tiny());
        let vanishes = p.flag(p.kind(i) == Kind::Vanishing) & after.abs().lt(floor);
        p.set_coordinate(i, vanishes.select(0.0, after));
        let weight = (vanishes | drifts & p.flag(p.is_population(i))).select(DRIFT_WEIGHT, 1.0);
        distance = distance.max(weight * step.abs());
    }
    distance
}

fn shift_time<'g>(p: &Point<'g>, shift: Real<'g>) {
    p.add(Field::TimeLo, shift);
    for (clock, interval) in p.evaluate(&p.system.exact.intervals).into_iter().enumerate() {
        p.add(Field::Wait.var(clock), -shift);
        // A switch's mode follows from its clock, which must therefore stay within one interval.
        let intervals = p.wait(clock) / interval;
        let is_outside = (intervals - 0.5).abs().gt(0.5 + IN_PHASE) & p.wait(clock).lt(0.5 * NEVER);
        let is_wound = p.flag(p.system.clocks[clock].is_switch) & is_outside;
        p.add(Field::Wait.var(clock), is_wound.select(-intervals.floor() * interval, 0.0));
    }
}
