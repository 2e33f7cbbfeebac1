// Tries the arithmetic that a driver's fast-math would spoil. The host adds `generated`, which fills the first two answers.

@group(0) @binding(0) var<storage, read> given: array<f32>;
@group(0) @binding(1) var<storage, read_write> answers: array<f32>;

var<private> hidden_zero: u32;

@compute @workgroup_size(1)
fn main() {
    hidden_zero = bitcast<u32>(given[0]);
    generated();
    answers[2] = two_part_sum(given[1], 0.0, given[2]).y;
    answers[3] = f32(is_nan(square_root(-given[1]) + given[2]));
}
