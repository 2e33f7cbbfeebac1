//! The columns of an answer, and rows of them. Every cell is an f64; NaN is an empty one.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{Command, Storage};
use crate::record::{Doubt, Doubts, Status};
use crate::scenario::{Grid, Model};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Column {
    pub name: String,
    pub kind: ColumnKind,
    /// The name and length of a further dimension, for a column with many cells a point.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub inner: Option<(String, usize)>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ColumnKind {
    Float(Storage),
    /// A swept value.
    Coordinate,
    Count,
    /// The cell is a position among these labels.
    Category(Vec<String>),
    /// The cell's bits pick among these names.
    Flags(Vec<String>),
}

/// The set that a cell of a [`ColumnKind::Flags`] column stands for.
pub fn flags_of(cell: f64) -> u64 {
    cell.to_bits()
}

pub fn flags_cell(flags: u64) -> f64 {
    f64::from_bits(flags)
}

impl Column {
    pub fn new(name: impl Into<String>, kind: ColumnKind) -> Self {
        Self { name: name.into(), kind, inner: None }
    }

    pub fn float(name: impl Into<String>) -> Self {
        Self::new(name, ColumnKind::Float(Storage::F64))
    }

    /// A float whose range and digits f32 can hold.
    pub fn modest(name: &str) -> Self {
        Self::new(name, ColumnKind::Float(Storage::F32))
    }

    pub fn category(name: &str, labels: &[impl AsRef<str>]) -> Self {
        Self::new(name, ColumnKind::Category(labels.iter().map(|label| label.as_ref().into()).collect()))
    }

    pub fn with_inner(self, dimension: &str, length: usize) -> Self {
        Self { inner: Some((dimension.into(), length)), ..self }
    }

    pub fn cells(&self) -> usize {
        self.inner.as_ref().map_or(1, |(_, length)| *length)
    }

    pub fn labels(&self) -> &[String] {
        match &self.kind {
            ColumnKind::Category(labels) | ColumnKind::Flags(labels) => labels,
            _ => &[],
        }
    }

    /// Whether this is the other column, with perhaps more words after its own.
    pub fn extends(&self, other: &Self) -> bool {
        match (&self.kind, &other.kind) {
            (ColumnKind::Category(own), ColumnKind::Category(others)) => {
                self.name == other.name && own.starts_with(others)
            }
            _ => self == other,
        }
    }

    /// The label of a category's cell; empty if the cell is.
    pub fn label(&self, cell: f64) -> &str {
        self.labels().get(cell as usize).filter(|_| cell >= 0.0).map_or("", String::as_str)
    }

    /// The names that a cell of flags picks, with spaces between.
    pub fn flagged(&self, cell: f64) -> String {
        let chosen = self.labels().iter().enumerate().filter(|(bit, _)| flags_of(cell) >> bit & 1 == 1);
        chosen.map(|(_, name)| name.as_str()).collect::<Vec<_>>().join(" ")
    }

    /// A float column for each state, named with a suffix.
    pub fn for_states<'m>(model: &'m Model, suffix: &'m str) -> impl Iterator<Item = Self> + 'm {
        model.state_names().map(move |state| Self::float(format!("{state}{suffix}")))
    }

    /// A float column for each output's own value.
    pub fn for_outputs(command: Command, model: &Model) -> impl Iterator<Item = Self> {
        model.output_names().map(move |output| Self::float(column_name(command, model, output, false)))
    }

    pub fn doubt() -> Self {
        Self::category("doubt", &DOUBTS)
    }

    pub fn method() -> Self {
        Self::category("method", &METHODS)
    }

    pub fn status() -> Self {
        Self::category("status", &ENDINGS.map(|(_, name)| name))
    }
}

pub const METHODS: [&str; 2] = ["explicit", "stiff"];

/// The statuses that a user sees.
pub const ENDINGS: [(Status, &str); 8] = [
    (Status::Done, "done"),
    (Status::Stopped, "stopped"),
    (Status::NoPulse, "no-pulse"),
    (Status::Zeno, "zeno"),
    (Status::Diverged, "diverged"),
    (Status::Underflow, "underflow"),
    (Status::Stiff, "stiff"),
    (Status::Chatter, "chatter"),
];

pub fn status_cell(status: Status) -> f64 {
    ENDINGS
        .iter()
        .position(|(ending, _)| *ending == status.reported())
        .map_or(f64::NAN, |position| position as f64)
}

pub fn status_name(status: Status) -> &'static str {
    ENDINGS.iter().find(|(ending, _)| *ending == status.reported()).map_or("", |(_, name)| name)
}

/// `storage` is no engine's doubt, but that of a value which its stored format cannot hold.
pub const DOUBTS: [&str; Doubt::ALL.len() + 2] =
    ["", "range", "rounding", "marginal", "grazing", "storage", "cascade", "unmeasured", "unresolved"];
