//! Lowering: rewrites the elementary functions in terms of arithmetic, `sqrt`, `exp`, `ln` and `floor`.
//!
//! Drivers' own `sin`, `tanh` and `pow` are inaccurate, shaders lack them in f64, and CPUs lack them on vectors.
//! One implementation serves all three cases, by argument reduction and truncated Taylor series.

use std::f64::consts::{FRAC_1_PI, FRAC_PI_2, PI};

use super::{Binary, Expr, Graph, Node, Program, Unary};

/// The number format that a kernel computes in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Float {
    F32,
    F64,
}

impl Float {
    pub fn pick<T>(self, single: T, double: T) -> T {
        if self == Self::F32 { single } else { double }
    }

    pub fn name(self) -> &'static str {
        self.pick("f32", "f64")
    }

    pub fn bytes(self) -> usize {
        self.pick(size_of::<f32>(), size_of::<f64>())
    }

    pub fn epsilon(self) -> f64 {
        self.pick(f64::from(f32::EPSILON), f64::EPSILON)
    }

    /// Below this a number is too near the end of the format's range to compute with.
    pub fn tiny(self) -> f64 {
        self.pick(1e-30, 1e-290)
    }

    /// The smallest scale against which a state is measured. On a smaller one, underflow noise would look like oscillation.
    pub fn min_scale(self) -> f64 {
        100.0 * self.tiny()
    }

    /// The largest whole number whose exponential is finite.
    pub fn max_exponent(self) -> f64 {
        self.pick(88.0, 709.0)
    }
}

impl Program {
    /// An equivalent program that uses only the operations that every back end has.
    pub fn lowered(&self, float: Float) -> Self {
        let graph = Graph::default();
        let roots = graph.rewrite(&graph.thaw(self), |node| match node {
            Node::Unary(op, a) => lower_unary(op, a, float),
            Node::Binary(op, a, b) => lower_binary(op, a, b, float),
            _ => None,
        });
        graph.freeze(&roots)
    }

    /// The program without its `Opaque` barriers, for a back end that never reorders arithmetic.
    pub fn without_opaque(&self) -> Self {
        let graph = Graph::default();
        let plain = |node| if let Node::Unary(Unary::Opaque, a) = node { Some(a) } else { None };
        graph.freeze(&graph.rewrite(&graph.thaw(self), plain))
    }
}

