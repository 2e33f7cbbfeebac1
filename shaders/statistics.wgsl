// The extremes of each state and output, and the error of its integral, which follows the tracked values in `y`.

const FIRST_OUTPUT = TRACKED + INTEGRALS;

fn integral_error() -> real {
    var typical: array<real, WIDTH>;
    for (var i = 0; i < INTEGRALS; i++) {
        typical[i] = max(maximum[i], -minimum[i]);
    }
    // A state may begin at a section through zero, where it has shown nothing of its size yet.
    for (var i = LOGS; i < INTEGRALS; i++) {
        typical[i] = max(typical[i], PEAK_SHARE * peak[i - LOGS]);
    }
    for (var k = 0; k < OUTPUTS; k++) {
        let first = k1[FIRST_OUTPUT + 2 * OUTPUTS + k];
        let unknown = select(UNKNOWN_SCALE, NEVER, trial < BRIEF_STEP * abs(time));
        typical[INTEGRALS + k] = max(select(first, unknown, first == 0.0), slope[FIRST_OUTPUT + 2 * OUTPUTS + k]);
    }
    var sum: real = 0.0;
    for (var i = 0; i < MEASURED; i++) {
        // Not the step's end, which may lie far beyond a pulse and never be reached.
        let scale = abs(y[TRACKED + i]) + trial * select(typical[i], UNKNOWN_SCALE, typical[i] == 0.0);
        let relative = local_error[TRACKED + i] / (TANGENT_RTOL * scale + TINY);
        sum += relative * relative;
    }
    return sum;
}

// The value at which the cubic through a step's ends turns round; its end value if it does not.
fn turning_value(y0: real, y1: real, d0: real, d1: real) -> real {
    let s = d0 / (d0 - d1);
    let inside = y0 + s * (d0 + s * (3.0 * (y1 - y0) - 2.0 * d0 - d1 + s * (d0 + d1 - 2.0 * (y1 - y0))));
    return select(y1, inside, d0 * d1 < 0.0);
}

fn update_extremes() {
    var turning: array<real, WIDTH>;
    var ending = z;
    for (var i = 0; i < INTEGRALS; i++) {
        turning[i] = turning_value(y[i], z[i], dt * k1[i], dt * slope[i]);
    }
    for (var i = 0; i < DEPTHS; i++) {
        min_log[i] = min(min_log[i], select(-NEVER, min(y[i], min(turning[i], ending[i])), signs[i] != 0.0));
        turning[i] = signed_exp(signs[i], turning[i]);
        ending[i] = signed_exp(signs[i], ending[i]);
    }
    for (var i = 0; i < INTEGRALS; i++) {
        // An integral's slope is the state itself.
        minimum[i] = min(min(minimum[i], k1[TRACKED + i]), min(turning[i], ending[i]));
        maximum[i] = max(max(maximum[i], k1[TRACKED + i]), max(turning[i], ending[i]));
    }
    for (var k = 0; k < OUTPUTS; k++) {
        let first = k1[FIRST_OUTPUT + k];
        let last = slope[FIRST_OUTPUT + k];
        let turn = turning_value(first, last, dt * k1[FIRST_OUTPUT + OUTPUTS + k], dt * slope[FIRST_OUTPUT + OUTPUTS + k]);
        minimum[INTEGRALS + k] = min(min(minimum[INTEGRALS + k], first), min(turn, last));
        maximum[INTEGRALS + k] = max(max(maximum[INTEGRALS + k], first), max(turn, last));
    }
}
