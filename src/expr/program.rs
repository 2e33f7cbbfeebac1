//! Straight-line programs extracted from a graph, and their evaluation on f64, on dual numbers and with error bounds.

use std::f64::consts::FRAC_PI_2;

use super::{Binary, Expr, Graph, Node, Unary, Var};

/// Operations in an order in which they can run. Operands and outputs are positions in `nodes`.
#[derive(Clone, Debug, Default)]
pub struct Program {
    pub nodes: Vec<Node<usize>>,
    pub outputs: Vec<usize>,
}

impl Graph {
    /// Extracts the nodes that the roots use, as a program that is independent of the graph.
    pub fn freeze<'g>(&'g self, roots: &[Expr<'g>]) -> Program {
        let mut nodes = Vec::new();
        let outputs = self.reduce(roots, |_, node| {
            nodes.push(node);
            nodes.len() - 1
        });
        Program { nodes, outputs }
    }

    /// Adds a program's nodes to this graph, and returns its outputs.
    pub fn thaw(&self, program: &Program) -> Vec<Expr<'_>> {
        self.inline(program, |var| self.var(var))
    }

    /// A program's outputs, with an expression in place of each of its variables.
    pub fn inline<'g>(&'g self, program: &Program, value_of: impl Fn(Var) -> Expr<'g>) -> Vec<Expr<'g>> {
        let mut exprs: Vec<Expr> = Vec::with_capacity(program.nodes.len());
        for node in &program.nodes {
            exprs.push(match *node {
                Node::Var(var) => value_of(var),
                _ => self.make(node.map(|operand| exprs[operand])),
            });
        }
        program.outputs.iter().map(|&output| exprs[output]).collect()
    }
}

impl Program {
    pub fn variables(&self) -> impl Iterator<Item = Var> {
        self.nodes.iter().filter_map(|node| if let Node::Var(var) = node { Some(*var) } else { None })
    }

    /// Evaluates the outputs. The caller supplies `scratch`, so that repeated calls need not allocate.
    #[inline]
    pub fn evaluate<'a, T: Number>(
        &'a self,
        scratch: &'a mut Vec<T>,
        value_of: impl Fn(Var) -> T,
    ) -> impl Iterator<Item = T> + 'a {
        scratch.resize(self.nodes.len(), T::from(0.0));
        for (position, node) in self.nodes.iter().enumerate() {
            scratch[position] = match *node {
                Node::Const(bits) => T::from(f64::from_bits(bits)),
                Node::Var(var) => value_of(var),
                Node::Unary(op, a) => T::unary(op, scratch[a]),
                Node::Binary(op, a, b) => T::binary(op, scratch[a], scratch[b]),
                Node::Select(test, a, b) => scratch[if scratch[test].value() != 0.0 { a } else { b }],
            };
        }
        self.outputs.iter().map(|&output| scratch[output])
    }

    pub fn values<T: Number>(&self, value_of: impl Fn(Var) -> T) -> Vec<T> {
        self.evaluate(&mut Vec::new(), value_of).collect()
    }
}

/// Assigns each output to its target. All outputs are computed before any is assigned.
#[derive(Clone, Debug)]
pub struct Routine {
    pub program: Program,
    pub targets: Vec<Var>,
}

impl Routine {
    /// Both routines as one, which computes what they share once.
    pub fn joined(&self, other: &Self) -> Self {
        let graph = Graph::default();
        let program = graph.freeze(&[graph.thaw(&self.program), graph.thaw(&other.program)].concat());
        Self { program, targets: [&self.targets[..], &other.targets].concat() }
    }
}

/// A scalar type on which a program can be evaluated.
pub trait Number: Copy + From<f64> {
    fn value(self) -> f64;
    fn unary(op: Unary, a: Self) -> Self;
    fn binary(op: Binary, a: Self, b: Self) -> Self;
}

impl Number for f64 {
    #[inline]
    fn value(self) -> f64 {
        self
    }

    #[inline]
    fn unary(op: Unary, a: f64) -> f64 {
        op.apply(a)
    }

    #[inline]
    fn binary(op: Binary, a: f64, b: f64) -> f64 {
        op.apply(a, b)
    }
}

