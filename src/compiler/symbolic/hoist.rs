//! Loop-invariant code motion. A subexpression is *fixed* if it depends only on constants and swept values, and so is
//! constant along a trajectory. The host evaluates it once per grid point, in f64, and the kernels read it as an input.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::expr::{Binary, Expr, Graph, Node, Program, Unary};
use crate::record::Field;
use crate::scenario::SWEPT;

/// Whether an expression depends only on constants and swept values.
pub fn is_fixed(expr: Expr) -> bool {
    expr.variables().iter().all(|var| var.family == SWEPT)
}

/// Splits a fixed value into a double-float `[high, low]`, so that an f32 kernel receives it to about 48 bits.
pub fn double_float(value: Expr<'_>) -> [Expr<'_>; 2] {
    let leading = value.unary(Unary::Single);
    [leading, value - leading]
}

/// Strength reduction: rewrites a / b as a × (1 / b) where b is fixed or is the divisor of several quotients, since
/// multiplication is several times cheaper. A quotient that is a direct operand of `floor`, `mod` or a comparison is
/// left alone, because the extra rounding error could move it across a discontinuity.
pub fn with_reciprocals<'g>(graph: &'g Graph, roots: &[Expr<'g>]) -> Vec<Expr<'g>> {
    let (mut divisors, mut exact) = (FxHashMap::default(), FxHashSet::default());
    for expr in graph.reachable(roots) {
        match expr.node() {
            Node::Binary(Binary::Div, _, divisor) => *divisors.entry(divisor).or_insert(0) += 1,
            node @ (Node::Unary(Unary::Floor, _)
            | Node::Binary(Binary::Mod | Binary::Less | Binary::AtMost | Binary::Equal, ..)) => {
                exact.extend(node.operands());
            }
            _ => {}
        }
    }
    let marked = graph.reduce(roots, |whole, node: Node<(Expr<'g>, bool)>| match (whole.node(), node) {
        (_, Node::Var(var)) => (whole, var.family == SWEPT),
        (Node::Binary(Binary::Div, _, divisor), Node::Binary(_, (a, false), (b, is_fixed)))
            if (is_fixed || divisors[&divisor] > 1) && !exact.contains(&whole) =>
        {
            (a * (1.0 / b), false)
        }
        _ => (graph.make(node.map(|(expr, _)| expr)), node.operands().all(|(_, fixed)| fixed)),
    });
    marked.into_iter().map(|(expr, _)| expr).collect()
}

/// Collects the distinct fixed subexpressions that become the kernels' inputs.
#[derive(Default)]
pub struct Hoister<'g> {
    inputs: Vec<Expr<'g>>,
}

impl<'g> Hoister<'g> {
    pub fn count(&self) -> usize {
        self.inputs.len()
    }

    /// The index of the input that holds a fixed expression, which is added if it is new.
    pub fn input_for(&mut self, fixed: Expr<'g>) -> usize {
        self.inputs.iter().position(|known| *known == fixed).unwrap_or_else(|| {
            self.inputs.push(fixed);
            self.inputs.len() - 1
        })
    }

    /// Compiles `roots` to a program in which each maximal fixed subexpression, other than a literal, is read from an `Input`.
    pub fn freeze(&mut self, graph: &'g Graph, roots: &[Expr<'g>]) -> Program {
        let mut read = |(expr, fixed): (Expr<'g>, bool)| match fixed && expr.value().is_none() {
            true => graph.var(Field::Input.var(self.input_for(expr))),
            false => expr,
        };
        let marked = graph.reduce(roots, |whole, node: Node<(Expr<'g>, bool)>| match node {
            Node::Var(var) => (whole, var.family == SWEPT),
            _ if node.operands().all(|(_, fixed)| fixed) => (whole, true),
            _ => (graph.make(node.map(&mut read)), false),
        });
        graph.freeze(&marked.into_iter().map(read).collect::<Vec<_>>())
    }

    /// One program for each input, which computes it from the swept values.
    pub fn programs(&self) -> Vec<Program> {
        self.inputs.iter().map(|input| input.graph.freeze(&[*input])).collect()
    }
}
