//! The number formats that devices compute in, as types.

use fearless_simd::SimdFloatElement;

use crate::expr::Float;

pub trait Real: SimdFloatElement + bytemuck::Pod + Default + Into<f64> + Send + Sync {
    const FLOAT: Float;
    const MANTISSA_BITS: u32;
    const EXPONENT_BIAS: f64;
    fn of(value: f64) -> Self;
}

impl Real for f32 {
    const FLOAT: Float = Float::F32;
    const MANTISSA_BITS: u32 = 23;
    const EXPONENT_BIAS: f64 = 127.0;

    #[inline(always)]
    fn of(value: f64) -> Self {
        value as f32
    }
}

impl Real for f64 {
    const FLOAT: Float = Float::F64;
    const MANTISSA_BITS: u32 = 52;
    const EXPONENT_BIAS: f64 = 1023.0;

    #[inline(always)]
    fn of(value: f64) -> Self {
        value
    }
}
