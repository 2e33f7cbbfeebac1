//! Rewrites equivalent ways of writing a discontinuity in canonical forms, so that later passes recognise the switch.

use std::collections::HashMap;
use std::f64::consts::{FRAC_PI_2, PI, TAU};

use super::motion::{Motion, affine_in_part};
use crate::expr::{Binary, Expr, Graph, Node, Unary};
use crate::scenario::{Equations, Timing};

/// Rewrites a model with `v/abs(v)` as `sign(v)`, `abs(u) < w` as two comparisons, and `asin(sin(u))` and the like by `mod`.
/// A pulse whose guard is discontinuous gets a condition as its trigger instead.
pub fn in_plain_terms<'g>(graph: &'g Graph, equations: &Equations<'g>) -> Equations<'g> {
    let mut plain = equations.clone();
    let motion = Motion::new(&equations.rates);
    let mut rewriter = Rewriter { motion: &motion, quotes: &mut plain.quotes };
    plain.rates = rewriter.rewrite(graph, &equations.rates);
    plain.outputs = rewriter.rewrite(graph, &equations.outputs);
    for pulse in &mut plain.pulses {
        let condition = match &mut pulse.timing {
            Timing::Condition(condition) => *condition,
            Timing::Crossing(guard) => match guard.peak_of {
                None if has_jump(&motion, guard.above - guard.below) => guard.comparison(),
                _ => continue,
            },
            _ => continue,
        };
        pulse.timing = Timing::Condition(rewriter.rewrite(graph, &[condition])[0]);
    }
    plain
}

/// For a discontinuous operation, the expression that locates the jump: it is zero there, or whole for `floor` and `mod`.
pub fn jump_argument(node: Node<Expr<'_>>) -> Option<Expr<'_>> {
    match node {
        Node::Unary(Unary::Sign | Unary::Floor, a) => Some(a),
        Node::Unary(Unary::Atan, a) => a.factors()[1].iter().copied().reduce(|a, b| a * b),
        Node::Binary(Binary::Mod, a, b) => Some(a / b),
        Node::Binary(Binary::Atan2, y, x) if x.value().is_none_or(|x| x < 0.0) => Some(y),
        Node::Binary(op, a, b) if op.compares() => Some(b - a),
        _ => None,
    }
}

/// For `abs`, `min` or `max`, the expression that is zero at the kink.
pub fn kink_argument(node: Node<Expr<'_>>) -> Option<Expr<'_>> {
    match node {
        Node::Unary(Unary::Abs, a) => Some(a),
        Node::Binary(Binary::Min | Binary::Max, a, b) => Some(a - b),
        _ => None,
    }
}

/// Whether an expression can jump between events, or has a kink at a known time.
fn has_jump(motion: &Motion, expr: Expr) -> bool {
    expr.parts().into_iter().any(|part| {
        let is_timed = |argument| motion.affine(argument).is_some_and(|(x, _)| Motion::is_time(x));
        jump_argument(part.node()).is_some_and(|argument| motion.moves(argument))
            || as_wave(part).is_some_and(|(_, sawteeth)| motion.moves(sawteeth))
            || kink_argument(part.node()).is_some_and(is_timed)
    })
}

struct Rewriter<'a, 'g> {
    motion: &'a Motion,
    quotes: &'a mut HashMap<Expr<'g>, String>,
}

impl<'g> Rewriter<'_, 'g> {
    fn rewrite(&mut self, graph: &'g Graph, roots: &[Expr<'g>]) -> Vec<Expr<'g>> {
        graph.reduce(roots, |whole, node| {
            let expr = graph.make(node);
            self.pass_quote(whole, expr);
            match node {
                Node::Binary(Binary::Mul | Binary::Div, ..) => self.as_sign(expr),
                Node::Unary(Unary::Sign, a) => self.side_of_band(a, whole),
                Node::Unary(..) => as_wave(expr).map(|(wave, sawteeth)| {
                    self.pass_quote(whole, sawteeth);
                    wave
                }),
                Node::Binary(op, a, b) if op.compares() => {
                    self.side_of_band(b - a, whole).map(|side| graph.constant(0.0).binary(op, side))
                }
                _ => None,
            }
            .unwrap_or(expr)
        })
    }

    /// Gives a rewritten expression the source text of the original, by which messages name a switch.
    fn pass_quote(&mut self, from: Expr<'g>, to: Expr<'g>) {
        if let Some(text) = self.quotes.get(&from).filter(|_| from != to).cloned() {
            self.quotes.entry(to).or_insert(text);
        }
    }

    /// Rewrites a quotient that contains u/|u|, |u|/u or u/|u|ᵖ in terms of `sign(u)`. A constant multiple of u also matches.
    fn as_sign(&mut self, product: Expr<'g>) -> Option<Expr<'g>> {
        let mut factors = product.factors();
        let mut places = (0..2).flat_map(|side| (0..factors[side].len()).map(move |k| (side, k)));
        let (side, size, other, argument, ratio) = places.find_map(|(side, k)| {
            let base = if side == 1 { as_power(factors[side][k]).0 } else { factors[side][k] };
            let argument = size_argument(base).filter(|&argument| self.motion.moves(argument))?;
            let mut ratios = factors[1 - side].iter().map(|other| other.ratio_to(argument)).enumerate();
            ratios.find_map(|(other, ratio)| Some((side, k, other, argument, ratio?)))
        })?;
        let (base, power) = as_power(factors[side].remove(size));
        self.pass_quote(base, argument.sign());
        let rest = if power.value() == Some(1.0) { power } else { base.binary(Binary::Pow, 1.0 - power) };
        factors[1 - side][other] = ratio * rest;
        let above = factors[0].iter().fold(argument.sign(), |all, &factor| all * factor);
        Some(factors[1].iter().fold(above, |all, &factor| all / factor))
    }

    /// The sign of a guard of the form `factor * abs(u) + rest`, built from the signs of the two smooth guards
    /// `rest ± factor * u`. Those inherit the source text of `quoted`.
    fn side_of_band(&mut self, guard_value: Expr<'g>, quoted: Expr<'g>) -> Option<Expr<'g>> {
        let (u, [factor, rest]) = guard_value.parts().into_iter().rev().find_map(|part| {
            let u = size_argument(part).filter(|&u| self.motion.moves(u))?;
            Some((u, affine_in_part(guard_value, part)?))
        })?;
        let [first, second] = [rest + factor * u, rest - factor * u].map(Expr::sign);
        self.pass_quote(quoted, first);
        self.pass_quote(quoted, second);
        Some(factor.greater(0.0).select(first.max(second), first.min(second)))
    }
}

