//! Periodic orbits by single shooting.
//!
//! Newton's method solves Pᵏ(x) − x = 0 by steps of (I − M)⁻¹(Pᵏ(x) − x). The monodromy matrix M is the Jacobian
//! of Pᵏ, with a saltation matrix at each event. Each of its columns takes one segment with a tangent. Below, μ is the
//! leading Floquet multiplier: the eigenvalue of M with the largest modulus.
//!
//! A dying population has no fixed point in logarithms, so it is pinned at zero once its Newton step becomes very long.

use super::search::{Guess, IN_PHASE, Image, Multiplier, NOISY_RESIDUAL, Root, Solver};
use crate::compiler::{Kind, System};
use crate::expr::{Flag, Real, Truth, Value};
use crate::language::{Bundle, Label, Variable, bundle, choose};
use crate::methods::linear::{self, Dominant, LOG_OF_ZERO, MAX_DIMENSION, Matrix, logarithm, matrix};
use crate::methods::point::Point;
use crate::record::{Doubt, Field, NEVER};

/// Added to the diagonal of I − M, which would be singular for a population too small to affect its own growth rate.
const REGULARISATION: f64 = 1e-13;
/// The cap on the logarithm of M's scale factor in I − M, so that the factor's square stays in range.
const MAX_LOG_SIZE: f64 = 30.0;
/// The longest scaled Newton step. A longer one is damped to this length.
const MAX_STEP: f64 = 1.0;
/// If ln |μ| at the first guess exceeds this, a search for an attracting cycle also uses this value as its radius.
const EXPANDING: f64 = 1e-3;
/// If ln |μ| at the first guess exceeds this, a search for an attracting cycle fails.
const REPELLING: f64 = 0.7;
/// A multiplier within this many tolerances of the unit circle may be that of a conserved quantity.
const NEUTRAL: f64 = 10.0;
/// Only Newton steps shorter than this are tested for stagnation.
const SHORT_STEP: f64 = 0.1;
/// A short step stagnates if it exceeds this fraction of the previous one, as it does in noise or in a narrow chaotic band.
/// The search fails at the second such step.
const STAGNATION: f64 = 0.8;
/// A step shorter than this counts as converged if the residual is only noise, which a multiplier near 1 amplifies.
const NOISY_STEP: f64 = 0.01;
/// The cap on the estimated error that noise causes in a root.
const MAX_NOISY_ERROR: f64 = 2e-3;
/// A falling population is pinned at zero if the Newton step would change its logarithm by more than this.
const RUNAWAY_STEP: f64 = 4.0;
/// An extinction is confirmed if the logarithm's fall per cycle at zero is within this fraction of its fall when pinned.
const SATURATED: f64 = 0.5;
/// If ln |μ| at the first guess exceeds this, contraction is slow, and a population may still be far from its cycle.
const SLOW_CONTRACTION: f64 = -0.1;
/// The weight, in the distance from the start, of a step in a slowly drifting population or in a state that vanishes.
const DRIFT_WEIGHT: f64 = 0.03;
/// A `Kind::Vanishing` state is set to zero when a step leaves less than this fraction of it.
const VANISHED: f64 = 1e-3;
/// The lowest orders at which Pᵏ may be so curved that noise in f32 changes μ: for a one-dimensional section, and for others.
const MIN_CURVED_ORDERS: [f64; 2] = [7.0, 3.0];
/// The error of ln |μ| is estimated for a root that is wrong by at least this many times the noise.
const NOISES: f64 = 10.0;
/// The `Rounding` doubt is raised if the estimated error of ln |μ| exceeds this fraction of max(|ln |μ||, 0.1).
const MAX_LOG_ERROR: f64 = 0.01;

#[derive(Clone, Copy)]
enum Unknown {
    Coordinate(usize),
    /// The time of the section pulse, which is unknown if a guard can fire it at any phase of a forcing.
    Time,
}

