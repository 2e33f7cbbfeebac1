//! Expressions with a type: a real number or a truth value. The graph itself has only reals.

use std::ops::{Add, BitAnd, BitOr, Div, Mul, Neg, Not, Sub};

use super::value::{Argument, Truth, Value};
use super::{Binary, Expr, Graph, Unary};

#[derive(Clone, Copy)]
pub struct Real<'g>(pub Expr<'g>);

/// A truth value: an expression that is exactly 1 or 0.
#[derive(Clone, Copy)]
pub struct Flag<'g>(pub Expr<'g>);

impl Real<'_> {
    pub fn exp(self) -> Self {
        Self(self.0.exp())
    }

    pub fn sqrt(self) -> Self {
        Self(self.0.sqrt())
    }

    pub fn round(self) -> Self {
        Self(self.0.round())
    }

    fn with(self, op: Binary, other: impl Argument<Self>) -> Self {
        Self(self.0.binary(op, other.value(self.context()).0))
    }
}

impl<'g> Value for Real<'g> {
    type Flag = Flag<'g>;
    type Context = &'g Graph;

    fn constant(graph: &'g Graph, value: f64) -> Self {
        Self(graph.constant(value))
    }

    fn context(self) -> &'g Graph {
        self.0.graph
    }

    fn abs(self) -> Self {
        Self(self.0.abs())
    }

    fn floor(self) -> Self {
        Self(self.0.floor())
    }

    fn ln(self) -> Self {
        Self(self.0.ln())
    }

    fn signed_exp(self, x: Self) -> Self {
        self.with(Binary::SignedExp, x)
    }

    fn inverse_tenth_root(self) -> Self {
        Self(self.0.unary(Unary::InverseTenthRoot))
    }

    fn opaque(self) -> Self {
        Self(self.0.unary(Unary::Opaque))
    }

    fn mul_add(self, factor: impl Argument<Self>, term: impl Argument<Self>) -> Self {
        self * factor + term
    }

    fn union(self, other: impl Argument<Self>) -> Self {
        self.with(Binary::Union, other)
    }

    fn min(self, other: impl Argument<Self>) -> Self {
        self.with(Binary::Lesser, other)
    }

    fn max(self, other: impl Argument<Self>) -> Self {
        self.with(Binary::Greater, other)
    }

    fn lt(self, other: impl Argument<Self>) -> Flag<'g> {
        Flag(self.with(Binary::Less, other).0)
    }

    fn le(self, other: impl Argument<Self>) -> Flag<'g> {
        Flag(self.with(Binary::AtMost, other).0)
    }

    fn eq(self, other: impl Argument<Self>) -> Flag<'g> {
        Flag(self.with(Binary::Equal, other).0)
    }

    fn is_finite(self) -> Flag<'g> {
        Flag(self.0.unary(Unary::IsFinite))
    }
}

impl<'g> Truth<Real<'g>> for Flag<'g> {
    fn constant(graph: &'g Graph, value: bool) -> Self {
        Self(graph.constant(value.into()))
    }

    fn select(self, yes: impl Argument<Real<'g>>, no: impl Argument<Real<'g>>) -> Real<'g> {
        Real(self.0.select(yes.value(self.0.graph).0, no.value(self.0.graph).0))
    }

    fn real(self) -> Real<'g> {
        Real(self.0)
    }
}

macro_rules! operators {
    ($($op:ident $method:ident),*) => {$(
        impl<'g, T: Argument<Real<'g>>> $op<T> for Real<'g> {
            type Output = Self;
            fn $method(self, other: T) -> Self {
                self.with(Binary::$op, other)
            }
        }

        impl<'g> $op<Real<'g>> for f64 {
            type Output = Real<'g>;
            fn $method(self, other: Real<'g>) -> Real<'g> {
                Real::constant(other.context(), self).with(Binary::$op, other)
            }
        }
    )*};
}
operators!(Add add, Sub sub, Mul mul, Div div);

impl Neg for Real<'_> {
    type Output = Self;
    fn neg(self) -> Self {
        Self(-self.0)
    }
}

impl BitAnd for Flag<'_> {
    type Output = Self;
    fn bitand(self, other: Self) -> Self {
        Self(self.0.and(other.0))
    }
}

impl BitOr for Flag<'_> {
    type Output = Self;
    fn bitor(self, other: Self) -> Self {
        Self(self.0.or(other.0))
    }
}

impl Not for Flag<'_> {
    type Output = Self;
    fn not(self) -> Self {
        Self(!self.0)
    }
}
