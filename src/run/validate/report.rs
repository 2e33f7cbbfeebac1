//! A validation's findings, as text.

use std::collections::BTreeMap;

use super::compare::{Comparison, Finding};
use super::distribution::{Distribution, MIN_PAIRS};
use super::naive;
use super::quantities::quantile;
use super::verdicts::Check;

const LISTED: usize = 20;

pub struct Report {
    pub text: String,
}

/// The 95% Wilson score interval for a proportion `fraction` observed in `count` trials.
fn confidence_interval(fraction: f64, count: f64) -> [f64; 2] {
    const Z: f64 = 1.96;
    let centre = fraction + Z * Z / (2.0 * count);
    let spread = Z * (fraction * (1.0 - fraction) / count + Z * Z / (4.0 * count * count)).sqrt();
    [centre - spread, centre + spread].map(|end| end / (1.0 + Z * Z / count))
}

impl Report {
    pub fn new(heading: &str) -> Self {
        Self { text: format!("{heading}\n") }
    }

    pub fn line(&mut self, line: String) {
        self.text += &(line + "\n");
    }

    /// Reports how many points agree. Returns their fraction among the points that could be compared, if there are any.
    pub fn agreement(&mut self, label: &str, comparisons: &[Comparison]) -> Option<f64> {
        let count =
            |finding: Finding| comparisons.iter().filter(|comparison| comparison.finding == finding).count();
        let (agreeing, compared) = (count(Finding::Agrees), count(Finding::Agrees) + count(Finding::Differs));
        let fraction = (compared > 0).then(|| agreeing as f64 / compared as f64);
        self.line(fraction.map_or(format!("{label:<11} no point was compared by itself"), |fraction| {
            let [low, high] = confidence_interval(fraction, compared as f64).map(|end| 100.0 * end);
            let percent = 100.0 * fraction;
            format!("{label:<11} {agreeing} of {compared} decided points agree: {percent:.2}% (95% confidence interval {low:.2}% to {high:.2}%)")
        }));
        for (finding, why) in [
            (Finding::Sensitive, "are too sensitive to compare one by one: nearby starts part"),
            (Finding::Unanswered, "are not compared: one side is undecided or stiff"),
        ] {
            if count(finding) > 0 {
                self.line(format!("{:<11} {} points {why}", "", count(finding)));
            }
        }
        fraction
    }

    pub fn naive_checks(&mut self, checks: &[Check]) {
        let count = |wanted: Check| checks.iter().filter(|&&check| check == wanted).count();
        let (confirmed, transient) = (count(Check::Confirmed), count(Check::TransientChaos));
        if !checks.is_empty() {
            let (decided, others) = (confirmed + count(Check::Contradicted), count(Check::Inconclusive));
            self.line(format!("verdicts    the naive classifier confirms {confirmed} of {decided}, and cannot judge {others} more"));
        }
        if transient > 0 {
            self.line(format!(
                "{:<11} {transient} chaotic points settle within {} pulses; a longer --transient would show that",
                "", naive::PULSES
            ));
        }
    }

    pub fn undecided(&mut self, count: usize, total: usize) {
        self.line(format!("undecided   {:.3}% of all {total} points", 100.0 * count as f64 / total as f64));
    }

    /// Reports quantiles of each quantity's relative error. Returns the errors by quantity, in ascending order.
    pub fn errors(&mut self, comparisons: &[Comparison]) -> BTreeMap<String, Vec<f64>> {
        let mut errors: BTreeMap<String, Vec<f64>> = BTreeMap::new();
        let compared = comparisons.iter().filter(|comparison| comparison.finding != Finding::Sensitive);
        for quantity in compared.flat_map(|comparison| &comparison.quantities) {
            if quantity.scatter.is_none()
                && !quantity.values[1].is_nan()
                && !quantity.name.ends_with(", count")
            {
                errors.entry(quantity.name.clone()).or_default().push(quantity.error());
            }
        }
        if !errors.is_empty() {
            self.line(format!(
                "\n{:<28} {:>7} {:>9} {:>9} {:>9}",
                "relative error", "points", "median", "99%", "largest"
            ));
        }
        for (name, errors) in &mut errors {
            let [median, high, largest] = [0.5, 0.99, 1.0].map(|fraction| quantile(errors, fraction));
            self.line(format!("{name:<28} {:>7} {median:>9.1e} {high:>9.1e} {largest:>9.1e}", errors.len()));
        }
        errors
    }

    pub fn distributions(&mut self, distributions: &[Distribution]) {
        let distributions: Vec<&Distribution> =
            distributions.iter().filter(|one| one.differs || one.pairs >= MIN_PAIRS).collect();
        if distributions.is_empty() {
            return;
        }
        let heading = "judged as a distribution";
        self.line(format!(
            "\n{heading:<28} {:>7} {:>11} {:>11} {:>7} {:>7}",
            "points", "mean", "reference", "shift", "spread"
        ));
        for Distribution { name, pairs, means: [mean, true_mean], shift, widening, differs } in distributions
        {
            let verdict = if *differs { "  differs" } else { "" };
            self.line(format!("{name:<28} {pairs:>7} {mean:>11.3e} {true_mean:>11.3e} {shift:>+6.1}σ {widening:>+6.1}σ{verdict}"));
        }
    }

    pub fn differing(&mut self, names: &[&str], places: &[Vec<f64>], comparisons: &[Comparison]) {
        let differing =
            places.iter().zip(comparisons).filter(|(_, comparison)| comparison.finding == Finding::Differs);
        // List each point once, although it may be in both the random sample and the border sample.
        let is_first = |place: &Vec<f64>| {
            places.iter().find(|other| *other == place).is_some_and(|first| std::ptr::eq(first, place))
        };
        let differing = differing.filter(|(place, _)| is_first(place));
        for (count, (place, comparison)) in differing.enumerate().take(LISTED) {
            if count == 0 {
                self.line("\npoints that differ".into());
            }
            let place: Vec<String> =
                names.iter().zip(place).map(|(name, value)| format!("{name}={value}")).collect();
            self.line(format!("  {}: {}", place.join(" "), comparison.differences.join("; ")));
        }
    }
}