/// The unknowns of Newton's method. A coordinate that the pulse resets to a constant is left out, which saves a segment.
fn unknowns(system: &System) -> Vec<Unknown> {
    let coordinates = system.active_coordinates().filter(|&i| Some(i) != system.fixed_by_pulse);
    let has_time = !system.is_autonomous() && !system.is_timed;
    coordinates.map(Unknown::Coordinate).chain(has_time.then_some(Unknown::Time)).collect()
}

/// Whether M has a zero eigenvalue that is no Floquet multiplier, because a guard's section projects out the flow's direction.
pub fn has_trivial_multiplier(system: &System) -> bool {
    !system.is_timed && system.fixed_by_pulse.is_none()
}

/// The dimension of the Poincaré section.
pub fn dimension(system: &System) -> usize {
    unknowns(system).len() - usize::from(has_trivial_multiplier(system))
}

/// Whether a model has too many unknowns for a card to hold their monodromy matrix.
pub fn is_large(system: &System) -> bool {
    unknowns(system).len() > MAX_DIMENSION
}

/// The monodromy matrix in scaled unknowns, stored as M = exp(`log_size`) × `shape` so that it stays in range.
struct Monodromy<'g> {
    log_size: Real<'g>,
    /// Whether each unknown is *live*. A pinned population is not, nor is time without a forcing period. Their rows and
    /// columns are zero.
    is_live: Vec<Flag<'g>>,
    shape: Matrix<'g>,
}
bundle!(Monodromy { log_size, is_live, shape });

/// The state that Newton's method carries from one iteration to the next.
#[derive(Clone, Copy)]
struct Course<'g> {
    /// The sum of the weighted lengths of the steps so far.
    distance: Real<'g>,
    /// The last step's length before damping, or [`NEVER`] at the start and after a population has been pinned.
    step: Real<'g>,
    /// The number of steps that have stagnated.
    stagnations: Real<'g>,
    /// ln |μ| at the first guess.
    first_log: Real<'g>,
    /// ln |μ| at the last guess.
    log: Real<'g>,
}
bundle!(Course { distance, step, stagnations, first_log, log });

/// Runs the damped Newton iteration from the record's state. Each iteration integrates the columns of M, finds μ and solves
/// for the step. It leaves by `solver.failure` if it stagnates, runs out of iterations or breaks a condition of the `Search`.
pub(super) fn solve<'g>(solver: &Solver<'_, 'g>) -> Root<'g> {
    let Solver { p, search, failure, .. } = *solver;
    let (unknowns, tolerance) = (unknowns(p.system), p.accuracy.tolerance());
    let [zero, never] = [0.0, NEVER].map(|value| p.real(value));
    let course =
        p.variable(Course { distance: zero, step: never, stagnations: zero, first_log: never, log: zero });
    // For each population that this search has pinned, its logarithm's change per cycle at that moment; otherwise zero.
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
        let within_face = live_within_face(p, &unknowns, &is_live, &residual);
        let for_step = within_face.map(|is_live| p.keep(Monodromy::new(p, is_live, &columns, &scales)));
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
        // A root lies about the residual over |1 − μ| away.
        let conditioning = (1.0 - multiplier.re * multiplier.log.min(0.0).exp()).abs();
        p.when(search.is_exact, || {
            failure.leave_if(!residual_size.lt(p.accuracy.repetition()));
            p.raise_if(residual_size.gt(p.accuracy.resolution() * conditioning), Doubt::Marginal);
            accept(zero);
        });
        let first_log = previous.first_log.eq(NEVER).select(multiplier.log, previous.first_log);
        failure.leave_if(search.must_attract & first_log.gt(REPELLING));

        let step = linear::solve(p, &for_step.as_ref().unwrap_or(&monodromy).newton_matrix(p), &residual);
        p.when(pin_runaway(p, &unknowns, [&step, &residual], &can_die, &falls), || {
            course.set(Course { step: never, first_log, log: multiplier.log, ..previous });
            iteration.repeat();
        });
        // With a neutral multiplier, a step would leave the trajectory's orbit for a nearby cycle or a torus's centre.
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
        // Noise in the root is amplified by about 1 / |1 − μ|. That is large just before a flip, at twice the true order.
        let noisy_error = (tolerance / conditioning.max(tolerance)).min(MAX_NOISY_ERROR);
        p.when(!has_converged, || {
            solver.allow_for(noisy_error);
            iteration.repeat();
        });

        failure.leave_if(search.must_attract & !search.lets_drift & !have_died_out(p, &falls.get(), &image));
        failure.leave_if(is_open_arc(p, &image, residual_size));
        // A difference quotient over the last two guesses estimates how sensitive ln |μ| is to an error in the root.
        let noise = size.max(NOISES * p.accuracy.noise());
        let log_error = (multiplier.log - previous.log).abs() * noise / previous.step.max(noise);
        p.raise_if(
            may_be_curved & log_error.gt(MAX_LOG_ERROR * multiplier.log.abs().max(0.1)),
            Doubt::Rounding,
        );
        accept(size.max(noisy_error));
    })
}