fn lower_unary(op: Unary, x: Expr<'_>, float: Float) -> Option<Expr<'_>> {
    let cathetus = || ((1.0 - x) * (1.0 + x)).unary(Unary::Sqrt);
    Some(match op {
        Unary::Sin => sine(x, 0.0, float),
        Unary::Cos => sine(x, 0.5, float),
        Unary::Tan => sine(x, 0.0, float) / sine(x, 0.5, float),
        Unary::Asin => angle(x, cathetus(), float),
        Unary::Acos => angle(cathetus(), x, float),
        Unary::Atan => angle(x, x.graph.constant(1.0), float),
        Unary::Sinh => hyperbolic_sine(x, float),
        Unary::Cosh => hyperbolic_cosine(x),
        Unary::Tanh => {
            x.abs().greater(20.0).select(sign(x), hyperbolic_sine(x, float) / hyperbolic_cosine(x))
        }
        Unary::Sign => sign(x),
        Unary::Floor => match x.node() {
            // A GPU's quotient may fall just short of a whole number that it should equal.
            Node::Binary(Binary::Div, a, b) => ((a - remainder(a, b)) / b).round(),
            _ => return None,
        },
        Unary::Upper if float == Float::F64 => x,
        Unary::Single => x,
        _ => return None,
    })
}

fn lower_binary<'g>(op: Binary, a: Expr<'g>, b: Expr<'g>, float: Float) -> Option<Expr<'g>> {
    // A comparison with NaN is false, which picks `a`; so only a NaN in `b` could get lost.
    let choose = |second: Expr<'g>| second.or(b.unary(Unary::IsNan)).select(b, a);
    Some(match op {
        Binary::Pow => power(a, b),
        Binary::Atan2 => angle(a, b, float),
        Binary::Mod => remainder(a, b),
        Binary::Min => choose(b.less(a)),
        Binary::Max => choose(a.less(b)),
        _ => return None,
    })
}

fn sign(x: Expr<'_>) -> Expr<'_> {
    x.greater(0.0).select(1.0, x.less(0.0).select(-1.0, x))
}

fn is_odd(whole: Expr<'_>) -> Expr<'_> {
    whole - 2.0 * (whole * 0.5).unary(Unary::Floor)
}

fn remainder<'g>(a: Expr<'g>, b: Expr<'g>) -> Expr<'g> {
    let rest = a - b * (a / b).round();
    (rest * sign(b)).less(0.0).select(rest + b, rest)
}

fn power<'g>(base: Expr<'g>, exponent: Expr<'g>) -> Expr<'g> {
    let size = (exponent * base.abs().unary(Unary::Ln)).unary(Unary::Exp);
    let whole = exponent.unary(Unary::Floor).equals(exponent);
    let of_negative = whole.select(is_odd(exponent).select(-size, size), f64::NAN);
    let of_zero = exponent.greater(0.0).select(0.0, exponent.less(0.0).select(f64::INFINITY, 1.0));
    base.equals(0.0).select(of_zero, base.less(0.0).select(of_negative, size))
}

/// An odd power series `x + c₁x³ + c₂x⁵ + …` of `terms` terms, by Horner's rule. `ratio(k)` is cₖ / cₖ₋₁, with c₀ = 1.
fn odd_series(x: Expr<'_>, terms: usize, ratio: impl Fn(f64) -> f64) -> Expr<'_> {
    let coefficients = (1..terms).scan(1.0, |coefficient, k| {
        *coefficient *= ratio(k as f64);
        Some(*coefficient)
    });
    let coefficients: Vec<f64> = coefficients.collect();
    let square = x * x;
    let tail = coefficients.iter().rfold(x.graph.constant(0.0), |sum, &next| sum * square + next);
    x * square * tail + x
}

/// `sin(x + lead π)`.
fn sine(x: Expr<'_>, lead: f64, float: Float) -> Expr<'_> {
    /// The rounding error of π in f64: π − `PI`.
    const PI_LO: f64 = 1.224_646_799_147_353_2e-16;
    let half_turns = (x * FRAC_1_PI + lead).round();
    // Cody and Waite's reduction: π in pieces so short that their multiples are exact.
    let first = Unary::Upper.apply(PI);
    let second = Unary::Upper.apply(PI - first);
    let pieces = [first, second, PI - first - second, PI_LO];
    let (multiple, mut reduced) = ((half_turns - lead).unary(Unary::Opaque), x);
    for (k, &piece) in pieces[..float.pick(3, 4)].iter().enumerate() {
        reduced = if k == 0 { reduced } else { reduced.unary(Unary::Opaque) } - multiple * piece;
    }
    let value = odd_series(reduced, float.pick(7, 11), |k| -1.0 / (2.0 * k * (2.0 * k + 1.0)));
    is_odd(half_turns).select(-value, value)
}

fn hyperbolic_cosine(x: Expr<'_>) -> Expr<'_> {
    let growth = x.abs().unary(Unary::Exp);
    growth * 0.5 + 0.5 / growth
}

fn hyperbolic_sine(x: Expr<'_>, float: Float) -> Expr<'_> {
    let growth = x.abs().unary(Unary::Exp);
    let near_zero = odd_series(x, float.pick(5, 9), |k| 1.0 / (2.0 * k * (2.0 * k + 1.0)));
    x.abs().less(1.0).select(near_zero, sign(x) * (growth * 0.5 - 0.5 / growth))
}

/// `atan2(y, x)`. The angle is reduced to the first octant and halved twice before the arctangent's series is summed.
fn angle<'g>(y: Expr<'g>, x: Expr<'g>, float: Float) -> Expr<'g> {
    let steep = x.abs().less(y.abs());
    let (short, long) = (steep.select(x.abs(), y.abs()), steep.select(y.abs(), x.abs()));
    let slope = long.equals(0.0).select(short, short / long);
    let halve = |tangent: Expr<'g>| tangent / (1.0 + (1.0 + tangent * tangent).unary(Unary::Sqrt));
    let quarter = odd_series(halve(halve(slope)), float.pick(5, 12), |k| (1.0 - 2.0 * k) / (2.0 * k + 1.0));
    let acute = steep.select(FRAC_PI_2 - 4.0 * quarter, 4.0 * quarter);
    let upper = x.less(0.0).select(PI - acute, acute);
    y.less(0.0).select(-upper, upper)
}
