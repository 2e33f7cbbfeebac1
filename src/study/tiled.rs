//! What the scheduler needs of a study that has a row for each point.

use std::pin::Pin;

use crate::analysis::accuracy::Accuracy;
use crate::analysis::criteria::LEAST_IMPLICIT_MULTIPLIER;
use crate::analysis::integrator::Integrator;
use crate::compiler::{Needs, System};
use crate::engine::Flowchart;
use crate::job::Column;
use crate::record::{Doubt, Trajectory};
use crate::rules::Brief;
use crate::scenario::Model;

pub type Reasoning<'a> = Pin<Box<dyn Future<Output = Doubt> + 'a>>;

/// A point's cells are empty at first. A study fills those that it has a value for.
pub trait TiledStudy: Send + Sync {
    fn needs(&self, model: &Model) -> Needs;

    fn columns(&self, model: &Model) -> Vec<Column>;

    /// Columns that are newer than `precision` and `doubt`, and so stand after them. Their cells follow the others'.
    fn later_columns(&self, _model: &Model, _system: &System) -> Vec<Column> {
        Vec::new()
    }

    /// The rules by which a device decides plain points; none if they do not cover this job.
    fn flowchart(&self, brief: Brief) -> Option<Flowchart>;

    /// The doubt of a row that the flowchart has finished, given the one that it came with.
    fn doubt_of(&self, _system: &System, _accuracy: Accuracy, doubt: Doubt, _row: &[f64]) -> Doubt {
        doubt
    }

    /// The doubt that a row earns if the implicit method found it.
    fn implicit_doubt(&self, _system: &System, _cells: &[f64]) -> Doubt {
        Doubt::None
    }

    fn write_row(&self, system: &System, accuracy: Accuracy, row: &[f64], cells: &mut [f64]);

    /// The host's general reasoning about one point, from its start.
    fn reason<'a, 's>(
        &'a self,
        integrator: &'a Integrator<'s>,
        start: Trajectory<'s>,
        cells: &'a mut [f64],
    ) -> Reasoning<'a>;
}

/// For cells that begin with a verdict's. With one state and a threshold the exponent is rightly infinite.
pub fn doubt_of_exponent(system: &System, cells: &[f64]) -> Doubt {
    let &[_, order, period, lyapunov, ..] = cells else { return Doubt::None };
    let has_multiplier = system.layout.states > 1 || !system.is_autonomous();
    let is_unresolved = has_multiplier && lyapunov * period / order < LEAST_IMPLICIT_MULTIPLIER.ln();
    if is_unresolved { Doubt::Unresolved } else { Doubt::None }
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
