//! `N` native vectors that compute as one number. Several at once hide each instruction's latency.

use std::ops::{Add, BitAnd, BitOr, Div, Mul, Neg, Not, Sub};

use fearless_simd::prelude::*;

pub use crate::engine::real::Real;

/// Compiles a body for the instruction set of a token, as a function of its own.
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

/// Vectors in a wide block. With AVX-512 its rows still fit the first-level cache.
pub const WIDE: usize = 8;

pub type Native<S, R> = <R as SimdFloatElement>::Native<S>;

#[derive(Clone, Copy)]
pub struct Lanes<S: Simd, R: Real, const N: usize>(pub [Native<S, R>; N]);

#[derive(Clone, Copy)]
pub struct Mask<S: Simd, R: Real, const N: usize>([<Native<S, R> as SimdBase<S>>::Mask; N]);

/// An array with an element for each vector. A closure here might not be inlined.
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

/// Lanes, or one number for all of them.
pub trait Operand<S: Simd, R: Real, const N: usize>: Copy {
    fn vector(self, simd: S, index: usize) -> Native<S, R>;
}

impl<S: Simd, R: Real, const N: usize> Operand<S, R, N> for Lanes<S, R, N> {
    #[inline(always)]
    fn vector(self, _: S, index: usize) -> Native<S, R> {
        self.0[index]
    }
}

impl<S: Simd, R: Real, const N: usize> Operand<S, R, N> for f64 {
    #[inline(always)]
    fn vector(self, simd: S, _: usize) -> Native<S, R> {
        SimdBase::splat(simd, R::of(self))
    }
}

macro_rules! methods {
    (unary $($name:ident)*; binary $($pair:ident)*; comparing $($test:ident $native:ident)*) => {
        $(#[inline(always)]
        pub fn $name(self) -> Self {
            Self(each!(|v| self.0[v].$name()))
        })*
        $(#[inline(always)]
        pub fn $pair(self, other: impl Operand<S, R, N>) -> Self {
            Self(each!(|v| self.0[v].$pair(other.vector(self.simd(), v))))
        })*
        $(#[inline(always)]
        pub fn $test(self, other: impl Operand<S, R, N>) -> Mask<S, R, N> {
            Mask(each!(|v| self.0[v].$native(other.vector(self.simd(), v))))
        })*
    };
}

impl<S: Simd, R: Real, const N: usize> Lanes<S, R, N> {
    const WIDTH: usize = <Native<S, R> as SimdBase<S>>::LEN;
    pub const COUNT: usize = N * Self::WIDTH;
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

    methods!(unary abs sqrt floor; binary min max; comparing lt simd_lt le simd_le gt simd_gt ge simd_ge eq simd_eq);

    /// `self * factor + term`, fused where the processor can.
    #[inline(always)]
    pub fn mul_add(self, factor: impl Operand<S, R, N>, term: impl Operand<S, R, N>) -> Self {
        Self(each!(|v| self.0[v].mul_add(factor.vector(self.simd(), v), term.vector(self.simd(), v))))
    }

    #[inline(always)]
    pub fn is_finite(self) -> Mask<S, R, N> {
        self.abs().lt(f64::INFINITY)
    }

    #[inline(always)]
    pub fn is_set(self) -> Mask<S, R, N> {
        !self.eq(0.0)
    }
}

impl<S: Simd, R: Real, const N: usize> Mask<S, R, N> {
    #[inline(always)]
    pub fn splat(simd: S, value: bool) -> Self {
        Self([SimdMask::splat(simd, value); N])
    }

    #[inline(always)]
    pub fn select(self, yes: impl Operand<S, R, N>, no: impl Operand<S, R, N>) -> Lanes<S, R, N> {
        let simd = self.0[0].token();
        Lanes(each!(|v| self.0[v].select(yes.vector(simd, v), no.vector(simd, v))))
    }

    /// One where set, else zero.
    #[inline(always)]
    pub fn real(self) -> Lanes<S, R, N> {
        self.select(1.0, 0.0)
    }

    /// A bit for each lane.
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
        $(impl<S: Simd, R: Real, const N: usize, T: Operand<S, R, N>> $arithmetic<T> for Lanes<S, R, N> {
            type Output = Self;
            #[inline(always)]
            fn $apply(self, other: T) -> Self {
                Self(each!(|v| self.0[v].$apply(other.vector(self.simd(), v))))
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
