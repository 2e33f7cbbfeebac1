//! Result tables: column descriptions and row-major data. Every cell is stored as an f64, and NaN marks a missing value.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::Storage;
use super::schema::{DOUBTS, Key, multiplier_names};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Column {
    pub name: String,
    pub kind: ColumnKind,
    /// The name and length of the inner dimension, for a column that holds an array in each row.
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
    /// The cell is an index into these labels.
    Category(Vec<String>),
    /// The cell's bit pattern is a set: bit i selects name i.
    Flags(Vec<String>),
}

/// The bit set stored in a cell of a [`ColumnKind::Flags`] column.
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

    pub fn category(name: &str, labels: &[&str]) -> Self {
        Self::new(name, ColumnKind::Category(labels.iter().map(|&label| label.into()).collect()))
    }

    pub fn with_inner(self, dimension: &str, length: usize) -> Self {
        Self { inner: Some((dimension.into(), length)), ..self }
    }

    pub fn is(&self, key: Key) -> bool {
        self.name == key.name()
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

    /// Whether this column equals `other`, or differs only by category labels appended to those of `other`. In both cases,
    /// cells stored under `other` keep their meaning.
    pub fn extends(&self, other: &Self) -> bool {
        match (&self.kind, &other.kind) {
            (ColumnKind::Category(own), ColumnKind::Category(others)) => {
                self.name == other.name && own.starts_with(others)
            }
            _ => self == other,
        }
    }

    /// The label of a cell in a category column, or "" if the value is missing or out of range.
    pub fn label(&self, cell: f64) -> &str {
        self.labels().get(cell as usize).filter(|_| cell >= 0.0).map_or("", String::as_str)
    }

    /// The names of the flags that are set in a cell, separated by spaces.
    pub fn flagged(&self, cell: f64) -> String {
        let chosen = self.labels().iter().enumerate().filter(|(bit, _)| flags_of(cell) >> bit & 1 == 1);
        chosen.map(|(_, name)| name.as_str()).collect::<Vec<_>>().join(" ")
    }
}

#[derive(Clone, Debug, Default)]
pub struct Table {
    pub columns: Vec<Column>,
    /// The cells, in row-major order.
    pub cells: Vec<f64>,
}

impl Table {
    /// The distinct doubts (reasons to distrust a point) that occur in any row.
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

    /// The named column, and the offset of its first cell within a row.
    pub fn find(&self, name: impl AsRef<str>) -> Option<(&Column, usize)> {
        let position = self.columns.iter().position(|column| column.name == name.as_ref())?;
        Some((&self.columns[position], self.columns[..position].iter().map(Column::cells).sum()))
    }

    /// The named column's first cell in each row, or an empty vector if there is no such column.
    pub fn values(&self, name: impl AsRef<str>) -> Vec<f64> {
        self.find(name).map_or(Vec::new(), |(_, offset)| self.rows().map(|row| row[offset]).collect())
    }

    pub fn labels(&self, name: impl AsRef<str>) -> Vec<&str> {
        self.find(name)
            .map_or(Vec::new(), |(column, offset)| self.rows().map(|row| column.label(row[offset])).collect())
    }

    /// The real and the imaginary parts, in each row, of each of an orbit's multipliers.
    pub fn multipliers(&self) -> Vec<[Vec<f64>; 2]> {
        let names = (1..).map(multiplier_names).take_while(|[re, _]| self.find(re).is_some());
        names.map(|names| names.map(|name| self.values(name))).collect()
    }
}
