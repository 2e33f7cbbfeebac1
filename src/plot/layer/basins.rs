//! A layer of basins of attraction: a colour and a name for each attractor.

use super::classes::style;
use crate::analysis::attractor_set::{Attractor, AttractorSet};
use crate::error::Result;
use crate::job::Outcome;
use crate::plot::Subject;
use crate::plot::canvas::palette::{self, Colour, MIST, SILVER};
use crate::plot::canvas::rounded;
use crate::plot::grid::{Cells, Selection};

/// The number of cells that are sampled to find the attractors. Any that the sample misses are drawn as "other attractors".
const SAMPLE: usize = 1 << 18;
const MAX_STATES: usize = 4;

pub struct Basins {
    pub columns: Vec<String>,
    states: Vec<String>,
    set: AttractorSet,
}

impl Basins {
    pub fn find(subject: Subject, selection: &Selection, cells: &Cells) -> Result<Self> {
        let chosen = subject
            .chosen_states()
            .unwrap_or_else(|| (0..subject.model.states.len().min(MAX_STATES)).collect());
        let states: Vec<String> = chosen.into_iter().map(|state| subject.state_name(state).into()).collect();
        let columns = AttractorSet::columns(&states);
        let set = AttractorSet::of(&selection.lattice(cells, &columns, SAMPLE)?.0, &states);
        Ok(Self { columns, states, set })
    }

    /// The index of a row's attractor, or the number of known attractors if it matches none of them.
    pub fn number_of(&self, outcome: Outcome, row: &[f64]) -> usize {
        self.set.position(outcome, row).unwrap_or(self.set.attractors.len())
    }

    pub fn style(&self, number: usize) -> (Colour, String) {
        match self.set.attractors.get(number) {
            None => (MIST, "other attractors".into()),
            Some(attractor) if attractor.regime == "undecided" => (SILVER, "undecided".into()),
            Some(attractor) => {
                let order = [1, 2, 4, 8, 3, 7, 6, 5].get(number).copied().unwrap_or(number + 1);
                (palette::of_order(order), name(attractor, &self.set.attractors, &self.states))
            }
        }
    }
}

fn regime_label(attractor: &Attractor) -> String {
    style(&attractor.regime, attractor.outcome.into()).1
}

/// An attractor's name in the legend: its regime, and if other attractors share that, the mean of the state
/// that best distinguishes them.
fn name(attractor: &Attractor, all: &[Attractor], states: &[String]) -> String {
    let regime = regime_label(attractor);
    let namesakes: Vec<&Attractor> = all.iter().filter(|other| regime_label(other) == regime).collect();
    let size = |k: usize| {
        namesakes
            .iter()
            .map(|other| other.statistics[k][0].abs().max(other.statistics[k][1].abs()))
            .fold(f64::MIN_POSITIVE, f64::max)
    };
    let contrast = |k: usize| {
        let means = || namesakes.iter().map(|other| other.statistics[k][2]);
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
                Some(attractor.statistics[k][2]).filter(|mean| mean.abs() > 1e-5 * size(k)).unwrap_or(0.0),
                3
            )
        ),
        None => regime,
    }
}
