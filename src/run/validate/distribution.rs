//! Judges together the values that cannot be compared one by one.
//!
//! If the stored values and the reference's come from one distribution, either of a pair is as likely to be
//! the greater, or the farther from the middle. Wilcoxon's signed ranks test both.

use std::collections::BTreeMap;
use std::f64::consts::TAU;

use super::compare::{Comparison, Finding};
use super::quantities::{Quantity, quantile};

/// The chance that a sound result fails some test.
const FALSE_ALARM: f64 = 0.002;
/// Fewer pairs than this cannot fail a test, however they fall.
pub const MIN_PAIRS: usize = 20;

pub struct Distribution {
    pub name: String,
    pub pairs: usize,
    pub means: [f64; 2],
    /// In standard deviations: how far the stored values lie above the reference's, and how much wider they spread.
    pub shift: f64,
    pub widening: f64,
    pub differs: bool,
}

/// Sensitive points give all their values, and other points those that scatter by their nature.
pub fn judge(comparisons: &[Comparison]) -> Vec<Distribution> {
    let mut pools: BTreeMap<String, Vec<Quantity>> = BTreeMap::new();
    for comparison in comparisons.iter().filter(|comparison| comparison.finding != Finding::Differs) {
        let is_pooled = |quantity: &&Quantity| {
            (comparison.finding == Finding::Sensitive || quantity.scatter.is_some())
                && quantity.values.iter().all(|value| value.is_finite())
        };
        let numbers = comparison.quantities.iter().filter(is_pooled).cloned();
        for quantity in numbers.chain(comparison.labels.iter().flat_map(as_fractions)) {
            pools.entry(quantity.name.clone()).or_default().push(quantity);
        }
    }
    let limit = deviations(FALSE_ALARM / (4 * pools.len().max(1)) as f64);
    pools.into_iter().map(|(name, pool)| test(name, &pool, limit)).collect()
}

/// For each of two verdicts, whether each side has it.
fn as_fractions((column, labels): &(String, [String; 2])) -> [Quantity; 2] {
    [0, 1].map(|side| Quantity {
        name: format!("{column} `{}`", labels[side]),
        values: [side == 0, side == 1].map(f64::from),
        size: 1.0,
        tolerance: 0.0,
        scatter: None,
    })
}

fn test(name: String, pool: &[Quantity], limit: f64) -> Distribution {
    let middle = quantile(&mut pool.iter().flat_map(|pair| pair.values).collect::<Vec<_>>(), 0.5);
    let statistic = |measure: &dyn Fn(f64) -> f64| {
        let differences = pool.iter().map(|pair| (measure(pair.values[0]) - measure(pair.values[1]), pair));
        signed_ranks(
            differences
                .filter(|(apart, pair)| apart.abs() > pair.tolerance * pair.size)
                .map(|(apart, _)| apart)
                .collect(),
        )
    };
    let (shift, widening) = (statistic(&|value| value), statistic(&|value| (value - middle).abs()));
    let means = [0, 1].map(|side| pool.iter().map(|pair| pair.values[side]).sum::<f64>() / pool.len() as f64);
    Distribution {
        name,
        pairs: pool.len(),
        means,
        shift,
        widening,
        differs: shift.abs().max(widening.abs()) > limit,
    }
}

/// The sum of the signed ranks, in its standard deviations. Equal sizes share a rank.
fn signed_ranks(mut differences: Vec<f64>) -> f64 {
    differences.sort_by(|a, b| a.abs().total_cmp(&b.abs()));
    let (mut sum, mut variance, mut passed) = (0.0, 0.0, 0);
    for equals in differences.chunk_by(|a, b| a.abs() == b.abs()) {
        let rank = passed as f64 + 0.5 * (equals.len() + 1) as f64;
        sum += rank * equals.iter().map(|difference| difference.signum()).sum::<f64>();
        variance += rank * rank * equals.len() as f64;
        passed += equals.len();
    }
    if variance > 0.0 { sum / variance.sqrt() } else { 0.0 }
}

/// How far out a normal distribution's tail has this small a fraction, by its asymptotic form.
fn deviations(tail: f64) -> f64 {
    let square = -2.0 * tail.ln();
    (square - (TAU * square).ln()).sqrt()
}
