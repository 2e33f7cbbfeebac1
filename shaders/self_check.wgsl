// Tries the arithmetic that a driver's fast-math would spoil. The host adds `generated`, which fills the first two answers.

@group(0) @binding(0) var<storage, read> trials: array<vec4<f32>>;
@group(0) @binding(1) var<storage, read_write> all_answers: array<vec4<f32>>;

var<private> hidden_zero: u32;
var<private> given: vec4<f32>;
var<private> answers: array<f32, 2>;

@compute @workgroup_size(TRIALS)
fn main(@builtin(local_invocation_index) trial: u32) {
    given = trials[trial];
    hidden_zero = bitcast<u32>(given[0]);
    generated();
    let sees_nan = is_nan(square_root(-given[1]) + given[2]);
    all_answers[trial] = vec4(answers[0], answers[1], two_part_sum(given[1], 0.0, given[2]).y, f32(sees_nan));
}
