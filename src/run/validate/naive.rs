//! A deliberately naive classifier, as an independent check of the verdicts of `map` and `bifurcation`.
//!
//! It follows one trajectory on the reference integrator through a long transient. The attractor is a cycle of order k
//! if the states at the section then repeat every k pulses. Otherwise the largest Lyapunov exponent decides, by
//! Benettin's method. It has no Newton iteration and no early exit, and shares no threshold with [`crate::methods`].

use std::fmt;

use crate::analysis::Integrator;
use crate::compiler::{Needs, System};
use crate::error::Result;
use crate::record::{Field, Status, Trajectory};

/// The trajectory is followed for up to `ROUNDS` rounds, each of `ROUND_PULSES` section pulses.
const ROUNDS: usize = 8;
const ROUND_PULSES: usize = 512;
/// The number of pulses at the end of each round that are recorded and tested for repetition.
const RECORDED: usize = 128;
pub const PULSES: usize = ROUNDS * ROUND_PULSES;
pub const MAX_ORDER: usize = RECORDED / 2;
pub const RTOL: f64 = 1e-9;
/// The record repeats at a lag if its relative mismatch is below this, and below this fraction of that at each shorter lag.
const REPEATS: f64 = 1e-6;
/// The growth of the log tangent norm over the last half of the rounds that indicates chaos. Each of the last two quarters
/// must show half of it. Shear alone gives far less.
const CHAOTIC_GROWTH: f64 = 20.0;
/// A change in the log tangent norm smaller than this is consistent with a zero Lyapunov exponent.
const NEUTRAL_GROWTH: f64 = 4.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum NaiveVerdict {
    /// A cycle. `after_chaos` is set if the tangent grew on the way to it, as in a chaotic transient.
    Periodic {
        order: usize,
        after_chaos: bool,
    },
    Chaotic,
    /// Nothing repeats, and the tangent neither grows nor decays over the time `elapsed`: a torus, or a weakly damped cycle.
    Neutral {
        elapsed: f64,
    },
    /// The pulses cease or accumulate (Zeno behaviour), or the state diverges.
    NoOscillation {
        after_chaos: bool,
    },
    Inconclusive,
}

impl fmt::Display for NaiveVerdict {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Periodic { order, .. } => write!(formatter, "a cycle of order {order}"),
            Self::Chaotic => formatter.write_str("chaos"),
            Self::Neutral { .. } => formatter.write_str("no repetition, and a zero exponent"),
            Self::NoOscillation { .. } => formatter.write_str("no lasting oscillation"),
            Self::Inconclusive => formatter.write_str("nothing"),
        }
    }
}

pub fn needs() -> Needs {
    Needs { tangent: true, ..Needs::default() }
}

pub fn classify(integrator: &Integrator, swept: &[f64]) -> Result<NaiveVerdict> {
    let (system, mut trajectory) = (integrator.system(), integrator.start(swept));
    let mut random = fastrand::Rng::with_seed(1);
    trajectory.tangent_mut().fill_with(|| random.f64() + 0.5);
    let mut sizes: Vec<f64> = trajectory.coordinates().iter().map(|value| value.abs()).collect();
    let (mut log_norms, mut times) = (vec![0.0], vec![0.0]);
    for _ in 0..ROUNDS {
        let record = record_round(integrator, &mut trajectory)?;
        let after_chaos = trajectory.get(Field::LogNorm).max(log_norms.iter().copied().fold(0.0, f64::max))
            > NEUTRAL_GROWTH;
        let Some(record) = record else {
            let has_failed = matches!(trajectory.status().reported(), Status::Stiff | Status::Underflow);
            return Ok(if has_failed {
                NaiveVerdict::Inconclusive
            } else {
                NaiveVerdict::NoOscillation { after_chaos }
            });
        };
        for pulse in &record {
            sizes.iter_mut().zip(&pulse.coordinates).for_each(|(size, value)| *size = size.max(value.abs()));
        }
        let growth = trajectory.get(Field::LogNorm) - log_norms[log_norms.len() - 1];
        log_norms.push(trajectory.get(Field::LogNorm));
        times.push(trajectory.time());
        // Rounding can hold a trajectory on an unstable cycle, so repetition counts only if the tangent has not grown much.
        if let Some(order) = order_of(system, &record, &sizes).filter(|_| growth < NEUTRAL_GROWTH) {
            return Ok(NaiveVerdict::Periodic { order, after_chaos });
        }
    }
    let growth = |from: usize, to: usize| log_norms[to] - log_norms[from];
    let (middle, late) = (ROUNDS / 2, 3 * ROUNDS / 4);
    Ok(if growth(middle, late).min(growth(late, ROUNDS)) > 0.5 * CHAOTIC_GROWTH {
        NaiveVerdict::Chaotic
    } else if growth(middle, ROUNDS).abs() < NEUTRAL_GROWTH {
        NaiveVerdict::Neutral { elapsed: times[ROUNDS] - times[middle] }
    } else {
        NaiveVerdict::Inconclusive
    })
}

