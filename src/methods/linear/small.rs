//! Linear algebra on small matrices, without branches, so that it can be part of a rule.
//!
//! Systems are solved by Gauss-Jordan elimination. The dominant eigenvalue comes from the power method, by repeated
//! squaring, and then two steps of Arnoldi's method, which find a complex pair too.

use crate::expr::{Flag, Real, Truth, Value};
use crate::language::bundle;
use crate::methods::point::general_direction;

/// The work of these routines grows as the cube of the dimension, so they are used only up to this.
pub const MAX_DIMENSION: usize = 8;
/// Stands for the logarithm of zero, since shaders need not have infinities.
pub const LOG_OF_ZERO: f64 = -1e30;
/// The smallest magnitude allowed for a divisor.
const TINY: f64 = 1e-30;
/// The power method's squarings. The 256th power damps a mode that is 3% weaker than the leading one to below a thousandth.
const SQUARINGS: usize = 8;
/// A line or a plane counts as invariant if the Arnoldi residual is below this fraction of the eigenvalue's modulus.
const INVARIANT: f64 = 1e-3;
/// The relative error allowed in ln |μ|, for the leading multiplier μ, and so in the Lyapunov exponent.
const EXPONENT_ERROR: f64 = 1e-3;

/// A matrix, as a list of rows.
pub type Matrix<'g> = Vec<Vec<Real<'g>>>;

/// An eigenvalue of largest modulus. Of a complex pair, it is the one with a positive imaginary part.
#[derive(Clone, Copy)]
pub struct Dominant<'g> {
    pub re: Real<'g>,
    pub im: Real<'g>,
    /// Whether the eigenvalue was isolated. Others of nearly the same modulus can prevent that.
    pub is_clear: Flag<'g>,
    /// The estimated relative error of the modulus. It is large for a defective eigenvalue, which converges slowly.
    pub error: Real<'g>,
}
bundle!(Dominant { re, im, is_clear, error });

pub fn matrix<'g>(size: usize, entry: impl Fn(usize, usize) -> Real<'g>) -> Matrix<'g> {
    (0..size).map(|row| (0..size).map(|column| entry(row, column)).collect()).collect()
}

pub fn dot<'g>(a: &[Real<'g>], b: &[Real<'g>]) -> Real<'g> {
    a.iter().zip(b).map(|(&a, &b)| a * b).reduce(|sum, term| sum + term).expect("it has entries")
}

pub fn logarithm(size: Real<'_>) -> Real<'_> {
    size.gt(0.0).select(size.ln(), LOG_OF_ZERO)
}

pub fn times<'g>(a: &Matrix<'g>, vector: &[Real<'g>]) -> Vec<Real<'g>> {
    a.iter().map(|row| dot(row, vector)).collect()
}

/// `a + factor * b`.
fn combined<'g>(a: &[Real<'g>], factor: Real<'g>, b: &[Real<'g>]) -> Vec<Real<'g>> {
    a.iter().zip(b).map(|(&a, &b)| a + factor * b).collect()
}

fn scaled<'g>(vector: &[Real<'g>], factor: Real<'g>) -> Vec<Real<'g>> {
    vector.iter().map(|&entry| entry * factor).collect()
}

fn length<'g>(vector: &[Real<'g>]) -> Real<'g> {
    dot(vector, vector).sqrt()
}

/// Solves `a x = b` by Gauss-Jordan elimination with partial pivoting. Each column of `b` is one right-hand side.
pub fn solve_all<'g>(a: &Matrix<'g>, b: &Matrix<'g>) -> Matrix<'g> {
    let size = a.len();
    let mut rows: Matrix = a.iter().zip(b).map(|(a, b)| [&a[..], b].concat()).collect();
    for k in 0..size {
        for other in k + 1..size {
            let swaps = rows[other][k].abs().gt(rows[k][k].abs());
            let choose = |yes: usize, no: usize| -> Vec<Real<'g>> {
                rows[yes].iter().zip(&rows[no]).map(|(&yes, &no)| swaps.select(yes, no)).collect()
            };
            (rows[k], rows[other]) = (choose(other, k), choose(k, other));
        }
        let pivot = rows[k][k];
        rows[k] = scaled(&rows[k], 1.0 / pivot.abs().lt(TINY).select(TINY, pivot));
        for other in (0..size).filter(|&other| other != k) {
            rows[other] = combined(&rows[other], -rows[other][k], &rows[k]);
        }
    }
    rows.into_iter().map(|row| row[size..].to_vec()).collect()
}

/// Returns Aⁿ for n = 2^`squarings`, scaled to entries of at most 1, and (ln ‖Aⁿ‖) / n, where the norm is the largest entry.
/// By Gelfand's formula, that number approximates the logarithm of the spectral radius.
pub fn high_power<'g>(a: &Matrix<'g>, squarings: usize) -> (Matrix<'g>, Real<'g>) {
    let (mut power, mut log) = (a.clone(), Real::constant(a[0][0].context(), 0.0));
    for done in 0..=squarings {
        let size = power
            .iter()
            .flatten()
            .map(|entry| entry.abs())
            .reduce(Value::max)
            .expect("it has entries")
            .max(TINY);
        log = log + size.ln() * 0.5f64.powi(done as i32);
        power = power.iter().map(|row| scaled(row, 1.0 / size)).collect();
        if done < squarings {
            power = matrix(a.len(), |row, column| {
                dot(&power[row], &power.iter().map(|other| other[column]).collect::<Vec<_>>())
            });
        }
    }
    (power, log)
}

