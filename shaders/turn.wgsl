// One step attempt and all that follows from it.

var<private> attempts: u32;

fn turn() {
    // Drivers do not see that these are dead, or always zero, and would hold a register for each.
    counted = 0.0;
    stopped = 0.0;
    shift = select(shift, 0.0, PROJECTS);

    begin_step();
    if status == RUNNING {
        attempt();
        for (var extra = 0; extra < EXTRA_ATTEMPTS; extra++) {
            if finish_quiet_step() {
                attempt();
            }
        }
        resolve();
    }
}

// Finishes an attempt in which nothing happens, and says whether it did. Lavapipe runs every branch
// whether or not a thread takes it, so it gains by going through `begin_step` and `resolve` half as often.
fn finish_quiet_step() -> bool {
    let crossings = find_crossings();
    var is_quiet = crossings.clear && !crossings.grazes && failure == 0.0;
    for (var j = 0; j < GUARDS; j++) {
        is_quiet &= !crossings.crosses[j];
    }
    for (var c = 0; c < CLOCKS; c++) {
        is_quiet &= wait[c] + wait_lo[c] > 2.0 * (trial + SIMULTANEOUS * abs(time));
    }
    let accepted = error <= 1.0;
    let next = next_step();
    let is_finished = (is_quiet || !accepted) && steps_left > 1.0 && next >= shortest_step();
    if is_finished {
        step_size = next;
        steps_left -= 1.0;
        attempts++;
    }
    if is_finished && accepted {
        commit();
        y = z;
        k1 = slope;
        from_value = guard_value;
        from_rate = guard_rate;
        read_clock();
    }
    return is_finished;
}

// Finds the first slope. Doing so on every turn, where the last step's could serve, costs nothing in
// a group that has a pulse on most turns, and makes a resumed trajectory repeat an unbroken one bit for bit.
fn begin_step() {
    read_clock();
    z = y;
    dt = 0.0;
    let at_event = status == AT_EVENT;
    if at_event {
        if IS_SETTLED {
            load_cold();
            cause = BY_START;
            settle();
            store_cold();
        }
        unshift_tangent();
        y = z;
    }
    k1 = slope_at(0.0);
    evaluate_guards();
    from_value = guard_value;
    from_rate = guard_rate;
    if at_event {
        find_sides();
        if step_size == 0.0 {
            step_size = first_step();
        } else if IS_IMPLICIT && FIXED_STEP == 0.0 {
            step_size = step_after_event();
        }
    }
    status = select(RUNNING, OUT_OF_STEPS, steps_left <= 0.0);
}

// Accepts the attempt, cuts it short at a guard, or turns it down. What only pulses use stays in the
// record, out of the registers, except between a `load_cold` and a `store_cold`.
fn resolve() {
    var accepted = error <= 1.0;
    var next = next_step();
    var meets_guard = false;
    if accepted {
        let crossings = find_crossings();
        meets_guard = crossings.share <= 1.0;
        let is_coarse = crossings.clear && meets_guard && is_too_coarse(crossings.share);
        accepted = crossings.clear && !is_coarse;
        if accepted && meets_guard {
            accepted = locate(crossings);
            next = next_after_pulse(next, crossings.share);
            // The step's end, which was assessed, lies beyond the pulse and is never reached.
            step_doubt = 0.0;
            failure = 0.0;
        }
        if accepted {
            note_crossings(crossings, meets_guard);
        } else {
            next = select(0.5, max((1.0 - 0.5 * NEAR_END) * crossings.share, NEAR_END), is_coarse) * trial;
        }
    }
    step_size = next;
    steps_left -= 1.0;
    if next < shortest_step() {
        status = DIVERGED;
    }
    if accepted {
        commit();
        let any_due = mark_due_clocks(meets_guard);
        let is_event = meets_guard || any_due;
        if is_event {
            load_cold();
            apply_pulses();
            store_cold();
        }
        normalise_tangent(is_event);
        y = z;
        if is_event {
            load_cold();
            count_pulse();
            store_cold();
        }
        if failure != 0.0 {
            status = failure;
        }
    }
}

// Moves everything but the state on by `dt`.
fn commit() {
    update_extremes();
    doubt = max(doubt, step_doubt);
    pass_time(dt);
    for (var i = LOGS; i < TRACKED; i++) {
        let known = peak[i - LOGS];
        peak[i - LOGS] = select(max(max(abs(z[i]), LEAST_PEAK), PEAK_MEMORY[i] * known), known, z[i] == 0.0);
    }
    for (var j = 0; j < GUARDS; j++) {
        reach[j] = max(reach[j], abs(from_value[j]));
    }
}

fn pass_time(span: real) {
    let now = two_part_sum(time, time_lo, span);
    time = now.x;
    time_lo = now.y;
    for (var c = 0; c < CLOCKS; c++) {
        let left = two_part_sum(wait[c], wait_lo[c], -span);
        wait[c] = left.x;
        wait_lo[c] = left.y;
    }
}
