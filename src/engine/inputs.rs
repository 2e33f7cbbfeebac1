//! Evaluates a system's inputs, the values that depend only on the parameter point, over a grid in f64.
//!
//! Each subexpression that depends on a single axis is tabulated once for each value on that axis. Only what combines
//! several axes is computed at every point.

use crate::compiler::System;
use crate::expr::{Expr, Graph, Program, Var};
use crate::scenario::{Grid, Swept};

/// A longer axis is not tabulated, so that memory does not grow with the grid.
const LONGEST_TABLE: usize = 1 << 16;
/// The family of the variables that stand for tabulated subexpressions.
const TABULATED: &str = "tabulated";

pub struct Inputs<'a> {
    swept: Vec<Swept<'a>>,
    sources: Vec<Source>,
}

enum Source {
    Table(Table),
    /// A program of swept values and of these tables.
    Program(Program, Vec<Table>),
}

/// Tabulated values, repeated cyclically. Each applies to `stride` consecutive points.
struct Table {
    stride: u32,
    values: Vec<f64>,
}

impl Table {
    /// The expression must depend on one axis at most.
    fn new(expr: Expr, swept: &[Swept]) -> Self {
        let program = expr.graph.freeze(&[expr]);
        let axis = program.variables().next().map(|var| swept[var.index]);
        let (stride, count) = axis.map_or((1, 1), |axis| (axis.stride, axis.values.count()));
        let (mut values, mut scratch) = (Vec::new(), Vec::new());
        for index in 0..count {
            values.extend(program.evaluate(&mut scratch, |var| swept[var.index].values.at(index)));
        }
        Self { stride: stride as u32, values }
    }

    #[inline]
    fn at(&self, point: usize) -> f64 {
        self.values[(point as u32 / self.stride % self.values.len() as u32) as usize]
    }
}

impl Source {
    fn new(program: &Program, swept: &[Swept]) -> Self {
        let graph = Graph::default();
        let input = graph.thaw(program)[0];
        let can_tabulate = |expr: Expr| {
            let used: Vec<Swept> = expr.variables().into_iter().map(|var| swept[var.index]).collect();
            used.iter().all(|one| one.axis == used[0].axis && one.values.count() <= LONGEST_TABLE)
        };
        if can_tabulate(input) {
            return Self::Table(Table::new(input, swept));
        }
        let combining = graph.reachable_until(&[input], can_tabulate);
        let operands = combining.iter().flat_map(|expr| expr.node().operands());
        let mut parts: Vec<Expr> =
            operands.filter(|part| part.value().is_none() && !combining.contains(part)).collect();
        parts.sort_by_key(|part| part.position());
        parts.dedup();
        let combined =
            graph.reduce(&[input], |whole, node| match parts.iter().position(|&part| part == whole) {
                Some(index) => graph.var(Var { family: TABULATED, index }),
                None => graph.make(node),
            });
        Self::Program(
            graph.freeze(&combined),
            parts.into_iter().map(|part| Table::new(part, swept)).collect(),
        )
    }
}

impl<'a> Inputs<'a> {
    pub fn new(system: &'a System, grid: &'a Grid) -> Self {
        let swept = grid.swept();
        Self { sources: system.inputs.iter().map(|program| Source::new(program, &swept)).collect(), swept }
    }

    /// Appends a point's inputs to `row`. The caller provides `scratch`, so that a loop over points need not allocate.
    #[inline]
    pub fn append(&self, point: usize, scratch: &mut Vec<f64>, row: &mut Vec<f64>) {
        for source in &self.sources {
            match source {
                Source::Table(table) => row.push(table.at(point)),
                Source::Program(program, tables) => {
                    row.extend(program.evaluate(scratch, |var| match var.family {
                        TABULATED => tables[var.index].at(point),
                        _ => self.swept[var.index].at(point),
                    }))
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::compiler::Needs;
    use crate::scenario::{Axis, Scenario, Source as Text};

    #[test]
    fn tables_give_the_same_inputs_as_direct_evaluation() {
        let text = "parameters = { a = 1, b = 1, c = 1 }\ninitial.x = 'sin(a)*exp(b) + a/sqrt(c)'\nequations.x = 'ln(b) - c*x'";
        let model = Scenario::parse("", Text::new("", text)).unwrap().model;
        let axes =
            ["a=1:2:3", "b=1:9:4:log", "c=1:2:70000"].map(|sweep| Axis::parse_sweep(&model, sweep).unwrap());
        let grid = Grid::new(axes.into()).unwrap();
        let system = System::new(&model, &grid.names(), Needs::default()).unwrap();
        let inputs = Inputs::new(&system, &grid);
        assert!(
            inputs
                .sources
                .iter()
                .any(|source| matches!(source, Source::Program(_, tables) if tables.len() > 1))
        );
        for point in (0..grid.count()).step_by(9973) {
            let mut row = Vec::new();
            inputs.append(point, &mut Vec::new(), &mut row);
            assert_eq!(row, system.inputs_at(&grid.row(point)));
        }
    }
}
