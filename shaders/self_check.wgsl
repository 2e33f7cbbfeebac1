// Tests the arithmetic that fast-math or an inaccurate f64 would spoil. The host adds `generated`, which fills the first
// three answers.

struct Trial {
    // Zero, which the compiler cannot know.
    zero: real,
    // The inputs: a late time as a double-float, a large angle, a negative exponent, and a number whose square overflows.
    time: real,
    time_lo: real,
    angle: real,
    exponent: real,
    huge: real,
    answers: array<real, ANSWERS>,
}

@group(0) @binding(7) var<storage, read_write> trials: array<Trial>;

var<private> hidden_zero: u32;
var<private> trial: Trial;

@compute @workgroup_size(TRIALS)
fn main(@builtin(local_invocation_index) index: u32) {
    trial = trials[index];
    hidden_zero = bitcast<u32>(f32(trial.zero));
    generated();
    let not_a_number = square_root(-trial.time) + trial.angle;
    let overflow = trial.huge * trial.huge + trial.angle;
    trial.answers[3] = real(is_nan(not_a_number) && !is_nan(overflow));
    trial.answers[4] = real(is_finite(trial.huge) && !is_finite(overflow) && !is_finite(not_a_number));
    trial.answers[5] = trial.time / trial.angle;
    trial.answers[6] = square_root(trial.time);
    trial.answers[7] = exponential(trial.exponent);
    trial.answers[8] = logarithm(trial.huge);
    trials[index] = trial;
}
