//! Exact argument reduction for periodic functions of time, so that they stay accurate at large t.

use std::f64::consts::TAU;

use super::hoist::is_fixed;
use crate::expr::{Binary, Expr, Float, Graph, Node, Real, Routine, Unary, Value, Var};
use crate::record::Field;
use crate::scenario::TIME;

/// The slope and the intercept of an expression that is `slope * x + intercept`, with both fixed.
pub fn affine_in(expr: Expr<'_>, x: Var) -> Option<[Expr<'_>; 2]> {
    let parts = expr.factor_out(x);
    (!parts.factor.is_zero() && is_fixed(parts.factor) && is_fixed(parts.rest))
        .then_some([parts.factor, parts.rest])
}

/// The distinct phases `frequency * t + lead` of a model, measured in turns (whole periods).
#[derive(Default)]
pub struct Phases<'g> {
    known: Vec<[Expr<'g>; 2]>,
}

impl<'g> Phases<'g> {
    pub fn count(&self) -> usize {
        self.known.len()
    }

    pub fn periods(&self) -> impl Iterator<Item = Expr<'g>> {
        self.known.iter().map(|[frequency, _]| 1.0 / frequency.abs())
    }

    /// Replaces the arguments of periodic functions of time by the kernel's `Phase` and `Dt`.
    pub fn rewrite(&mut self, graph: &'g Graph, roots: &[Expr<'g>]) -> Vec<Expr<'g>> {
        graph.rewrite(roots, |node| match node {
            Node::Unary(op @ (Unary::Sin | Unary::Cos | Unary::Tan), angle) => {
                Some((self.turns(angle, graph.constant(TAU))? * TAU).unary(op))
            }
            Node::Binary(Binary::Mod, argument, period) if is_fixed(period) => {
                Some(self.turns(argument, period)?.binary(Binary::Mod, 1.0) * period)
            }
            _ => None,
        })
    }

    /// An argument that is affine in time, in turns: its `Phase` at the start of the step plus the advance over `Dt`.
    fn turns(&mut self, argument: Expr<'g>, period: Expr<'g>) -> Option<Expr<'g>> {
        let phase = affine_in(argument, TIME)?.map(|part| part / period);
        let index = self.known.iter().position(|known| *known == phase).unwrap_or_else(|| {
            self.known.push(phase);
            self.known.len() - 1
        });
        let graph = argument.graph;
        Some(graph.var(Field::Phase.var(index)) + phase[0] * graph.var(Field::Dt.var(0)))
    }

    /// Each phase at the kernel's time, reduced modulo 1. The frequency and the time are split into pieces short enough for
    /// their products to be exact in f32, and each product is reduced separately. `Opaque` keeps a compiler from reordering.
    pub fn at_time(&self, graph: &'g Graph) -> Vec<Expr<'g>> {
        let fraction = |turns: Expr<'g>| (turns - (turns + 0.5).unary(Unary::Floor)).unary(Unary::Opaque);
        let [time, time_lo] = [Field::Time, Field::TimeLo].map(|field| graph.var(field.var(0)));
        let time_upper = time.unary(Unary::Upper);
        let time_lower = (time - time_upper).unary(Unary::Opaque);
        let phase = |&[frequency, lead]: &[Expr<'g>; 2]| {
            let first = frequency.unary(Unary::Upper);
            let second = (frequency - first).unary(Unary::Upper);
            let exact =
                [first, second].into_iter().flat_map(|piece| [piece * time_upper, piece * time_lower]);
            let small = (frequency - first - second) * time + frequency * time_lo;
            fraction(graph.sum(exact.map(fraction)) + small + (lead - lead.round()))
        };
        self.known.iter().map(phase).collect()
    }
}

/// A routine that tests a device on the arithmetic that fast-math can break. It sets the first three elements of `Sample`
/// to a reduced phase at the kernel's time, the sine of `Z`, and the two-sum rounding error of `Time + TimeLo`.
pub fn delicate_arithmetic(frequency: f64, float: Float) -> Routine {
    let graph = Graph::default();
    let phase = Phases { known: vec![[frequency, 0.0].map(|part| graph.constant(part))] }.at_time(&graph)[0];
    let [time, lo, angle] = [Field::Time, Field::TimeLo, Field::Z].map(|field| Real(graph.var(field.var(0))));
    let [_, lost] = time.double_float_sum(Real::constant(&graph, 0.0), lo);
    let program = graph.freeze(&[phase, angle.0.unary(Unary::Sin), lost.0]).lowered(float);
    Routine { program, targets: (0..3).map(|i| Field::Sample.var(i)).collect() }
}
