//! Tells attractors apart by their regime and by each state's extremes and mean.

use super::Subject;
use super::canvas::palette::{self, Colour, MIST, SILVER, WHITE};
use super::canvas::rounded;
use super::layers::{Layer, style};
use crate::job::{Command, Outcome, Outcomes, Table};

const MOST_ATTRACTORS: usize = 16;
/// Shares of a state's range within which two attractors are one. Chaotic statistics scatter widely.
const CYCLE_TOLERANCE: f64 = 0.01;
const CHAOS_TOLERANCE: f64 = 0.25;

struct Attractor<'t> {
    outcome: Outcome<'t>,
    /// Each state's least, greatest and mean value.
    signature: Vec<[f64; 3]>,
}

/// `states` are those whose statistics the table has.
pub fn basin_layer(subject: Subject, table: &Table, states: &[usize]) -> Layer {
    let outcomes = Outcomes::new(Command::Map, table);
    let offset = |state: usize, statistic: &str| {
        table.find(&format!("{}_{statistic}", subject.model.states[state].name)).map_or(0, |found| found.1)
    };
    let offsets: Vec<[usize; 3]> = states
        .iter()
        .map(|&state| ["min", "max", "mean"].map(|statistic| offset(state, statistic)))
        .collect();
    let size = |part: &[usize; 3]| {
        table.rows().map(|row| row[part[0]].abs().max(row[part[1]].abs())).fold(0.0, f64::max)
    };
    let floors: Vec<f64> = offsets.iter().map(|part| 1e-4 * size(part)).collect();

    let mut attractors: Vec<Attractor> = Vec::new();
    let mut identify = |row: &[f64]| {
        let outcome = outcomes.of(row)?;
        let signature: Vec<[f64; 3]> = offsets.iter().map(|part| part.map(|offset| row[offset])).collect();
        let tolerance = if outcome.order > 0 { CYCLE_TOLERANCE } else { CHAOS_TOLERANCE };
        let is_alike = |((a, b), floor): ((&[f64; 3], &[f64; 3]), &f64)| {
            let allowed = tolerance * (a[1] - a[0]).max(b[1] - b[0]) + floor;
            outcome.name == "undecided"
                || (a[2] + b[2]).is_nan()
                || (0..3).all(|k| (a[k] - b[k]).abs() <= allowed)
        };
        let is_same = |known: &Attractor| {
            known.outcome == outcome && known.signature.iter().zip(&signature).zip(&floors).all(is_alike)
        };
        Some(attractors.iter().position(is_same).unwrap_or_else(|| {
            let number = attractors.len();
            attractors.extend((number < MOST_ATTRACTORS).then_some(Attractor { outcome, signature }));
            number
        }))
    };
    let numbers: Vec<Option<usize>> = table.rows().map(&mut identify).collect();
    Layer::classes(numbers.into_iter(), |number| match attractors.get(number) {
        None => (MIST, "other attractors".into()),
        Some(attractor) if attractor.outcome.name == "undecided" => (SILVER, "undecided".into()),
        Some(attractor) => (colour(number), name(subject, attractor, &attractors, states)),
    })
}

fn colour(number: usize) -> Colour {
    palette::ORDERS[[0, 1, 3, 7, 2, 6, 5, 4][number % 8]].towards(WHITE, 0.55 * (number / 8) as f64)
}

/// The regime, and where that is shared, the mean of the state in which its namesakes differ most.
fn name(subject: Subject, attractor: &Attractor, all: &[Attractor], states: &[usize]) -> String {
    let regime = if attractor.outcome.order > 0 {
        format!("order {}", attractor.outcome.order)
    } else {
        style(attractor.outcome).1
    };
    let namesakes: Vec<&Attractor> = all
        .iter()
        .filter(|other| {
            (other.outcome.name, other.outcome.order) == (attractor.outcome.name, attractor.outcome.order)
        })
        .collect();
    let size = |k: usize| {
        namesakes
            .iter()
            .map(|other| other.signature[k][0].abs().max(other.signature[k][1].abs()))
            .fold(f64::MIN_POSITIVE, f64::max)
    };
    let contrast = |k: usize| {
        let means = || namesakes.iter().map(|other| other.signature[k][2]);
        (means().fold(f64::MIN, f64::max) - means().fold(f64::MAX, f64::min)) / size(k)
    };
    match (0..states.len())
        .max_by(|&a, &b| contrast(a).total_cmp(&contrast(b)))
        .filter(|_| namesakes.len() > 1)
    {
        Some(k) => format!(
            "{regime}, mean {} = {}",
            subject.model.states[states[k]].name,
            // A mean that is only the integration's error is shown as zero.
            rounded(
                Some(attractor.signature[k][2]).filter(|mean| mean.abs() > 1e-5 * size(k)).unwrap_or(0.0),
                3
            )
        ),
        None => regime,
    }
}
