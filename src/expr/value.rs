//! The arithmetic that generic numerical code is written against.
//!
//! One function can then compute on vector lanes, or build an expression for a shader. Neither can branch on a
//! value, so a comparison gives a [`Truth`], which selects between values.

use std::ops::{Add, BitAnd, BitOr, Div, Mul, Neg, Not, Sub};

pub trait Arithmetic<T>:
    Sized + Add<T, Output = Self> + Sub<T, Output = Self> + Mul<T, Output = Self> + Div<T, Output = Self>
{
}

impl<V, T> Arithmetic<T> for V where
    V: Add<T, Output = V> + Sub<T, Output = V> + Mul<T, Output = V> + Div<T, Output = V>
{
}

/// A real number.
pub trait Value: Copy + Arithmetic<Self> + Arithmetic<f64> + Neg<Output = Self> {
    type Flag: Truth<Self>;
    /// What is needed to create a constant, such as the graph for an expression.
    type Context: Copy;

    fn constant(context: Self::Context, value: f64) -> Self;
    fn context(self) -> Self::Context;

    fn abs(self) -> Self;
    fn floor(self) -> Self;
    fn ln(self) -> Self;
    /// `self * exp(x)`, which is zero below the format's range and stays finite above it.
    fn signed_exp(self, x: Self) -> Self;
    /// `self` to the power −1/10, to within a few per cent.
    fn inverse_tenth_root(self) -> Self;
    /// The value itself, as an optimisation barrier: a compiler cannot reassociate sums across it.
    fn opaque(self) -> Self;
    /// `self * factor + term`, which may be fused.
    fn mul_add(self, factor: impl Argument<Self>, term: impl Argument<Self>) -> Self;
    /// The bitwise or of two small whole numbers.
    fn union(self, other: impl Argument<Self>) -> Self;

    /// The minimum. Undefined if either operand is NaN.
    fn min(self, other: impl Argument<Self>) -> Self;
    /// The maximum. Undefined if either operand is NaN.
    fn max(self, other: impl Argument<Self>) -> Self;

    fn lt(self, other: impl Argument<Self>) -> Self::Flag;
    fn le(self, other: impl Argument<Self>) -> Self::Flag;
    fn eq(self, other: impl Argument<Self>) -> Self::Flag;
    fn is_finite(self) -> Self::Flag;

    #[inline(always)]
    fn gt(self, other: impl Argument<Self>) -> Self::Flag {
        other.value(self.context()).lt(self)
    }

    #[inline(always)]
    fn ge(self, other: impl Argument<Self>) -> Self::Flag {
        other.value(self.context()).le(self)
    }

    #[inline(always)]
    fn is_nonzero(self) -> Self::Flag {
        !self.eq(0.0)
    }

    /// Adds a term to the double-float `self + lo`, by Knuth's two-sum.
    #[inline(always)]
    fn double_float_sum(self, lo: Self, term: Self) -> [Self; 2] {
        let sum = (self + term).opaque();
        let taken = (sum - self).opaque();
        let lost = (self - (sum - taken).opaque()).opaque() + (term - taken).opaque() + lo;
        let total = (sum + lost).opaque();
        [total, lost - (total - sum).opaque()]
    }
}

/// The result of a comparison.
pub trait Truth<V: Value>: Copy + BitAnd<Output = Self> + BitOr<Output = Self> + Not<Output = Self> {
    fn constant(context: V::Context, value: bool) -> Self;
    fn select(self, yes: impl Argument<V>, no: impl Argument<V>) -> V;

    /// One where true, else zero.
    #[inline(always)]
    fn real(self) -> V {
        self.select(1.0, 0.0)
    }
}

/// An operand: either a value, or an `f64` that is converted to a constant.
pub trait Argument<V: Value>: Copy {
    fn value(self, context: V::Context) -> V;
}

impl<V: Value> Argument<V> for V {
    #[inline(always)]
    fn value(self, _: V::Context) -> V {
        self
    }
}

impl<V: Value> Argument<V> for f64 {
    #[inline(always)]
    fn value(self, context: V::Context) -> V {
        V::constant(context, self)
    }
}
