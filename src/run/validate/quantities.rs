//! Extracts from a row the labels and numbers that a recomputation must reproduce, with a tolerance for each number.

use std::f64::consts::TAU;

use crate::compiler::{Coordinate, Kind, System, whole_turns};
use crate::engine::BINS;
use crate::job::{Column, ColumnKind, Command, Job, Key, METHODS, Measure, Names, Table};
use crate::scenario::Model;

/// The relative tolerance for times, rates and an ensemble's states.
const TOLERANCE: f64 = 1e-3;
/// The relative tolerance for states measured on an attractor or an orbit, such as extremes and means.
const STATISTIC_TOLERANCE: f64 = 5e-3;
/// The relative tolerance for Floquet multipliers and Lyapunov exponents.
const MULTIPLIER_TOLERANCE: f64 = 0.02;
/// The smallest size against which a multiplier's error is measured. For a cycle's exponent, it is divided by the period.
const MIN_MULTIPLIER: f64 = 0.1;
/// Two aperiodic runs' Lyapunov exponents per pulse may differ by this over √pulses, about four standard deviations.
const SAMPLING_SPREAD: f64 = 6.0;
const USUAL_RECORD: usize = 512;
/// A value's error is measured against at least this fraction of its state's typical size in the sample.
const MIN_FRACTION: f64 = 0.01;
/// A state whose typical size is below this fraction of the largest state's is treated as pure rounding error.
const ROUNDING: f64 = 1e-12;

#[derive(Clone, Copy)]
pub struct Row<'t> {
    pub table: &'t Table,
    pub cells: &'t [f64],
}

impl<'t> Row<'t> {
    pub fn of(table: &'t Table, index: usize) -> Self {
        Self { table, cells: &table.cells[index * table.width()..][..table.width()] }
    }

    fn all(self, name: impl AsRef<str>) -> &'t [f64] {
        self.table.find(name).map_or(&[], |(column, offset)| &self.cells[offset..][..column.cells()])
    }

    pub fn get(self, name: impl AsRef<str>) -> f64 {
        self.all(name).first().copied().unwrap_or(f64::NAN)
    }

    pub fn label(self, name: impl AsRef<str>) -> String {
        let Some((column, _)) = self.table.find(&name) else { return String::new() };
        match (&column.kind, self.get(name)) {
            (ColumnKind::Flags(_), cell) => column.flagged(cell),
            (ColumnKind::Category(_), cell) => column.label(cell).into(),
            (_, cell) if cell.is_nan() => String::new(),
            (_, cell) => cell.to_string(),
        }
    }
}

/// One number to be compared. `values` holds the stored value, followed by the reference's.
#[derive(Clone)]
pub struct Quantity {
    pub name: String,
    pub values: [f64; 2],
    /// The scale by which the difference is divided to give the relative error.
    pub size: f64,
    /// The largest relative error that is accepted.
    pub tolerance: f64,
    /// For a quantity that inherently varies between runs, the absolute difference that is allowed beyond the tolerance.
    pub scatter: Option<f64>,
}

impl Quantity {
    /// The relative error. It is infinite if exactly one of the two cells is empty.
    pub fn error(&self) -> f64 {
        match self.values {
            [found, true_one] if found == true_one || found.is_nan() && true_one.is_nan() => 0.0,
            [found, true_one] if !(found - true_one).is_finite() => f64::INFINITY,
            [found, true_one] => (found - true_one).abs() / self.size,
        }
    }

    fn scattered(self, is_so: bool, by: f64) -> Self {
        Self { scatter: if is_so { Some(by) } else { self.scatter }, ..self }
    }
}

/// The placeholder coordinate for a value that is not a state, such as an output.
const PLAIN: Coordinate = Coordinate { state: 0, kind: Kind::Plain, is_passive: false, is_angle: false };

struct State {
    name: String,
    coordinate: Coordinate,
    min_size: f64,
}

/// Interprets a job's rows as the labels and quantities to be compared.
pub struct Reader<'j> {
    job: &'j Job,
    states: Vec<State>,
    min_exponent: f64,
}

/// The minimum, maximum, mean and count of some weighted samples.
#[derive(Clone, Copy)]
struct Summary([f64; 4]);

