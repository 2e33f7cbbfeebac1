//! Symbolic sparse LU factorisation, for the linear systems of the Rosenbrock method.
//!
//! The entries are expressions, so elimination generates straight-line code. The loops are dense, but the expression graph
//! simplifies away every operation on a structural zero.

use crate::expr::Expr;

/// The LU factors of a matrix. Pivots are taken from the diagonal, in Markowitz order to reduce fill-in. There is no
/// numerical pivoting, because the entries' values are unknown when the code is generated.
pub struct Factors<'g> {
    /// The indices of the pivots, in order of elimination.
    order: Vec<usize>,
    /// L and U, stored in place under the original indices. L's unit diagonal is implied, and U's is stored as reciprocals.
    entries: Vec<Vec<Expr<'g>>>,
}

impl<'g> Factors<'g> {
    pub fn of(mut entries: Vec<Vec<Expr<'g>>>) -> Self {
        let (mut order, mut active): (Vec<usize>, Vec<usize>) = (Vec::new(), (0..entries.len()).collect());
        while !active.is_empty() {
            let markowitz_cost = |k: usize| {
                let count = |entry: &dyn Fn(usize) -> Expr<'g>| {
                    active.iter().filter(|&&i| i != k && !entry(i).is_zero()).count()
                };
                count(&|row| entries[row][k]) * count(&|column| entries[k][column])
            };
            let next =
                (0..active.len()).min_by_key(|&position| markowitz_cost(active[position])).unwrap_or(0);
            let k = active.remove(next);
            entries[k][k] = 1.0 / entries[k][k];
            for &row in &active {
                entries[row][k] = entries[row][k] * entries[k][k];
                for &column in &active {
                    entries[row][column] = entries[row][column] - entries[row][k] * entries[k][column];
                }
            }
            order.push(k);
        }
        Self { order, entries }
    }

    /// Solves A x = `rhs` by forward and back substitution.
    pub fn solve(&self, rhs: &[Expr<'g>]) -> Vec<Expr<'g>> {
        let mut x = rhs.to_vec();
        for (position, &k) in self.order.iter().enumerate() {
            x[k] = self.order[..position].iter().fold(x[k], |rest, &j| rest - self.entries[k][j] * x[j]);
        }
        for (position, &k) in self.order.iter().enumerate().rev() {
            let rest =
                self.order[position + 1..].iter().fold(x[k], |rest, &j| rest - self.entries[k][j] * x[j]);
            x[k] = rest * self.entries[k][k];
        }
        x
    }
}
