//! Numerical layers: finds a column's range and colour ramp, and detects a column that varies only by numerical error.

use crate::compiler::{Kind, Needs, System};
use crate::error::Result;
use crate::job::{ColumnKind, Command, Key, Measure, Names, Storage, status_cell};
use crate::plot::Subject;
use crate::plot::canvas::palette::{self, Colour, SILVER, SKY};
use crate::plot::canvas::{Entry, Ramp, Scale, Swatch, rounded};
use crate::plot::grid::{Cells, Selection, Spread};
use crate::record::Status;

const OWN_LABELS: [(Key, &str); 8] = [
    (Key::Lyapunov, "largest Lyapunov exponent"),
    (Key::PulseRate, "pulses per unit time"),
    (Key::Locking, "pulses per period of the forcing"),
    (Key::MultiplierRe, "leading multiplier, real part"),
    (Key::MultiplierIm, "leading multiplier, imaginary part"),
    (Key::Time, "time reached"),
    (Key::Period, "period"),
    (Key::Pulses, "pulses"),
];
const STATE_LABELS: [(Measure, &str, &str); 6] = [
    (Measure::Min, "least ", ""),
    (Measure::Mean, "mean ", ""),
    (Measure::Max, "greatest ", ""),
    (Measure::Low, "least sample of ", ""),
    (Measure::High, "greatest sample of ", ""),
    (Measure::After, "", " after the pulse"),
];
/// The number of positions along x that are sampled to estimate a state's magnitude.
const SIZE_SAMPLE: usize = 16;

pub struct Quantity {
    pub column: String,
    /// The columns to read: `column`, preceded by `status` if it is a final state of an ensemble.
    pub columns: Vec<String>,
    pub label: String,
    spread: Spread,
    /// The colour ramp, or `None` if the values differ only by numerical error.
    pub ramp: Option<Ramp>,
    /// The colour of a cell that has no value.
    empty: Colour,
}

impl Quantity {
    /// Scans a column's shown values and chooses their colour ramp. Its limits are the user's if given, else quantiles
    /// that exclude outliers, else the full range. Strongly skewed positive values get a logarithmic ramp.
    pub fn survey(column: &str, subject: Subject, selection: &Selection, cells: &Cells) -> Result<Self> {
        let is_end_state = subject.job.command == Command::Ensemble
            && ![Key::Time, Key::Pulses].map(Key::name).contains(&column);
        let columns: Vec<String> = is_end_state
            .then_some(Key::Status.name())
            .into_iter()
            .chain([column])
            .map(String::from)
            .collect();
        let (spread, label) =
            (Spread::of_rows(selection, cells, &columns, Self::value)?, label(subject, cells, column));
        let stored = match cells.column(column).map(|column| &column.kind) {
            Some(ColumnKind::Float(Storage::F16)) => 1e-3,
            Some(ColumnKind::Float(Storage::F32)) => 4.0 * f64::from(f32::EPSILON),
            _ => 0.0,
        };
        let (fraction, size) =
            (subject.noise().max(stored), size_of_state(column, subject, selection, cells)?);
        let is_real = |[low, high]: &[f64; 2]| high - low > fraction * low.abs().max(high.abs()).max(size);
        let is_signed = column == Key::Lyapunov.name();
        let usual = if is_signed {
            signed_ends(&spread.sorted)
        } else {
            [0.01, 0.99].map(|at| quantile(&spread.sorted, at))
        };
        let ends =
            subject.ends_of(column).or(Some(usual).filter(is_real)).or(Some(spread.extent).filter(is_real));
        let ramp = ends.map(|[low, high]| {
            let is_lopsided = high > 50.0 * low && quantile(&spread.sorted, 0.5) < 0.15 * high;
            let is_given = subject.ends_of(column).is_some();
            // With `--log`, an automatic lower limit of zero is raised to the 1% quantile of the positive values.
            let positive = &spread.sorted[spread.sorted.partition_point(|value| *value <= 0.0)..];
            let low = match quantile(positive, 0.01) {
                least if subject.options.log && !is_given && low == 0.0 && least > 0.0 && least < high => {
                    least
                }
                _ => low,
            };
            let log = low > 0.0 && (subject.options.log || is_lopsided && !is_given);
            let scale =
                Scale { log, ..Scale::new(&label, if log { low.max(1e-30 * high) } else { low }, high) };
            Ramp::new(scale, is_signed, subject.framing.palette)
        });
        let shades = ramp.as_ref().map_or(&[SKY][..], |ramp| &ramp.shades);
        let empty = if shades.iter().any(|shade| shade.looks_like(SILVER)) {
            palette::farthest_from(shades)
        } else {
            SILVER
        };
        Ok(Self { column: column.into(), columns, label, spread, ramp, empty })
    }

    /// Extracts the value from a row of `columns`. The final state of a diverged trajectory is meaningless, and gives NaN.
    pub fn value(row: &[f64]) -> f64 {
        match *row {
            [status, _] if status == status_cell(Status::Diverged) => f64::NAN,
            _ => row[row.len() - 1],
        }
    }