impl Summary {
    fn of(weighted: impl Iterator<Item = (f64, f64)>) -> Self {
        let (mut least, mut greatest, mut sum, mut count) = (f64::NAN, f64::NAN, 0.0, 0.0);
        for (value, weight) in weighted.filter(|(value, weight)| value.is_finite() && *weight > 0.0) {
            (least, greatest) = (least.min(value), greatest.max(value));
            (sum, count) = (sum + weight * value, count + weight);
        }
        Self([least, greatest, sum / count, count])
    }
}

pub fn quantile(values: &mut [f64], fraction: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values.get((fraction * values.len().saturating_sub(1) as f64).round() as usize).copied().unwrap_or(0.0)
}

/// The typical size of the values in these columns: the upper quartile of their finite magnitudes.
fn usual_size(table: &Table, columns: &[String]) -> f64 {
    let values = columns.iter().flat_map(|name| table.values(name));
    quantile(&mut values.filter(|value| value.is_finite()).map(f64::abs).collect::<Vec<_>>(), 0.75)
}

impl<'j> Reader<'j> {
    pub fn new(job: &'j Job, model: &Model, system: &System, reference: &Table) -> Self {
        let names: Vec<&str> = model.reported_names().take(system.layout.reported()).collect();
        let own_names = Names { command: job.command, model, columns: &reference.columns };
        let columns_of = |state: usize| match job.command {
            Command::Ensemble => vec![own_names.value(names[state])],
            _ => [Measure::Min, Measure::Max, Measure::After, Measure::Low, Measure::High]
                .map(|measure| measure.of(names[state]))
                .into(),
        };
        let sizes: Vec<f64> =
            (0..names.len()).map(|state| usual_size(reference, &columns_of(state))).collect();
        let largest = sizes.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
        let state = |k: usize| State {
            name: if job.command == Command::Ensemble { columns_of(k).remove(0) } else { names[k].into() },
            coordinate: system.in_file_order.get(k).map_or(PLAIN, |&i| system.coordinates[i]),
            min_size: MIN_FRACTION * if sizes[k] > ROUNDING * largest { sizes[k] } else { largest },
        };
        let min_exponent = MIN_FRACTION * usual_size(reference, &[Key::Lyapunov.into()]);
        Self { job, states: (0..names.len()).map(state).collect(), min_exponent }
    }