/// A dual number, for forward-mode automatic differentiation. The reference engine uses these, so that it does not
/// depend on the symbolic derivatives that it is there to check.
#[derive(Clone, Copy, Debug, Default)]
pub struct Dual {
    pub value: f64,
    pub rate: f64,
}

impl From<f64> for Dual {
    fn from(value: f64) -> Self {
        Self { value, rate: 0.0 }
    }
}

impl Dual {
    /// The chain rule: `slope() * rate`. A zero rate gives zero, even where the slope is infinite.
    #[inline]
    fn through(self, slope: impl FnOnce() -> f64) -> f64 {
        if self.rate == 0.0 { 0.0 } else { slope() * self.rate }
    }
}

impl Number for Dual {
    #[inline]
    fn value(self) -> f64 {
        self.value
    }

    #[inline]
    fn unary(op: Unary, operand: Self) -> Self {
        let (a, value) = (operand.value, op.apply(operand.value));
        let rate = operand.through(|| match op {
            Unary::Neg => -1.0,
            Unary::Abs => 1f64.copysign(a),
            Unary::Sqrt if a == 0.0 => 0.0,
            Unary::Sqrt => 0.5 / value,
            Unary::Exp => value,
            Unary::Ln => a.recip(),
            Unary::InverseTenthRoot => -0.1 * value / a,
            Unary::Sin => a.cos(),
            Unary::Cos => -a.sin(),
            Unary::Tan => a.cos().powi(-2),
            Unary::Asin => value.cos().recip(),
            Unary::Acos => -(FRAC_PI_2 - value).cos().recip(),
            Unary::Atan => a.hypot(1.0).powi(-2),
            Unary::Sinh => a.cosh(),
            Unary::Cosh => a.sinh(),
            Unary::Tanh => a.cosh().powi(-2),
            Unary::Sign | Unary::Floor | Unary::IsNan | Unary::IsFinite => 0.0,
            Unary::Single | Unary::Upper | Unary::Opaque => 1.0,
        });
        Self { value, rate }
    }

    #[inline]
    fn binary(op: Binary, left: Self, right: Self) -> Self {
        let (a, b) = (left.value, right.value);
        let value = op.apply(a, b);
        let rate = match op {
            Binary::Add => left.rate + right.rate,
            Binary::Sub => left.rate - right.rate,
            Binary::Mul => left.rate * b + a * right.rate,
            Binary::Div if !right.rate.is_finite() && b.abs() > f64::MAX.sqrt() => left.rate / b,
            Binary::Div => (left.rate - value * right.rate) / b,
            Binary::Pow if a == 0.0 => left.through(|| f64::from(b == 1.0)),
            Binary::Pow => left.through(|| b * a.powf(b - 1.0)) + right.through(|| value * a.ln()),
            Binary::Atan2 => (b * left.rate - a * right.rate) / (a * a + b * b),
            Binary::Min | Binary::Max | Binary::Lesser | Binary::Greater => {
                if value == a {
                    left.rate
                } else {
                    right.rate
                }
            }
            Binary::Mod => left.rate + right.through(|| (value - a) / b),
            Binary::Less | Binary::AtMost | Binary::Equal | Binary::Union => 0.0,
            Binary::SignedExp => value * right.rate,
        };
        Self { value, rate }
    }
}

/// A number with a first-order running bound on its accumulated rounding error.
#[derive(Clone, Copy, Debug)]
pub struct Rounded {
    pub value: f64,
    pub error: f64,
}

impl From<f64> for Rounded {
    fn from(value: f64) -> Self {
        Self { value, error: 0.0 }
    }
}

impl Rounded {
    fn varied(self) -> Dual {
        Dual { value: self.value, rate: self.error }
    }

    fn of(value: f64, inherited: f64) -> Self {
        Self { value, error: inherited + f64::EPSILON * value.abs() }
    }
}

impl Number for Rounded {
    fn value(self) -> f64 {
        self.value
    }

    fn unary(op: Unary, a: Self) -> Self {
        let result = Dual::unary(op, a.varied());
        Self::of(result.value, result.rate.abs())
    }

    fn binary(op: Binary, a: Self, b: Self) -> Self {
        let (by_a, by_b) =
            (Dual::binary(op, a.varied(), b.value.into()), Dual::binary(op, a.value.into(), b.varied()));
        Self::of(by_a.value, by_a.rate.abs() + by_b.rate.abs())
    }
}
