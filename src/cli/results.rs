//! The commands that work on stored results.

use std::path::PathBuf;

use clap::Args;
use serde_json::json;

use super::flags::{ExecutionFlags, OutputFlags, Threads};
use crate::error::{Result, refuse};
use crate::run::{Reporter, Validation, execute, export_csv, merge, say, validate};
use crate::store::{Stored, describe_tiles};

#[derive(Args)]
pub struct Export {
    /// A result folder
    result: PathBuf,
    /// The table's file; `-` is standard output
    #[arg(long, value_name = "FILE", default_value = "-")]
    csv: PathBuf,
    /// Another of the result's tables: `curves`, `path` or `return_map`
    #[arg(long, value_name = "NAME")]
    table: Option<String>,
    /// Print only warnings and errors
    #[arg(short, long)]
    quiet: bool,
}

impl Export {
    pub fn run(self) -> Result<()> {
        let stored = Stored::open(&self.result)?;
        match self.table.map(|name| (stored.table(&name), name)) {
            None => export_csv(&stored, &self.csv, &Reporter { quiet: self.quiet, ..Reporter::default() }),
            Some((Some(table), _)) => crate::store::write_table(&table, &self.csv),
            Some((None, name)) => {
                refuse!(
                    "this result has no sound table `{name}`; {}",
                    crate::error::suggest(&name, stored.manifest.tables.keys().map(String::as_str))
                )
            }
        }
    }
}

#[derive(Args)]
pub struct Validate {
    /// A result folder
    result: PathBuf,
    #[command(flatten)]
    validation: Validation,
    #[command(flatten)]
    threads: Threads,
}

impl Validate {
    pub fn run(self) -> Result<()> {
        validate(&mut Stored::open(&self.result)?, &self.validation, self.threads.count())
    }
}

#[derive(Args)]
pub struct Merge {
    /// The folder to join them in; it may hold tiles of the same job already
    out: PathBuf,
    /// The shards' folders
    #[arg(required = true)]
    results: Vec<PathBuf>,
    /// Only add these tiles; more will follow
    #[arg(long)]
    partial: bool,
    #[command(flatten)]
    threads: Threads,
    #[command(flatten)]
    flags: OutputFlags,
}

impl Merge {
    pub fn run(self) -> Result<()> {
        let outputs = (!self.partial).then(|| self.flags.outputs());
        merge(
            &self.out,
            &self.results,
            self.flags.overwrite,
            outputs.as_ref(),
            self.threads.count(),
            &self.flags.reporter(),
        )
    }
}

#[derive(Args)]
pub struct Resume {
    /// A result folder; with -o, its job is redone there
    result: PathBuf,
    #[command(flatten)]
    flags: ExecutionFlags,
}

impl Resume {
    pub fn run(self) -> Result<()> {
        let Stored { folder, mut manifest, setup, .. } = Stored::open(&self.result)?;
        let how = self.flags.execution(self.flags.output.clone().unwrap_or(folder));
        if let Some(device) = how.device.named().filter(|_| manifest.job.command.is_tiled()) {
            manifest.job.device = device;
        }
        manifest.pulsemap_version = env!("CARGO_PKG_VERSION").into();
        execute(manifest, &setup, &how)
    }
}

#[derive(Args)]
pub struct Status {
    /// A result folder
    result: PathBuf,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

impl Status {
    pub fn run(self) -> Result<()> {
        let stored = Stored::open(&self.result)?;
        let (manifest, tiles) = (&stored.manifest, stored.tiles.tiling.count());
        let missing: Vec<usize> = (0..tiles).filter(|&tile| stored.tiles.read(tile).is_none()).collect();
        let is_complete = missing.is_empty()
            && manifest.complete
            && manifest.tables.keys().all(|name| stored.table(name).is_some());
        let (command, points) = (manifest.job.command.name(), manifest.job.grid.count());
        if self.json {
            return say(format!(
                "{}\n",
                json!({ "command": command, "points": points, "tiles": tiles, "missing": missing, "complete": is_complete })
            ));
        }
        let state = match missing.len() {
            _ if is_complete => "complete".into(),
            0 => "incomplete: `pulsemap resume` finishes it".into(),
            count => format!(
                "incomplete: {count} of {tiles} tiles are missing or damaged: {}",
                describe_tiles(&missing)
            ),
        };
        let (name, version, adapters) =
            (&manifest.scenario_name, &manifest.pulsemap_version, manifest.adapters.join(", "));
        say(format!("{command} of {name}, {points} points, by pulsemap {version} on {adapters}\n{state}\n"))
    }
}
