// What happens where a step ends on a guard or a clock.

// Marks the clocks that are due, and says whether any is.
fn mark_due_clocks(meets_guard: bool) -> bool {
    var slack = select(4.0 * EPSILON, max(4.0 * EPSILON, RTOL), meets_guard) * trial;
    // A window may be shorter than the step's rounding. So time goes to the first clock, and no farther.
    if SWITCHES_IN_TIME {
        var first = NEVER;
        for (var c = 0; c < CLOCKS; c++) {
            first = min(first, wait[c] + wait_lo[c]);
        }
        pass_time(select(0.0, first, abs(first) <= slack));
        slack = 0.0;
    }
    slack += SIMULTANEOUS * abs(time);
    var any_due = false;
    for (var c = 0; c < CLOCKS; c++) {
        let is_due = wait[c] + wait_lo[c] <= slack;
        due[c] = real(is_due);
        any_due |= is_due;
    }
    return any_due;
}

fn apply_pulses() {
    var piles_up = false;
    for (var j = 0; j < GUARDS; j++) {
        // A guard that is about to be met fires now: another pulse might move it out of reach.
        let rise = -side[j] * guard_rate[j];
        let is_imminent = side[j] * guard_value[j] <= 2.0 * NOISE * guard_size[j] + RTOL * trial * rise;
        let fires = crossed[j] != 0.0 || (SETS_OFF_PULSE[j] && is_imminent && rise > 0.0 && is_armed(side[j], BOTH_WAYS[j]));
        crossed[j] = real(fires);
        if fires && !IS_SWITCH[j] {
            let interval = time - last_crossing[j];
            let is_lost = rise > 0.0 && interval * rise < ZENO_EXCURSION * (guard_size[j] + reach[j]);
            piles_up |= interval < select(4.0 * EPSILON, ZENO_INTERVAL, is_lost) * abs(time);
            last_crossing[j] = time;
        }
    }
    jump();
    for (var c = 0; c < CLOCKS; c++) {
        let wound = two_part_sum(wait[c], wait_lo[c] + due[c] * interval_lo[c], due[c] * interval[c]);
        wait[c] = wound.x;
        wait_lo[c] = wound.y;
    }
    piles_up |= !fire_in_rounds();
    status = select(AT_EVENT, ZENO, piles_up);
}

// Ends the trajectory if this event is its last.
fn count_pulse() {
    if counted != 0.0 {
        for (var i = 0; i < SAMPLED; i++) {
            slots[base + u32(FIRST_SAMPLE + i) + u32(count) * u32(SAMPLED)] = sample_values[i];
        }
        count += 1.0;
        steps_left = max(steps_left, step_budget);
        note_recurrence();
    }
    var checksum: real = 0.0;
    for (var i = 0; i < TRACKED; i++) {
        checksum += z[i];
    }
    if status == AT_EVENT && (count >= goal || (HAS_DEADLINE && due[0] != 0.0)) {
        status = DONE;
    }
    if stopped != 0.0 {
        status = STOPPED;
    }
    if !is_finite(checksum) {
        status = DIVERGED;
    }
}
