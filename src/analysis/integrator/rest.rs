//! The flow's Jacobian at a trajectory's state: is the state at rest, and is it stability that limits its steps?

use nalgebra::{Complex, DMatrix, DVector, Schur};

use super::handle::Integrator;
use crate::analysis::criteria::{FOLLOWING_LIMIT, NEGLIGIBLE_LOG, STABILITY_LIMIT, STIFFNESS_RATIO};
use crate::compiler::Kind;
use crate::expr::Rounded;
use crate::record::Trajectory;

/// An eigenvalue or a residual below this share of the Jacobian's size is rounding.
pub const NEGLIGIBLE_SHARE: f64 = 1e-12;
/// A rest point within this share of a guard's extent is not beyond it.
const ON_GUARD: f64 = 1e-13;
/// A rate below this share of the Jacobian's size is none.
const STILL: f64 = 1e-9;
/// A rate above this share of its own row of the Jacobian is a drift, however fast other states are.
const DRIFT: f64 = 1e-4;
/// A rate may be so many times its bound on rounding, since the state is rounded too.
const ROUNDING_ROOM: f64 = 16.0;
/// Iterations that the decompositions get.
const ITERATIONS: usize = 1000;

/// The flow near a state, with each coordinate on its own scale.
pub struct LinearFlow {
    rates: DVector<f64>,
    pub jacobian: DMatrix<f64>,
}

/// Empty if the matrix is not finite or the iteration fails.
pub fn eigenvalues(matrix: &DMatrix<f64>) -> Vec<Complex<f64>> {
    let size = matrix.amax();
    if matrix.is_empty() || !matrix.iter().all(|entry| entry.is_finite()) {
        return Vec::new();
    } else if size == 0.0 {
        return vec![Complex::default(); matrix.nrows()];
    }
    // A shift gets the iteration off matrices on which it stalls, such as permutations.
    let shifted = |shift: f64| {
        let schur = Schur::try_new(
            matrix / size + DMatrix::identity(matrix.nrows(), matrix.nrows()) * shift,
            f64::EPSILON,
            ITERATIONS,
        )?;
        Some(schur.complex_eigenvalues().iter().map(|value| (value - shift) * size).collect())
    };
    [0.0, 0.37, -1.3].into_iter().find_map(shifted).unwrap_or_default()
}

impl LinearFlow {
    pub fn within(&self, coordinates: &[usize]) -> Self {
        Self {
            rates: self.rates.select_rows(coordinates),
            jacobian: self.jacobian.select_rows(coordinates).select_columns(coordinates),
        }
    }

    pub fn size(&self) -> f64 {
        self.jacobian.iter().fold(0.0, |most, entry| entry.abs().max(most))
    }

    pub fn is_still(&self) -> bool {
        self.rates.iter().all(|rate| rate.abs() <= STILL * self.size())
    }

    /// How far the state is from where the linear flow stands still. By least squares, since a conserved
    /// quantity makes the Jacobian singular.
    pub fn offset(&self) -> Option<DVector<f64>> {
        if self.rates.is_empty() || !self.jacobian.iter().chain(&self.rates).all(|entry| entry.is_finite()) {
            return self.rates.is_empty().then(|| self.rates.clone());
        }
        let svd = self.jacobian.clone().try_svd(true, true, f64::EPSILON, ITERATIONS)?;
        svd.solve(&self.rates, NEGLIGIBLE_SHARE * self.size()).ok()
    }

    pub fn limits_step(&self, step: f64) -> bool {
        let following_limit =
            (STIFFNESS_RATIO * self.rates.amax() * step).clamp(FOLLOWING_LIMIT, STABILITY_LIMIT);
        let limits = |value: &Complex<f64>| {
            let limit = if value.im.abs() < -value.re { following_limit } else { STABILITY_LIMIT };
            value.re < 0.0 && value.re.hypot(value.im) * step > limit
        };
        eigenvalues(&self.jacobian).iter().any(limits)
    }
}

