// Finds where a step crosses a guard.
//
// A guard is followed by the cubic that matches its value and rate at both ends of the step. That cubic
// lies within the hull of its four control points, so a crossing that is left again within the step
// shows there. Such a step is halved until each guard is crossed once or not at all.

struct Crossings {
    // False if the step must be halved.
    clear: bool,
    // The share of the step at which the first pulse falls; above 1 if there is none.
    share: real,
    // A guard changes by more than its rates explain, as `floor` and `mod` can.
    jumps: bool,
    grazes: bool,
    // A switch must change where the step begins.
    is_immediate: bool,
    crosses: array<bool, GUARD_SLOTS>,
}

// A condition that holds must first fail; only `==` fires both ways.
fn is_armed(present_side: real, both_ways: bool) -> bool {
    return present_side < 0.0 || both_ways;
}

// On its surface, a guard is on the side that it is heading for.
fn find_sides() {
    for (var j = THRESHOLDS; j < GUARDS; j++) {
        side[j] = -1.0;
    }
    for (var j = 0; j < THRESHOLDS; j++) {
        let on_surface = side[j] == 0.0 || abs(guard_value[j]) <= NOISE * guard_size[j];
        let lead = select(guard_value[j], guard_rate[j], on_surface && guard_rate[j] != 0.0);
        side[j] = select(real(-1.0), 1.0, lead >= 0.0);
    }
}

fn find_crossings() -> Crossings {
    var crossings: Crossings;
    crossings.clear = true;
    crossings.share = 2.0;
    var immediate: array<bool, GUARD_SLOTS>;
    for (var j = 0; j < GUARDS; j++) {
        // Signed so that the guard starts at or below zero, and crosses upwards.
        let towards = -side[j];
        let overlap = max(towards * from_value[j], 0.0);
        let g0 = towards * from_value[j] - overlap;
        let g1 = towards * guard_value[j] - overlap;
        let d0 = towards * trial * from_rate[j];
        let d1 = towards * trial * guard_rate[j];
        let extent = guard_size[j] + reach[j];
        let noise = NOISE * extent;

        let is_overdue = IS_EXIT[j] && overlap > 0.0;
        let changes_sign = IS_SWITCH[j] && g0 < 0.0 && g1 > 0.0;
        let crosses = (g1 >= 0.0 && (d1 > 0.0 || g1 - g0 > noise)) || changes_sign || is_overdue;
        immediate[j] = is_overdue || (IS_SWITCH[j] && crosses && g0 == 0.0 && d0 >= -SLIGHT_RETREAT * g1);
        crossings.is_immediate |= immediate[j];
        let second = g0 + d0 * (1.0 / 3.0);
        let third = g1 - d1 * (1.0 / 3.0);
        let is_ambiguous = select(max(second, third) > noise, second > noise && third < -noise, crosses);
        let fires = crosses && is_armed(side[j], BOTH_WAYS[j]);
        // The parabola through the step's end turns round within a blur of zero.
        let bend = d1 - d0;
        let band = select(GRAZING_BAND, SWITCH_GRAZING_BAND, IS_SWITCH[j]);
        let grazes = abs(2.0 * g1 * bend - d1 * d1) < 2.0 * band * extent * abs(bend);
        // One that only starts from rest, as after sliding, has not turned.
        let turns = d1 < 0.0 && d0 > select(0.0, -SLIGHT_RETREAT * d1, IS_SWITCH[j]);

        crossings.crosses[j] = crosses;
        crossings.clear &= !is_ambiguous;
        crossings.grazes |= CAN_GRAZE[j] && grazes && (fires || turns);
        crossings.jumps |= fires && g1 - g0 > 4.0 * (abs(d0) + abs(d1)) + noise;
        crossed[j] = real(fires);
        if fires {
            crossings.share = min(crossings.share, cubic_root(g0, g1, d0, d1));
        }
    }
    if crossings.is_immediate {
        crossings.clear = true;
        crossings.grazes = false;
        crossings.share = 0.0;
        for (var j = 0; j < GUARDS; j++) {
            crossed[j] = real(immediate[j]);
        }
    }
    return crossings;
}

fn cubic_root(g0: real, g1: real, d0: real, d1: real) -> real {
    let c2 = 3.0 * (g1 - g0) - 2.0 * d0 - d1;
    let c3 = d0 + d1 - 2.0 * (g1 - g0);
    var s = -g0 / max(g1 - g0, TINY);
    for (var iteration = 0; iteration < 2; iteration++) {
        let rise = max(d0 + s * (2.0 * c2 + s * 3.0 * c3), TINY);
        s = clamp(s - (g0 + s * (d0 + s * (c2 + s * c3))) / rise, 0.0, 1.0);
    }
    return s;
}

// Two switches may lie closer together than the rounding of their reach, and must still be told apart.
fn noise_at_root(size: real, known_reach: real, is_switch: bool) -> real {
    return NOISE * select(size + known_reach, size, is_switch);
}

// Moves the step's end to the first root, and leaves in `crossed` the guards that are met there.
// False if the cubic's root was too far from the guard's own.
fn locate(crossings: Crossings) -> bool {
    let is_short = trial <= select(4.0 * SINGULAR_STEP, JUMP_RESOLUTION, crossings.jumps) * abs(time);
    let is_bisected = is_short && !crossings.is_immediate;
    interpolate(select(crossings.share, 1.0, is_bisected));
    evaluate_guards();
    let limit = CORRECTION_LIMIT * trial;
    var correction = FAILED;
    for (var j = 0; j < GUARDS; j++) {
        let rise = -side[j] * guard_rate[j];
        if crossed[j] != 0.0 && rise > 0.0 {
            let newton = side[j] * guard_value[j] / rise;
            let is_zero = abs(guard_value[j]) <= noise_at_root(guard_size[j], reach[j], IS_SWITCH[j]);
            correction = min(correction, select(newton, 0.0, is_zero && abs(newton) > limit));
        }
    }
    let found = abs(correction) <= limit && !crossings.is_immediate;
    correction = select(0.0, max(correction, -dt), found);
    dt += correction;
    for (var i = 0; i < WIDTH; i++) {
        z[i] += correction * slope[i];
    }
    for (var j = 0; j < GUARDS; j++) {
        guard_value[j] += correction * guard_rate[j];
        let beyond = -side[j] * guard_value[j];
        let noise = noise_at_root(guard_size[j], reach[j], IS_SWITCH[j]);
        let is_met = !found || beyond > noise || (beyond >= -noise && side[j] * guard_rate[j] < 0.0);
        crossed[j] = select(0.0, crossed[j], is_met);
    }
    if is_bisected && !found && JUMP_RESOLUTION > RTOL {
        doubt = max(doubt, GRAZING);
    }
    return found || is_bisected || crossings.is_immediate;
}

// Takes note of what an accepted step saw. After an event the sides are found afresh.
fn note_crossings(crossings: Crossings, meets_guard: bool) {
    if crossings.grazes {
        doubt = max(doubt, GRAZING);
    }
    for (var j = 0; j < GUARDS; j++) {
        side[j] = select(side[j], -side[j], crossings.crosses[j] && !meets_guard);
    }
}
