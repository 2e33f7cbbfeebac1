// The part of common.wgsl that depends on the format, in f64. Its errors are as many ulps as in f32.

fn perturbed(x: f64, ulps: f64) -> f64 {
    return x * (1.0 + select(-ulps, ulps, errs_upwards(f32(x))) * 0x1p-52);
}

// Emulates a fused multiply-add by adding back the product's rounding error, which Dekker's splitting gives exactly.
fn fused(a: f64, b: f64, c: f64) -> f64 {
    let product = opaque(a * b);
    let a_high = high_half(a);
    let b_high = high_half(b);
    let a_low = opaque(a - a_high);
    let b_low = opaque(b - b_high);
    let error = ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low;
    return opaque(product + c) + select(0.0, error, is_finite(error));
}

fn high_half(x: f64) -> f64 {
    let scaled = opaque(x * 134217729.0);
    return scaled - opaque(scaled - x);
}
