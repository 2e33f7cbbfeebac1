//! The flow's Jacobian at a point's state, and what follows from it.
//!
//! Each question is answered by the host's decompositions where there is a host. Elsewhere the power method answers
//! it, which needs a small model and a clear gap in the spectrum.

use std::sync::Arc;

use nalgebra::Complex;

use super::linear::dense::{self, LinearisedFlow};
use super::linear::{
    Dominant, LOG_OF_ZERO, MAX_DIMENSION, Matrix, high_power, matrix, solve, solve_all, times,
};
use super::point::{Point, general_direction};
use crate::compiler::System;
use crate::expr::{Flag, Real, Truth, Value};
use crate::language::bundle;
use crate::record::{Field, Trajectory};

/// An explicit step is stable only up to about three times the fastest decay's time. Beyond this, that limits it.
const STABILITY_LIMIT: f64 = 2.0;
/// Tangents and auxiliary states follow a fast decay that the states have left behind, and need shorter steps.
/// So a step of this fraction of the decay's time is limited by it too, if the states move so many times more slowly.
const FOLLOWING_LIMIT: f64 = 0.02;
const STIFFNESS_RATIO: f64 = 300.0;
/// The power method's iterations: those that find the fastest mode, and as many that measure it.
const POWER_ITERATIONS: usize = 4;
/// The 4,096th power of one step's map shows a decay that is thousands of times slower than the fastest.
const STABILITY_SQUARINGS: usize = 12;
const CLEAR_DECAY: f64 = -1e-3;
/// The flow's map over this fraction of its fastest time is squared so often, which leaves only the slowest modes.
const SHORT_TIME: f64 = 0.1;
const SPECTRUM_SQUARINGS: f64 = 22.0;

/// What the eigenvalues of an equilibrium say, within its free coordinates.
#[derive(Clone, Copy)]
pub struct Spectrum<'g> {
    pub is_found: Flag<'g>,
    /// The greatest real part, and how far that may be off.
    pub abscissa: Real<'g>,
    pub uncertainty: Real<'g>,
    /// The mode that lasts longest, apart from those of conserved quantities; and whether there are any such.
    pub slowest_re: Real<'g>,
    pub slowest_im: Real<'g>,
    pub has_zero: Flag<'g>,
}
bundle!(Spectrum { is_found, abscissa, uncertainty, slowest_re, slowest_im, has_zero });

/// Whether this program can factorise the Jacobian, as `offset`, `is_stable` and `spectrum` do.
pub fn can_factorise(p: &Point) -> bool {
    p.specification.has_host || p.system.layout.states <= MAX_DIMENSION
}

/// Newton's estimate of how far each coordinate is from an equilibrium, with only some of them moving. The flag
/// is unset where a singular Jacobian leaves none.
pub fn offset<'g>(p: &Point<'g>, moving: &[Flag<'g>]) -> (Vec<Real<'g>>, Flag<'g>) {
    let states = moving.len();
    if !p.specification.has_host {
        let rates = p.evaluate(&p.system.exact.flow);
        let scaled = solve(
            p,
            &jacobian(p, moving, p.real(1.0)),
            &p.per_state(|i| moving[i].select(rates[i] / p.scale(i), 0.0)),
        );
        return (p.per_state(|i| scaled[i] * p.scale(i)), p.flag(true));
    }
    let mut found = p.call_host(
        Arc::new(move |system, trajectory, moving| {
            let (coordinates, mut results) = (chosen(moving), vec![f64::INFINITY; states + 1]);
            if let Some((offset, stands_still)) =
                LinearisedFlow::new(system, trajectory, &coordinates).offset()
            {
                results = [vec![0.0; states], vec![stands_still.into()]].concat();
                coordinates
                    .iter()
                    .zip(&offset)
                    .for_each(|(&i, scaled)| results[i] = scaled * trajectory.scale(i));
            }
            results
        }),
        &moving.to_vec(),
        states + 1,
    );
    let stands_still = found.remove(states).eq(1.0);
    (found, stands_still)
}