impl<'g> Dominant<'g> {
    pub fn real(value: Real<'g>) -> Self {
        let zero = Real::constant(value.context(), 0.0);
        Self { re: value, im: zero, is_clear: Flag::constant(value.context(), true), error: zero }
    }

    /// The dominant eigenvalue of `a`: in closed form up to 2 × 2, and otherwise by the power method and two Arnoldi steps.
    pub fn of(a: &Matrix<'g>) -> Self {
        match a.len() {
            1 => Self::real(a[0][0]),
            2 => Self::of_plane([[a[0][0], a[0][1]], [a[1][0], a[1][1]]]),
            size => {
                let general: Vec<Real> =
                    (0..size).map(|i| Real::constant(a[0][0].context(), general_direction(i))).collect();
                let power = high_power(a, SQUARINGS).0;
                let raised = |vector: &[Real<'g>]| {
                    let image = times(&power, vector);
                    scaled(&image, 1.0 / length(&image).max(TINY))
                };
                let estimate = |first: &[Real<'g>]| {
                    let second = times(a, first);
                    Self::of_images(first, &second, &times(a, &second))
                };
                // At worst the error at the power n decays as 1/n, and then equals the change from the power n/2.
                let half_way = raised(&general);
                let (rough, fine) = (estimate(&half_way), estimate(&raised(&half_way)));
                Self { error: (fine.modulus() - rough.modulus()).abs() / fine.modulus().max(TINY), ..fine }
            }
        }
    }

    /// The dominant eigenvalue of a 2 × 2 matrix, by the quadratic formula.
    fn of_plane([[a, b], [c, d]]: [[Real<'g>; 2]; 2]) -> Self {
        let (mean, half_gap) = (0.5 * (a + d), 0.5 * (a - d));
        let discriminant = half_gap * half_gap + b * c;
        let (root, is_pair) = (discriminant.abs().sqrt(), discriminant.lt(0.0));
        let re = is_pair.select(mean, mean + mean.lt(0.0).select(-root, root));
        Self { im: is_pair.select(root, 0.0), ..Self::real(re) }
    }

    /// The dominant eigenvalue of A from v, Av and A²v, where v has converged to the leading eigenvector or invariant plane.
    pub fn of_images(first: &[Real<'g>], second: &[Real<'g>], third: &[Real<'g>]) -> Self {
        // Two Arnoldi steps give the orthonormal basis (`along`, `across`), and a 2 × 2 Hessenberg matrix in that basis.
        let unit = 1.0 / length(first).max(TINY);
        let (along, image, next_image) = (scaled(first, unit), scaled(second, unit), scaled(third, unit));
        let quotient = dot(&along, &image);
        let residual = combined(&image, -quotient, &along);
        let per_residual = 1.0 / length(&residual).max(TINY);
        let (across, turned) = (
            scaled(&residual, per_residual),
            scaled(&combined(&next_image, -quotient, &image), per_residual),
        );
        let (back, kept) = (dot(&along, &turned), dot(&across, &turned));
        let pair = Self::of_plane([[quotient, back], [length(&residual), kept]]);
        let outside = length(&combined(&combined(&turned, -back, &along), -kept, &across));

        let is_line = length(&residual).le(INVARIANT * quotient.abs());
        let is_plane = outside.le(INVARIANT * pair.modulus());
        Self {
            re: is_line.select(quotient, pair.re),
            im: is_line.select(0.0, pair.im),
            is_clear: is_line | is_plane,
            ..Self::real(quotient)
        }
    }

    /// Whether the eigenvalue is isolated, and accurate enough for an exponent. `log` is ln |μ| for the multiplier μ.
    pub fn is_sure(self, log: Real<'g>, noise: f64) -> Flag<'g> {
        self.is_clear & self.error.le(EXPONENT_ERROR * log.abs() + noise)
    }

    pub fn modulus(self) -> Real<'g> {
        if self.im.0.is_zero() { self.re.abs() } else { length(&[self.re, self.im]) }
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{ComplexField, DMatrix, DVector};

    use super::*;
    use crate::expr::Graph;
    use crate::methods::dense::eigenvalues;

    #[test]
    fn solutions_and_leading_eigenvalues_match_a_library() {
        let (mut random, mut clear) = (fastrand::Rng::with_seed(3), 0);
        for trial in 0..200 {
            let (graph, size) = (Graph::default(), 1 + trial % MAX_DIMENSION);
            let numbers = DMatrix::from_fn(size, size, |_, _| random.f64() - 0.5);
            let a = matrix(size, |row, column| Real::constant(&graph, numbers[(row, column)]));
            let solution = solve_all(&a, &vec![vec![Real::constant(&graph, 1.0)]; size]);
            let solution = DVector::from_fn(size, |row, _| solution[row][0].0.value().unwrap());
            assert!((&numbers * &solution).add_scalar(-1.0).amax() < 1e-12 * solution.amax().max(1.0));

            let found = Dominant::of(&a);
            let leading =
                eigenvalues(&numbers).into_iter().max_by(|a, b| a.modulus().total_cmp(&b.modulus())).unwrap();
            if found.is_sure(Real::constant(&graph, 1.0), 0.0).0.value() == Some(1.0) {
                clear += 1;
                let (re, im) = (found.re.0.value().unwrap(), found.im.0.value().unwrap());
                assert!(
                    (re - leading.re).hypot(im - leading.im.abs()) < 5e-3 * leading.modulus(),
                    "{numbers}"
                );
            }
        }
        assert!(clear > 185, "{clear}");
    }
}