    /// The columns that hold verdicts, which must be equal.
    pub fn labels<'t>(&self, table: &'t Table) -> impl Iterator<Item = &'t Column> {
        let is_label =
            |column: &&Column| !matches!(column.kind, ColumnKind::Float(_)) && column.inner.is_none();
        let counts_pulses = self.job.command == Command::Ensemble;
        table.columns.iter().filter(is_label).filter(move |column| {
            !(column.is(Key::Precision)
                || column.is(Key::Doubt)
                || column.labels() == METHODS
                || counts_pulses && column.is(Key::Pulses))
        })
    }

    /// The numbers to compare between the stored row and the reference's, in that order. Their verdicts must be equal.
    pub fn quantities(&self, rows: [Row; 2]) -> Vec<Quantity> {
        let named = |name: &str| {
            let values = rows.map(|row| row.get(name));
            Quantity { name: name.into(), values, size: values[1].abs(), tolerance: TOLERANCE, scatter: None }
        };
        let plain = |key: Key| named(key.name());
        let of_state = |state: &State, measure: Measure| {
            let own = named(&measure.of(&state.name));
            Quantity { size: own.size.max(state.min_size), ..own }
        };
        let regime = rows[1].label(Key::Regime);
        let is_irregular = !(regime == "periodic"
            || regime == "equilibrium"
            || regime == "no-pulse" && !rows[1].get(Key::Lyapunov).is_nan());
        let mut quantities = Vec::new();
        match self.job.command {
            Command::Ensemble if matches!(&*rows[1].label(Key::Status), "done" | "stopped") => {
                quantities
                    .extend([plain(Key::Time), Quantity { size: 0.1 / TOLERANCE, ..plain(Key::Pulses) }]);
                quantities.extend(self.states.iter().map(|state| of_state(state, Measure::Value)));
            }
            Command::Ensemble => {}
            Command::Existence => {
                let multiplier = |key: Key| {
                    let own = plain(key);
                    Quantity { size: own.size.max(MIN_MULTIPLIER), tolerance: MULTIPLIER_TOLERANCE, ..own }
                };
                quantities.extend([
                    plain(Key::Period),
                    multiplier(Key::MultiplierRe),
                    multiplier(Key::MultiplierIm),
                ]);
                // The two runs may report different pulses of one orbit, or different orbits, such as mirror images.
                let is_ambiguous = self.job.settings.order.unwrap_or(1) > 1
                    || rows[1].get(Key::Orbits) > 1.0
                    || rows[1].get(Key::MultiplierRe).is_nan();
                let after = |state: &State| {
                    let own = Quantity {
                        tolerance: STATISTIC_TOLERANCE,
                        ..state.turned(of_state(state, Measure::After))
                    };
                    own.scattered(is_ambiguous || state.coordinate.is_passive, f64::INFINITY)
                };
                quantities.extend(self.states.iter().map(after));
            }
            Command::Map => {
                quantities.extend([plain(Key::Period), self.exponent(rows, is_irregular)]);
                let rates = [Key::PulseRate, Key::Locking]
                    .into_iter()
                    .filter(|key| rows[0].table.find(key).is_some());
                quantities
                    .extend(rates.map(plain).map(|rate| rate.clone().scattered(is_irregular, rate.size)));
                for state in &self.states {
                    let summaries =
                        rows.map(|row| Measure::STATISTICS.map(|measure| row.get(measure.of(&state.name))));
                    let mut own =
                        state.statistics(Measure::STATISTICS.map(Measure::suffix), summaries, is_irregular);
                    // Without pulses the measurement lasts a fixed number of steps, so an angle's range depends on the engine.
                    if state.coordinate.is_angle && is_irregular && regime == "no-pulse" {
                        own.iter_mut().for_each(|quantity| quantity.tolerance = f64::INFINITY);
                    }
                    quantities.extend(own);
                }
            }
            _ => {
                quantities.extend([plain(Key::Period), self.exponent(rows, is_irregular)]);
                quantities.extend(self.diagram(rows, is_irregular));
                // A cycle of order 1 has a single sampled value, so the ends of its histogram's range are compared directly.
                let is_single = |state: &&State| {
                    regime == "periodic" && rows[1].get(Key::Order) == 1.0 && !state.coordinate.is_passive
                };
                let end = |state: &State, measure: Measure| Quantity {
                    tolerance: STATISTIC_TOLERANCE,
                    ..state.turned(of_state(state, measure))
                };
                quantities.extend(
                    self.states
                        .iter()
                        .filter(is_single)
                        .flat_map(|state| [end(state, Measure::Low), end(state, Measure::High)]),
                );
            }
        }
        quantities
    }

    /// The Lyapunov exponent as a quantity. On an irregular attractor, its sampling error is allowed for.
    fn exponent(&self, rows: [Row; 2], is_irregular: bool) -> Quantity {
        let (values, period) = (rows.map(|row| row.get(Key::Lyapunov)), rows[1].get(Key::Period));
        let least = if period.is_nan() { self.min_exponent } else { MIN_MULTIPLIER / period };
        let own = Quantity {
            name: Key::Lyapunov.into(),
            values,
            size: values[1].abs().max(least),
            tolerance: MULTIPLIER_TOLERANCE,
            scatter: None,
        };
        let pulses = self.job.settings.record.unwrap_or(USUAL_RECORD) as f64;
        let spread = SAMPLING_SPREAD * rows[1].get(Key::PulseRate) / pulses.sqrt();
        own.scattered(is_irregular, if spread.is_nan() { f64::INFINITY } else { spread })
    }

    /// The quantities of a bifurcation diagram. Histograms and samples are compared by their minimum, maximum, mean and count,
    /// since two runs may start a cycle at different pulses.
    fn diagram(&self, rows: [Row; 2], is_irregular: bool) -> Vec<Quantity> {
        let order = rows[1].get(Key::Order).max(1.0);
        let mut quantities = Vec::new();
        let mut add = |state: &State, suffix: &str, summaries: [Summary; 2], grain: f64| {
            let counts = summaries.map(|summary| summary.0[3]);
            let names = ["least", "greatest", "mean"].map(|what| format!("{suffix}, {what}"));
            let values = summaries.map(|Summary([least, greatest, mean, _])| [least, greatest, mean]);
            let mut own = state.statistics(
                names.each_ref().map(String::as_str),
                values,
                is_irregular || counts[1] < order,
            );
            for (quantity, fraction) in own.iter_mut().zip([grain, grain, grain + order / counts[1]]) {
                quantity.tolerance += fraction * (values[1][1] - values[1][0]) / quantity.size;
            }
            quantities.extend(own);
            let name = format!("{}{suffix}, count", state.name);
            quantities.push(Quantity {
                name,
                values: counts,
                size: 1.0,
                tolerance: TOLERANCE,
                scatter: None,
            });
        };
        let of_samples =
            |name: &str| rows.map(|row| Summary::of(row.all(name).iter().map(|&sample| (sample, 1.0))));
        for state in &self.states {
            let of_density = |row: Row| {
                let [low, high] = [Measure::Low, Measure::High].map(|end| row.get(end.of(&state.name)));
                let centre = |bin: usize| match (bin as f64 + 0.5) / BINS as f64 {
                    fraction if self.job.settings.log_bins => low * (high / low).powf(fraction),
                    fraction => low + fraction * (high - low),
                };
                Summary::of(
                    row.all(Measure::Density.of(&state.name))
                        .iter()
                        .enumerate()
                        .map(|(bin, &count)| (centre(bin), count)),
                )
            };
            add(
                state,
                Measure::Density.suffix(),
                rows.map(of_density),
                if self.job.settings.log_bins { 0.05 } else { 2.0 / BINS as f64 },
            );
            for side in [Measure::Before, Measure::After] {
                add(state, side.suffix(), of_samples(&side.of(&state.name)), 0.0);
            }
        }
        add(
            &State { name: Key::Interval.into(), coordinate: PLAIN, min_size: 0.0 },
            "",
            of_samples(Key::Interval.name()),
            0.0,
        );
        quantities
    }
}

