//! Linearisation of the flow x′ = f(x) at a point's state: Newton corrections, linear stability and stiffness detection.
//!
//! With host analysis, the Jacobian J = ∂f/∂x is decomposed by the QR algorithm or the SVD. Otherwise Gauss-Jordan
//! elimination and the power method are used, which need a small model and a clear gap in the spectrum.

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

/// An explicit step h is stability-limited if h|λ| exceeds this for a decaying mode λ. The method is stable up to about 3.
const STABILITY_LIMIT: f64 = 2.0;
/// The least h|λ| at which a step can count as stiffness-limited. It is far below the stability limit, because tangents and
/// auxiliary states still resolve a fast decay after it has died out in the states.
const FOLLOWING_LIMIT: f64 = 0.02;
/// Below the stability limit, a mode limits the step only if it is this many times faster than the states' scaled rates.
const STIFFNESS_RATIO: f64 = 300.0;
/// The power method takes this many iterations to find the fastest mode, and as many again to measure its rate.
const POWER_ITERATIONS: usize = 4;
/// The stability test squares one step's map this many times. The 4,096th power reveals even a very slow decay.
const STABILITY_SQUARINGS: usize = 12;
/// The stability test passes if the logarithm of that map's spectral radius is estimated to be below this.
const CLEAR_DECAY: f64 = -1e-3;
/// The time step of the map that `spectrum` raises to a power, as a fraction of the fastest time scale 1 / max |Jᵢⱼ|.
const SHORT_TIME: f64 = 0.1;
/// `spectrum` squares its map this many times, which leaves only the modes with the greatest real part.
const SPECTRUM_SQUARINGS: f64 = 22.0;

/// A summary of the Jacobian's eigenvalues at an equilibrium, restricted to the free coordinates.
#[derive(Clone, Copy)]
pub struct Spectrum<'g> {
    pub is_found: Flag<'g>,
    /// The spectral abscissa: the greatest real part of an eigenvalue.
    pub abscissa: Real<'g>,
    /// An estimate of the error in `abscissa`.
    pub uncertainty: Real<'g>,
    /// The eigenvalue with the greatest real part. Host analysis skips the zero eigenvalues of conserved quantities.
    pub slowest_re: Real<'g>,
    pub slowest_im: Real<'g>,
    /// Whether host analysis found a zero eigenvalue.
    pub has_zero: Flag<'g>,
}
bundle!(Spectrum { is_found, abscissa, uncertainty, slowest_re, slowest_im, has_zero });

/// Whether this program can factorise the Jacobian, as `offset`, `is_stable` and `spectrum` do.
pub fn can_factorise(p: &Point) -> bool {
    p.specification.has_host || p.system.layout.states <= MAX_DIMENSION
}

/// The Newton correction J⁻¹f in the `moving` coordinates. Subtracting it from the state approaches an equilibrium.
/// The flag is false if host analysis finds that the linearised flow has no equilibrium, as may happen where J is singular.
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

/// Whether the flow is linearly stable in the given `coordinates`. With host analysis, no eigenvalue may have a positive
/// real part. Without it, all modes must clearly decay.
pub fn is_stable<'g>(p: &Point<'g>, coordinates: &[Flag<'g>]) -> Flag<'g> {
    if p.specification.has_host {
        let function = Arc::new(|system: &System, trajectory: &Trajectory, which: &[f64]| {
            let values = LinearisedFlow::new(system, trajectory, &chosen(which)).eigenvalues();
            vec![values.is_some_and(|values| values.iter().all(|value| value.re <= 0.0)).into()]
        });
        return p.call_host(function, &coordinates.to_vec(), 1)[0].is_nonzero();
    }
    // The implicit step size grows without bound at an equilibrium, so it is capped at about an explicit method's.
    let explicit_step = STABILITY_LIMIT / p.max_norm(jacobian(p, coordinates, p.real(1.0)).concat());
    let step = p.is_implicit().select(explicit_step.min(p.get(Field::Step)), p.get(Field::Step));
    high_power(&trapezoidal_map(p, &jacobian(p, coordinates, step)), STABILITY_SQUARINGS).1.lt(CLEAR_DECAY)
}

/// The spectrum at the record's state. Without host analysis, the power method on the trapezoidal rule's map isolates the
/// modes with the greatest real part, and two Arnoldi steps on J give their eigenvalue.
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
    // Coordinates that are not free get a decay at least as fast as any free mode's, so that they do not dominate.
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

/// The largest scaled change h|f| in one step, over the coordinates for which `counts` is set.
pub fn movement<'g>(p: &Point<'g>, counts: &[Flag<'g>]) -> Real<'g> {
    let rates = p.evaluate(&p.system.exact.flow);
    p.max_norm(p.per_state(|i| counts[i].select(rates[i] * p.get(Field::Step) / p.scale(i), 0.0)))
}

/// Whether a fast mode limits the explicit step size h, rather than the accuracy of the states. The test compares h|λ|
/// with a limit, where λ comes from the eigenvalues of J with host analysis, and from the power method without it.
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

/// Each guard's value at the point's state, and the magnitude relative to which that value counts as small.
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

/// The scaled Jacobian, multiplied by `time`. A coordinate that is left out is decoupled, with −1 on the diagonal.
fn jacobian<'g>(p: &Point<'g>, coordinates: &[Flag<'g>], time: Real<'g>) -> Matrix<'g> {
    let columns = p.per_state(|j| p.derive_by(&p.system.exact.flow, j));
    matrix(coordinates.len(), |i, j| {
        (coordinates[i] & coordinates[j])
            .select(columns[j][i] * (p.scale(j) / p.scale(i)) * time, -f64::from(i == j))
    })
}

/// The Cayley transform (I − A/2)⁻¹(I + A/2). Its spectral radius is below 1 if and only if all modes of A decay.
fn trapezoidal_map<'g>(p: &Point<'g>, a: &Matrix<'g>) -> Matrix<'g> {
    let [implicit, explicit] =
        [-0.5, 0.5].map(|half| matrix(a.len(), |i, j| p.flag(i == j).real() + half * a[i][j]));
    solve_all(&implicit, &explicit)
}

/// The positions of the flags that are set.
fn chosen(flags: &[f64]) -> Vec<usize> {
    (0..flags.len()).filter(|&i| flags[i] != 0.0).collect()
}
