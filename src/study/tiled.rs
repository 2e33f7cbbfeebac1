//! What the scheduler needs of a study that has a row for each point.

use crate::compiler::{Needs, System};
use crate::engine::{Flowchart, SampleArea};
use crate::expr::Float;
use crate::job::{Column, Settings};
use crate::methods::{Point, Specification, begin_from_inputs, write_program};
use crate::scenario::Model;

pub trait TiledStudy: Send + Sync {
    fn needs(&self, model: &Model) -> Needs;

    fn columns(&self, model: &Model) -> Vec<Column>;

    /// Columns that are newer than `precision` and `doubt`, and so stand after them. Their cells follow the others'.
    fn later_columns(&self, _model: &Model, _system: &System) -> Vec<Column> {
        Vec::new()
    }

    /// Whether every point needs the host, so that no card can run the program.
    fn needs_host(&self, _system: &System, _settings: &Settings) -> bool {
        false
    }

    /// Takes a point from its initial state to its row. Returns where it keeps any samples.
    fn program(&self, p: &Point) -> SampleArea;

    /// Turns the program's row into the columns' cells, which are empty at first.
    fn write_row(&self, system: &System, float: Float, row: &[f64], cells: &mut [f64]);
}

/// Fills the first cells, and returns the others.
pub fn put(cells: &mut [f64], values: impl IntoIterator<Item = f64>) -> &mut [f64] {
    let mut filled = 0;
    for (cell, value) in cells.iter_mut().zip(values) {
        *cell = value;
        filled += 1;
    }
    &mut cells[filled..]
}

pub fn flowchart(study: &dyn TiledStudy, specification: Specification) -> Flowchart {
    write_program(specification, |p| {
        begin_from_inputs(p);
        study.program(p)
    })
}
