//! The test mode with a card's worst arithmetic does commit each kind of error.

use super::*;

/// Each expression's value at some `a` and `b`, which the compiler cannot see.
fn evaluated(float: Float, expressions: [&str; 3], rows: &[Vec<f64>]) -> Vec<[f64; 3]> {
    let (zeros, [f, g, h]) = ("{ a = 0, b = 0, f = 0, g = 0, h = 0 }", expressions);
    let model = format!(
        "initial = {zeros}\nequations = {zeros}\npulse = [{{ at = [0], set = {{ a = 0, b = 0, f = '{f}', g = '{g}', h = '{h}' }} }}]"
    );
    let (bench, kind) = (Bench::new(&model, &["a", "b"], rows), Kind::Inexact(float));
    let values = |end: &Trajectory| [2, 3, 4].map(|state| end.value(bench.system.in_file_order[state]));
    bench.integrated(kind, kind.tuning(), NEVER, 1.0).iter().map(values).collect()
}

#[test]
#[ignore = "needs an adapter with f64; scripts/test runs it"]
fn quotients_roots_and_exponentials_err_as_far_as_wgsl_allows() {
    let rows: Vec<Vec<f64>> = (1..=32).map(|k| vec![f64::from(k), 7.0]).collect();
    for (found, row) in evaluated(Float::F32, ["a/b", "sqrt(a)", "exp(a)"], &rows).into_iter().zip(&rows) {
        let a = row[0] as f32;
        let ulps = |k: usize, exact: f32| (found[k] as f32).to_bits().abs_diff(exact.to_bits());
        assert_eq!([ulps(0, a / 7.0), ulps(1, a.sqrt())], [2, 4], "at {a}");
        assert!(ulps(2, a.exp()) >= a as u32, "{} ulps at {a}", ulps(2, a.exp()));
    }
}

#[test]
#[ignore = "needs an adapter with f64; scripts/test runs it"]
fn products_are_fused_and_denormals_are_flushed() {
    for float in [Float::F32, Float::F64] {
        let (epsilon, small) = (float.epsilon(), float.pick(1e-20, 1e-160));
        let rows = [vec![1.0 + epsilon, 1.0 - epsilon], vec![small, small], vec![3.0, 3.0]];
        let found = evaluated(float, ["a*b - 1", "a*b", "a/b"], &rows);
        assert_eq!([found[0][0], found[1][1]], [-epsilon * epsilon, 0.0]);
        assert!(found[2][2] != 1.0 && (found[2][2] - 1.0).abs() <= 2.0 * epsilon);
    }
}
