//! Compares stored verdicts with those of the [naive classifier](super::naive).

use std::ops::RangeInclusive;

use rayon::prelude::*;

use super::compare::{Comparison, Finding};
use super::naive::{self, NaiveVerdict};
use super::quantities::Row;
use crate::analysis::ReferenceSolver;
use crate::error::Result;
use crate::job::{Command, Job, Key, Milestones, Settings, Setup, Table};

/// The naive classifier is slow, so it takes one random point in this many, within the limits of `POINTS`.
const THINNING: usize = 8;
const POINTS: RangeInclusive<usize> = 8..=64;
/// A stored Lyapunov exponent λ contradicts a neutral verdict only if |λ| × the observed time is at least this.
const EVIDENT_GROWTH: f64 = 30.0;
/// Relative perturbations of the initial state. A contradiction counts only if it persists under each of them.
const PERTURBATIONS: [f64; 2] = [1e-5, -1e-5];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Check {
    Confirmed,
    Contradicted,
    /// The stored verdict is `chaotic`, and the naive classifier saw chaos that later ended.
    TransientChaos,
    Inconclusive,
}

/// Runs the naive classifier on a subsample of the points that agree with the reference. A point whose verdict it
/// contradicts is marked as differing in `comparisons`.
pub fn check_verdicts(
    job: &Job,
    stored: &Table,
    places: &[Vec<f64>],
    comparisons: &mut [Comparison],
    milestones: &Milestones,
) -> Result<Vec<Check>> {
    if !matches!(job.command, Command::Map | Command::Bifurcation) {
        return Ok(Vec::new());
    }
    let job = &Job { settings: Settings { rtol: Some(naive::RTOL), ..job.settings.clone() }, ..job.clone() };
    let solver_with = |perturbation: f64| {
        ReferenceSolver::new(job, &Setup { perturbation, ..job.setup()? }, naive::needs(), milestones)
    };
    let (solver, perturbed) =
        (solver_with(0.0)?, PERTURBATIONS.into_iter().map(solver_with).collect::<Result<Vec<_>>>()?);
    let wanted = (comparisons.len() / THINNING).clamp(*POINTS.start(), *POINTS.end());
    let stride = comparisons.len().div_ceil(wanted).max(1);
    let chosen: Vec<_> = comparisons
        .iter_mut()
        .enumerate()
        .step_by(stride)
        .filter(|(_, comparison)| comparison.finding == Finding::Agrees)
        .collect();
    milestones.begin("verdicts checked naively", chosen.len());
    let check_point = |(k, comparison): (usize, &mut Comparison)| {
        let (row, verdict) = (Row::of(stored, k), naive::classify(solver.integrator(), &places[k])?);
        let mut check = compare(row, verdict);
        for solver in &perturbed {
            if check == Check::Contradicted
                && compare(row, naive::classify(solver.integrator(), &places[k])?) != check
            {
                check = Check::Inconclusive;
            }
        }
        if check == Check::Contradicted {
            let claim = format!("{} {}", row.label(Key::Regime), row.label(Key::Order));
            comparison.finding = Finding::Differs;
            comparison
                .differences
                .push(format!("`{}`, but the naive classifier finds {verdict}", claim.trim_end()));
        }
        milestones.advance(1).map(|()| check)
    };
    chosen.into_par_iter().with_max_len(1).map(check_point).collect()
}

pub(super) fn compare(stored: Row, naive: NaiveVerdict) -> Check {
    use NaiveVerdict::*;
    let (order, exponent) = (stored.get(Key::Order) as usize, stored.get(Key::Lyapunov));
    let confirmed_if = |test: bool| if test { Check::Confirmed } else { Check::Contradicted };
    match (&*stored.label(Key::Regime), naive) {
        (_, Inconclusive) => Check::Inconclusive,
        ("chaotic", Periodic { after_chaos: true, .. } | NoOscillation { after_chaos: true }) => {
            Check::TransientChaos
        }
        ("periodic", _) if order > naive::MAX_ORDER => Check::Inconclusive,
        ("periodic" | "chaotic", Neutral { elapsed }) if exponent.abs() * elapsed < EVIDENT_GROWTH => {
            Check::Inconclusive
        }
        ("periodic", _) => confirmed_if(matches!(naive, Periodic { order: found, .. } if found == order)),
        ("chaotic", _) => confirmed_if(naive == Chaotic),
        ("quasiperiodic", _) => confirmed_if(matches!(naive, Neutral { .. })),
        (_, NoOscillation { .. }) => Check::Confirmed,
        // A trajectory that spirals into an equilibrium keeps crossing the section, eventually through rounding error alone.
        _ if !exponent.is_nan() => Check::Inconclusive,
        _ => Check::Contradicted,
    }
}
