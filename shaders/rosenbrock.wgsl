// An implicit step from `y` to `z`. The host generates `implicit_step`, which leaves four rows in `stages`.

fn attempt() {
    trial = trial_step();
    implicit_step();
    for (var i = 0; i < WIDTH; i++) {
        k1[i] = stages[FIRST_SLOPE_ROW * WIDTH + i];
        local_error[i] = stages[ERROR_ROW * WIDTH + i];
        dense_term[i] = 0.0;
    }
    z = y;
    slope = k1;
    dt = 0.0;
    evaluate_guards();
    from_value = guard_value;
    from_rate = guard_rate;
    for (var i = 0; i < WIDTH; i++) {
        z[i] = stages[END_ROW * WIDTH + i];
        slope[i] = stages[LAST_SLOPE_ROW * WIDTH + i];
    }
    dt = trial;
    assess();
    evaluate_guards();
    error = measure_error();
}

// The rates at the end of a long stiff step are mostly noise, and an event needs them. So it is
// approached until the step that meets it is short, or far within its tolerance and ends near it.
fn is_too_coarse(share: real) -> bool {
    let is_fine = error < FINE_ERROR && (share < NEAR_END || share > 1.0 - NEAR_END);
    return stiffness > 1.0 && share > 0.0 && !is_fine && trial * NEAR_END * NEAR_END > shortest_step();
}
