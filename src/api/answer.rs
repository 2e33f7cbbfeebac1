//! A study's columns, in memory.

use crate::job::{Column, ColumnKind, Job, Names, Setup, Table};

/// A study's result: the swept columns, followed by those that docs/commands.md lists for its command.
///
/// `map`, `existence`, `ensemble` and `bifurcation` have one row per point, with the first sweep varying slowest.
#[derive(Clone, Debug)]
pub struct Answer {
    shape: Vec<usize>,
    columns: Vec<(Column, Vec<f64>)>,
    warnings: Vec<String>,
}

impl Answer {
    pub(super) fn new(job: &Job, setup: &Setup, table: &Table, warnings: Vec<String>) -> Self {
        let (rows, is_tiled) = (table.rows().len(), job.command.is_tiled());
        let names = Names { command: job.command, model: &setup.model, columns: &table.columns };
        let mut columns = Vec::new();
        for swept in job.grid.swept().into_iter().filter(|_| is_tiled) {
            let column = Column::new(names.swept(swept.name), ColumnKind::Coordinate);
            columns.push((column, (0..rows).map(|point| swept.at(point)).collect()));
        }
        let mut offset = 0;
        for column in &table.columns {
            let cells = table.rows().flat_map(|row| &row[offset..][..column.cells()]);
            columns.push((column.clone(), cells.copied().collect()));
            offset += column.cells();
        }
        Self { shape: if is_tiled { job.grid.shape() } else { vec![rows] }, columns, warnings }
    }

    /// The length of each sweep, for a command with one row per point. For any other command, the number of rows.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The columns' names, in order.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.columns.iter().map(|(column, _)| column.name.as_str())
    }

    /// A column of numbers, with NaN for an empty cell. A diagram's densities and samples have several values per row.
    pub fn numbers(&self, name: &str) -> Option<&[f64]> {
        self.find(name).filter(|(column, _)| column.labels().is_empty()).map(|(_, cells)| &cells[..])
    }

    /// A column of words, such as `regime` or `doubt`, as a CSV would hold them.
    pub fn words(&self, name: &str) -> Option<Vec<String>> {
        let (column, cells) = self.find(name).filter(|(column, _)| !column.labels().is_empty())?;
        let word = |&cell: &f64| match column.kind {
            ColumnKind::Flags(_) => column.flagged(cell),
            _ => column.label(cell).into(),
        };
        Some(cells.iter().map(word).collect())
    }

    /// The warnings about the model or the device that the command line would print. Doubts about single points are in
    /// the column `doubt`.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    fn find(&self, name: &str) -> Option<&(Column, Vec<f64>)> {
        self.columns.iter().find(|(column, _)| column.name == name)
    }
}