    pub fn colour(&self, value: f64) -> Colour {
        if value.is_nan() { self.empty } else { self.ramp.as_ref().map_or(SKY, |ramp| ramp.colour(value)) }
    }

    /// Describes a quantity that does not vary, as a phrase to follow its label.
    pub fn flatness(&self) -> String {
        match self.spread.extent {
            [low, high] if low > high => "has no finite value".into(),
            // The variation is only numerical error, so if it is large relative to the values, they are noise about zero.
            [low, high] if high - low > 0.01 * low.abs().max(high.abs()) => "is 0 throughout".into(),
            [low, high] => format!("is {} throughout", rounded(0.5 * (low + high), 4)),
        }
    }

    pub fn entries(&self) -> Vec<Entry> {
        let is_flat = self.ramp.is_none() && !self.spread.sorted.is_empty();
        let flat = is_flat.then(|| (Swatch::Area(SKY), format!("{} {}", self.label, self.flatness())));
        flat.into_iter()
            .chain(self.spread.has_empty_cells.then(|| (Swatch::Area(self.empty), "no value".into())))
            .collect()
    }

    /// The y axis for plotting the quantity against one swept name.
    pub fn axis(&self, subject: Subject) -> Scale {
        let [low, high] = self.spread.extent;
        let scale = match self.ramp {
            _ if self.column == Key::Lyapunov.name() => exponent_axis(&self.label, &self.spread),
            None if low <= high => {
                Scale::new(&self.label, low - 0.1 * low.abs().max(1e-2), high + 0.1 * high.abs().max(1e-2))
            }
            _ => Scale::fitted(&self.label, [low, high].into_iter(), subject.options.log && low > 0.0),
        };
        subject.framed(&self.column, scale)
    }
}

fn label(subject: Subject, cells: &Cells, column: &str) -> String {
    let of_state = |state: usize| {
        let (name, label) = (subject.state_name(state), subject.state_label(state));
        if subject.job.command == Command::Ensemble {
            let names = Names { command: Command::Ensemble, model: subject.model, columns: cells.columns() };
            return (names.value(name) == column).then_some(label);
        }
        let (_, before, after) = STATE_LABELS.iter().find(|(measure, ..)| measure.of(name) == column)?;
        Some(format!("{before}{label}{after}"))
    };
    let own = OWN_LABELS.iter().find(|(key, _)| key.name() == column).map(|(_, label)| label.to_string());
    own.or_else(|| (0..subject.model.reported_count()).find_map(of_state)).unwrap_or(column.into())
}

/// The typical magnitude of the state whose statistic `column` is, which sets the scale of its absolute error. Zero for
/// other columns, and for a population, whose error is relative to each value.
fn size_of_state(column: &str, subject: Subject, selection: &Selection, cells: &Cells) -> Result<f64> {
    let name = Measure::STATISTICS.iter().find_map(|measure| column.strip_suffix(measure.suffix()));
    let Some((name, state)) = name.and_then(|name| Some((name, subject.model.state_position(name)?))) else {
        return Ok(0.0);
    };
    let system = System::new(subject.model, &subject.job.grid.names(), Needs::default())?;
    if system.coordinates[system.in_file_order[state]].kind != Kind::Plain {
        return Ok(0.0);
    }
    let mut sample = selection.clone();
    sample.across.step *= sample.across.len().div_ceil(SIZE_SAMPLE);
    // Use the median, since a few trajectories may be diverging.
    let typical =
        |measure: Measure| Ok(quantile(&Spread::of(&sample, cells, &measure.of(name))?.sorted, 0.5).abs());
    Ok(f64::max(typical(Measure::Min)?, typical(Measure::Max)?))
}

fn quantile(sorted: &[f64], fraction: f64) -> f64 {
    sorted.get((fraction * sorted.len().saturating_sub(1) as f64) as usize).copied().unwrap_or(0.0)
}

/// The limits of a diverging colour ramp, from quantiles of the negative and positive values. If one side's range is
/// negligible, it is given about the range of the other.
fn signed_ends(sorted: &[f64]) -> [f64; 2] {
    let (negative, positive) = sorted.split_at(sorted.partition_point(|value| *value < 0.0));
    let (low, high) = (quantile(negative, 0.2), quantile(positive, 0.99));
    let or_mirrored = |end: f64| if end > 0.02 * (high - low) { end } else { high - low };
    [-or_mirrored(-low), or_mirrored(high)]
}

/// An axis for Lyapunov exponents. They tend to −∞ at superstable cycles, so the low end is
/// clipped to keep their sign readable.
pub fn exponent_axis(label: &str, Spread { sorted, extent, .. }: &Spread) -> Scale {
    let (low, high) = (quantile(sorted, 0.02).min(0.0), extent[1].max(0.0));
    let typical = quantile(&sorted[..sorted.partition_point(|value| *value < 0.0)], 0.5);
    Scale::fitted(label, [low.max((4.0 * typical).min(-3.0 * high)), high].into_iter(), false)
}
