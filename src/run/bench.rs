//! Compares this machine's devices: throughput against the ensemble's size, and the error reached.

use std::path::{Path, PathBuf};
use std::time::Instant;

use super::device::device_names;
use super::validate::quantile;
use super::{DeviceChoice, Reporter, folder, say};
use crate::engine::gpu::{Usage, adapters};
use crate::error::Result;
use crate::job::{Column, ColumnKind, Command, Device, Job, Key, Settings, Setup, Storage, Table};
use crate::plot;
use crate::scenario::{Axis, Grid, Values};
use crate::schedule::{Hardware, Sink, Solver, Urgency};
use crate::store::write_table;

const SMALLEST: usize = 128;
const ERROR_SAMPLE: usize = 64;
/// The number of pulses after which errors are measured: few enough that chaos has not yet amplified them.
const ERROR_PULSES: usize = 2;
const DEVICES: [(Device, &str); 3] =
    [(Device::Reference, "reference"), (Device::Cpu, "cpu"), (Device::Gpu, "gpu")];
const MEASURES: [&str; 10] = [
    "seconds",
    "points_per_second",
    "speed_up",
    "error",
    "host_share",
    "useful_share",
    "bytes_per_point",
    "host_seconds_per_point",
    "dispatch_width",
    "longest_chain",
];
const HEADINGS: &str = "  device       points   seconds     points/s  speed-up    error   host  useful  bytes  host µs    width    chain";
/// The ratio between successive ensemble sizes.
const GROWTH: usize = 4;
/// The time limit for a run of the reference, which serves only as the baseline.
const MAX_REFERENCE_SECONDS: f64 = 2.0;

/// A job to be timed. Its sweeps are resampled to give each ensemble size.
pub struct Workload {
    pub name: String,
    pub job: Job,
}

/// Times each workload on each device, prints a table, and writes it as CSV with a figure. The size grows fourfold up to
/// `largest`, until the next run would take more than `seconds`.
pub fn bench(
    workloads: &[Workload],
    largest: usize,
    seconds: f64,
    threads: usize,
    out: &Path,
    csv: Option<PathBuf>,
) -> Result<()> {
    let to_stdout = csv.as_deref() == Some(Path::new("-"));
    let print = |line: String| {
        if !to_stdout {
            return say(line + "\n");
        }
        Reporter::default().tell(line.clone().into(), &line);
        Ok(())
    };
    let has_adapter = !adapters().is_empty();
    let mut devices = Vec::new();
    for (kind, _) in DEVICES.into_iter().filter(|(kind, _)| has_adapter || *kind != Device::Gpu) {
        let hardware = DeviceChoice::Gpu.open(kind, &Reporter::default().as_warn())?;
        print(format!("{}, {threads} threads", device_names(kind, &hardware)?.join(" and ")))?;
        devices.push(hardware);
    }
    if !has_adapter {
        print("gpu: no adapter; see `pulsemap devices`".into())?;
    }
    let names: Vec<&str> = workloads.iter().map(|workload| workload.name.as_str()).collect();
    let keys = [
        Column::category("workload", &names),
        Column::category("device", &DEVICES.map(|(_, name)| name)),
        Column::new("points", ColumnKind::Count),
    ];
    let mut table = Table {
        columns: keys
            .into_iter()
            .chain(MEASURES.map(|name| Column::new(name, ColumnKind::Float(Storage::F32))))
            .collect(),
        cells: Vec::new(),
    };

    let mut gains = Vec::new();
    for (number, workload) in workloads.iter().enumerate() {
        print(format!("\n{}\n{HEADINGS}", workload.name))?;
        let setup = workload.job.setup()?;
        // Each device's rate at the largest size that it was given.
        let mut rates = [f64::NAN; DEVICES.len()];
        for (index, hardware) in devices.iter().enumerate() {
            let (device, name) = DEVICES[index];
            let job = Job { device, ..workload.job.clone() };
            let solver = Solver::new(&job, &setup, hardware)?;
            // A warm-up run compiles the kernels, so that compilation is not timed.
            solver.table_of(&resized(&job.grid, SMALLEST)?, threads, &|_| Ok(()))?;
            let error = error_reached(&job, &setup, hardware, threads)?;
            let allowed =
                if device == Device::Reference { seconds.min(MAX_REFERENCE_SECONDS) } else { seconds };
            let next = |&size: &usize| (size < largest).then(|| (GROWTH * size).min(largest));
            for size in std::iter::successors(Some(SMALLEST.min(largest)), next) {
                let sized = Job { grid: resized(&job.grid, size)?, ..job.clone() };
                let (points, (time, on_card)) =
                    (sized.grid.count() as f64, measure(&sized, &solver, hardware, threads)?);
                rates[index] = points / time;
                let (rate, speed_up) = (rates[index], rates[index] / rates[0]);
                table.cells.extend([number as f64, index as f64, points, time, rate, speed_up, error]);
                table.cells.extend(on_card.map_or([f64::NAN; 6], CardFigures::cells));
                let on_card = on_card.map_or(String::new(), CardFigures::text);
                print(format!(
                    "  {name:<9} {points:>9} {time:>9.4} {rate:>12.0} {speed_up:>9.1} {error:>8.1e}{on_card}"
                ))?;
                if GROWTH as f64 * time > allowed {
                    break;
                }
            }
        }
        let [_, on_cpu, on_gpu] = rates;
        if has_adapter && workload.job.command != Command::Ensemble {
            gains.push(format!("{:.2} times on `{}`", on_gpu / on_cpu, workload.job.command.name()));
        }
    }
    if let Some(hardware) = devices.last().filter(|_| !gains.is_empty()) {
        let cards = device_names(Device::Gpu, hardware)?.join(" and ");
        print(format!("\n{cards} against the CPU engine on {threads} threads: {}", gains.join(", and ")))?;
    }
    write_table(&table, &out.join("bench.csv"))?;
    if let Some(path) = csv {
        write_table(&table, &path)?;
    }
    let files = plot::throughput(&table).save(out, "bench", &plot::Format::USUAL)?;
    print(format!("\nwrote {} and {}", out.join("bench.csv").display(), files[0].display()))
}

