//! Filippov's flow on a surface at which both sides point: the mix of the two that keeps the state there.

use std::collections::HashMap;

use crate::expr::{Binary, Expr, Graph, Node, Unary, Var};

/// The values that variables take on one side of a switch.
pub type Side<'g> = HashMap<Var, Expr<'g>>;

pub fn on_side<'g>(graph: &'g Graph, roots: &[Expr<'g>], side: &Side<'g>) -> Vec<Expr<'g>> {
    graph.substitute(roots, |var| side.get(&var).copied())
}

/// The fraction of the upper side in the mix, from the speeds towards it on each side.
pub fn upper_fraction<'g>(below: Expr<'g>, above: Expr<'g>) -> Expr<'g> {
    below.equals(above).select(0.5, below / (below - above))
}

/// The roots, mixed from their values on the two sides wherever `slides` is true.
///
/// Mixing commutes with sums, so it is done as far down as they go. Switches that each add a term then
/// cost the sum of their terms, and not the product.
pub fn mixed<'g>(
    roots: &[Expr<'g>],
    sides: &[Side<'g>; 2],
    fraction: Expr<'g>,
    slides: Expr<'g>,
) -> Vec<Expr<'g>> {
    #[derive(Clone, Copy)]
    struct Values<'g> {
        mixed: Expr<'g>,
        sides: [Expr<'g>; 2],
    }
    let graph = fraction.graph;
    let values = graph.reduce(roots, |whole, node: Node<Values<'g>>| {
        let [below, above] = [0, 1].map(|side| match node {
            Node::Var(var) => sides[side].get(&var).copied().unwrap_or(whole),
            _ => graph.make(node.map(|operand| operand.sides[side])),
        });
        let jumps = |operand: Values| operand.sides[0] != operand.sides[1];
        let is_linear = match node {
            Node::Var(_) => below == whole,
            Node::Unary(Unary::Neg, _) | Node::Binary(Binary::Add | Binary::Sub, ..) => true,
            Node::Binary(Binary::Mul, a, b) => !(jumps(a) && jumps(b)),
            Node::Binary(Binary::Div, _, decider) | Node::Select(decider, ..) => !jumps(decider),
            _ => !node.operands().any(jumps),
        };
        let mixed = match is_linear {
            true => graph.make(node.map(|operand| operand.mixed)),
            false if below == above => slides.select(below, whole),
            false => slides.select(below + fraction * (above - below), whole),
        };
        Values { mixed, sides: [below, above] }
    });
    values.into_iter().map(|values| values.mixed).collect()
}
