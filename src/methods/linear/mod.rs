//! Linear algebra: within a rule for small matrices, and on the host for large or degenerate ones.

pub mod dense;
mod small;

use std::sync::Arc;

use nalgebra::{ComplexField, DMatrix, DVector};

pub use small::{
    Dominant, LOG_OF_ZERO, MAX_DIMENSION, Matrix, high_power, logarithm, matrix, solve_all, times,
};

use super::point::Point;
use crate::expr::{Real, Value};

/// Solves `a x = b` for `x`: by Gauss-Jordan elimination if the system is small, and otherwise by LU on the host.
pub fn solve<'g>(p: &Point<'g>, a: &Matrix<'g>, b: &[Real<'g>]) -> Vec<Real<'g>> {
    let size = a.len();
    if size <= MAX_DIMENSION {
        return solve_all(a, &b.iter().map(|&entry| vec![entry]).collect()).concat();
    }
    let function = move |values: &[f64]| {
        let (a, b) = values.split_at(size * size);
        let solution = DMatrix::from_row_slice(size, size, a).lu().solve(&DVector::from_column_slice(b));
        solution.map_or(vec![f64::INFINITY; size], |solution| solution.as_slice().to_vec())
    };
    p.call_host(Arc::new(move |_, _, values| function(values)), &(a.clone(), b.to_vec()), size)
}

/// The eigenvalue of largest modulus.
pub fn dominant_eigenvalue<'g>(p: &Point<'g>, a: &Matrix<'g>) -> Dominant<'g> {
    let size = a.len();
    if size <= 2 || !p.specification.has_host {
        return Dominant::of(a);
    }
    let function = move |values: &[f64]| {
        let all = dense::eigenvalues(&DMatrix::from_row_slice(size, size, values));
        let dominant = all.into_iter().max_by(|a, b| a.modulus().total_cmp(&b.modulus()));
        dominant.map_or(vec![0.0; 3], |value| vec![value.re, value.im.abs(), 1.0])
    };
    let found = p.call_host(Arc::new(move |_, _, values| function(values)), a, 3);
    Dominant { im: found[1], is_clear: found[2].is_nonzero(), ..Dominant::real(found[0]) }
}
