//! Compares one stored row with the reference's row for the same point.

use crate::job::{Column, ColumnKind, Command, Job, Table};

const TOLERANCE: f64 = 1e-3;
/// A multiplier's or an exponent's error, as a share of its size or of a unit multiplier.
const MULTIPLIER_TOLERANCE: f64 = 0.02;
/// Two chaotic runs' growth a pulse may differ by this over the root of the pulses: about four deviations.
const SAMPLING_SPREAD: f64 = 6.0;

#[derive(Default)]
pub struct Comparison {
    /// One side is `undecided`, so there is no verdict to agree on.
    pub is_undecided: bool,
    /// Trajectories part here, so only verdicts and statistics are compared.
    pub is_chaotic: bool,
    pub differences: Vec<String>,
    /// Relative errors, by column.
    pub errors: Vec<(String, f64)>,
}

/// One point's row of a table.
#[derive(Clone, Copy)]
pub struct Row<'t> {
    pub table: &'t Table,
    pub cells: &'t [f64],
}

impl Row<'_> {
    fn get(self, name: &str) -> f64 {
        self.table.find(name).map_or(f64::NAN, |(_, offset)| self.cells[offset])
    }

    fn text(self, column: &Column) -> String {
        let cell = self.get(&column.name);
        match column.kind {
            ColumnKind::Flags(_) => column.flagged(cell),
            ColumnKind::Category(_) => column.label(cell).into(),
            _ if cell.is_nan() => String::new(),
            _ => format!("{}", cell as f32),
        }
    }

    fn label(self, name: &str) -> String {
        self.table.find(name).map_or(String::new(), |(column, _)| self.text(column))
    }
}

/// `sizes` gives each column's typical size. `perturbed` is the reference's row at a looser tolerance,
/// which shows whether an ensemble's point is too sensitive for its states to be compared.
pub fn compare(
    job: &Job,
    stored: Row,
    reference: Row,
    perturbed: Option<Row>,
    sizes: &dyn Fn(&str) -> f64,
) -> Comparison {
    let regimes = [stored, reference].map(|row| row.label("regime"));
    let error = |row: Row, name: &str| {
        let (found, true_value) = (row.get(name), reference.get(name));
        let floor = if name.starts_with("multiplier") { 0.1 } else { 0.01 * sizes(name) };
        if found == true_value { 0.0 } else { (found - true_value).abs() / true_value.abs().max(floor) }
    };
    let judged = || {
        stored
            .table
            .columns
            .iter()
            .filter(|column| column.inner.is_none() && !matches!(&*column.name, "precision" | "doubt"))
    };
    let is_float = |column: &&Column| matches!(column.kind, ColumnKind::Float(_));
    let is_sensitive = perturbed.is_some_and(|row| {
        judged().filter(is_float).any(|column| error(row, &column.name) > 0.01 * TOLERANCE)
    });
    let mut comparison = Comparison {
        is_undecided: regimes.iter().any(|regime| regime == "undecided"),
        is_chaotic: is_sensitive || matches!(&*regimes[1], "chaotic" | "quasiperiodic"),
        ..Comparison::default()
    };
    let differs = |column: &Column| {
        format!("{} `{}`, reference `{}`", column.name, stored.text(column), reference.text(column))
    };
    let verdicts = judged().filter(|column| !(is_float(column) || is_sensitive && column.name == "pulses"));
    comparison.differences =
        verdicts.filter(|column| stored.text(column) != reference.text(column)).map(differs).collect();
    let has_failed = !matches!(&*reference.label("status"), "" | "done" | "stopped")
        || (job.command != Command::Existence
            && job.command != Command::Ensemble
            && reference.get("lyapunov").is_nan());
    if !comparison.differences.is_empty() || comparison.is_undecided || has_failed || is_sensitive {
        return comparison;
    }

    for column in judged().filter(is_float) {
        let (name, error) = (column.name.as_str(), error(stored, &column.name));
        let apart = (stored.get(name) - reference.get(name)).abs();
        let is_off = match name {
            "lyapunov" if comparison.is_chaotic => {
                apart / reference.get("pulse_rate")
                    > SAMPLING_SPREAD / (job.settings.record.unwrap_or(512) as f64).sqrt()
            }
            "lyapunov" => {
                let multiplier = |row: Row| (row.get(name) * row.get("period")).exp();
                error > MULTIPLIER_TOLERANCE
                    && (multiplier(stored) - multiplier(reference)).abs() > MULTIPLIER_TOLERANCE
            }
            _ if comparison.is_chaotic => false,
            _ if name.starts_with("multiplier") => error > MULTIPLIER_TOLERANCE,
            // Extremes and means come with the verdict, and are reported but not judged.
            _ => error > TOLERANCE && (name == "period" || job.command == Command::Ensemble),
        };
        comparison.differences.extend(is_off.then(|| differs(column)));
        if !error.is_nan() {
            comparison.errors.push((
                if comparison.is_chaotic { format!("{name} (aperiodic)") } else { name.into() },
                error,
            ));
        }
    }
    comparison
}
