// Elementary functions and tests in f32, written so that fast-math compilers and inaccurate drivers cannot spoil them.
//
// Needs `hidden_zero`, a zero that the compiler cannot know, and the host's constant ON_LAVAPIPE.

alias real = f32;

// A card may flush anything smaller to zero.
const MIN_NORMAL: f32 = 0x1p-126;

// Hides a value from the optimiser, which would reduce a two-sum to zero.
fn opaque(x: f32) -> f32 {
    return bitcast<f32>(bitcast<u32>(x) ^ hidden_zero);
}

// The bits of |x|. Fast-math assumes that no value is NaN or infinite, and LLVM recognises even a test of the bits as a
// test for those. So the mask is hidden from it.
fn magnitude_bits(x: f32) -> u32 {
    return bitcast<u32>(x) & (0x7fffffffu ^ hidden_zero);
}

fn is_nan(x: f32) -> bool {
    return magnitude_bits(x) > 0x7f800000u;
}

fn is_finite(x: f32) -> bool {
    return magnitude_bits(x) < 0x7f800000u;
}

fn nan() -> f32 {
    return bitcast<f32>(0x7fc00000u ^ hidden_zero);
}

fn infinity() -> f32 {
    return bitcast<f32>(0x7f800000u ^ hidden_zero);
}

// Keeps the leading twelve significant bits, so that the product of two such parts is exact.
fn upper(x: f32) -> f32 {
    return bitcast<f32>(bitcast<u32>(x) & 0xfffff000u);
}

// Returns factor * exp(x), with x capped so that the exponential stays finite.
fn signed_exp(factor: f32, x: f32) -> f32 {
    if !ON_LAVAPIPE {
        return factor * exp(min(x, 88.0));
    }
    // A card has an instruction for exp. Lavapipe's emulation spends longer on handling NaN than on the value, so it is
    // replaced by 2^n * 2^r, with an integer n and |r| <= 1/2.
    let scaled = x * 1.442695;
    let capped = select(select(scaled, 127.0, scaled > 127.0), -127.0, scaled < -127.0);
    let doublings = round(capped);
    let r = capped - doublings;
    // The CPU engine's polynomial for exp, rescaled to give 2^r.
    let series = 1.0 + r * (0.69314721 + r * (0.24022246 + r * (0.055503275 + r * (0.0096712713 + r * 0.0013400289))));
    return factor * bitcast<f32>((i32(doublings) + 127) << 23u) * series;
}

// exp(x), with overflow and NaN handled explicitly: outside their domains, the built-in functions may return anything.
fn exponential(x: f32) -> f32 {
    return select(select(exp(x), infinity(), x > 88.7), x, is_nan(x));
}

// ln(x) = n ln 2 + 2 artanh((m - 1)/(m + 1)), where x = 2^n * m and m is near 1. A driver's `log` has no relative accuracy
// near 1, and a power would magnify that error.
fn logarithm(x: f32) -> f32 {
    const ROOT_HALF = 0x3f3504f3;
    let shifted = bitcast<i32>(x) - ROOT_HALF;
    let mantissa = bitcast<f32>((shifted & 0x007fffff) + ROOT_HALF);
    let ratio = (mantissa - 1.0) / (mantissa + 1.0);
    let square = ratio * ratio;
    let series = 2.0 + square * (2.0 / 3.0 + square * (2.0 / 5.0 + square * (2.0 / 7.0 + square * (2.0 / 9.0))));
    let value = f32(shifted >> 23u) * 0.6931472 + ratio * series;
    return select(select(value, x, !is_finite(x)), select(nan(), -infinity(), x == 0.0), x <= 0.0);
}

fn square_root(x: f32) -> f32 {
    return select(sqrt(x), nan(), x < 0.0);
}
