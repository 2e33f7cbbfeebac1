//! Options for one drawing of a result: the column, the visible ranges and the page. They are not stored with the result.

use std::str::FromStr;

use super::canvas::{Gradient, Page};
use super::grid::Cells;
use super::{Subject, layer};
use crate::error::{Result, refuse, suggest};
use crate::expr::canonical_name;
use crate::job::{Command, Key};
use crate::scenario::parse_number;

#[derive(Clone, Default)]
pub struct Framing {
    /// The one layer or state to draw, in place of the usual figures.
    pub column: Option<String>,
    /// The limits of that column's colour bar or axis.
    pub range: Option<[f64; 2]>,
    pub palette: Option<Gradient>,
    pub windows: Vec<Window>,
    pub page: Page,
    /// Whether to draw one pixel per cell, without axes.
    pub is_raw: bool,
}

/// The part of an axis that is shown.
#[derive(Clone, Debug)]
pub struct Window {
    pub name: String,
    pub ends: [f64; 2],
    /// Whether `ends` are positions among the cells of a listed sweep, counted from zero, rather than values.
    pub counts_cells: bool,
}

impl FromStr for Window {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, ends) =
            text.split_once('=').ok_or("write a window as NAME=FROM:TO, or a slice as NAME=VALUE")?;
        let (from, to) = ends.split_once(':').unwrap_or((ends, ends));
        Ok(Self {
            name: canonical_name(name.trim()).to_string(),
            ends: ascending(from, to)?,
            counts_cells: false,
        })
    }
}

pub fn parse_range(text: &str) -> Result<[f64; 2], String> {
    let (from, to) = text.split_once(':').ok_or("write a range as FROM:TO")?;
    Some(ascending(from, to)?).filter(|[low, high]| low < high).ok_or("its ends must differ".into())
}

fn ascending(from: &str, to: &str) -> Result<[f64; 2], String> {
    let number = |text| parse_number(text).map_err(|error| error.to_string());
    let (from, to) = (number(from)?, number(to)?);
    Ok([from.min(to), from.max(to)])
}

/// Rejects framing options that name an unknown column or axis, or that would have no effect on this result.
pub fn check(subject: Subject, cells: &Cells) -> Result<()> {
    let (framing, command) = (subject.framing, subject.job.command);
    let states = || subject.model.reported_names().map(String::from);
    let columns: Vec<String> = match command {
        Command::Boundary => Vec::new(),
        _ if command.is_tiled() => layer::names(subject, cells),
        _ => states().collect(),
    };
    match &framing.column {
        Some(column) if !columns.contains(column) => {
            refuse!(
                "this result has no column `{column}` to draw; {}",
                suggest(column, columns.iter().map(String::as_str))
            )
        }
        None if framing.range.is_some() => {
            refuse!("--range needs --column, since each column has a scale of its own")
        }
        _ => {}
    }
    if framing.palette.is_some() && !matches!(command, Command::Map | Command::Existence | Command::Ensemble)
    {
        refuse!("--palette colours maps, and `{}` draws none", command.name());
    }
    let swept = subject.job.grid.swept().into_iter().filter(|swept| swept.values.count() > 1);
    let swept = swept.flat_map(|swept| [swept.name.to_owned(), subject.window_name(swept.name)]);
    let mut axes: Vec<String> = match command {
        Command::Simulate | Command::Orbit => states().chain([Key::Time.into()]).collect(),
        Command::Spectrum => vec![Key::Frequency.into()],
        Command::Bifurcation => swept.chain(states()).chain([Key::Lyapunov.into()]).collect(),
        _ => swept.collect(),
    };
    axes.dedup();
    for (k, Window { name, ends, .. }) in framing.windows.iter().enumerate() {
        if !axes.contains(name) {
            refuse!(
                "these figures have no axis `{name}`; {}",
                suggest(name, axes.iter().map(String::as_str))
            );
        } else if framing.windows[..k].iter().any(|earlier| earlier.name == *name) {
            refuse!("`{name}` has two windows");
        } else if ends[0] == ends[1] && !(command.is_tiled() && subject.sweep_of(name).is_some()) {
            refuse!("the window of `{name}` needs two ends that differ");
        }
    }
    Ok(())
}
