//! Solves linear systems whose entries are expressions, without touching the entries that are always zero.

use crate::expr::Expr;

/// A matrix's LU factors. Pivots are on the diagonal, in the order that Markowitz's rule gives for little fill.
pub struct Factors<'g> {
    order: Vec<usize>,
    /// The multipliers and the upper factor, with each pivot's reciprocal in its place.
    entries: Vec<Vec<Expr<'g>>>,
}

impl<'g> Factors<'g> {
    pub fn of(mut entries: Vec<Vec<Expr<'g>>>) -> Self {
        let (mut order, mut left): (Vec<usize>, Vec<usize>) = (Vec::new(), (0..entries.len()).collect());
        while !left.is_empty() {
            let fill = |k: usize| {
                let count = |entry: &dyn Fn(usize) -> Expr<'g>| {
                    left.iter().filter(|&&i| i != k && !entry(i).is_zero()).count()
                };
                count(&|row| entries[row][k]) * count(&|column| entries[k][column])
            };
            let next = (0..left.len()).min_by_key(|&position| fill(left[position])).unwrap_or(0);
            let k = left.remove(next);
            entries[k][k] = 1.0 / entries[k][k];
            for &row in &left {
                entries[row][k] = entries[row][k] * entries[k][k];
                for &column in &left {
                    entries[row][column] = entries[row][column] - entries[row][k] * entries[k][column];
                }
            }
            order.push(k);
        }
        Self { order, entries }
    }

    pub fn solve(&self, right: &[Expr<'g>]) -> Vec<Expr<'g>> {
        let mut x = right.to_vec();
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
