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

    /// Whether every point needs the host, so that the program cannot run on a GPU.
    fn needs_host(&self, _system: &System, _settings: &Settings) -> bool {
        false
    }

    /// Writes the program that takes a point from its initial state to its row's values. Returns where any samples are stored.
    fn program(&self, p: &Point) -> SampleArea;

    /// Converts the program's `values` into the cells of `row`, which are initially empty.
    fn write_row(&self, system: &System, float: Float, values: &[f64], row: &mut Row);
}

pub fn flowchart(study: &dyn TiledStudy, specification: Specification) -> Flowchart {
    write_program(specification, |p| {
        begin_from_inputs(p);
        study.program(p)
    })
}
