//! Takes factors out of an expression.

use super::{Binary, Expr, Node, Unary, Var};

/// A product is taken apart into no more factors than this.
const MAX_FACTORS: usize = 16;

/// An expression written as `x * factor + rest`. Either part may still hold `x`.
#[derive(Clone, Copy)]
pub struct Factored<'g> {
    pub factor: Expr<'g>,
    pub rest: Expr<'g>,
}

impl<'g> Expr<'g> {
    /// The factors of the numerator and those of the denominator. A square `a * a` counts as one factor.
    pub fn factors(self) -> [Vec<Self>; 2] {
        let (mut factors, mut pending) = ([Vec::new(), Vec::new()], vec![(self, 0)]);
        while let Some((expr, side)) = pending.pop() {
            match expr.node() {
                _ if pending.len() + factors[0].len() + factors[1].len() >= MAX_FACTORS => {
                    factors[side].push(expr)
                }
                Node::Unary(Unary::Neg, a) => pending.extend([(a, side), (self.graph.constant(-1.0), 0)]),
                Node::Binary(Binary::Mul, a, b) if a != b => pending.extend([(b, side), (a, side)]),
                Node::Binary(Binary::Div, a, b) => pending.extend([(b, 1 - side), (a, side)]),
                _ => factors[side].push(expr),
            }
        }
        factors
    }

    /// Like [`Self::factor_out`], but factors out a subexpression instead of a variable.
    pub fn factor_out_part(self, part: Self) -> Factored<'g> {
        const MARK: Var = Var { family: "part", index: 0 };
        let Factored { factor, rest } = self.replaced(part, self.graph.var(MARK)).factor_out(MARK);
        let [factor, rest] = [factor, rest].map(|expr| expr.replaced(self.graph.var(MARK), part));
        Factored { factor, rest }
    }

    /// Writes the expression as `x * factor + rest`. The factor collects every term that is syntactically a multiple of `x`.
    pub fn factor_out(self, x: Var) -> Factored<'g> {
        let zero = self.graph.constant(0.0);
        let split = |factor, rest| Factored { factor, rest };
        self.graph.reduce(&[self], |whole, parts: Node<Factored<'g>>| match (whole.node(), parts) {
            (Node::Var(var), _) if var == x => split(self.graph.constant(1.0), zero),
            (_, Node::Unary(Unary::Neg, a)) => split(-a.factor, -a.rest),
            (_, Node::Binary(op @ (Binary::Add | Binary::Sub), a, b)) => {
                split(a.factor.binary(op, b.factor), a.rest.binary(op, b.rest))
            }
            (Node::Binary(Binary::Mul, _, right), Node::Binary(_, a, b)) => {
                split(a.factor * right + a.rest * b.factor, a.rest * b.rest)
            }
            (Node::Binary(Binary::Div, _, divisor), Node::Binary(_, a, _)) => {
                split(a.factor / divisor, a.rest / divisor)
            }
            (Node::Binary(Binary::Pow, base, power), Node::Binary(_, a, _))
                if a.rest.is_zero() && power.value().is_some_and(|power| power > 1.0) =>
            {
                split(a.factor * base.binary(Binary::Pow, power - 1.0), zero)
            }
            (Node::Select(test, ..), Node::Select(_, a, b)) => {
                split(test.select(a.factor, b.factor), test.select(a.rest, b.rest))
            }
            _ => split(zero, whole),
        })[0]
    }
}
