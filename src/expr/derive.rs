//! Symbolic derivatives, in forward mode.

use super::{Binary, Expr, Graph, Node, Unary, Var};

/// Where a quotient is smaller than this and its divisor can overflow, the divisor's term in the derivative is dropped.
const NEGLIGIBLE_QUOTIENT: f64 = 1e-30;

impl Graph {
    /// The directional derivative of each root, when each variable changes at the rate `rate_of` gives (zero for `None`).
    pub fn derive<'g>(
        &'g self,
        roots: &[Expr<'g>],
        rate_of: impl Fn(Var) -> Option<Expr<'g>>,
    ) -> Vec<Expr<'g>> {
        let zero = self.constant(0.0);
        self.reduce(roots, |value, rates: Node<Expr<'g>>| match (value.node(), rates) {
            (Node::Var(var), _) => rate_of(var).unwrap_or(zero),
            _ if rates.operands().all(Expr::is_zero) => zero,
            (Node::Unary(op, a), Node::Unary(_, da)) => unary_rate(op, value, a, da),
            (Node::Binary(op, a, b), Node::Binary(_, da, db)) => binary_rate(op, value, [a, b], [da, db]),
            (Node::Select(test, ..), Node::Select(_, da, db)) => test.select(da, db),
            _ => zero,
        })
    }
}

fn unary_rate<'g>(op: Unary, value: Expr<'g>, a: Expr<'g>, da: Expr<'g>) -> Expr<'g> {
    let cathetus = || ((1.0 - a) * (1.0 + a)).unary(Unary::Sqrt);
    match op {
        Unary::Neg => -da,
        Unary::Abs => a.less(0.0).select(-da, da),
        // The derivative is infinite at zero. A state may rest there, so the rate is defined as zero.
        Unary::Sqrt => a.equals(0.0).select(0.0, da * 0.5 / value),
        Unary::Exp => value * da,
        Unary::Ln => da / a,
        Unary::InverseTenthRoot => -0.1 * value / a * da,
        Unary::Sin => a.unary(Unary::Cos) * da,
        Unary::Cos => -(a.unary(Unary::Sin) * da),
        Unary::Tan => (1.0 + value * value) * da,
        Unary::Asin => da / cathetus(),
        Unary::Acos => -da / cathetus(),
        Unary::Atan => da / (1.0 + a * a),
        Unary::Sinh => a.unary(Unary::Cosh) * da,
        Unary::Cosh => a.unary(Unary::Sinh) * da,
        Unary::Tanh => (1.0 - value * value) * da,
        Unary::Sign | Unary::Floor | Unary::IsNan | Unary::IsFinite => a.graph.constant(0.0),
        Unary::Single | Unary::Upper | Unary::Opaque => da,
    }
}

fn binary_rate<'g>(op: Binary, value: Expr<'g>, [a, b]: [Expr<'g>; 2], [da, db]: [Expr<'g>; 2]) -> Expr<'g> {
    match op {
        Binary::Add => da + db,
        Binary::Sub => da - db,
        Binary::Mul => da * b + a * db,
        // The divisor of a logistic curve may overflow, and zero times its rate would be NaN.
        Binary::Div if !db.is_zero() && can_overflow(b) => {
            (da - value.abs().less(NEGLIGIBLE_QUOTIENT).select(0.0, value * db)) / b
        }
        // This form of the quotient rule avoids b², which would underflow long before b does.
        Binary::Div => (da - value * db) / b,
        Binary::Pow => {
            let general = value * (b * da / a + a.unary(Unary::Ln) * db);
            a.equals(0.0).select(b.equals(1.0) * da, general)
        }
        Binary::Atan2 => (b * da - a * db) / (a * a + b * b),
        Binary::Min | Binary::Lesser => b.less(a).select(db, da),
        Binary::Max | Binary::Greater => a.less(b).select(db, da),
        Binary::Mod => da - (a / b).unary(Unary::Floor) * db,
        Binary::Less | Binary::AtMost | Binary::Equal | Binary::Union => a.graph.constant(0.0),
        // The first operand is a sign, which does not vary.
        Binary::SignedExp => value * db,
    }
}

fn can_overflow(divisor: Expr) -> bool {
    divisor.parts().iter().any(|part| matches!(part.node(), Node::Unary(Unary::Exp | Unary::Cosh, _)))
}
