//! Takes what depends only on the point out of the kernels, to be computed once, in f64.

use std::collections::{HashMap, HashSet};

use crate::expr::{Binary, Expr, Graph, Node, Program, Unary};
use crate::record::Field;
use crate::scenario::SWEPT;

/// Whether a value stays the same along a trajectory.
pub fn is_fixed(expr: Expr) -> bool {
    expr.variables().iter().all(|var| var.family == SWEPT)
}

/// A fixed value as a double-float, whose two parts an f32 kernel can hold.
pub fn double_float(value: Expr<'_>) -> [Expr<'_>; 2] {
    let leading = value.unary(Unary::Single);
    [leading, value - leading]
}

/// Divisions by a fixed value, or by one that divides several others, become multiplications, which
/// are several times cheaper. A quotient that is rounded down or compared must stay exact.
pub fn with_reciprocals<'g>(graph: &'g Graph, roots: &[Expr<'g>]) -> Vec<Expr<'g>> {
    let (mut divisors, mut exact) = (HashMap::new(), HashSet::new());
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

#[derive(Default)]
pub struct Hoister<'g> {
    inputs: Vec<Expr<'g>>,
}

impl<'g> Hoister<'g> {
    pub fn count(&self) -> usize {
        self.inputs.len()
    }

    pub fn input_for(&mut self, fixed: Expr<'g>) -> usize {
        self.inputs.iter().position(|known| *known == fixed).unwrap_or_else(|| {
            self.inputs.push(fixed);
            self.inputs.len() - 1
        })
    }

    /// A program for the roots that reads an `Input` for each largest part that is fixed.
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

    pub fn programs(&self) -> Vec<Program> {
        self.inputs.iter().map(|input| input.graph.freeze(&[*input])).collect()
    }
}
