// An explicit step from `y` to `z`.

fn stage_slope_at(offset: real) -> array<real, WIDTH> {
    dt = offset;
    stage_flow();
    return slope;
}

fn attempt() {
    trial = trial_step();
    let h = trial;
    for (var i = 0; i < WIDTH; i++) {
        z[i] = y[i] + h * (A21 * k1[i]);
    }
    let k2 = stage_slope_at(C2 * h);
    for (var i = 0; i < WIDTH; i++) {
        z[i] = y[i] + h * (A31 * k1[i] + A32 * k2[i]);
    }
    let k3 = stage_slope_at(C3 * h);
    for (var i = 0; i < WIDTH; i++) {
        z[i] = y[i] + h * (A41 * k1[i] + A42 * k2[i] + A43 * k3[i]);
    }
    let k4 = stage_slope_at(C4 * h);
    for (var i = 0; i < WIDTH; i++) {
        z[i] = y[i] + h * (A51 * k1[i] + A52 * k2[i] + A53 * k3[i] + A54 * k4[i]);
    }
    let k5 = stage_slope_at(C5 * h);
    for (var i = 0; i < WIDTH; i++) {
        z[i] = y[i] + h * (A61 * k1[i] + A62 * k2[i] + A63 * k3[i] + A64 * k4[i] + A65 * k5[i]);
    }
    let k6 = stage_slope_at(h);
    for (var i = 0; i < WIDTH; i++) {
        z[i] = y[i] + h * (A71 * k1[i] + A73 * k3[i] + A74 * k4[i] + A75 * k5[i] + A76 * k6[i]);
        local_error[i] = E1 * k1[i] + E3 * k3[i] + E4 * k4[i] + E5 * k5[i] + E6 * k6[i];
        dense_term[i] = D1 * k1[i] + D3 * k3[i] + D4 * k4[i] + D5 * k5[i] + D6 * k6[i];
    }
    let k7 = slope_at(h);
    for (var i = 0; i < WIDTH; i++) {
        local_error[i] = h * (local_error[i] + E7 * k7[i]);
        dense_term[i] = dense_term[i] + D7 * k7[i];
    }
    assess();
    evaluate_guards();
    error = measure_error();
}

fn is_too_coarse(share: real) -> bool {
    return false;
}
