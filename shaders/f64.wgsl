// Elementary functions and tests in f64, for which shaders have no `exp`, no `log` and no access to the bits.
//
// Needs `hidden_zero`, a zero that the compiler cannot know.

enable wgpu_f64;

alias real = f64;

// A card may flush anything smaller to zero.
const MIN_NORMAL: f64 = 0x1p-1022;

// The Cody-Waite splitting of ln 2: a leading part whose small integer multiples are exact, and the remainder.
const LN_2_LEADING: f64 = 0.693145751953125;
const LN_2_REST: f64 = 1.4286068203094173e-6;

// Hides a value from the optimiser, which would reduce a two-sum to zero.
fn opaque(x: f64) -> f64 {
    return x * f64(bitcast<f32>(0x3f800000u ^ hidden_zero));
}

// Fast-math assumes that no value is NaN or infinite. So the test is on the bits, with a hidden mask.
fn is_nan(x: f64) -> bool {
    return (bitcast<u32>(f32(x)) & (0x7fffffffu ^ hidden_zero)) > 0x7f800000u;
}

fn is_finite(x: f64) -> bool {
    return !is_nan(x * f64(bitcast<f32>(hidden_zero)));
}

fn nan() -> f64 {
    return f64(bitcast<f32>(0x7fc00000u ^ hidden_zero));
}

fn infinity() -> f64 {
    return f64(bitcast<f32>(0x7f800000u ^ hidden_zero));
}

// 2^exponent, for an exponent from -126 to 127.
fn small_power_of_two(exponent: i32) -> f64 {
    return f64(bitcast<f32>(u32(exponent + 127) << 23u));
}

// The Taylor series of exp(x) to degree 13. Estrin's scheme lets its groups of terms be computed in parallel.
fn exp_series(x: f64) -> f64 {
    let x2 = x * x;
    let x4 = x2 * x2;
    let from_2 = (1.0 / 2.0 + x * (1.0 / 6.0)) + x2 * (1.0 / 24.0 + x * (1.0 / 120.0));
    let from_6 = (1.0 / 720.0 + x * (1.0 / 5040.0)) + x2 * (1.0 / 40320.0 + x * (1.0 / 362880.0));
    let from_10 = (1.0 / 3628800.0 + x * (1.0 / 39916800.0)) + x2 * (1.0 / 479001600.0 + x * (1.0 / 6227020800.0));
    return 1.0 + (x + x2 * (from_2 + x4 * (from_6 + x4 * from_10)));
}

// Returns factor * exp(x), as 2^n * exp(r) with x = n ln 2 + r. It is zero below x = -700, and x is capped at 709. 2^n may
// exceed the range of f32, so it is built as (2^(n >> 4))^16 * 2^(n & 15).
fn signed_exp(factor: f64, x: f64) -> f64 {
    let bounded = clamp(x, -700.0, 709.0);
    let doublings = floor(bounded * 1.4426950408889634 + 0.5);
    let rest = opaque(bounded - doublings * LN_2_LEADING) - doublings * LN_2_REST;
    let root = small_power_of_two(i32(doublings) >> 4u);
    let fourth_power = (root * root) * (root * root);
    let scale = (fourth_power * fourth_power) * (fourth_power * fourth_power);
    return select(factor * exp_series(rest) * scale * small_power_of_two(i32(doublings) & 15), 0.0, x < -700.0);
}

fn exponential(x: f64) -> f64 {
    return select(select(signed_exp(1.0, x), infinity(), x > 709.0), x, is_nan(x));
}

// One step of range reduction on the number parts.x * 2^parts.y. If parts.x lies outside [inverse, leap), it is scaled
// towards 1 and parts.y makes up for that. `leap` is 2^doublings, and `inverse` is its reciprocal.
fn reduced(parts: vec2<f64>, leap: f64, inverse: f64, doublings: f64) -> vec2<f64> {
    let direction = f64(f32(parts.x >= leap) - f32(parts.x < inverse));
    let factor = select(select(1.0, leap, direction < 0.0), inverse, direction > 0.0);
    return vec2(parts.x * factor, parts.y + direction * doublings);
}

// The Taylor series of 2 artanh(r)/r, to degree 10 in x = r^2.
fn artanh_series(x: f64) -> f64 {
    let from_6 = 2.0 / 13.0 + x * (2.0 / 15.0 + x * (2.0 / 17.0 + x * (2.0 / 19.0 + x * (2.0 / 21.0))));
    return 2.0 + x * (2.0 / 3.0 + x * (2.0 / 5.0 + x * (2.0 / 7.0 + x * (2.0 / 9.0 + x * (2.0 / 11.0 + x * from_6)))));
}

// ln(x) = n ln 2 + 2 artanh((m - 1)/(m + 1)), where x = 2^n * m and m is near 1.
fn logarithm(x: f64) -> f64 {
    // x is first scaled into the range of f32, where its exponent can be read from the bits.
    var parts = reduced(vec2(x, 0.0), 0x1p512, 0x1p-512, 512.0);
    parts = reduced(parts, 0x1p256, 0x1p-256, 256.0);
    parts = reduced(parts, 0x1p128, 0x1p-128, 128.0);
    parts = reduced(parts, 0x1p64, 0x1p-64, 64.0);
    let exponent = i32(bitcast<u32>(f32(parts.x) * 1.4142135) >> 23u) - 127;
    let mantissa = parts.x * small_power_of_two(-exponent);
    let doublings = parts.y + f64(exponent);

    let ratio = (mantissa - 1.0) / (mantissa + 1.0);
    let series = artanh_series(ratio * ratio);
    let value = doublings * LN_2_LEADING + opaque(ratio * series + doublings * LN_2_REST);
    return select(select(value, x, !is_finite(x)), select(nan(), -infinity(), x == 0.0), x <= 0.0);
}

fn square_root(x: f64) -> f64 {
    return select(sqrt(x), nan(), x < 0.0);
}
