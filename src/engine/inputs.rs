//! Evaluates a system's inputs, the values that depend only on the parameter point, over a grid in f64.
//!
//! An input that depends on a single axis is tabulated once for each value on that axis.

use crate::compiler::System;
use crate::expr::Program;
use crate::scenario::{Grid, Swept};

/// A longer axis is not tabulated, so that memory does not grow with the grid.
const LONGEST_TABLE: usize = 1 << 16;

pub struct Inputs<'a> {
    swept: Vec<Swept<'a>>,
    sources: Vec<Source<'a>>,
}

enum Source<'a> {
    /// Tabulated values, repeated cyclically. Each applies to `stride` consecutive points.
    Table {
        stride: u32,
        values: Vec<f64>,
    },
    Program(&'a Program),
}

impl<'a> Inputs<'a> {
    pub fn new(system: &'a System, grid: &'a Grid) -> Self {
        let swept = grid.swept();
        let source = |program: &'a Program| {
            let used: Vec<Swept> = program.variables().map(|var| swept[var.index]).collect();
            let (stride, count) = used.first().map_or((1, 1), |first| (first.stride, first.values.count()));
            if count > LONGEST_TABLE || used.iter().any(|other| other.axis != used[0].axis) {
                return Source::Program(program);
            }
            let (mut values, mut scratch) = (Vec::new(), Vec::new());
            for index in 0..count {
                values.extend(program.evaluate(&mut scratch, |var| swept[var.index].values.at(index)));
            }
            Source::Table { stride: stride as u32, values }
        };
        Self { sources: system.inputs.iter().map(source).collect(), swept }
    }

    /// Appends a point's inputs to `row`. The caller provides `scratch`, so that a loop over points need not allocate.
    #[inline]
    pub fn append(&self, point: usize, scratch: &mut Vec<f64>, row: &mut Vec<f64>) {
        for source in &self.sources {
            match source {
                Source::Table { stride, values } => {
                    row.push(values[(point as u32 / stride % values.len() as u32) as usize]);
                }
                Source::Program(program) => {
                    row.extend(program.evaluate(scratch, |var| self.swept[var.index].at(point)));
                }
            }
        }
    }
}
