//! Recomputes a sample of a stored result on the reference engine, and reports how well they agree.

use std::collections::{BTreeMap, VecDeque};
use std::fmt::Write;

use clap::Args;

use super::compare::{Comparison, Row, compare};
use super::finish::note_figures;
use super::say;

use crate::error::{Error, Result, refuse};
use crate::job::{ColumnKind, Command, Device, Job, Outcomes, Settings, Table};
use crate::plot::{self, Checked};
use crate::schedule::{Hardware, Solver};
use crate::store::{Stored, describe_tiles};

const LISTED: usize = 20;
const PERTURBED_RTOL: f64 = 1e-6;

#[derive(Args)]
pub struct Validation {
    /// Points to recompute: half at random, half on the borders between regions
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = clap::value_parser!(u32).range(2..))]
    samples: u32,
    /// The seed of the sample
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// The least share of the random, decided points that must agree
    #[arg(long, value_name = "SHARE", default_value_t = 0.99)]
    threshold: f64,
    /// Draw no figure
    #[arg(long)]
    no_plot: bool,
}

/// A fair sample of a stream of points, in a fixed space.
struct Reservoir {
    room: usize,
    seen: u64,
    kept: Vec<(usize, Vec<f64>)>,
}

impl Reservoir {
    fn offer(&mut self, random: &mut fastrand::Rng, point: usize, row: &[f64]) {
        self.seen += 1;
        if self.kept.len() < self.room {
            self.kept.push((point, row.to_vec()));
        } else if let Some(place) = self.kept.get_mut(random.u64(..self.seen) as usize) {
            *place = (point, row.to_vec());
        }
    }
}

pub fn validate(stored: &mut Stored, options: &Validation, threads: usize) -> Result<()> {
    let job = &stored.manifest.job.clone();
    if !job.command.is_tiled() {
        refuse!(
            "`{}` runs on the reference, so there is nothing independent to check it against",
            job.command.name()
        );
    }
    if !(0.0..=1.0).contains(&options.threshold) {
        refuse!("--threshold is a share from 0 to 1, such as 0.999");
    }
    let (samples, undecided) = draw_sample(stored, options)?;
    let [at_random, on_borders] = [&samples[0].kept, &samples[1].kept];
    let rows: Vec<Vec<f64>> =
        at_random.iter().chain(on_borders).map(|(point, _)| job.grid.row(*point)).collect();
    let found = Table {
        columns: stored.tiles.columns.clone(),
        cells: at_random.iter().chain(on_borders).flat_map(|(_, row)| row.clone()).collect(),
    };
    let reference = recompute(stored, &rows, None, threads)?;
    let perturbed = (job.command == Command::Ensemble)
        .then(|| recompute(stored, &rows, Some(PERTURBED_RTOL), threads))
        .transpose()?;
    let sizes: BTreeMap<&str, f64> = reference
        .columns
        .iter()
        .map(|c| (&*c.name, quantile(&mut magnitudes(&reference, &c.name), 0.5)))
        .collect();
    let comparisons: Vec<Comparison> = (0..rows.len())
        .map(|k| {
            compare(
                job,
                row_of(&found, k),
                row_of(&reference, k),
                perturbed.as_ref().map(|table| row_of(table, k)),
                &|name| sizes[name],
            )
        })
        .collect();

    let mut report = format!("{} against the reference, seed {}\n", stored.folder.display(), options.seed);
    let share = agreement(&mut report, "at random", &comparisons[..at_random.len()]);
    agreement(&mut report, "on borders", &comparisons[at_random.len()..]);
    writeln!(
        report,
        "undecided   {:.3}% of all {} points",
        100.0 * undecided as f64 / job.grid.count() as f64,
        job.grid.count()
    )
    .ok();
    let errors = column_errors(&mut report, &comparisons);
    if job.command == Command::Ensemble {
        sensitive_statistics(&mut report, &found, &reference, &comparisons);
    }
    let differing = rows
        .iter()
        .zip(&comparisons)
        .filter(|(_, comparison)| !comparison.is_undecided && !comparison.differences.is_empty());
    for (count, (row, comparison)) in differing.enumerate().take(LISTED) {
        let place: Vec<String> =
            job.grid.names().iter().zip(row).map(|(name, value)| format!("{name}={value}")).collect();
        writeln!(
            report,
            "{}  {}: {}",
            if count == 0 { "\npoints that differ\n" } else { "" },
            place.join(" "),
            comparison.differences.join("; ")
        )
        .ok();
    }
    if !options.no_plot {
        let checked = |(k, (values, comparison)): (usize, (&Vec<f64>, &Comparison))| Checked {
            values: values.clone(),
            is_on_border: k >= at_random.len(),
            differs: !comparison.is_undecided && !comparison.differences.is_empty(),
        };
        let figure = plot::validation(
            stored,
            &rows.iter().zip(&comparisons).enumerate().map(checked).collect::<Vec<_>>(),
            &errors,
        );
        let files = figure.save(&stored.folder, "validation")?;
        note_figures(stored, &files)?;
        writeln!(report, "\nwrote {}", files[0].display()).ok();
    }
    say(report)?;
    match share {
        Some(share) if share >= options.threshold => Ok(()),
        Some(share) => Err(Error::Run(format!(
            "{:.2}% of the random points agree, below the threshold of {}%",
            100.0 * share,
            100.0 * options.threshold
        ))),
        None => Err(Error::Run("none of the random points is decided, so nothing could be checked".into())),
    }
}

