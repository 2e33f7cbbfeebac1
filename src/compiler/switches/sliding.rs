//! Filippov's sliding flow. Where the flows f₁ below a surface g = 0 and f₂ above it both point towards it, the state
//! follows f = (1 − α) f₁ + α f₂. The weight α = ġ₁ / (ġ₁ − ġ₂) keeps g at zero.

use std::collections::HashMap;

use crate::expr::{Binary, Expr, Graph, Node, Unary, Var};

/// The values that variables take on one side of a switch.
pub type Side<'g> = HashMap<Var, Expr<'g>>;

pub fn on_side<'g>(graph: &'g Graph, roots: &[Expr<'g>], side: &Side<'g>) -> Vec<Expr<'g>> {
    graph.substitute(roots, |var| side.get(&var).copied())
}

/// The weight α of the upper flow, from the guard's rates ġ₁ below the surface and ġ₂ above it.
pub fn upper_fraction<'g>(below: Expr<'g>, above: Expr<'g>) -> Expr<'g> {
    below.equals(above).select(0.5, below / (below - above))
}

/// Rewrites `roots` so that, where `slides` is true, each is the convex combination of its values on the two sides, with
/// weight `fraction` on the upper side.
///
/// The combination commutes with linear operations, so it is pushed down through them. For switches that each add a
/// term, the expression then grows linearly with their number, not exponentially.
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
