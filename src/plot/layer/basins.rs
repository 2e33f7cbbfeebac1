//! Tells attractors apart by their regime and by each state's extremes and mean.

use super::classes::{Class, style};
use crate::error::Result;
use crate::job::{Command, Outcome, Outcomes};
use crate::plot::Subject;
use crate::plot::canvas::palette::{self, Colour, MIST, SILVER};
use crate::plot::canvas::rounded;
use crate::plot::grid::{Cells, Selection};

/// Attractors are looked for among so many cells. One that lies between them counts among the others.
const SAMPLE: usize = 1 << 18;
const MOST_STATES: usize = 4;
const MOST_ATTRACTORS: usize = 16;
/// Shares of a state's range within which two attractors are one. Chaotic statistics scatter widely.
const CYCLE_TOLERANCE: f64 = 0.01;
const CHAOS_TOLERANCE: f64 = 0.25;

struct Attractor {
    class: Class,
    regime: String,
    /// Each state's least, greatest and mean value.
    signature: Vec<[f64; 3]>,
}

pub struct Basins {
    pub columns: Vec<String>,
    /// For each state: its name, where its statistics lie in a row, and the least difference that counts.
    states: Vec<String>,
    offsets: Vec<[usize; 3]>,
    floors: Vec<f64>,
    attractors: Vec<Attractor>,
}

impl Basins {
    pub fn find(subject: Subject, selection: &Selection, cells: &Cells) -> Result<Self> {
        let chosen = subject
            .chosen_states()
            .unwrap_or_else(|| (0..subject.model.states.len().min(MOST_STATES)).collect());
        let states: Vec<String> = chosen.into_iter().map(|state| subject.state_name(state).into()).collect();
        let statistics =
            |state: &String| ["min", "max", "mean"].map(|statistic| format!("{state}_{statistic}"));
        let mut columns: Vec<String> = Outcomes::columns(Command::Map).map(String::from).into();
        columns.extend(states.iter().flat_map(statistics));
        let (table, _) = selection.lattice(cells, &columns, SAMPLE)?;
        let offset = |column: String| table.find(&column).map_or(0, |(_, offset)| offset);
        let offsets: Vec<[usize; 3]> = states.iter().map(|state| statistics(state).map(offset)).collect();
        let size = |part: &[usize; 3]| {
            table.rows().map(|row| row[part[0]].abs().max(row[part[1]].abs())).fold(0.0, f64::max)
        };
        let floors = offsets.iter().map(|part| 1e-4 * size(part)).collect();

        let (mut basins, outcomes) = (
            Self { columns, states, offsets, floors, attractors: Vec::new() },
            Outcomes::new(Command::Map, &table),
        );
        for (outcome, row) in table.rows().filter_map(|row| Some((outcomes.of(row)?, row))) {
            if basins.attractors.len() < MOST_ATTRACTORS
                && basins.number_of(outcome, row) == basins.attractors.len()
            {
                let signature = basins.offsets.iter().map(|part| part.map(|offset| row[offset])).collect();
                let regime = style(outcome.name, outcome.into()).1;
                basins.attractors.push(Attractor { class: outcome.into(), regime, signature });
            }
        }
        Ok(basins)
    }

    /// The count of the known attractors, if the row has none of them.
    pub fn number_of(&self, outcome: Outcome, row: &[f64]) -> usize {
        let tolerance = if outcome.order > 0 { CYCLE_TOLERANCE } else { CHAOS_TOLERANCE };
        let is_alike = |((a, offsets), floor): ((&[f64; 3], &[usize; 3]), &f64)| {
            let b = offsets.map(|offset| row[offset]);
            let allowed = tolerance * (a[1] - a[0]).max(b[1] - b[0]) + floor;
            outcome.name == "undecided"
                || (a[2] + b[2]).is_nan()
                || (0..3).all(|k| (a[k] - b[k]).abs() <= allowed)
        };
        let is_same = |known: &Attractor| {
            known.class == outcome.into()
                && known.signature.iter().zip(&self.offsets).zip(&self.floors).all(is_alike)
        };
        self.attractors.iter().position(is_same).unwrap_or(self.attractors.len())
    }

    pub fn style(&self, number: usize) -> (Colour, String) {
        match self.attractors.get(number) {
            None => (MIST, "other attractors".into()),
            Some(attractor) if attractor.regime == "undecided" => (SILVER, "undecided".into()),
            Some(attractor) => {
                let order = [1, 2, 4, 8, 3, 7, 6, 5].get(number).copied().unwrap_or(number + 1);
                (palette::of_order(order), name(attractor, &self.attractors, &self.states))
            }
        }
    }
}

/// The regime, and where that is shared, the mean of the state in which its namesakes differ most.
fn name(attractor: &Attractor, all: &[Attractor], states: &[String]) -> String {
    let regime = attractor.regime.clone();
    let namesakes: Vec<&Attractor> = all.iter().filter(|other| other.regime == regime).collect();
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
            states[k],
            // A mean that is only the integration's error is shown as zero.
            rounded(
                Some(attractor.signature[k][2]).filter(|mean| mean.abs() > 1e-5 * size(k)).unwrap_or(0.0),
                3
            )
        ),
        None => regime,
    }
}
