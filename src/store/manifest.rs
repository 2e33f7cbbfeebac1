//! A result's manifest, which is stored as the attributes of its Zarr group. It holds all that is
//! needed to recompute the result.

use std::collections::BTreeMap;

use clap::Args;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::names::Renamed;
use crate::job::{Column, Job, Table};
use crate::scenario::{Axis, Grid, Values};

pub const FORMAT: &str = "pulsemap";
pub const FORMAT_VERSION: u32 = 1;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Manifest {
    pub format: String,
    pub format_version: u32,
    pub pulsemap_version: String,
    /// Set once every tile has been verified to exist.
    pub complete: bool,
    /// Every GPU adapter or CPU that computed part of the result.
    pub adapters: Vec<String>,
    pub scenario_name: String,
    #[serde(flatten)]
    pub job: Job,
    /// For a tiled result, its columns and the shape of a tile.
    pub columns: Vec<Column>,
    pub tile_shape: Vec<usize>,
    /// The tables that are stored whole. `rows` is in the root group, and each other table in `tables/NAME`.
    pub tables: BTreeMap<String, TableEntry>,
    /// The arrays that are stored under other names, because the file system cannot hold their own.
    #[serde(default, skip_serializing_if = "Renamed::is_empty")]
    pub renamed: Renamed,
    pub figure: FigureOptions,
    /// The figures that have been drawn beside the store.
    pub figure_files: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TableEntry {
    pub rows: usize,
    pub columns: Vec<Column>,
}

impl TableEntry {
    pub fn of(table: &Table) -> Self {
        Self { rows: table.rows().len(), columns: table.columns.clone() }
    }
}

/// How a result is drawn. These are no part of its job.
#[derive(Clone, Debug, Default, Args, Serialize, Deserialize)]
#[serde(default)]
#[command(next_help_heading = "Figures")]
pub struct FigureOptions {
    /// The figures' title [default: the scenario's]
    #[arg(long, value_name = "TEXT")]
    pub title: Option<String>,
    /// The states to draw, in this order
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    pub states: Vec<String>,
    /// Draw states on logarithmic axes
    #[arg(long)]
    pub log: bool,
    /// Give each trajectory a panel of its own
    #[arg(long)]
    pub panels: bool,
}

impl FigureOptions {
    pub fn or(self, stored: &Self) -> Self {
        Self {
            title: self.title.or(stored.title.clone()),
            states: if self.states.is_empty() { stored.states.clone() } else { self.states },
            log: self.log || stored.log,
            panels: self.panels || stored.panels,
        }
    }
}

impl Manifest {
    pub fn new(scenario_name: &str, job: Job, figure: FigureOptions) -> Self {
        Self {
            format: FORMAT.into(),
            format_version: FORMAT_VERSION,
            pulsemap_version: env!("CARGO_PKG_VERSION").into(),
            complete: false,
            adapters: Vec::new(),
            scenario_name: scenario_name.into(),
            job,
            columns: Vec::new(),
            tile_shape: Vec::new(),
            tables: BTreeMap::new(),
            renamed: Renamed::new(),
            figure,
            figure_files: Vec::new(),
        }
    }

    /// Lists how another job differs from this result's, one phrase per difference. "There" is the
    /// result, and "here" is `other`.
    pub fn differences(&self, other: &Job) -> Vec<String> {
        let own = &self.job;
        let mut found = Vec::new();
        let mut compare = |what: &str, there: String, here: String| {
            found.extend((there != here).then(|| format!("{what} is {there} there, and {here} here")));
        };
        let word = |value: &Value| match value {
            Value::Null | Value::Bool(false) => "not given".into(),
            Value::Bool(true) => "given".into(),
            Value::String(text) => text.clone(),
            other => other.to_string(),
        };
        compare("the command", own.command.name().into(), other.command.name().into());
        compare("--device", word(&json!(own.device)), word(&json!(other.device)));
        let set = |job: &Job| listed(job.set.iter().map(|(name, value)| format!("{name}={value}")));
        compare("--set", set(own), set(other));
        compare("the sweep", describe(&own.grid), describe(&other.grid));
        let (there, here) = (json!(own.settings), json!(other.settings));
        for (flag, value) in there.as_object().into_iter().flatten() {
            compare(&format!("--{flag}"), word(value), word(&here[flag]));
        }
        if own.grid != other.grid && describe(&own.grid) == describe(&other.grid) {
            found.push("the points have other values".into());
        }
        if own.scenario != other.scenario {
            let same = own.scenario.lines().zip(other.scenario.lines()).take_while(|(a, b)| a == b).count();
            found.push(format!("the scenario's text differs from line {}", same + 1));
        }
        found
    }
}

fn listed(items: impl Iterator<Item = String>) -> String {
    Some(items.collect::<Vec<_>>().join(" ")).filter(|list| !list.is_empty()).unwrap_or("not given".into())
}

fn describe(grid: &Grid) -> String {
    listed(grid.axes.iter().map(|axis| match axis {
        Axis::Sweep { name, values: Values::Range { from, to, count, log } } => {
            format!("{name}={from}:{to}:{count}{}", if *log { ":log" } else { "" })
        }
        Axis::Sweep { name, values } => format!("{} listed values of {name}", values.count()),
        Axis::Rows { dimension, .. } => format!("{} {dimension}s", axis.count()),
    }))
}
