//! A study's columns for one model, and the filling of a row by their keys.

use std::ops::Range;

use super::key::{Key, Measure, multiplier_names};
use super::names::Names;
use super::studies::{Part, RETURN_MAP, parts};
use super::words::{BIFURCATIONS, CURVE_ENDS, DOUBTS, ENDINGS, METHODS, REGIMES, STABILITIES};
use crate::job::{Column, ColumnKind, Command, Storage, Table};
use crate::scenario::{Grid, Model};

/// What the columns depend on, beside the command and the model.
#[derive(Clone, Copy, Default)]
pub struct Options {
    /// Whether a map has the column `locking`, which applies if section pulses can fall at different phases of the forcing.
    pub has_locking: bool,
    /// The number of bins in a bifurcation diagram's histograms.
    pub bins: usize,
    /// The number of samples that a bifurcation diagram keeps for each point, if it keeps any.
    pub samples: Option<usize>,
}

pub struct Schema {
    pub columns: Vec<Column>,
    /// The range of cells in a row for each key. It is empty if the column is absent.
    of_keys: [Range<usize>; Key::COUNT],
    /// The range of cells for each measure of each state, and then of each output.
    of_measures: Vec<[Range<usize>; Measure::COUNT]>,
    swept: Range<usize>,
    lesser_multipliers: Range<usize>,
    width: usize,
}

impl Schema {
    /// Builds a study's columns. An untiled study's rows begin with the swept values. A tiled study has no such columns,
    /// since the swept values are its array's coordinates.
    pub fn new(command: Command, model: &Model, grid: &Grid, options: Options) -> Self {
        let own = |part: &Part| {
            if let Part::Own(key) = *part { own_column(key, command, model, options) } else { None }
        };
        let names =
            Names { command, model, columns: &parts(command).iter().filter_map(own).collect::<Vec<_>>() };
        let mut schema = Self::empty(model.reported_count());
        for name in grid.names().into_iter().filter(|_| !command.is_tiled()) {
            schema.swept.end = schema.add(Column::new(names.swept(name), ColumnKind::Coordinate)).end;
        }
        let states = model.states.len();
        for &part in parts(command) {
            match part {
                Part::Own(key) | Part::Yielding(key) => {
                    if let Some(column) = own_column(key, command, model, options) {
                        schema.of_keys[key as usize] = schema.add(column);
                    }
                }
                Part::States(measures) => schema.add_measures(0..states, measures, names, options),
                Part::Outputs(measures) => {
                    schema.add_measures(states..model.reported_count(), measures, names, options)
                }
                Part::LesserMultipliers => {
                    let start = schema.width;
                    for name in (2..=states).flat_map(multiplier_names) {
                        schema.add(Column::float(name));
                    }
                    schema.lesser_multipliers = start..schema.width;
                }
            }
        }
        schema
    }

    pub fn of_return_map(model: &Model) -> Self {
        let mut schema = Self::empty(0);
        for key in RETURN_MAP {
            let column = own_column(key, Command::Orbit, model, Options::default());
            schema.of_keys[key as usize] = schema.add(column.expect("none of these is optional"));
        }
        schema
    }

    fn empty(reported: usize) -> Self {
        let (of_keys, of_measures) = (std::array::from_fn(|_| 0..0), vec![Default::default(); reported]);
        Self { columns: Vec::new(), of_keys, of_measures, swept: 0..0, lesser_multipliers: 0..0, width: 0 }
    }

    fn add_measures(&mut self, reported: Range<usize>, measures: &[Measure], names: Names, options: Options) {
        for (k, name) in names.model.reported_names().enumerate().filter(|(k, _)| reported.contains(k)) {
            for &measure in measures {
                let column = match measure {
                    Measure::Value => Some(Column::float(names.value(name))),
                    Measure::Density => {
                        Some(Column::new(measure.of(name), ColumnKind::Count).with_inner("bin", options.bins))
                    }
                    Measure::Before | Measure::After if names.command == Command::Bifurcation => {
                        series(measure.of(name), options)
                    }
                    _ => Some(Column::float(measure.of(name))),
                };
                self.of_measures[k][measure as usize] = column.map_or(0..0, |column| self.add(column));
            }
        }
    }

    /// Appends a column and returns its range of cells. If its name is taken, underscores are appended to it.
    fn add(&mut self, mut column: Column) -> Range<usize> {
        while self.columns.iter().any(|other| other.name == column.name) {
            column.name.push('_');
        }
        let cells = self.width..self.width + column.cells();
        self.width = cells.end;
        self.columns.push(column);
        cells
    }