impl Integrator<'_> {
    pub fn linearise_flow(&self, trajectory: &Trajectory) -> LinearFlow {
        let count = self.system.layout.states;
        let mut flow = LinearFlow { rates: DVector::zeros(count), jacobian: DMatrix::zeros(count, count) };
        for column in 0..count {
            let mut direction = vec![0.0; count];
            direction[column] = trajectory.scale(column);
            for (row, rate) in self
                .derive(&self.system.exact.flow, trajectory, &direction)
                .into_iter()
                .take(count)
                .enumerate()
            {
                flow.rates[row] = rate.value / trajectory.scale(row);
                flow.jacobian[(row, column)] = rate.rate / trajectory.scale(row);
            }
        }
        flow
    }

    /// Whether one of these coordinates moves on, though too slowly to show beside the fastest.
    /// `flow` is the trajectory's, in all coordinates.
    pub fn drifts(&self, trajectory: &Trajectory, flow: &LinearFlow, coordinates: &[usize]) -> bool {
        let rates = self.system.exact.flow.values(|var| Rounded::from(trajectory.variable(var)));
        coordinates.iter().any(|&i| {
            let rounding = ROUNDING_ROOM * rates[i].error / trajectory.scale(i);
            flow.rates[i].abs() > DRIFT * flow.jacobian.row(i).amax() + rounding
        })
    }

    /// The populations that are at zero, or as good as there and still falling.
    pub fn gone(&self, trajectory: &Trajectory) -> Vec<usize> {
        let (rates, start) = (self.rates(trajectory), self.restart(trajectory));
        let is_gone = |&i: &usize| match self.system.coordinates[i].kind {
            Kind::Log => {
                trajectory.is_pinned(i) || (trajectory.coordinates()[i] < NEGLIGIBLE_LOG && rates[i] < 0.0)
            }
            Kind::Vanishing => (trajectory.scale(i) / start.scale(i)).ln() < NEGLIGIBLE_LOG,
            Kind::Plain => false,
        };
        (0..self.system.layout.states).filter(is_gone).collect()
    }

    /// Whether the state is within its tolerance of a stable equilibrium at which no guard has been crossed.
    /// With `loosely`, dying populations and running totals need not stand still.
    pub fn is_at_rest(&self, trajectory: &Trajectory, flow: &LinearFlow, loosely: bool) -> bool {
        let mut gone = self.gone(trajectory);
        gone.retain(|&i| loosely || trajectory.is_pinned(i));
        // Two dying populations may still steer each other through their ratio.
        if gone.iter().filter(|&&i| !trajectory.is_pinned(i)).count() > 1
            && !self.system.exact.divisors.outputs.is_empty()
        {
            return false;
        }
        let counts = |i: &usize| !(gone.contains(i) || loosely && self.system.coordinates[*i].is_passive);
        let moving: Vec<usize> = (0..self.system.layout.states).filter(counts).collect();
        let mut limit = trajectory.clone();
        for &i in &gone {
            limit.coordinates_mut()[i] = if i < self.system.layout.logs { -1e300 } else { 0.0 };
        }
        gone.retain(|&i| i >= self.system.layout.logs);
        if eigenvalues(&flow.jacobian.select_rows(&gone).select_columns(&gone))
            .iter()
            .any(|value| value.re >= 0.0)
        {
            return false;
        }
        if !moving.is_empty() {
            let whole = self.linearise_flow(&limit);
            let flow = whole.within(&moving);
            let Some(offset) = flow.offset() else { return false };
            let (negligible, LinearFlow { jacobian, rates }) = (NEGLIGIBLE_SHARE * flow.size(), flow);
            let is_near = offset.amax() < self.accuracy.tolerance()
                && (&jacobian * &offset - rates).amax() <= negligible;
            if !is_near
                || self.drifts(&limit, &whole, &moving)
                || eigenvalues(&jacobian).iter().any(|value| value.re > negligible && offset.amax() > 0.0)
            {
                return false;
            }
            for (&i, offset) in moving.iter().zip(&offset) {
                limit.coordinates_mut()[i] -= offset * trajectory.scale(i);
            }
        }
        (0..self.system.layout.guards).all(|j| -trajectory.sides()[j] * self.excess(&limit, j) <= ON_GUARD)
    }
}
