// The worst arithmetic that WGSL allows, for tests. The host replaces a kernel's operations by these functions.
//
// Denormal operands and results are flushed to zero. An error is the largest that the specification allows, with
// a sign that depends on nothing but the value.

fn flushed(x: real) -> real {
    return select(x, 0.0, abs(x) < MIN_NORMAL);
}

fn inexact_add(a: real, b: real) -> real {
    return flushed(a + b);
}

fn inexact_subtract(a: real, b: real) -> real {
    return flushed(a - b);
}

fn inexact_multiply(a: real, b: real) -> real {
    return flushed(flushed(a) * flushed(b));
}

// Errs by up to 2.5 ulps, including the rounding. A card multiplies by the reciprocal, which is flushed to zero for a huge
// divisor.
fn inexact_divide(a: real, b: real) -> real {
    return flushed(perturbed(flushed(a) / select(flushed(b), b * infinity(), abs(b) > 1.0 / MIN_NORMAL), 2.0));
}

// WGSL lets `sqrt` be as inaccurate as the reciprocal of `inverseSqrt`, which may itself err by 2 ulps.
fn inexact_sqrt(x: real) -> real {
    return perturbed(sqrt(flushed(x)), 4.0);
}

fn fused_add(a: real, b: real, c: real) -> real {
    return flushed(fused(flushed(a), flushed(b), c));
}

// `a * b - c`, and `c - a * b`.
fn fused_subtract(a: real, b: real, c: real) -> real {
    return fused_add(a, b, -c);
}

fn fused_subtract_from(a: real, b: real, c: real) -> real {
    return fused_add(-a, b, c);
}

// Chooses the sign of an error pseudo-randomly, from one bit of a multiplicative hash of the value.
fn errs_upwards(x: f32) -> bool {
    return bitcast<u32>(x) * 2654435761u >= 0x80000000u;
}
