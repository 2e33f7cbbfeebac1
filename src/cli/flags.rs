//! Groups of flags that several commands share.

use std::path::PathBuf;

use clap::Args;

use crate::api::{self, Study};
use crate::error::{Result, refuse};
use crate::job::Command;
use crate::run::{DeviceChoice, Execution, Outputs, Progress, Reporter, Share};
use crate::scenario::{Axis, Model, Scenario, parse_assignment, parse_number, read_points};
use crate::threads::all_cores;

#[derive(Args, Clone, Default)]
#[command(next_help_heading = "Values")]
pub struct ValueFlags {
    /// Set a parameter, or a state's initial value
    #[arg(long, value_name = "NAME=VALUE")]
    pub set: Vec<String>,
    /// Sweep NAME=FROM:TO:N[:log] or NAME=a,b,c; the first sweep is the x axis
    #[arg(long, value_name = "NAME=RANGE")]
    pub sweep: Vec<String>,
    /// Take the points from a table, a row each, headed by names
    #[arg(long, value_name = "FILE.csv")]
    pub points: Option<PathBuf>,
    /// Add a start, such as x=0.1,y=2; every point is run from each
    #[arg(long, value_name = "X=VALUE,...")]
    pub start: Vec<String>,
}

impl ValueFlags {
    /// Builds the study with these values. Also returns the warnings from reading the table of points.
    pub fn study(&self, scenario: &Scenario, command: Command) -> (Study, Vec<String>) {
        let (model, mut warnings) = (&scenario.model, Vec::new());
        let mut study = Study::new(&api::Scenario(scenario.clone()), command);
        study = self.set.iter().fold(study, |study, text| study.with_assignment(text));
        if let Some(path) = &self.points {
            study = study.with_axis(read_points(model, path, &mut warnings));
        }
        study = self.sweep.iter().fold(study, |study, text| study.with_sweep(text));
        (if self.start.is_empty() { study } else { study.with_axis(starts(model, &self.start)) }, warnings)
    }
}

fn starts(model: &Model, texts: &[String]) -> Result<Axis> {
    let (mut names, mut rows) = (Vec::new(), Vec::new());
    for text in texts {
        let pair =
            |part| parse_assignment(model, part).and_then(|(name, value)| Ok((name, parse_number(value)?)));
        let mut pairs: Vec<(String, f64)> = text.split(',').map(pair).collect::<Result<_>>()?;
        pairs.sort_by_key(|(name, _)| (model.state_position(name), name.clone()));
        let (own, row): (Vec<String>, Vec<f64>) = pairs.into_iter().unzip();
        if !rows.is_empty() && own != names {
            refuse!("every start must give the same names: `{text}` does not give {}", names.join(" and "));
        }
        names = own;
        rows.push(row);
    }
    Ok(Axis::from_rows("start", &names, &rows))
}

#[derive(Args, Clone, Copy, Default)]
pub struct Threads {
    /// Threads to compute with [default: all cores]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=4096))]
    threads: Option<u16>,
}

impl Threads {
    pub fn count(self) -> usize {
        self.threads.map_or_else(all_cores, usize::from)
    }
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Output")]
pub struct OutputFlags {
    /// Also write the table; `-` is standard output
    #[arg(long, value_name = "FILE")]
    pub csv: Option<PathBuf>,
    /// Draw no figures
    #[arg(long)]
    no_plot: bool,
    /// Print only warnings and errors
    #[arg(short, long)]
    quiet: bool,
    #[arg(long, value_enum, default_value_t, value_name = "STYLE")]
    progress: Progress,
    /// Replace a different job in the result folder
    #[arg(long)]
    pub overwrite: bool,
}

impl OutputFlags {
    pub fn reporter(&self) -> Reporter {
        Reporter { progress: self.progress, quiet: self.quiet }
    }

    pub fn outputs(&self) -> Outputs {
        Outputs { csv: self.csv.clone(), figures: !self.no_plot }
    }
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Where it runs")]
pub struct ExecutionFlags {
    /// auto, gpu, hardware, gpu:N, cpu or reference; auto is whichever of a hardware GPU and cpu should finish sooner
    #[arg(long, default_value = "auto")]
    pub device: DeviceChoice,
    #[command(flatten)]
    threads: Threads,
    /// Compute share I of N, from 0; `auto` or `auto/N` asks Slurm, Kubernetes or AWS Batch
    #[arg(long, value_name = "I/N", value_parser = Share::parse_shard)]
    shard: Option<Share>,
    /// Compute only these tiles, such as 0-3,7, or `none`; a study without tiles is computed whole
    #[arg(long, value_name = "LIST", value_parser = Share::parse_tiles, conflicts_with = "shard")]
    tiles: Option<Share>,
    /// The result folder [default: out/SCENARIO/STUDY]
    #[arg(short, long, value_name = "DIR", help_heading = "Output")]
    pub output: Option<PathBuf>,
    #[command(flatten)]
    pub outputs: OutputFlags,
}

impl ExecutionFlags {
    pub fn execution(&self, folder: PathBuf) -> Execution {
        Execution {
            folder,
            device: self.device,
            threads: self.threads.count(),
            share: self.shard.clone().or(self.tiles.clone()).unwrap_or(Share::All),
            overwrite: self.outputs.overwrite,
            outputs: self.outputs.outputs(),
            reporter: self.outputs.reporter(),
        }
    }
}
