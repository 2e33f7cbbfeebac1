// The tangent vector, which follows the tracked values in `y`, and the search for a recurrence.

fn tangent_size() -> real {
    var size: real = 0.0;
    for (var i = 0; i < TANGENTS; i++) {
        size += abs(z[TRACKED + i]);
    }
    return size;
}

// Where the state hardly moves, as at an equilibrium, only this keeps the tangent right.
fn tangent_error() -> real {
    var missed: real = 0.0;
    for (var i = 0; i < TANGENTS; i++) {
        missed += abs(local_error[TRACKED + i]);
    }
    let size = select(tangent_size(), tangent_size() + TANGENT_FLOOR, IS_IMPLICIT);
    let relative = missed / (TANGENT_RTOL * size + TINY);
    return relative * relative;
}

// Keeps the tangent's size in range, and keeps its part across the flow from drowning in its part along it.
fn normalise_tangent(is_event: bool) {
    if TANGENTS == 0 {
        return;
    }
    var along: real = 0.0;
    var speed: real = 0.0;
    var square: real = 0.0;
    for (var i = 0; i < TANGENTS; i++) {
        along += z[TRACKED + i] * slope[i];
        speed += slope[i] * slope[i];
        square += z[TRACKED + i] * z[TRACKED + i];
    }
    let is_aligned = PROJECTS && !is_event && along * along > ALIGNED * speed * square + TINY;
    // Sliding can leave nothing of a tangent.
    let is_small = square * TANGENT_RANGE * TANGENT_RANGE < 1.0 && !IS_IMPLICIT && !(IS_SETTLED && square == 0.0);
    let is_extreme = square > TANGENT_RANGE * TANGENT_RANGE || is_small;
    if is_event || is_aligned || is_extreme {
        let share = select(0.0, along / speed, is_aligned);
        for (var i = 0; i < TANGENTS; i++) {
            z[TRACKED + i] -= share * slope[i];
        }
        let size = max(tangent_size() + abs(shift), select(TINY, 1.0, IS_IMPLICIT && !is_event));
        let inverse = 1.0 / size;
        for (var i = 0; i < TANGENTS; i++) {
            z[TRACKED + i] *= inverse;
        }
        shift *= inverse;
        load_cold();
        log_norm += logarithm(size);
        store_cold();
    }
}

fn note_recurrence() {
    if ANCHORS == 0 {
        return;
    }
    let periods = (opaque(time - reference_time) + (time_lo - reference_time_lo)) * frequency;
    var away = select(0.0, abs(periods - floor(periods + 0.5)), HAS_FREE_PHASE);
    for (var i = 0; i < ANCHORS; i++) {
        away = max(away, abs(z[i] - reference_point[i]) * weight[i]);
    }
    // Chaos comes near every state of its own, but stretches the tangent on the way.
    let contracts = log_norm < max_log_norm;
    if contracts && return_distance > CLOSE && away < 0.7 * return_distance {
        return_distance = away;
        return_lag = count;
    }
    if !contracts && away == 0.0 {
        doubt = max(doubt, ROUNDING);
    }
}