/// The unknowns that Newton's step may move, if the model has states that vanish together. Where those are all zero and stay so,
/// they are left out: their growth across that face could swamp the other columns of M.
fn live_within_face<'g>(
    p: &Point<'g>,
    unknowns: &[Unknown],
    is_live: &[Flag<'g>],
    residual: &[Real<'g>],
) -> Option<Vec<Flag<'g>>> {
    let vanishing = |k: usize| match unknowns[k] {
        Unknown::Coordinate(i) if p.kind(i) == Kind::Vanishing => {
            Some(p.coordinate(i).eq(0.0) & residual[k].eq(0.0))
        }
        _ => None,
    };
    let is_on_face = (0..unknowns.len()).filter_map(vanishing).reduce(|all, next| all & next)?;
    Some((0..unknowns.len()).map(|k| is_live[k] & !(is_on_face & p.flag(vanishing(k).is_some()))).collect())
}

/// Whether the supposed cycle is only a short, nearly straight arc that began just before its guard. If such an arc grazes
/// the guard, M is so large that the Newton step is small although the residual is not.
fn is_open_arc<'g>(p: &Point<'g>, image: &Image<'g>, residual: Real<'g>) -> Flag<'g> {
    if !p.system.can_pulse_at_equilibrium() {
        return p.flag(false);
    }
    let rates = p.evaluate(&p.system.exact.flow);
    let speed = p.max_norm(p.per_state(|i| p.is_free(i).select(rates[i] / p.scale(i), 0.0)));
    residual.gt(p.accuracy.tolerance()) & (2.0 * residual).gt(speed * image.elapsed)
}

/// One unscaled column of M, as a vector and the logarithm of the factor that multiplies it.
type Column<'g> = (Vec<Real<'g>>, Real<'g>);

/// Computes M's columns, by one segment with a unit tangent for each live unknown. Returns which unknowns are live, and the
/// columns. If none is live, one segment is still integrated, to find the image of the guess.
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

    /// The leading multiplier among the live unknowns, and whether it was determined reliably.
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

    /// The matrix I − M of the Newton step, regularised.
    fn newton_matrix(&self, p: &Point<'g>) -> Matrix<'g> {
        let size = self.log_size.min(MAX_LOG_SIZE).exp();
        matrix(self.shape.len(), |row, column| {
            let unit = p.flag(row == column).real();
            (unit - self.shape[row][column] * size) + unit * REGULARISATION
        })
    }
}

/// Pins the falling population with the longest Newton step, if that exceeds `RUNAWAY_STEP`, and notes its change per cycle
/// in `falls`. Returns whether it pinned one.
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

/// Whether each population that the search pinned was already falling at about its rate at zero. If not, it might have
/// settled at a positive level.
fn have_died_out<'g>(p: &Point<'g>, falls: &[Real<'g>], image: &Image<'g>) -> Flag<'g> {
    p.all(
        falls
            .iter()
            .zip(&image.coordinates)
            .map(|(&fall, &limit)| fall.eq(0.0) | (fall - limit).abs().lt(SATURATED * fall.abs())),
    )
}

/// Adds the scaled Newton step to the record, and returns its weighted length, which counts against the search radius.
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

/// Moves the time forward by `shift`, and shortens each clock's wait to match.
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