    /// The number of cells in a row.
    pub fn width(&self) -> usize {
        self.width
    }

    /// Sets the labels of a categorical column, for when they are known only after the rows have been computed.
    pub fn set_words(&mut self, key: Key, words: Vec<String>) {
        let mut start = 0;
        for column in &mut self.columns {
            if start == self.of_keys[key as usize].start {
                return column.kind = ColumnKind::Category(words);
            }
            start += column.cells();
        }
    }

    #[inline]
    pub fn row<'a>(&'a self, cells: &'a mut [f64]) -> Row<'a> {
        Row { schema: self, cells }
    }

    /// Appends a row that is empty but for its swept values.
    pub fn push_row<'a>(&'a self, cells: &'a mut Vec<f64>, swept: &[f64]) -> Row<'a> {
        let start = cells.len();
        cells.resize(start + self.width, f64::NAN);
        cells[start..][self.swept.clone()].copy_from_slice(swept);
        self.row(&mut cells[start..])
    }

    pub fn table(self, cells: Vec<f64>) -> Table {
        Table { columns: self.columns, cells }
    }
}

/// The column for `key`, or `None` if this result has no such column.
fn own_column(key: Key, command: Command, model: &Model, options: Options) -> Option<Column> {
    use Key::*;
    let words = |words: &[&str]| ColumnKind::Category(words.iter().map(|&word| word.into()).collect());
    let kind = match key {
        Locking if !options.has_locking => return None,
        Interval => return series(key.into(), options),
        Stable if command == Command::Orbit => words(&["false", "true"]),
        Order | Orbits | Stable | Pulses | Trajectory | Curve | State => ColumnKind::Count,
        // Over a grid these are stored in f32, which has enough range and accuracy for them.
        Period | Lyapunov | PulseRate | Locking | MultiplierRe | MultiplierIm if command.is_tiled() => {
            ColumnKind::Float(Storage::F32)
        }
        Period | Lyapunov | PulseRate | Locking | MultiplierRe | MultiplierIm | Time | Frequency | Now
        | Next => ColumnKind::Float(Storage::F64),
        Extinct => ColumnKind::Flags(model.state_names().map(String::from).collect()),
        Regime => words(&REGIMES),
        Semitrivial | Fixed => words(&STABILITIES),
        Status => words(&ENDINGS.map(|(_, name)| name)),
        Pulse | Switch | Sliding => words(&[""]),
        Side => words(&["", "before", "after"]),
        Kind => words(&BIFURCATIONS),
        End => words(&CURVE_ENDS),
        Precision => words(&["f32", "f64"]),
        Doubt => words(&DOUBTS),
        Method => words(&METHODS),
    };
    Some(Column::new(key, kind))
}

/// A column with a cell for each of a diagram's samples, if those are kept.
fn series(name: String, options: Options) -> Option<Column> {
    options.samples.map(|samples| Column::float(name).with_inner("sample", samples))
}

/// One row's cells.
pub struct Row<'a> {
    schema: &'a Schema,
    cells: &'a mut [f64],
}

impl Row<'_> {
    /// Sets the cell of the column `key`, which must exist.
    #[inline]
    pub fn set(&mut self, key: Key, value: f64) {
        self.cells_of(key)[0] = value;
    }

    #[inline]
    pub fn cells_of(&mut self, key: Key) -> &mut [f64] {
        &mut self.cells[self.schema.of_keys[key as usize].clone()]
    }

    /// The cells of one measure. `reported` indexes the states in the file's order, followed by the outputs.
    #[inline]
    pub fn measure(&mut self, reported: usize, measure: Measure) -> &mut [f64] {
        &mut self.cells[self.schema.of_measures[reported][measure as usize].clone()]
    }

    /// Sets one measure for each state, and then for each output.
    #[inline]
    pub fn set_all(&mut self, measure: Measure, values: impl IntoIterator<Item = f64>) {
        values
            .into_iter()
            .enumerate()
            .for_each(|(reported, value)| self.measure(reported, measure)[0] = value);
    }

    /// The real and the imaginary part of each multiplier after the leading one.
    pub fn lesser_multipliers(&mut self) -> &mut [[f64; 2]] {
        self.cells[self.schema.lesser_multipliers.clone()].as_chunks_mut().0
    }
}
