//! Dense linear algebra on the host, in f64: eigenvalues by the QR algorithm, and least squares by the SVD.

use nalgebra::{Complex, DMatrix, DVector, Schur};

use crate::compiler::System;
use crate::expr::Rounded;
use crate::record::{Field, Trajectory};

/// An eigenvalue, singular value or residual below this fraction of the Jacobian's largest entry counts as zero.
const NEGLIGIBLE: f64 = 1e-12;
/// A coordinate drifts if its scaled rate exceeds this fraction of the largest entry in its own row of the Jacobian.
const DRIFT: f64 = 1e-4;
/// The test for drift also allows this multiple of the rate's rounding error bound, since the state is rounded too.
const ROUNDING_ROOM: f64 = 16.0;
/// The iteration limit of the Schur decomposition and the SVD.
const ITERATIONS: usize = 1000;

/// The eigenvalues of a matrix, by the Schur decomposition. Empty if an entry is not finite or the iteration fails.
pub fn eigenvalues(matrix: &DMatrix<f64>) -> Vec<Complex<f64>> {
    let size = matrix.amax();
    if matrix.is_empty() || !matrix.iter().all(|entry| entry.is_finite()) {
        return Vec::new();
    } else if size == 0.0 {
        return vec![Complex::default(); matrix.nrows()];
    }
    // The QR iteration stalls on some matrices, such as permutations, so it is retried with a shifted diagonal.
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

/// The scaled flow f and its Jacobian J at a trajectory's state, restricted to some of the coordinates.
pub struct LinearisedFlow {
    pub rates: DVector<f64>,
    jacobian: DMatrix<f64>,
    /// Whether some coordinate is still moving on its own time scale, which may be far longer than the fastest.
    drifts: bool,
}

impl LinearisedFlow {
    pub fn new(system: &System, trajectory: &Trajectory, coordinates: &[usize]) -> Self {
        let (states, flow) = (system.layout.states, &system.exact.flow);
        let mut jacobian = DMatrix::zeros(states, states);
        for column in 0..states {
            let mut direction = vec![0.0; states];
            direction[column] = trajectory.scale(column);
            for (row, rate) in trajectory.derive(flow, &direction).into_iter().take(states).enumerate() {
                jacobian[(row, column)] = rate.rate / trajectory.scale(row);
            }
        }
        let rates = trajectory.evaluate_as::<Rounded>(flow);
        let drifts = coordinates.iter().any(|&i| {
            rates[i].value.abs()
                > DRIFT * jacobian.row(i).amax() * trajectory.scale(i) + ROUNDING_ROOM * rates[i].error
        });
        let scaled = coordinates.iter().map(|&i| rates[i].value / trajectory.scale(i));
        Self {
            rates: DVector::from_iterator(coordinates.len(), scaled),
            jacobian: jacobian.select_rows(coordinates).select_columns(coordinates),
            drifts,
        }
    }

    /// The largest magnitude of an entry of the Jacobian.
    pub fn size(&self) -> f64 {
        self.jacobian.iter().fold(0.0, |max, entry| entry.abs().max(max))
    }

    /// The least-squares solution δ of Jδ = f, and whether the linearised flow has an equilibrium at x − δ.
    /// The SVD is used because a conserved quantity makes J singular. `None` if an entry is not finite or the SVD fails.
    pub fn offset(&self) -> Option<(DVector<f64>, bool)> {
        if self.rates.is_empty() || !self.jacobian.iter().chain(&self.rates).all(|entry| entry.is_finite()) {
            return self.rates.is_empty().then(|| (self.rates.clone(), true));
        }
        let negligible = NEGLIGIBLE * self.size();
        let svd = self.jacobian.clone().try_svd(true, true, f64::EPSILON, ITERATIONS)?;
        let offset = svd.solve(&self.rates, negligible).ok()?;
        let stands_still = (&self.jacobian * &offset - &self.rates).amax() <= negligible && !self.drifts;
        Some((offset, stands_still))
    }

    /// The eigenvalues of J by decreasing real part, with negligible parts set to zero. `None` if the iteration fails.
    pub fn eigenvalues(&self) -> Option<Vec<Complex<f64>>> {
        let cleaned = |part: f64| if part.abs() <= NEGLIGIBLE * self.size() { 0.0 } else { part };
        let found = eigenvalues(&self.jacobian).into_iter();
        let mut values: Vec<_> =
            found.map(|value| Complex::new(cleaned(value.re), cleaned(value.im))).collect();
        values.sort_by(|a, b| b.re.total_cmp(&a.re).then(b.im.total_cmp(&a.im)));
        (values.len() == self.rates.len()).then_some(values)
    }
}

/// The eigenvalues of an equilibrium within its free coordinates, and the size of its Jacobian.
pub fn spectrum(system: &System, equilibrium: &Trajectory) -> Option<(Vec<Complex<f64>>, f64)> {
    let free: Vec<usize> = system.active_coordinates().filter(|&i| !equilibrium.is_pinned(i)).collect();
    let flow = LinearisedFlow::new(system, equilibrium, &free);
    let mut values = flow.eigenvalues()?;
    // Each sliding surface adds a zero eigenvalue. It is dropped, since a perturbation off the surface does not persist.
    for _ in equilibrium[Field::Slides].iter().filter(|&&slides| slides != 0.0) {
        if let Some(zero) = values.iter().position(|value| *value == Complex::default()) {
            values.remove(zero);
        }
    }
    Some((values, flow.size()))
}