/// The trajectory just after a section pulse.
struct Pulse {
    coordinates: Vec<f64>,
    signs: Vec<f64>,
    /// The time since the previous section pulse.
    interval: f64,
}

/// Integrates one round and returns its last `RECORDED` pulses, or `None` if the trajectory ends within the round.
fn record_round(integrator: &Integrator, trajectory: &mut Trajectory) -> Result<Option<Vec<Pulse>>> {
    let (mut record, mut goes_on) =
        (Vec::new(), integrator.advance_with_tangent(trajectory, ROUND_PULSES - RECORDED)?);
    while goes_on && record.len() < RECORDED {
        let before = trajectory.time();
        goes_on = integrator.advance_with_tangent(trajectory, 1)?;
        let (coordinates, signs) = (trajectory.coordinates().to_vec(), trajectory.signs().to_vec());
        record.push(Pulse { coordinates, signs, interval: trajectory.time() - before });
    }
    Ok(goes_on.then_some(record))
}

/// The least lag at which the record repeats. A slowly damped alternation nearly repeats at twice its true order, so the
/// mismatch must also be far below that of every shorter lag.
fn order_of(system: &System, record: &[Pulse], sizes: &[f64]) -> Option<usize> {
    let mut at_shorter_lags = 1.0;
    (1..=MAX_ORDER).find(|&lag| {
        let mismatch = mismatch(system, record, sizes, lag);
        let repeats = mismatch < REPEATS * at_shorter_lags;
        at_shorter_lags = mismatch.min(at_shorter_lags);
        repeats
    })
}

/// The greatest relative difference between pulses that are a lag apart.
fn mismatch(system: &System, record: &[Pulse], sizes: &[f64], lag: usize) -> f64 {
    let pairs = || record.iter().zip(&record[lag..]);
    let greatest = |difference: &dyn Fn(&Pulse, &Pulse) -> f64| {
        pairs().map(|(a, b)| difference(a, b)).fold(0.0, f64::max)
    };
    let of_coordinate = |i: usize| {
        if i >= system.layout.logs {
            let size = if system.coordinates[i].is_angle { 1.0 } else { sizes[i].max(f64::MIN_POSITIVE) };
            return greatest(&|a, b| system.principal(i, b.coordinates[i] - a.coordinates[i]).abs() / size);
        }
        // The coordinate is a population's logarithm, which falls for ever if the population dies out.
        let is_dying = pairs().all(|(a, b)| b.signs[i] == 0.0 || b.coordinates[i] < a.coordinates[i]);
        let difference = |a: &Pulse, b: &Pulse| {
            (b.coordinates[i] - a.coordinates[i]).abs() + (b.signs[i] - a.signs[i]).abs()
        };
        if is_dying { 0.0 } else { greatest(&difference) }
    };
    let of_intervals = greatest(&|a, b| (b.interval - a.interval).abs() / a.interval.max(f64::MIN_POSITIVE));
    system.active_coordinates().map(of_coordinate).fold(of_intervals, f64::max)
}
