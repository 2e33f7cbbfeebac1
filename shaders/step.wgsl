// What an `attempt` at a step from `y` to `z` leaves, by either method, and its interpolant.

// No alias names this type: naga would make it a second type, and emit invalid SPIR-V and Metal.
var<private> k1: array<real, WIDTH>;
// What the interpolant adds to the cubic through the step's ends, and the estimate of the step's error.
var<private> dense_term: array<real, WIDTH>;
var<private> local_error: array<real, WIDTH>;

fn slope_at(offset: real) -> array<real, WIDTH> {
    dt = offset;
    flow();
    return slope;
}

// Moves `z`, `slope` and `dt` from the step's end back to `share` of the way.
fn interpolate(share: real) {
    let s = share;
    let per_time = 1.0 / trial;
    for (var i = 0; i < WIDTH; i++) {
        let mean = (z[i] - y[i]) * per_time;
        let c2 = 3.0 * mean - 2.0 * k1[i] - slope[i] + dense_term[i];
        let c3 = k1[i] + slope[i] - 2.0 * (mean + dense_term[i]);
        z[i] = y[i] + s * trial * (k1[i] + s * (c2 + s * (c3 + s * dense_term[i])));
        slope[i] = k1[i] + s * (2.0 * c2 + s * (3.0 * c3 + s * 4.0 * dense_term[i]));
    }
    dt = s * trial;
}
