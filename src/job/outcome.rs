//! The class of each row of a tiled answer: what a summary counts, a map colours and a validation compares.

use super::{Command, Key, Table, flags_of};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Outcome<'t> {
    /// The outcome's index among its column's labels, or in `EXISTENCE`. Outcomes are sorted by it.
    pub rank: usize,
    pub name: &'t str,
    /// The cycle's order, or zero if the outcome is not periodic.
    pub order: usize,
    pub extinct: u64,
    /// Whether the pulses have ceased and the state has reached an equilibrium.
    pub is_equilibrium: bool,
}

const EXISTENCE: [&str; 6] = [
    "no orbit",
    "stable semitrivial orbit",
    "stable orbit",
    "unstable orbit",
    "stable orbit, stable semitrivial",
    "unstable orbit, stable semitrivial",
];

/// Reads outcomes from the rows of tables with the same columns.
pub struct Outcomes<'t> {
    command: Command,
    labels: &'t [String],
    offsets: [Option<usize>; 4],
}

impl<'t> Outcomes<'t> {
    /// The columns that an outcome is read from.
    pub fn columns(command: Command) -> &'static [Key] {
        match command {
            Command::Existence => &[Key::Semitrivial, Key::Orbits, Key::Stable],
            Command::Ensemble => &[Key::Status],
            _ => &[Key::Regime, Key::Order, Key::Extinct, Key::Lyapunov],
        }
    }

    pub fn new(command: Command, table: &'t Table) -> Self {
        let found = [0, 1, 2, 3].map(|k| table.find(Self::columns(command).get(k)?));
        Self {
            command,
            labels: found[0].map_or(&[], |(column, _)| column.labels()),
            offsets: found.map(|found| Some(found?.1)),
        }
    }

    /// The name of the outcomes that have this rank.
    pub fn name(&self, rank: usize) -> &'t str {
        if self.command == Command::Existence { EXISTENCE[rank] } else { &self.labels[rank] }
    }

    /// The outcome of a row, or `None` if its point has not been computed.
    #[inline]
    pub fn of(&self, row: &[f64]) -> Option<Outcome<'t>> {
        let [first, second, third, exponent] =
            self.offsets.map(|offset| offset.map_or(0.0, |offset| row[offset]));
        let label = self.labels.get(first as usize).filter(|_| first >= 0.0)?;
        if self.command != Command::Existence {
            return Some(Outcome {
                rank: first as usize,
                name: label,
                order: second as usize,
                extinct: flags_of(third),
                is_equilibrium: self.command != Command::Ensemble
                    && !exponent.is_nan()
                    && label == "no-pulse",
            });
        }
        let rank = match (second > 0.0, third > 0.0, label == "stable") {
            (false, _, semitrivial) => semitrivial.into(),
            (true, true, false) => 2,
            (true, false, false) => 3,
            (true, true, true) => 4,
            (true, false, true) => 5,
        };
        Some(Outcome { rank, name: EXISTENCE[rank], order: 0, extinct: 0, is_equilibrium: false })
    }
}