fn row_of(table: &Table, index: usize) -> Row<'_> {
    Row { table, cells: &table.cells[index * table.width()..][..table.width()] }
}

/// The random points, the border points, and the count of undecided ones.
fn draw_sample(stored: &Stored, options: &Validation) -> Result<([Reservoir; 2], usize)> {
    let (job, tiling) = (&stored.manifest.job, &stored.tiles.tiling);
    let half = options.samples as usize / 2;
    let mut samples =
        [options.samples as usize - half, half].map(|room| Reservoir { room, seen: 0, kept: Vec::new() });
    let (mut random, mut undecided, mut missing) = (fastrand::Rng::with_seed(options.seed), 0, Vec::new());
    let layout = Table { columns: stored.tiles.columns.clone(), cells: Vec::new() };
    let outcomes = Outcomes::new(job.command, &layout);
    // A border lies between neighbours along either of the last two axes.
    let line = job
        .grid
        .shape()
        .last()
        .copied()
        .filter(|&length| length < job.grid.count() && length <= 1 << 20)
        .unwrap_or(1);
    let mut earlier = VecDeque::new();
    for tile in 0..tiling.count() {
        let Some(table) = stored.tiles.read(tile) else {
            missing.push(tile);
            continue;
        };
        for (point, row) in tiling.points(tile).zip(table.rows()) {
            let outcome = outcomes.of(row);
            undecided += usize::from(outcome.is_some_and(|outcome| outcome.name == "undecided"));
            samples[0].offer(&mut random, point, row);
            let beside = earlier.back().filter(|_| line == 1 || point % line > 0);
            if beside
                .into_iter()
                .chain(earlier.front().filter(|_| earlier.len() == line))
                .any(|other| *other != outcome)
            {
                samples[1].offer(&mut random, point, row);
            }
            earlier.push_back(outcome);
            earlier.drain(..earlier.len().saturating_sub(line));
        }
    }
    match missing.is_empty() {
        true => Ok((samples, undecided)),
        false => Err(Error::Run(format!(
            "the result is incomplete: tiles {} are missing or damaged; `pulsemap resume` computes them",
            describe_tiles(&missing)
        ))),
    }
}

