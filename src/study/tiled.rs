//! What the scheduler needs of a study that has a row for each point.

use crate::compiler::{Needs, System};
use crate::engine::{Flowchart, SampleArea};
use crate::expr::Float;
use crate::job::{Options, Row, Settings};
use crate::methods::{Point, Specification, begin_from_inputs, write_program};
use crate::scenario::Model;

pub trait TiledStudy: Send + Sync {
    fn needs(&self, model: &Model) -> Needs;

    fn options(&self, _system: &System) -> Options {
        Options::default()
    }

    /// Whether every point needs the host, so that no card can run the program.
    fn needs_host(&self, _system: &System, _settings: &Settings) -> bool {
        false
    }

    /// Takes a point from its initial state to the values of its row. Returns where it keeps any samples.
    fn program(&self, p: &Point) -> SampleArea;

    /// Turns what the program gave into the cells of a row, which are empty at first.
    fn write_row(&self, system: &System, float: Float, values: &[f64], row: &mut Row);
}

pub fn flowchart(study: &dyn TiledStudy, specification: Specification) -> Flowchart {
    write_program(specification, |p| {
        begin_from_inputs(p);
        study.program(p)
    })
}
