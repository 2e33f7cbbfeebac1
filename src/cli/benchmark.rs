//! `bench`: chooses the workloads.

use std::path::PathBuf;

use clap::Args;

use super::flags::{Threads, ValueFlags};
use super::studies;
use crate::error::{Result, refuse};
use crate::job::{Command, Device, Job, Precision, Settings};
use crate::run::{Workload, bench};
use crate::scenario::{Axis, Grid, Scenario};
use crate::study::warnings;

/// The size of the Lorenz ensembles that DiffEqGPU and MPGOS publish times for.
const PUBLISHED_SIZE: u32 = 8_388_608;
const PULSES: usize = 64;
const SPAN: f64 = 10.0;

#[derive(Args)]
pub struct Bench {
    /// Time this scenario, over --sweep or its studies' sweeps [default: the standard workloads]
    scenario: Option<String>,
    /// Only the workloads whose name contains this
    #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
    only: String,
    /// The largest ensemble
    #[arg(long, value_name = "N", default_value_t = PUBLISHED_SIZE, value_parser = clap::value_parser!(u32).range(128..))]
    largest: u32,
    /// Try no size that would take longer than this
    #[arg(long, value_name = "S", default_value_t = 2.0)]
    seconds: f64,
    /// Also write the table here; `-` is standard output
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// The folder for bench.csv and the figure
    #[arg(short, long, value_name = "DIR", default_value = "out/bench")]
    output: PathBuf,
    #[command(flatten)]
    threads: Threads,
    #[command(flatten)]
    values: ValueFlags,
}

impl Bench {
    pub fn run(self) -> Result<()> {
        let mut workloads = match &self.scenario {
            Some(name) => with_verdicts(self.own_workload(&super::load_scenario(name)?)?),
            None => standard_workloads()?,
        };
        let names: Vec<String> = workloads.iter().map(|workload| workload.name.clone()).collect();
        workloads.retain(|workload| workload.name.contains(&self.only));
        if workloads.is_empty() {
            refuse!("no workload's name contains `{}`; they are: {}", self.only, names.join("; "));
        }
        bench(&workloads, self.largest as usize, self.seconds, self.threads.count(), &self.output, self.csv)
    }

    /// The ensemble workload of a user's scenario, over `--sweep` or else the largest grid among its studies.
    fn own_workload(&self, scenario: &Scenario) -> Result<Workload> {
        let has_pulses = !scenario.model.pulses.is_empty();
        let settings = Settings {
            pulses: has_pulses.then_some(PULSES),
            until: (!has_pulses).then_some(SPAN),
            ..Settings::default()
        };
        let span = if has_pulses { format!("{PULSES} pulses") } else { format!("to t = {SPAN}") };
        let mut workload = workload(
            &format!("{}, {span}", scenario.name),
            scenario,
            Command::Ensemble,
            &self.values,
            settings,
        )?;
        let job = &mut workload.job;
        if job.grid.axes.is_empty() {
            let studies =
                scenario.studies.iter().filter_map(|study| studies::prepare(scenario, study, None).ok());
            // If no study has a large grid, the first state's initial value is varied slightly, so that the points are
            // distinct.
            let (state, graph) = (&scenario.model.states[0].name, crate::expr::Graph::default());
            let start = job.setup()?.model.equations(&graph, &[])?.initial[0].value().unwrap_or(0.0);
            let nearby = Grid::new(vec![Axis::parse_sweep(
                &scenario.model,
                &format!("{state}={start:e}:{:e}:2", start + 1e-3 * start.abs().max(1e-3)),
            )?])?;
            let grids = studies.map(|study| study.manifest.job.grid).filter(|grid| grid.count() > 64);
            job.grid = grids.rev().max_by_key(Grid::count).unwrap_or(nearby);
        }
        job.grid.axes.retain(|axis| matches!(axis, Axis::Sweep { .. }));
        if job.grid.axes.is_empty() {
            refuse!("`bench` cuts ranges ever finer, so it needs a --sweep and not listed points");
        }
        Ok(workload)
    }
}

/// Returns the ensemble workload, followed by `existence` and `map` over the same sweeps where the model allows them.
fn with_verdicts(ensemble: Workload) -> Vec<Workload> {
    let scenario = ensemble.name.rsplit_once(", ").map_or("", |(scenario, _)| scenario);
    let study = |command: Command| Workload {
        name: format!("{scenario}, {}", command.name()),
        job: Job { command, settings: Settings::default(), ..ensemble.job.clone() },
    };
    let applies =
        |Workload { job, .. }: &Workload| job.setup().and_then(|setup| warnings(job, &setup)).is_ok();
    let verdicts: Vec<Workload> =
        [Command::Existence, Command::Map].map(study).into_iter().filter(applies).collect();
    [ensemble].into_iter().chain(verdicts).collect()
}

fn workload(
    name: &str,
    scenario: &Scenario,
    command: Command,
    values: &ValueFlags,
    settings: Settings,
) -> Result<Workload> {
    let job = values.study(scenario, command).0.with_settings(settings).job()?;
    Ok(Workload { name: name.into(), job: Job { device: Device::Cpu, ..job } })
}

fn standard_workloads() -> Result<Vec<Workload>> {
    let values = |set: &[&str], sweep: &[&str]| ValueFlags {
        set: set.iter().map(|text| text.to_string()).collect(),
        sweep: sweep.iter().map(|text| text.to_string()).collect(),
        ..ValueFlags::default()
    };
    let (lorenz, algae) = (Scenario::bundled("lorenz")?, Scenario::bundled("algae-fish")?);
    let single = Settings { precision: Precision::F32, ..Settings::default() };
    let to_one = Settings { no_pulses: true, until: Some(1.0), ..single.clone() };
    let rho = values(&["x=1", "y=0", "z=0"], &["rho=0:21:2"]);
    let race = values(&["tau=0.009"], &["q=-0.4:8:2", "p=0.05:0.95:2"]);
    let plane = values(&[], &["p=0.01:0.99:2", "q=-0.99:3:2"]);
    [
        (
            "lorenz, fixed step",
            &lorenz,
            Command::Ensemble,
            &rho,
            Settings { dt: Some(0.001), ..to_one.clone() },
        ),
        (
            "lorenz, adaptive",
            &lorenz,
            Command::Ensemble,
            &rho,
            Settings { rtol: Some(1e-5), atol: Some(1e-5), ..to_one },
        ),
        (
            "algae-fish, 64 pulses",
            &algae,
            Command::Ensemble,
            &race,
            Settings { rtol: Some(1e-5), pulses: Some(PULSES), ..single },
        ),
        ("algae-fish, existence", &algae, Command::Existence, &plane, Settings::default()),
        ("algae-fish, map", &algae, Command::Map, &plane, Settings::default()),
    ]
    .into_iter()
    .map(|(name, scenario, command, values, settings)| workload(name, scenario, command, values, settings))
    .collect()
}
