//! The CPU engine's number type: `N` native SIMD vectors that act as one value. Operating on several independent vectors
//! hides each instruction's latency.

use std::ops::{Add, BitAnd, BitOr, Div, Mul, Neg, Not, Sub};

use fearless_simd::prelude::*;

use crate::expr::{Argument, Truth, Value};

pub use crate::engine::real::Real;

/// Compiles a body as a separate function, for the instruction set that the SIMD token `$simd` stands for.
///
/// Everything that such a body calls must be `#[inline(always)]`, or it falls back to scalar code.
macro_rules! vectorized {
    ($simd:expr, $body:block) => {
        $simd.vectorize(
            #[inline(always)]
            || $body,
        )
    };
}
pub(super) use vectorized;

/// The number of vectors in a wide block. With AVX-512, the block's rows still fit in the first-level cache.
pub const WIDE: usize = 8;

pub type Native<S, R> = <R as SimdFloatElement>::Native<S>;

#[derive(Clone, Copy)]
pub struct Lanes<S: Simd, R: Real, const N: usize>(pub [Native<S, R>; N]);

#[derive(Clone, Copy)]
pub struct Mask<S: Simd, R: Real, const N: usize>([<Native<S, R> as SimdBase<S>>::Mask; N]);

/// Builds an array by evaluating an expression for each vector index. It is a macro because a closure might not be inlined.
macro_rules! each {
    (|$v:ident| $element:expr) => {{
        let $v = 0;
        let mut all = [$element; N];
        for $v in 1..N {
            all[$v] = $element;
        }
        all
    }};
}
pub(super) use each;

impl<S: Simd, R: Real, const N: usize> Lanes<S, R, N> {
    const WIDTH: usize = <Native<S, R> as SimdBase<S>>::LEN;
    pub const COUNT: usize = N * Self::WIDTH;
    /// The power of two at which floats are spaced 1 apart. Adding it to a small non-negative number rounds that to an
    /// integer, which is then in the mantissa's low bits.
    pub const WHOLE: f64 = (1u64 << R::MANTISSA_BITS) as f64;
    pub const IS_AVX_512: bool = size_of::<Native<S, R>>() == 64;

    #[inline(always)]
    pub fn splat(simd: S, value: f64) -> Self {
        Self([SimdBase::splat(simd, R::of(value)); N])
    }

    #[inline(always)]
    pub fn simd(self) -> S {
        self.0[0].token()
    }

    #[inline(always)]
    pub fn part<const M: usize>(&self, part: usize) -> Lanes<S, R, M> {
        Lanes(*self.0[part * M..].first_chunk().expect("it is one of the parts"))
    }

    #[inline(always)]
    pub fn lane(&self, lane: usize) -> R {
        self.0[lane / Self::WIDTH % N][lane % Self::WIDTH]
    }

    #[inline(always)]
    pub fn set_lane(&mut self, lane: usize, value: R) {
        self.0[lane / Self::WIDTH % N][lane % Self::WIDTH] = value;
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        Self(each!(|v| self.0[v].sqrt()))
    }
}

macro_rules! methods {
    (unary $($name:ident)*; binary $($pair:ident)*; comparing $($test:ident $native:ident)*) => {
        $(#[inline(always)]
        fn $name(self) -> Self {
            Self(each!(|v| self.0[v].$name()))
        })*
        $(#[inline(always)]
        fn $pair(self, other: impl Argument<Self>) -> Self {
            let other = other.value(self.simd());
            Self(each!(|v| self.0[v].$pair(other.0[v])))
        })*
        $(#[inline(always)]
        fn $test(self, other: impl Argument<Self>) -> Mask<S, R, N> {
            let other = other.value(self.simd());
            Mask(each!(|v| self.0[v].$native(other.0[v])))
        })*
    };
}

impl<S: Simd, R: Real, const N: usize> Value for Lanes<S, R, N> {
    type Flag = Mask<S, R, N>;
    type Context = S;

    methods!(unary abs floor; binary min max; comparing lt simd_lt le simd_le eq simd_eq);

    #[inline(always)]
    fn constant(simd: S, value: f64) -> Self {
        Self::splat(simd, value)
    }

