//! Compares one stored row with the reference's row for the same point.

use super::quantities::{Quantity, Reader, Row};
use crate::job::Key;

/// A point is sensitive if the change in its results, in tolerances, exceeds this multiple of the initial perturbation.
const PARTED: f64 = 1e5;
/// The largest initial perturbation to which the stored row's integration errors are assumed to be equivalent.
const MAX_PERTURBATION: f64 = 1e-4;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Finding {
    Agrees,
    Differs,
    /// The reference itself gives another answer from a nearby start.
    Sensitive,
    /// One side is `undecided` or `stiff`, so there is no verdict to agree on.
    Unanswered,
}

pub struct Comparison {
    pub finding: Finding,
    pub differences: Vec<String>,
    pub quantities: Vec<Quantity>,
    /// The verdicts that differ: each one's column name, with the stored label and the reference's.
    pub labels: Vec<(String, [String; 2])>,
}

fn is_unanswered(row: Row) -> bool {
    [Key::Regime, Key::Status].iter().any(|name| matches!(&*row.label(name), "undecided" | "stiff"))
}

/// A quantity's error divided by the error allowed, so that a ratio above 1 is a disagreement.
fn error_ratio(quantity: &Quantity) -> f64 {
    match quantity.error() {
        0.0 => 0.0,
        f64::INFINITY => f64::INFINITY,
        error => {
            error / (quantity.tolerance + quantity.scatter.map_or(0.0, |scatter| scatter / quantity.size))
        }
    }
}

impl Comparison {
    pub fn new(reader: &Reader, rows: [Row; 2]) -> Self {
        let of_column = |name: &String| (name.clone(), rows.map(|row| row.label(name)));
        let labels = reader.labels(rows[0].table).map(|column| of_column(&column.name));
        let labels: Vec<_> = labels.filter(|(_, [found, true_one])| found != true_one).collect();
        let is_answered = !rows.into_iter().any(is_unanswered);
        let quantities = if labels.is_empty() && is_answered { reader.quantities(rows) } else { Vec::new() };
        let text = |value: f64| if value.is_nan() { String::new() } else { format!("{:.6e}", value) };
        let numbers = quantities.iter().filter(|quantity| error_ratio(quantity) > 1.0);
        let differences: Vec<String> = (labels.iter().cloned())
            .chain(numbers.map(|quantity| (quantity.name.clone(), quantity.values.map(text))))
            .map(|(name, [found, true_one])| format!("{name} `{found}`, reference `{true_one}`"))
            .collect();
        let finding = match differences.is_empty() {
            _ if !is_answered => Finding::Unanswered,
            true => Finding::Agrees,
            false => Finding::Differs,
        };
        Self { finding, differences, quantities, labels }
    }

    fn distance(&self) -> f64 {
        self.quantities.iter().map(error_ratio).fold(0.0, f64::max)
    }

    /// Marks this point as sensitive if a perturbed start changes the reference's verdict, or is amplified enough to explain
    /// the stored row's error. `perturbed` compares the perturbed reference run with the unperturbed one.
    pub fn excuse_by(&mut self, perturbed: &Self, perturbation: f64) {
        let gain = perturbed.distance() / perturbation.abs();
        let has_parted =
            gain > PARTED && self.labels.is_empty() && self.distance() <= MAX_PERTURBATION * gain;
        if has_parted || !perturbed.labels.is_empty() {
            self.finding = Finding::Sensitive;
        }
    }
}