/// How well a run kept its cards busy.
#[derive(Clone, Copy)]
struct CardFigures {
    /// Of the time that the host's threads were at work, the fraction not spent waiting for a card.
    host_share: f64,
    useful_share: f64,
    bytes_per_point: f64,
    host_seconds_per_point: f64,
    /// The mean number of threads in a dispatch, weighted by the step attempts of its longest thread.
    width: f64,
    /// The critical path on each card: the step attempts of each dispatch's longest thread, summed over the dispatches.
    chain: f64,
}

impl CardFigures {
    fn cells(self) -> [f64; 6] {
        [
            self.host_share,
            self.useful_share,
            self.bytes_per_point,
            self.host_seconds_per_point,
            self.width,
            self.chain,
        ]
    }

    fn text(self) -> String {
        let Self { bytes_per_point, width, chain, .. } = self;
        let (host, useful, micros) =
            (100.0 * self.host_share, 100.0 * self.useful_share, 1e6 * self.host_seconds_per_point);
        format!(" {host:5.0}% {useful:6.0}% {bytes_per_point:6.0} {micros:8.2} {width:8.0} {chain:8.0}")
    }
}

/// A grid over the same ranges as `grid`, with about `points` points in all.
fn resized(grid: &Grid, points: usize) -> Result<Grid> {
    let mut left = points;
    let resize = |(position, axis): (usize, &Axis)| {
        let (name, values) = axis.columns()[0];
        let count = match grid.axes.len() - position {
            1 => left,
            axes => 1 << (left.ilog2() as usize / axes),
        };
        left /= count;
        let (from, to, log) = (values.at(0), values.at(values.count() - 1), values.is_log());
        Axis::Sweep { name: name.into(), values: Values::Range { from, to, count, log } }
    };
    Grid::new(grid.axes.iter().enumerate().map(resize).collect())
}

/// Runs a job and discards its rows. Returns the seconds taken, and the cards' figures if any card did work.
fn measure(
    job: &Job,
    solver: &Solver,
    hardware: &Hardware,
    threads: usize,
) -> Result<(f64, Option<CardFigures>)> {
    let tiling = folder::tiling(job, &solver.columns);
    let tiles: Vec<_> = (0..tiling.count()).map(|tile| tiling.points(tile)).collect();
    let take_usage = || {
        let mut total = Usage::default();
        for card in &hardware.cards {
            total += card.take_usage();
        }
        total
    };
    take_usage();
    let begun = Instant::now();
    let sink = Sink { keep: &|_, _| Ok(()), note_finished: &|_| Ok(()) };
    let busy = solver.solve(&job.grid, &tiles, threads, Urgency::Pooled, &sink)?.busy;
    let (seconds, usage, points) = (begun.elapsed().as_secs_f64(), take_usage(), job.grid.count() as f64);
    let host = busy.saturating_sub(usage.waiting);
    let figures = CardFigures {
        host_share: host.div_duration_f64(busy),
        useful_share: usage.attempts as f64 / usage.offered_attempts as f64,
        bytes_per_point: usage.bytes_read as f64 / points,
        host_seconds_per_point: host.as_secs_f64() / points,
        width: usage.offered_attempts as f64 / usage.chain as f64,
        chain: usage.chain as f64 / hardware.cards.len() as f64,
    };
    Ok((seconds, (usage.attempts > 0).then_some(figures)))
}

/// The 90th percentile of the relative error of the states, or of the period, against the reference at rtol = 1e-12.
fn error_reached(job: &Job, setup: &Setup, hardware: &Hardware, threads: usize) -> Result<f64> {
    let settings = Settings { pulses: job.settings.pulses.map(|_| ERROR_PULSES), ..job.settings.clone() };
    let own = Job { grid: resized(&job.grid, ERROR_SAMPLE)?, settings: settings.clone(), ..job.clone() };
    let tight = Job {
        device: Device::Reference,
        settings: Settings { rtol: Some(1e-12), atol: None, dt: None, ..settings },
        ..own.clone()
    };
    let [found, truth] =
        [own, tight].map(|job| Solver::new(&job, setup, hardware)?.table_of(&job.grid, threads, &|_| Ok(())));
    let (found, truth) = (found?, truth?);
    let first_state = truth.find(Key::Pulses).map_or(0, |(_, offset)| offset + 1);
    let cells = match truth.find(Key::Period).filter(|_| job.command != Command::Ensemble) {
        Some((_, offset)) => offset..offset + 1,
        None => first_state..first_state + setup.model.states.len(),
    };
    let error = |(found, truth): (&[f64], &[f64])| {
        let size = |part: &dyn Fn(usize) -> f64| cells.clone().map(|i| part(i).powi(2)).sum::<f64>().sqrt();
        size(&|i| found[i] - truth[i]) / size(&|i| truth[i])
    };
    Ok(quantile(
        &mut found.rows().zip(truth.rows()).map(error).filter(|error| error.is_finite()).collect::<Vec<_>>(),
        0.9,
    ))
}
