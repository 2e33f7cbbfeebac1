//! The points of a job: a product of axes, the first of which varies slowest.

use std::f64::consts::PI;

use serde::{Deserialize, Serialize};

use super::Model;
use crate::error::{Error, Result, refuse};
use crate::expr::{Formula, Graph, canonical_name};

/// The limit on a grid's size, since shaders count points in 32 bits.
const MAX_POINTS: usize = 4_000_000_000;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Grid {
    pub axes: Vec<Axis>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Axis {
    Sweep {
        name: String,
        values: Values,
    },
    /// A table whose rows each give values to several names: a file of points, or a list of starts.
    Rows {
        dimension: String,
        columns: Vec<(String, Values)>,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Values {
    Range { from: f64, to: f64, count: usize, log: bool },
    List(Vec<f64>),
}

impl Values {
    pub fn count(&self) -> usize {
        match self {
            Self::Range { count, .. } => *count,
            Self::List(values) => values.len(),
        }
    }

    pub fn is_log(&self) -> bool {
        matches!(self, Self::Range { log: true, .. })
    }

    #[inline]
    pub fn at(&self, index: usize) -> f64 {
        match *self {
            Self::List(ref values) => values[index],
            Self::Range { from, .. } if index == 0 => from,
            Self::Range { to, count, .. } if index == count - 1 => to,
            Self::Range { from, to, count, log } => {
                let (done, left, whole) = (index as f64, (count - 1 - index) as f64, (count - 1) as f64);
                if log {
                    return 10f64
                        .powf((from.abs().log10() * left + to.abs().log10() * done) / whole)
                        .copysign(from);
                }
                // A range through zero must hit it exactly: a population of 1e-17 is not an absent one.
                let sum = from * left + to * done;
                if sum.abs() <= 4.0 * f64::EPSILON * (from * left).abs() { 0.0 } else { sum / whole }
            }
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = f64> {
        (0..self.count()).map(|index| self.at(index))
    }

    /// Reads `FROM:TO:N[:log]` or `a,b,c`.
    fn parse(text: &str) -> Result<Self> {
        let (from, to, count, log) = match text.split(':').map(str::trim).collect::<Vec<_>>()[..] {
            [""] => refuse!("there are no values"),
            [list] => return list.split(',').map(parse_number).collect::<Result<_>>().map(Self::List),
            [from, to, count] => (from, to, count, false),
            [from, to, count, "log"] => (from, to, count, true),
            _ => refuse!("write a range as FROM:TO:N or FROM:TO:N:log, where N counts the values"),
        };
        let (from, to, count) = (parse_number(from)?, parse_number(to)?, parse_number(count)?);
        if count < 1.0 || count.fract() != 0.0 {
            refuse!("in FROM:TO:N, N counts the values, so it must be a whole number from 1, not {count}");
        }
        if (from == to) != (count == 1.0) {
            refuse!(
                "both ends are included, so one value needs FROM = TO and more need FROM and TO to differ"
            );
        }
        if log && (from.signum() != to.signum() || from == 0.0 || to == 0.0) {
            refuse!("a log range cannot reach or cross zero");
        }
        if !((from.abs() + to.abs()) * count).is_finite() {
            refuse!("the range is too wide to compute with");
        }
        Ok(Self::Range { from, to, count: count as usize, log })
    }
}

/// A finite number, which may be written as an expression such as `8/13` or `2*pi`.
pub fn parse_number(text: &str) -> Result<f64> {
    let graph = Graph::default();
    let formula = Formula::parse(text)
        .ok()
        .filter(|formula| formula.names().all(|(name, _)| matches!(name, "pi" | "π")));
    match formula.and_then(|formula| formula.build(&graph, &|_| graph.constant(PI)).value()) {
        Some(value) if value.is_finite() => Ok(value),
        _ => refuse!("`{}` is not a finite number", text.trim()),
    }
}

/// Splits `NAME=VALUE`, and checks that the model has such a name.
pub fn parse_assignment<'t>(model: &Model, text: &'t str) -> Result<(String, &'t str)> {
    let Some((name, value)) = text.split_once('=') else { refuse!("`{text}` must have the form NAME=VALUE") };
    Ok((model.settable(&canonical_name(name.trim()))?.to_owned(), value.trim()))
}

impl Axis {
    pub fn parse_sweep(model: &Model, text: &str) -> Result<Self> {
        let (name, values) = parse_assignment(model, text)?;
        let values =
            Values::parse(values).map_err(|cause| Error::Input(format!("in the sweep {text}: {cause}")))?;
        Ok(Self::Sweep { name, values })
    }

    pub fn from_rows(dimension: &str, names: &[impl AsRef<str>], rows: &[Vec<f64>]) -> Self {
        let column = |index: usize| Values::List(rows.iter().map(|row| row[index]).collect());
        let columns = names.iter().enumerate().map(|(index, name)| (name.as_ref().to_owned(), column(index)));
        Self::Rows { dimension: dimension.into(), columns: columns.collect() }
    }

    pub fn columns(&self) -> Vec<(&str, &Values)> {
        match self {
            Self::Sweep { name, values } => vec![(name, values)],
            Self::Rows { columns, .. } => {
                columns.iter().map(|(name, values)| (name.as_str(), values)).collect()
            }
        }
    }

    pub fn count(&self) -> usize {
        self.columns().first().map_or(1, |(_, values)| values.count())
    }
}

/// One swept name. Its value at a point is the element of `values` at index `point / stride % count`.
#[derive(Clone, Copy)]
pub struct Swept<'g> {
    pub name: &'g str,
    pub values: &'g Values,
    pub axis: usize,
    pub stride: usize,
}

impl Swept<'_> {
    pub fn at(&self, point: usize) -> f64 {
        self.values.at(point / self.stride % self.values.count())
    }
}

impl Grid {
    pub fn new(axes: Vec<Axis>) -> Result<Self> {
        if axes
            .iter()
            .try_fold(1usize, |total, axis| total.checked_mul(axis.count()))
            .is_none_or(|n| n > MAX_POINTS)
        {
            refuse!("the sweeps make more than the limit of {MAX_POINTS} points");
        }
        let grid = Self { axes };
        let names = grid.names();
        match (1..names.len()).find(|&i| names[..i].contains(&names[i])) {
            Some(repeat) => refuse!("`{}` is swept twice", names[repeat]),
            None => Ok(grid),
        }
    }

    /// A grid over the same names whose points are `rows`.
    pub fn with_rows(&self, rows: &[Vec<f64>]) -> Self {
        Self { axes: vec![Axis::from_rows("point", &self.names(), rows)] }
    }

    pub fn shape(&self) -> Vec<usize> {
        self.axes.iter().map(Axis::count).collect()
    }

    pub fn count(&self) -> usize {
        self.axes.iter().map(Axis::count).product()
    }

    pub fn swept(&self) -> Vec<Swept<'_>> {
        let mut stride = self.count();
        let mut swept = Vec::new();
        for (axis, along) in self.axes.iter().enumerate() {
            stride /= along.count();
            swept.extend(along.columns().into_iter().map(|(name, values)| Swept {
                name,
                values,
                axis,
                stride,
            }));
        }
        swept
    }

    pub fn names(&self) -> Vec<&str> {
        self.swept().iter().map(|column| column.name).collect()
    }

    /// The swept values at a point.
    pub fn row(&self, point: usize) -> Vec<f64> {
        self.swept().iter().map(|column| column.at(point)).collect()
    }
}
