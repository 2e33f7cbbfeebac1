//! The distinct attractors among the rows of a map, told apart by their regime and by each state's extremes and mean.

use crate::job::{Command, Measure, Outcome, Outcomes, Table};

const MAX_ATTRACTORS: usize = 16;
/// Two cycles are the same attractor if each state's statistics agree to this fraction of its range.
const CYCLE_TOLERANCE: f64 = 0.01;
/// The corresponding fraction for all other attractors. It is loose because the statistics of chaos vary widely.
const CHAOS_TOLERANCE: f64 = 0.25;
/// A difference below this fraction of a state's largest magnitude in the table is attributed to integration error.
const NEGLIGIBLE: f64 = 1e-4;

pub struct Attractor {
    /// The regime's name. It is owned here, and `outcome.name` is left empty.
    pub regime: String,
    pub outcome: Outcome<'static>,
    /// Each state's minimum, maximum and mean.
    pub statistics: Vec<[f64; 3]>,
}

pub struct AttractorSet {
    pub attractors: Vec<Attractor>,
    /// For each state, the positions of its minimum, maximum and mean in a row.
    offsets: Vec<[usize; 3]>,
    /// For each state, the absolute tolerance of the comparison.
    floors: Vec<f64>,
}

impl AttractorSet {
    /// The columns that the attractors of these states are read from.
    pub fn columns(states: &[String]) -> Vec<String> {
        let statistics = states.iter().flat_map(|state| Measure::STATISTICS.map(|measure| measure.of(state)));
        Outcomes::columns(Command::Map).iter().map(|&key| key.into()).chain(statistics).collect()
    }

    pub fn of(table: &Table, states: &[String]) -> Self {
        let offset = |column: String| table.find(column).map_or(0, |(_, offset)| offset);
        let offsets: Vec<[usize; 3]> =
            states.iter().map(|state| Measure::STATISTICS.map(|measure| offset(measure.of(state)))).collect();
        let size = |&[min, max, _]: &[usize; 3]| {
            table.rows().map(|row| row[min].abs().max(row[max].abs())).fold(0.0, f64::max)
        };
        let floors = offsets.iter().map(|offsets| NEGLIGIBLE * size(offsets)).collect();

        let (mut set, outcomes) =
            (Self { attractors: Vec::new(), offsets, floors }, Outcomes::new(Command::Map, table));
        for (outcome, row) in table.rows().filter_map(|row| Some((outcomes.of(row)?, row))) {
            if set.attractors.len() < MAX_ATTRACTORS && set.position(outcome, row).is_none() {
                let statistics =
                    set.offsets.iter().map(|offsets| offsets.map(|offset| row[offset])).collect();
                set.attractors.push(Attractor {
                    regime: outcome.name.into(),
                    outcome: unnamed(outcome),
                    statistics,
                });
            }
        }
        set
    }

    /// The index of the attractor that matches a row, if any. The row must have the same columns as the set's own table.
    pub fn position(&self, outcome: Outcome, row: &[f64]) -> Option<usize> {
        let tolerance = if outcome.order > 0 { CYCLE_TOLERANCE } else { CHAOS_TOLERANCE };
        let is_alike = |((a, offsets), floor): ((&[f64; 3], &[usize; 3]), &f64)| {
            let b = offsets.map(|offset| row[offset]);
            let allowed = tolerance * (a[1] - a[0]).max(b[1] - b[0]) + floor;
            outcome.name == "undecided"
                || (a[2] + b[2]).is_nan()
                || (0..3).all(|k| (a[k] - b[k]).abs() <= allowed)
        };
        self.attractors.iter().position(|known| {
            known.outcome == unnamed(outcome)
                && known.statistics.iter().zip(&self.offsets).zip(&self.floors).all(is_alike)
        })
    }
}

fn unnamed(Outcome { rank, order, extinct, is_equilibrium, .. }: Outcome) -> Outcome<'static> {
    Outcome { rank, name: "", order, extinct, is_equilibrium }
}