/// Rewrites a triangle wave such as `asin(sin(u))`, or the sawtooth `atan(tan(u))`, in terms of `mod`.
/// Returns the rewritten wave and the `mod` inside it.
fn as_wave(expr: Expr<'_>) -> Option<(Expr<'_>, Expr<'_>)> {
    let Node::Unary(inverse, inner) = expr.node() else { return None };
    let Node::Unary(function, angle) = inner.node() else { return None };
    let sawteeth = match (inverse, function) {
        (Unary::Atan, Unary::Tan) => (angle + FRAC_PI_2).binary(Binary::Mod, PI),
        (Unary::Asin | Unary::Acos, Unary::Sin) => (angle + FRAC_PI_2).binary(Binary::Mod, TAU),
        (Unary::Asin | Unary::Acos, Unary::Cos) => (angle + PI).binary(Binary::Mod, TAU),
        _ => return None,
    };
    let wave = match inverse {
        Unary::Atan => sawteeth - FRAC_PI_2,
        Unary::Asin => FRAC_PI_2 - (sawteeth - PI).abs(),
        _ => (sawteeth - PI).abs(),
    };
    Some((wave, sawteeth))
}

/// Splits an expression into a base and an exponent, which is 1 if the expression is not a power.
fn as_power(expr: Expr<'_>) -> (Expr<'_>, Expr<'_>) {
    match expr.node() {
        Node::Binary(Binary::Pow, base, power) => (base, power),
        Node::Unary(Unary::Sqrt, base) if size_argument(expr).is_none() => (base, expr.graph.constant(0.5)),
        _ => (expr, expr.graph.constant(1.0)),
    }
}

/// The `u` of an expression that is `abs(u)` or `sqrt(u^2)`.
fn size_argument(expr: Expr<'_>) -> Option<Expr<'_>> {
    match expr.node() {
        Node::Unary(Unary::Abs, u) => Some(u),
        Node::Unary(Unary::Sqrt, square) => match square.node() {
            Node::Binary(Binary::Mul, u, again) if u == again => Some(u),
            _ => None,
        },
        _ => None,
    }
}
