// The part of common.wgsl that depends on the format, in f32.

fn perturbed(x: f32, ulps: f32) -> f32 {
    let moved = bitcast<f32>(bitcast<i32>(x) + select(-i32(ulps), i32(ulps), errs_upwards(x)));
    return select(x, moved, is_finite(x) && is_finite(moved) && abs(x) >= MIN_NORMAL);
}

// Emulates a fused multiply-add in f64, where the product is exact.
fn fused(a: f32, b: f32, c: f32) -> f32 {
    return f32(f64(a) * f64(b) + f64(c));
}

// WGSL allows `exp` an error of 3 + 2|x| ulps. Two of those are left for the driver's own `exp`.
fn inexact_exp(x: f32) -> f32 {
    return flushed(perturbed(exp(x), 1.0 + 2.0 * min(abs(x), 128.0)));
}
