//! The exponential and the logarithm on SIMD vectors, by range reduction and a polynomial.
//!
//! exp(x) = 2ⁿ·exp(r), where x = n·ln 2 + r and |r| ≤ ln(2)/2.
//!
//! ln(x) = n·ln 2 + 2·artanh((m − 1)/(m + 1)), where x = 2ⁿ·m and 1/√2 < m ≤ √2.

use std::f64::consts::{LN_2, LOG2_E, SQRT_2};

use fearless_simd::prelude::*;

use super::lanes::{Lanes, Real, each};
use crate::expr::{Float, Truth, Value};

/// The Cody-Waite splitting of ln 2: a leading part whose small integer multiples are exact, and the remainder.
const LN_2_LEADING: f64 = 0.693_145_751_953_125;
const LN_2_REST: f64 = 1.428_606_820_309_417_3e-6;
const INVERSE_FACTORIALS: [f64; 14] = {
    let mut table = [1.0; 14];
    let mut k = 1;
    while k < table.len() {
        table[k] = table[k - 1] / k as f64;
        k += 1;
    }
    table
};

/// The coefficients of exp(r) for f32: the Taylor series of degree 7, reduced to degree 5 by Chebyshev economisation on |r|
/// ≤ ln(2)/2. The constant term stays 1. The error is less than 2e-7.
const ECONOMISED: [f64; 6] = {
    let (t, a) = (INVERSE_FACTORIALS, LN_2 * LN_2 / 4.0);
    let (sixth, seventh) = (t[6], t[7] / 64.0);
    [
        t[0],
        t[1] + 7.0 * a * a * a * seventh,
        t[2] - 0.42 * a * a * sixth,
        t[3] - 56.0 * a * a * seventh,
        t[4] + 1.38 * a * sixth,
        t[5] + 112.0 * a * seventh,
    ]
};

impl<S: Simd, R: Real, const N: usize> Lanes<S, R, N> {
    /// Evaluates a polynomial by Horner's rule. Its coefficients, lowest degree first, are every `stride`th element.
    #[inline(always)]
    fn polynomial(self, coefficients: &[f64], stride: usize) -> Self {
        let degree = (coefficients.len() - 1) / stride;
        let mut sum = Self::splat(self.simd(), coefficients[degree * stride]);
        for power in (0..degree).rev() {
            sum = sum.mul_add(self, coefficients[power * stride]);
        }
        sum
    }

    /// `self * exp(x)`. The exponential is zero where it would underflow, and is capped where it would overflow.
    #[inline(always)]
    pub fn times_exponential(self, x: Self) -> Self {
        let x = x.max(-R::EXPONENT_BIAS * LN_2).min(R::FLOAT.max_exponent());
        let biased = x.mul_add(LOG2_E, 1.5 * Self::WHOLE + R::EXPONENT_BIAS);
        let doublings = biased - (1.5 * Self::WHOLE + R::EXPONENT_BIAS);
        // In f32, ln 2 needs no splitting: the error of one product is less than the rounding of `x` itself.
        let rest = match R::FLOAT {
            Float::F32 => doublings.mul_add(-LN_2, x),
            Float::F64 => doublings.mul_add(-LN_2_REST, doublings.mul_add(-LN_2_LEADING, x)),
        };
        let series = match R::FLOAT {
            Float::F32 => rest.polynomial(&ECONOMISED, 1),
            // The even and odd terms form two independent chains, which shortens the latency. That matters because f64
            // mostly serves a few slow points.
            Float::F64 => {
                let [even, odd] = [&INVERSE_FACTORIALS[2..], &INVERSE_FACTORIALS[1..]];
                let square = rest * rest;
                square.polynomial(even, 2).mul_add(rest, square.polynomial(odd, 2)).mul_add(rest, 1.0)
            }
        };
        series * (self * Self(each!(|v| SimdFloat::from_bits(biased.0[v].to_bits() << R::MANTISSA_BITS))))
    }

    #[inline(always)]
    pub fn exponential(self) -> Self {
        let finite = Self::splat(self.simd(), 1.0).times_exponential(self);
        self.le(R::FLOAT.max_exponent()).select(finite, self + f64::INFINITY)
    }

    #[inline(always)]
    pub fn logarithm(self) -> Self {
        let (one, whole) = (
            Self::splat(self.simd(), 1.0).0[0].to_bits(),
            Self::splat(self.simd(), Self::WHOLE).0[0].to_bits(),
        );
        let spare = R::FLOAT.pick(32, 64) - R::MANTISSA_BITS;
        let exponent =
            Self(each!(|v| SimdFloat::from_bits((self.0[v].to_bits() >> R::MANTISSA_BITS) | whole)));
        let mantissa = Self(each!(|v| SimdFloat::from_bits(((self.0[v].to_bits() << spare) >> spare) | one)));
        let is_large = mantissa.gt(SQRT_2);
        let doublings = exponent - (Self::WHOLE + R::EXPONENT_BIAS) + is_large.real();
        let mantissa = is_large.select(mantissa * 0.5, mantissa);
        let ratio = (mantissa - 1.0) / (mantissa + 1.0);
        let mut series = Self::splat(self.simd(), 0.0);
        for k in (0..R::FLOAT.pick(5, 11)).rev() {
            series = series.mul_add(ratio * ratio, 2.0 / f64::from(2 * k + 1));
        }
        let value = doublings.mul_add(LN_2_LEADING, ratio.mul_add(series, doublings * LN_2_REST));
        let outside = self.eq(0.0).select(f64::NEG_INFINITY, self.sqrt());
        (self.gt(0.0) & self.is_finite()).select(value, outside)
    }

    /// Keeps the leading twelve significant bits of an f32, so that the product of two such parts is exact.
    #[inline(always)]
    pub fn upper(self) -> Self {
        Self(each!(|v| SimdFloat::from_bits((self.0[v].to_bits() >> 12) << 12)))
    }
}