/// Whether no mode within some coordinates grows. Without a host, all must clearly decay.
pub fn is_stable<'g>(p: &Point<'g>, coordinates: &[Flag<'g>]) -> Flag<'g> {
    if p.specification.has_host {
        let function = Arc::new(|system: &System, trajectory: &Trajectory, which: &[f64]| {
            let values = LinearisedFlow::new(system, trajectory, &chosen(which)).eigenvalues();
            vec![values.is_some_and(|values| values.iter().all(|value| value.re <= 0.0)).into()]
        });
        return p.call_host(function, &coordinates.to_vec(), 1)[0].is_nonzero();
    }
    // An implicit step grows without end at an equilibrium, so one that an explicit method could take stands for it.
    let explicit_step = STABILITY_LIMIT / p.max_norm(jacobian(p, coordinates, p.real(1.0)).concat());
    let step = p.is_implicit().select(explicit_step.min(p.get(Field::Step)), p.get(Field::Step));
    high_power(&trapezoidal_map(p, &jacobian(p, coordinates, step)), STABILITY_SQUARINGS).1.lt(CLEAR_DECAY)
}

pub fn spectrum<'g>(p: &Point<'g>) -> Spectrum<'g> {
    if p.specification.has_host {
        let function = Arc::new(|system: &System, trajectory: &Trajectory, _: &[f64]| {
            let Some((values, _)) = dense::spectrum(system, trajectory) else { return vec![0.0; 5] };
            let slowest =
                values.iter().copied().find(|value| *value != Complex::default()).unwrap_or_default();
            let abscissa = values.first().map_or(LOG_OF_ZERO, |value| value.re);
            vec![1.0, abscissa, slowest.re, slowest.im, values.contains(&Complex::default()).into()]
        });
        let [is_found, abscissa, slowest_re, slowest_im, has_zero] = p.call_host(function, &(), 5)[..] else {
            unreachable!("there are five results")
        };
        let (is_found, has_zero) = (is_found.is_nonzero(), has_zero.is_nonzero());
        return Spectrum { is_found, abscissa, uncertainty: p.real(0.0), slowest_re, slowest_im, has_zero };
    }
    let (free, states) = (p.per_state(|i| p.is_free(i)), p.system.layout.states);
    let whole = jacobian(p, &free, p.real(1.0));
    let size = p.keep(
        p.max_norm(
            (0..states)
                .flat_map(|i| whole[i].iter().map(|&entry| free[i].select(entry, 0.0)).collect::<Vec<_>>()),
        ),
    );
    // The other coordinates decay faster than any free one.
    let normalised = p.keep(matrix(states, |i, j| whole[i][j] * free[i].select(1.0 / size, states as f64)));
    let power = p.variable(trapezoidal_map(p, &matrix(states, |i, j| normalised[i][j] * SHORT_TIME)));
    p.for_each(SPECTRUM_SQUARINGS, |_, _| power.set(high_power(&power.get(), 1).0));
    let slowest = times(&power.get(), &p.per_state(|i| p.real(general_direction(i))));
    let image = times(&normalised, &slowest);
    let mode = Dominant::of_images(&slowest, &image, &times(&normalised, &image));
    Spectrum {
        is_found: size.gt(0.0) & mode.is_clear,
        abscissa: mode.re * size,
        uncertainty: p.accuracy.repetition() * size,
        slowest_re: mode.re * size,
        slowest_im: mode.im * size,
        has_zero: p.flag(false),
    }
}

/// The farthest that any coordinate moves in a step, on its own scale.
pub fn movement<'g>(p: &Point<'g>, counts: &[Flag<'g>]) -> Real<'g> {
    let rates = p.evaluate(&p.system.exact.flow);
    p.max_norm(p.per_state(|i| counts[i].select(rates[i] * p.get(Field::Step) / p.scale(i), 0.0)))
}

/// Whether it is a fast decay that limits an explicit method's step, and not the accuracy of the states.
pub fn is_stiffness_limited<'g>(p: &Point<'g>) -> Flag<'g> {
    let (free, step) = (p.per_state(|i| p.is_free(i)), p.get(Field::Step));
    let limit = (STIFFNESS_RATIO * movement(p, &free)).max(FOLLOWING_LIMIT).min(STABILITY_LIMIT);
    if p.specification.has_host {
        let function = Arc::new(|system: &System, trajectory: &Trajectory, limit: &[f64]| {
            let all: Vec<usize> = (0..system.layout.states).collect();
            let values = LinearisedFlow::new(system, trajectory, &all).eigenvalues().unwrap_or_default();
            let limits_step = |value: &Complex<f64>| {
                let limit = if value.im.abs() < -value.re { limit[0] } else { STABILITY_LIMIT };
                value.re < 0.0 && value.re.hypot(value.im) * trajectory.step_size() > limit
            };
            vec![values.iter().any(limits_step).into()]
        });
        return p.call_host(function, &limit, 1)[0].is_nonzero();
    }
    let mut vector = p.per_state(|i| free[i].real() * p.scale(i) * general_direction(i));
    let mut growth = p.real(1.0);
    for iteration in 0..2 * POWER_ITERATIONS {
        let image = p.derive(&p.system.exact.flow, &vector);
        let size = p.max_norm(p.per_state(|i| free[i].select(image[i] / p.scale(i), 0.0)));
        vector = p.per_state(|i| (free[i] & size.gt(0.0)).select(image[i] / size, 0.0));
        if iteration >= POWER_ITERATIONS {
            growth = growth * (size * step);
        }
    }
    growth.ln().gt(POWER_ITERATIONS as f64 * limit.ln())
}

/// A guard's value at the point's state, and the size against which that is judged.
pub fn guard_values<'g>(p: &Point<'g>) -> Vec<[Real<'g>; 2]> {
    let (guards, count) = (&p.system.exact.guards, p.system.layout.guards);
    let (values, slopes) = (p.evaluate(guards), p.per_state(|i| p.derive_by(guards, i)));
    let extent = |j: usize| {
        values[count + j]
            + p.get(Field::Reach.var(j))
            + p.sum(p.per_state(|i| (slopes[i][j] * p.scale(i)).abs()))
    };
    (0..count).map(|j| [values[j], extent(j)]).collect()
}

/// The Jacobian times a time, with each coordinate on its own scale. One that is left out decays by itself.
fn jacobian<'g>(p: &Point<'g>, coordinates: &[Flag<'g>], time: Real<'g>) -> Matrix<'g> {
    let columns = p.per_state(|j| p.derive_by(&p.system.exact.flow, j));
    matrix(coordinates.len(), |i, j| {
        (coordinates[i] & coordinates[j])
            .select(columns[j][i] * (p.scale(j) / p.scale(i)) * time, -f64::from(i == j))
    })
}

/// (I − A/2)⁻¹(I + A/2), which contracts exactly if A is stable.
fn trapezoidal_map<'g>(p: &Point<'g>, a: &Matrix<'g>) -> Matrix<'g> {
    let [implicit, explicit] =
        [-0.5, 0.5].map(|half| matrix(a.len(), |i, j| p.flag(i == j).real() + half * a[i][j]));
    solve_all(&implicit, &explicit)
}

/// The positions of the flags that are set.
fn chosen(flags: &[f64]) -> Vec<usize> {
    (0..flags.len()).filter(|&i| flags[i] != 0.0).collect()
}
