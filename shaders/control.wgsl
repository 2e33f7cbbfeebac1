// The size of steps.

const FAILED: real = 1e30;

// What the error of a state that is not held as a logarithm is measured against.
fn error_scale(before: real, after: real, known_peak: real) -> real {
    let least_scale = select(PEAK_SHARE * known_peak, UNKNOWN_SCALE, known_peak == 0.0);
    return max(max(abs(before), abs(after)), least_scale) + SCALE_FLOOR;
}

// The fastest state's rate, on its own scale.
fn fastest_pace() -> real {
    var pace: real = 0.0;
    for (var i = 0; i < LOGS; i++) {
        pace = max(pace, abs(k1[i]));
    }
    for (var i = LOGS; i < TRACKED; i++) {
        pace = max(pace, abs(k1[i]) / error_scale(y[i], y[i], peak[i - LOGS]));
    }
    return pace;
}

fn first_step() -> real {
    return select(FIRST_STEP / max(fastest_pace(), 1.0), FIXED_STEP, FIXED_STEP > 0.0);
}

// A long implicit step would damp what an event has set off, and never show it.
fn step_after_event() -> real {
    return min(step_size, max(FIRST_STEP / max(fastest_pace(), TINY), STEP_ROOM * shortest_step()));
}

fn trial_step() -> real {
    var h = min(step_size, min(longest, MAX_STEP));
    for (var c = 0; c < CLOCKS; c++) {
        h = min(h, max(wait[c] + wait_lo[c], 0.0));
    }
    return h;
}

fn shortest_step() -> real {
    return SINGULAR_STEP * abs(time) + LEAST_STEP;
}

// The square of the error, in tolerances.
fn measure_error() -> real {
    // Anything infinite or NaN shows in this sum. `max` and `clamp` would swallow it.
    var checksum: real = 0.0;
    for (var i = 0; i < WIDTH; i++) {
        checksum += z[i];
    }
    for (var j = 0; j < GUARDS; j++) {
        checksum += guard_value[j];
    }
    if FIXED_STEP > 0.0 {
        return select(FAILED, 0.0, is_finite(checksum));
    }

    var sum: real = 0.0;
    for (var i = 0; i < LOGS; i++) {
        sum += local_error[i] * local_error[i];
    }
    // Past a switch the state is one that is never reached, and its size must not excuse an error.
    var overruns = false;
    for (var j = THRESHOLDS; j < GUARDS; j++) {
        overruns |= guard_value[j] > 0.0;
    }
    for (var i = LOGS; i < TRACKED; i++) {
        let relative = local_error[i] / error_scale(y[i], select(z[i], y[i], overruns), peak[i - LOGS]);
        sum += relative * relative;
    }
    let total = sum * ERROR_WEIGHT + tangent_error() + integral_error();
    return select(FAILED, select(total, max(total, coarseness), HAS_NARROW_TERMS), is_finite(total + checksum));
}

fn next_step() -> real {
    let accepted = error <= 1.0;
    if FIXED_STEP > 0.0 {
        return select(LEAST_FACTOR * trial, FIXED_STEP, accepted);
    }
    let proposed = trial * clamp(SAFETY * inverse_tenth_root(error), LEAST_FACTOR, MOST_FACTOR);
    // A step that a clock cut short says nothing against the size that was planned.
    return select(proposed, max(proposed, step_size), accepted && trial < step_size);
}

// Most of a step that met a guard may have been thrown away, so it is no ground for a longer one.
fn next_after_pulse(next: real, share: real) -> real {
    return select(min(next, trial * clamp(20.0 * share, LEAST_FACTOR, 1.0)), next, FIXED_STEP > 0.0);
}

// Good to a few per cent, from the bits alone.
fn inverse_tenth_root(x: real) -> real {
    const ONE = 0x3f800000u;
    let bits = bitcast<u32>(f32(min(x, FAILED)));
    let tenth = (bits >> 4u) + (bits >> 5u) + (bits >> 7u);
    return real(bitcast<f32>(ONE + (ONE >> 4u) + (ONE >> 5u) + (ONE >> 7u) - tenth));
}