fn recompute(stored: &Stored, rows: &[Vec<f64>], rtol: Option<f64>, threads: usize) -> Result<Table> {
    let own = &stored.manifest.job;
    let job = Job {
        device: Device::Reference,
        settings: Settings { rtol, atol: None, dt: None, ..own.settings.clone() },
        ..own.clone()
    };
    Solver::new(&job, &stored.setup, &Hardware::default())?.table_of(&job.grid.with_rows(rows), threads)
}

fn magnitudes(table: &Table, name: &str) -> Vec<f64> {
    table.values(name).into_iter().filter(|value| value.is_finite()).map(f64::abs).collect()
}

pub(super) fn quantile(values: &mut [f64], share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values.get((share * values.len().saturating_sub(1) as f64).round() as usize).copied().unwrap_or(0.0)
}

/// Reports a sample's share of agreement, with Wilson's 95% interval, and returns it.
fn agreement(report: &mut String, label: &str, comparisons: &[Comparison]) -> Option<f64> {
    const Z: f64 = 1.96;
    let decided: Vec<&Comparison> =
        comparisons.iter().filter(|comparison| !comparison.is_undecided).collect();
    let (count, agreeing) =
        (decided.len() as f64, decided.iter().filter(|comparison| comparison.differences.is_empty()).count());
    if decided.is_empty() {
        writeln!(report, "{label:<11} no decided points").ok();
        return None;
    }
    let share = agreeing as f64 / count;
    let (centre, spread) = (
        share + Z * Z / (2.0 * count),
        Z * (share * (1.0 - share) / count + Z * Z / (4.0 * count * count)).sqrt(),
    );
    let [low, high] = [centre - spread, centre + spread].map(|end| 100.0 * end / (1.0 + Z * Z / count));
    writeln!(report, "{label:<11} {agreeing} of {count} decided points agree: {:.2}% (95% confidence interval {low:.2}% to {high:.2}%)", 100.0 * share).ok();
    Some(share)
}

fn column_errors(report: &mut String, comparisons: &[Comparison]) -> BTreeMap<String, Vec<f64>> {
    let mut errors: BTreeMap<String, Vec<f64>> = BTreeMap::new();
    comparisons
        .iter()
        .flat_map(|comparison| &comparison.errors)
        .for_each(|(name, error)| errors.entry(name.clone()).or_default().push(*error));
    writeln!(
        report,
        "\n{:<28} {:>7} {:>9} {:>9} {:>9}",
        "relative error", "points", "median", "99%", "largest"
    )
    .ok();
    for (name, errors) in &mut errors {
        let [median, high, largest] = [0.5, 0.99, 1.0].map(|share| quantile(errors, share));
        writeln!(report, "{name:<28} {:>7} {median:>9.1e} {high:>9.1e} {largest:>9.1e}", errors.len()).ok();
    }
    errors
}

/// Where single trajectories cannot be compared, their distribution can.
fn sensitive_statistics(report: &mut String, found: &Table, reference: &Table, comparisons: &[Comparison]) {
    let count = comparisons.iter().filter(|comparison| comparison.is_chaotic).count();
    if count == 0 {
        return;
    }
    writeln!(
        report,
        "\n{count} points are too sensitive to compare one by one; their mean ± its standard error"
    )
    .ok();
    for column in found.columns.iter().filter(|column| matches!(column.kind, ColumnKind::Float(_))) {
        let [own, true_one] = [found, reference].map(|table| {
            let values: Vec<f64> = table
                .values(&column.name)
                .into_iter()
                .zip(comparisons)
                .filter(|(_, c)| c.is_chaotic)
                .map(|(v, _)| v)
                .collect();
            let mean = values.iter().sum::<f64>() / count as f64;
            format!(
                "{mean:.4e} ± {:.1e}",
                values.iter().map(|value| (value - mean).powi(2)).sum::<f64>().sqrt() / count as f64
            )
        });
        writeln!(report, "{:<28} {own}, reference {true_one}", column.name).ok();
    }
}
