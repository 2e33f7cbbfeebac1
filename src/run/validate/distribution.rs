//! Wilcoxon signed-rank tests for the values that cannot be compared point by point, such as those of chaotic trajectories.
//!
//! If the stored values and the reference's have the same distribution, each member of a pair is equally likely to be
//! the greater, and to be the farther from the median. The first property tests location, and the second tests spread.

use std::collections::BTreeMap;
use std::f64::consts::TAU;

use super::compare::{Comparison, Finding};
use super::quantities::{Quantity, quantile};

/// The family-wise significance level: the probability that a correct result fails any of the tests.
const FALSE_ALARM: f64 = 0.002;
/// The fewest pairs for which passing a test counts as evidence of agreement.
pub const MIN_PAIRS: usize = 20;

pub struct Distribution {
    pub name: String,
    pub pairs: usize,
    pub means: [f64; 2],
    /// The z-score of the test of location. It is positive if the stored values tend to exceed the reference's.
    pub shift: f64,
    /// The z-score of the test of spread. It is positive if the stored values are more widely spread.
    pub widening: f64,
    pub differs: bool,
}

/// Pools the pairs of values by quantity, and tests each pool. Sensitive points contribute all their quantities, and
/// points that agree contribute those that inherently vary between runs.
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
    // The Bonferroni correction, for two two-sided tests on each pool.
    let limit = deviations(FALSE_ALARM / (4 * pools.len().max(1)) as f64);
    pools.into_iter().map(|(name, pool)| test(name, &pool, limit)).collect()
}

/// Converts a pair of differing labels into two indicator quantities, one for each label: 1 on the side that has it, else 0.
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

/// The z-score of Wilcoxon's signed-rank statistic. Tied magnitudes share their mean rank.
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

/// The z at which the standard normal distribution's upper tail has probability `tail`, by the asymptotic formula.
fn deviations(tail: f64) -> f64 {
    let square = -2.0 * tail.ln();
    (square - (TAU * square).ln()).sqrt()
}