pub const STORAGE_DOUBT: f64 = 5.0;

/// The column shows the gravest of a point's doubts.
#[inline]
pub fn doubt_cell(doubts: Doubts) -> f64 {
    let position = doubts.gravest().map_or(0.0, |doubt| f64::from(doubt as u8) + 1.0);
    position + f64::from(position >= STORAGE_DOUBT)
}

/// The name under which a swept parameter or state, or with `as_swept` unset a state's or an output's own value,
/// appears in a command's results. A name that is taken gets underscores until it is free.
pub fn column_name(command: Command, model: &Model, name: &str, as_swept: bool) -> String {
    let is_state = model.state_position(name).is_some();
    let (own, suffixes): (&[&str], &[&str]) = match command {
        Command::Map => {
            (&["regime", "order", "period", "lyapunov", "extinct", "pulse_rate"], &["_min", "_max", "_mean"])
        }
        Command::Existence => {
            (&["orbits", "stable", "semitrivial", "period", "multiplier_re", "multiplier_im"], &["_after"])
        }
        Command::Ensemble => (&["status", "pulses"], &[]),
        Command::Bifurcation => (
            &["regime", "order", "period", "lyapunov", "interval", "bin", "sample"],
            &["_before", "_after", "_low", "_high", "_density"],
        ),
        Command::Simulate => (&["pulse", "side", "status", "trajectory"], &[]),
        Command::Orbit => {
            (&["order", "period", "stable", "multiplier_re", "multiplier_im"], &["_after", "_before"])
        }
        Command::Boundary => (&["kind", "order", "curve", "period"], &[]),
        Command::Spectrum => (&["frequency", "trajectory"], &[]),
    };
    let shared: &[&str] = if command.is_tiled() {
        &["precision", "doubt", "point", "start", "tables"]
    } else {
        &["row", "tables"]
    };
    let is_of_state = |wanted: &str, suffix: &str| {
        wanted.strip_suffix(suffix).is_some_and(|state| model.reported_position(state).is_some())
    };
    let is_initial = is_state && as_swept;
    let is_taken = |wanted: &str| {
        own.contains(&wanted)
            || shared.contains(&wanted)
            || suffixes.iter().any(|suffix| is_of_state(wanted, suffix))
            || (!is_initial && is_of_state(wanted, "_initial"))
            || (command == Command::Orbit && wanted.starts_with("multiplier_") && !wanted.ends_with('_'))
            || (!is_initial
                && wanted != name
                && model.parameter_names().chain(model.reported_names()).any(|other| other == wanted))
    };
    let mut wanted = if is_initial { format!("{name}_initial") } else { name.to_owned() };
    while is_taken(&wanted) {
        wanted.push('_');
    }
    wanted
}

#[derive(Clone, Debug, Default)]
pub struct Table {
    pub columns: Vec<Column>,
    /// Row after row.
    pub cells: Vec<f64>,
}

impl Table {
    /// An empty table whose first columns are a grid's swept values.
    pub fn after_swept(
        command: Command,
        model: &Model,
        grid: &Grid,
        own: impl IntoIterator<Item = Column>,
    ) -> Self {
        let swept = grid
            .names()
            .into_iter()
            .map(|name| Column::new(column_name(command, model, name, true), ColumnKind::Coordinate));
        Self { columns: swept.chain(own).collect(), cells: Vec::new() }
    }

    /// Adds a column to an empty table. Its name gives way to any that is there, a state's too.
    pub fn append(&mut self, mut column: Column) {
        while self.find(&column.name).is_some() {
            column.name.push('_');
        }
        self.columns.push(column);
    }

    pub fn doubts(&self) -> BTreeSet<&str> {
        let column = self.columns.iter().find(|column| column.labels() == DOUBTS);
        let labels = column.into_iter().flat_map(|column| self.labels(&column.name));
        labels.filter(|label| !label.is_empty()).collect()
    }

    pub fn width(&self) -> usize {
        self.columns.iter().map(Column::cells).sum()
    }

    pub fn rows(&self) -> std::slice::Chunks<'_, f64> {
        self.cells.chunks(self.width().max(1))
    }

    /// A column, and where in a row its cells begin.
    pub fn find(&self, name: &str) -> Option<(&Column, usize)> {
        let position = self.columns.iter().position(|column| column.name == name)?;
        Some((&self.columns[position], self.columns[..position].iter().map(Column::cells).sum()))
    }

    /// A column's first cell in each row; nothing if there is no such column.
    pub fn values(&self, name: &str) -> Vec<f64> {
        self.find(name).map_or(Vec::new(), |(_, offset)| self.rows().map(|row| row[offset]).collect())
    }

    pub fn labels(&self, name: &str) -> Vec<&str> {
        self.find(name)
            .map_or(Vec::new(), |(column, offset)| self.rows().map(|row| column.label(row[offset])).collect())
    }
}