    #[inline(always)]
    fn context(self) -> S {
        self.simd()
    }

    #[inline(always)]
    fn ln(self) -> Self {
        self.logarithm()
    }

    #[inline(always)]
    fn signed_exp(self, x: Self) -> Self {
        self.times_exponential(x)
    }

    // Approximates x^(−1/10). A float's bits are nearly linear in its logarithm, and 1/16 + 1/32 + 1/128 ≈ 1/10.
    #[inline(always)]
    fn inverse_tenth_root(self) -> Self {
        let one = Self::splat(self.simd(), 1.0).0[0].to_bits();
        let base = one + (one >> 4) + (one >> 5) + (one >> 7);
        let bits = each!(|v| self.0[v].to_bits());
        Self(each!(|v| SimdFloat::from_bits(base - (bits[v] >> 4) - (bits[v] >> 5) - (bits[v] >> 7))))
    }

    #[inline(always)]
    fn opaque(self) -> Self {
        self
    }

    #[inline(always)]
    fn mul_add(self, factor: impl Argument<Self>, term: impl Argument<Self>) -> Self {
        let (factor, term) = (factor.value(self.simd()), term.value(self.simd()));
        Self(each!(|v| self.0[v].mul_add(factor.0[v], term.0[v])))
    }

    #[inline(always)]
    fn union(self, other: impl Argument<Self>) -> Self {
        let (a, b) = (self + Self::WHOLE, other.value(self.simd()) + Self::WHOLE);
        Self(each!(|v| SimdFloat::from_bits(a.0[v].to_bits() | b.0[v].to_bits()))) - Self::WHOLE
    }

    #[inline(always)]
    fn is_finite(self) -> Mask<S, R, N> {
        self.abs().lt(f64::INFINITY)
    }
}

impl<S: Simd, R: Real, const N: usize> Truth<Lanes<S, R, N>> for Mask<S, R, N> {
    #[inline(always)]
    fn constant(simd: S, value: bool) -> Self {
        Self([SimdMask::splat(simd, value); N])
    }

    #[inline(always)]
    fn select(self, yes: impl Argument<Lanes<S, R, N>>, no: impl Argument<Lanes<S, R, N>>) -> Lanes<S, R, N> {
        let simd = self.0[0].token();
        let (yes, no) = (yes.value(simd), no.value(simd));
        Lanes(each!(|v| self.0[v].select(yes.0[v], no.0[v])))
    }
}

impl<S: Simd, R: Real, const N: usize> Mask<S, R, N> {
    /// The mask as an integer, with one bit for each lane.
    #[inline(always)]
    pub fn bits(self) -> u128 {
        let mut bits = 0;
        for v in 0..N {
            bits |= u128::from(self.0[v].to_bitmask()) << (v * Lanes::<S, R, N>::WIDTH);
        }
        bits
    }

    #[inline(always)]
    pub fn any(self) -> bool {
        self.bits() != 0
    }
}

macro_rules! operators {
    (lanes $($arithmetic:ident $apply:ident)*; masks $($logic:ident $combine:ident)*) => {
        $(impl<S: Simd, R: Real, const N: usize, T: Argument<Self>> $arithmetic<T> for Lanes<S, R, N> {
            type Output = Self;
            #[inline(always)]
            fn $apply(self, other: T) -> Self {
                let other = other.value(self.simd());
                Self(each!(|v| self.0[v].$apply(other.0[v])))
            }
        })*
        $(impl<S: Simd, R: Real, const N: usize> $logic for Mask<S, R, N> {
            type Output = Self;
            #[inline(always)]
            fn $combine(self, other: Self) -> Self {
                Self(each!(|v| self.0[v].$combine(other.0[v])))
            }
        })*
    };
}
operators!(lanes Add add Sub sub Mul mul Div div; masks BitAnd bitand BitOr bitor);

impl<S: Simd, R: Real, const N: usize> Neg for Lanes<S, R, N> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        Self(each!(|v| -self.0[v]))
    }
}

impl<S: Simd, R: Real, const N: usize> Not for Mask<S, R, N> {
    type Output = Self;
    #[inline(always)]
    fn not(self) -> Self {
        Self(each!(|v| !self.0[v]))
    }
}