impl State {
    /// If this state is an angle, shifts the stored value by whole turns to lie nearest the reference's.
    fn turned(&self, mut quantity: Quantity) -> Quantity {
        if self.coordinate.is_angle {
            quantity.values[0] -= whole_turns(quantity.values[0] - quantity.values[1]);
        }
        quantity
    }

    /// The quantities for this state's minimum, maximum and mean. `rows` holds the stored three, then the reference's.
    fn statistics(&self, suffixes: [&str; 3], rows: [[f64; 3]; 2], is_irregular: bool) -> Vec<Quantity> {
        // A running total depends on when the measurement starts, so only its increase is compared.
        let rows = rows.map(|row| {
            if self.coordinate.is_passive && row[0] < row[1] { row.map(|value| value - row[0]) } else { row }
        });
        let [least, greatest, _] = rows[1];
        let (size, range) = (least.abs().max(greatest.abs()).max(self.min_size), greatest - least);
        let goes_round = self.coordinate.is_angle && (range > 0.5 * TAU || is_irregular);
        let widest = range.max(rows[0][1] - rows[0][0]);
        let quantity = |k: usize| {
            let (name, values) = (format!("{}{}", self.name, suffixes[k]), rows.map(|row| row[k]));
            // A population keeps its relative accuracy near zero, so a small value is judged against its own size. The
            // allowance grows with `depth`, the number of e-folds by which it lies below the state's size.
            let depth = (size / values[1].abs()).ln();
            let is_deep = self.coordinate.kind == Kind::Log
                && depth.is_finite()
                && least * greatest > 0.0
                && !is_irregular;
            let size = if is_deep { size.min(values[1].abs() * (1.0 + depth)) } else { size };
            let own = Quantity { name, values, size, tolerance: STATISTIC_TOLERANCE, scatter: None };
            if goes_round {
                own.scattered(true, f64::INFINITY)
            } else {
                self.turned(own).scattered(is_irregular, widest)
            }
        };
        (0..3).map(quantity).collect()
    }
}
