// For models whose pulses set off others, or whose switches set off pulses.

// Fires the pulses that are due, and then those that they set off. False if that does not end.
fn fire_in_rounds() -> bool {
    read_clock();
    dt = 0.0;
    cause = BY_SWITCH;
    for (var round = 0u; round < u32(MOST_ROUNDS + 1); round++) {
        settle();
        if pending == 0.0 || round == u32(MOST_ROUNDS) {
            break;
        }
        fire();
        cause = BY_PULSE;
    }
    take_sample();
    return pending == 0.0;
}
