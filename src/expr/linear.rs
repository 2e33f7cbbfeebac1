//! An expression as a linear combination of terms with constant weights, independent of the order in which it was written.

use std::collections::HashMap;

use super::{Binary, Expr, Node, Unary};

/// The relative tolerance within which two weights count as equal.
const ROUNDING: f64 = 1e-14;

impl<'g> Expr<'g> {
    /// The distinct terms and their weights. A constant c appears as the term 1 with weight c.
    pub fn terms(self) -> Vec<(Self, f64)> {
        let mut weights = HashMap::from([(self, 1.0)]);
        let (mut terms, mut constant) = (Vec::new(), 0.0);
        for expr in self.graph.reachable(&[self]).into_iter().rev() {
            let Some(weight) = weights.remove(&expr).filter(|&weight| weight != 0.0) else { continue };
            let parts = match expr.node() {
                Node::Unary(Unary::Neg, a) => vec![(a, -1.0)],
                Node::Binary(op, a, b) => match (op, a.value(), b.value()) {
                    (Binary::Add, ..) => vec![(a, 1.0), (b, 1.0)],
                    (Binary::Sub, ..) => vec![(a, 1.0), (b, -1.0)],
                    (Binary::Mul, Some(factor), _) => vec![(b, factor)],
                    (Binary::Mul, _, Some(factor)) => vec![(a, factor)],
                    (Binary::Div, _, Some(divisor)) => vec![(a, divisor.recip())],
                    _ => Vec::new(),
                },
                _ => Vec::new(),
            };
            match expr.value() {
                Some(value) => constant += weight * value,
                None if parts.is_empty() => terms.push((expr, weight)),
                None => {}
            }
            for (part, factor) in parts {
                *weights.entry(part).or_default() += weight * factor;
            }
        }
        terms.extend((constant != 0.0).then(|| (self.graph.constant(1.0), constant)));
        terms
    }

    /// The constant c for which `self` = c × `other`, if the two are proportional term by term.
    pub fn ratio_to(self, other: Self) -> Option<f64> {
        let (own, others) = (self.terms(), other.terms());
        let ratio = own.first()?.1 / others.first()?.1;
        let agrees = |(&(a, x), &(b, y)): (&(Self, f64), &(Self, f64))| {
            a == b && (x - ratio * y).abs() <= ROUNDING * x.abs()
        };
        (own.len() == others.len() && own.iter().zip(&others).all(agrees)).then_some(ratio)
    }

    /// The sum of the terms' magnitudes, which sets the scale of the rounding error. A cosine factor counts as 1, and a
    /// sine as its argument's size up to 1, since their rounding errors do not vanish at their zeros.
    pub fn size_of_terms(self) -> Self {
        let height = |factor: Self| match factor.node() {
            Node::Unary(Unary::Cos, _) => Some(self.graph.constant(1.0)),
            Node::Unary(Unary::Sin, angle) => Some(angle.size_of_terms().min(1.0)),
            _ => None,
        };
        let size = |(term, weight): (Self, f64)| {
            let waves =
                term.factors()[0].clone().into_iter().filter_map(|factor| Some((factor, height(factor)?)));
            waves.fold(term, |term, (wave, height)| term.replaced(wave, height)).abs() * weight.abs()
        };
        self.graph.sum(self.terms().into_iter().map(size))
    }
}
