//! Recomputes a sample of a stored result on the reference engine, and reports how well they agree.
//!
//! The reference runs the same program with another integrator. A naive classifier checks the program itself.

mod compare;
mod distribution;
mod naive;
mod quantities;
mod report;
mod sample;
#[cfg(test)]
mod tests;
mod verdicts;

use clap::Args;

pub(super) use quantities::quantile;

use super::finish::note_figures;
use super::{Reporter, say};
use crate::error::{Error, Result, refuse};
use crate::job::{Command, Device, Job, Milestones, Settings, Setup, Table};
use crate::plot::{self, Checked};
use crate::schedule::{Hardware, Solver};
use crate::store::Stored;
use crate::threads::with_threads;
use compare::{Comparison, Finding};
use distribution::{Distribution, MIN_PAIRS};
use quantities::{Reader, Row};
use report::Report;
use sample::Sample;
use verdicts::check_verdicts;

/// Relative perturbations of the initial state. A point that differs is recomputed with each, to test if it is sensitive.
const PERTURBATIONS: [f64; 8] = [1e-6, -1e-6, 3e-6, -3e-6, 1e-5, -1e-5, 3e-5, -3e-5];
/// The number of perturbations that are tried before `HOPELESS_FRACTION` applies.
const FIRST_PERTURBATIONS: usize = 3;
/// The remaining perturbations are skipped if more than this fraction of the sample still differs.
const HOPELESS_FRACTION: f64 = 0.2;

#[derive(Args)]
pub struct Validation {
    /// Points to recompute: half at random, half on the borders between regions
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = clap::value_parser!(u32).range(2..))]
    samples: u32,
    /// The seed of the sample
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// The least fraction of the random points that must agree, among those that can be compared
    #[arg(long, value_name = "SHARE", default_value_t = 0.99)]
    threshold: f64,
    /// Draw no figure
    #[arg(long)]
    no_plot: bool,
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
    let sample = Sample::draw(stored, options.samples as usize, options.seed)?;
    let places: Vec<Vec<f64>> = sample.points.iter().map(|&point| job.grid.row(point)).collect();
    let on_reference = &Job {
        device: Device::Reference,
        settings: Settings { rtol: None, atol: None, dt: None, ..job.settings.clone() },
        ..job.clone()
    };
    let (comparisons, checks) = Reporter::default().watch(|milestones| {
        let mut comparisons = compare_all(on_reference, &sample.rows, &places, threads, milestones)?;
        let at_random = &mut comparisons[..sample.at_random];
        let checks = with_threads(threads, || {
            check_verdicts(on_reference, &sample.rows, &places, at_random, milestones)
        })?;
        Ok((comparisons, checks))
    })?;
    // Border points were selected by their stored verdicts, so they are a biased sample and do not count towards passing.
    let (at_random, on_borders) = comparisons.split_at(sample.at_random);
    let distributions = distribution::judge(at_random);

    let mut report =
        Report::new(&format!("{} against the reference, seed {}", stored.folder.display(), options.seed));
    let fraction = report.agreement("at random", at_random);
    report.agreement("on borders", on_borders);
    report.naive_checks(&checks);
    report.undecided(sample.undecided, job.grid.count());
    let errors = report.errors(&comparisons);
    report.distributions(&distributions);
    report.differing(&job.grid.names(), &places, &comparisons);
    if !options.no_plot {
        let checked = |(k, comparison): (usize, &Comparison)| Checked {
            values: places[k].clone(),
            is_on_border: k >= sample.at_random,
            differs: matches!(comparison.finding, Finding::Agrees | Finding::Differs)
                .then_some(comparison.finding == Finding::Differs),
        };
        let points: Vec<Checked> = comparisons.iter().enumerate().map(checked).collect();
        let files = plot::validation(stored, &points, &errors).save(
            &stored.folder,
            "validation",
            &plot::Format::USUAL,
        )?;
        note_figures(stored, &files)?;
        report.line(format!("\nwrote {}", files[0].display()));
    }
    say(report.text)?;
    fault(fraction, options.threshold, &distributions, at_random)
        .map_or(Ok(()), |fault| Err(Error::Run(fault)))
}

/// The reason why validation fails, or `None` if it passes.
fn fault(
    fraction: Option<f64>,
    threshold: f64,
    distributions: &[Distribution],
    comparisons: &[Comparison],
) -> Option<String> {
    let differing: Vec<&str> = distributions.iter().filter(|one| one.differs).map(|one| &*one.name).collect();
    let sensitive = comparisons.iter().filter(|comparison| comparison.finding == Finding::Sensitive).count();
    match fraction {
        Some(fraction) if fraction < threshold => Some(format!(
            "{:.2}% of the random points agree, below the threshold of {}%",
            100.0 * fraction,
            100.0 * threshold
        )),
        _ if !differing.is_empty() => {
            Some(format!("the distribution differs from the reference's in {}", differing.join(", ")))
        }
        None if sensitive < MIN_PAIRS => Some(format!(
            "nothing could be checked: no random point can be compared by itself, and a distribution needs {MIN_PAIRS} sensitive ones"
        )),
        _ => None,
    }
}

/// Recomputes the points at `places` and compares them with the stored rows `found`. Points that differ are then tested
/// for sensitivity to the initial state.
fn compare_all(
    job: &Job,
    found: &Table,
    places: &[Vec<f64>],
    threads: usize,
    milestones: &Milestones,
) -> Result<Vec<Comparison>> {
    let solver_with =
        |perturbation: f64| Solver::new(job, &Setup { perturbation, ..job.setup()? }, &Hardware::default());
    let compute = |solver: &Solver, what: &'static str, places: &[Vec<f64>]| {
        milestones.begin(what, places.len());
        solver.table_of(&job.grid.with_rows(places), threads, &|points| milestones.advance(points))
    };
    let solver = solver_with(0.0)?;
    let reference = compute(&solver, "points recomputed", places)?;
    let reader = Reader::new(job, &job.setup()?.model, &solver.system, &reference);
    let compared = |row: Row, k: usize| Comparison::new(&reader, [row, Row::of(&reference, k)]);
    let mut comparisons: Vec<Comparison> =
        (0..places.len()).map(|k| compared(Row::of(found, k), k)).collect();
    // `existence` is not perturbed, since the set of orbits does not depend on the initial state.
    for (tried, perturbation) in
        PERTURBATIONS.into_iter().enumerate().filter(|_| job.command != Command::Existence)
    {
        let differing: Vec<usize> =
            (0..places.len()).filter(|&k| comparisons[k].finding == Finding::Differs).collect();
        if differing.is_empty()
            || tried >= FIRST_PERTURBATIONS
                && differing.len() as f64 > HOPELESS_FRACTION * places.len() as f64
        {
            break;
        }
        let places: Vec<Vec<f64>> = differing.iter().map(|&k| places[k].clone()).collect();
        let perturbed = compute(&solver_with(perturbation)?, "points tried from a nearby start", &places)?;
        for (row, k) in differing.into_iter().enumerate() {
            comparisons[k].excuse_by(&compared(Row::of(&perturbed, row), k), perturbation);
        }
    }
    Ok(comparisons)
}
