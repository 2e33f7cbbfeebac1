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

// 2.5 ulps with the rounding. A card multiplies by the reciprocal, which is flushed for a huge divisor.
fn inexact_divide(a: real, b: real) -> real {
    return flushed(perturbed(flushed(a) / select(flushed(b), b * infinity(), abs(b) > 1.0 / MIN_NORMAL), 2.0));
}

// As the reciprocal of `inverseSqrt`, which may err by 2 ulps.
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

// One bit of a multiplicative hash.
fn errs_upwards(x: f32) -> bool {
    return bitcast<u32>(x) * 2654435761u >= 0x80000000u;
}
