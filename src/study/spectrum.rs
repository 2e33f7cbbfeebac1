//! `spectrum`: each state's and output's one-sided power spectral density, by Welch's method with a Hann window.

use std::f64::consts::PI;

use realfft::RealFftPlanner;

use crate::analysis::ReferenceSolver;
use crate::analysis::trace::{self, Moment, Sample, Span};
use crate::error::{Error, Result};
use crate::job::{
    Command, Job, Key, Measure, Milestones, Options, Schema, Setup, Table, doubt_cell, status_name,
};
use crate::record::Status;

const TRANSIENT: usize = 200;
const RECORD: usize = 1024;
const SAMPLES: usize = 65_536;
/// The signal's length, in Welch segments. Since the segments overlap by half, there are seven of them.
const SEGMENT_LENGTHS: usize = 4;

pub fn spectrum(job: &Job, setup: &Setup, milestones: &Milestones) -> Result<Table> {
    let (solver, model) = (ReferenceSolver::new(job, setup, trace::needs(setup), milestones)?, &setup.model);
    let (schema, mut cells) =
        (Schema::new(Command::Spectrum, model, &job.grid, Options::default()), Vec::new());
    let count = job.settings.samples.unwrap_or(SAMPLES) / (2 * SEGMENT_LENGTHS) * (2 * SEGMENT_LENGTHS);
    milestones.begin("trajectories followed", job.grid.count());
    for point in 0..job.grid.count() {
        let values = job.grid.row(point);
        let integrator = solver.integrator();
        let (start, span, status) = integrator.window(integrator.start(&values), TRANSIENT, RECORD)?;
        let (begun, interval) = (start.time(), (span.until - start.time()) / count as f64);
        if status != Status::Done || interval <= 0.0 {
            let ending = status_name(status);
            return Err(Error::Run(format!(
                "there is nothing to take a spectrum of: the trajectory ends as `{ending}` at t = {}; \
                 --from and --until choose a span of time",
                span.until
            )));
        }
        let samples = integrator.trace(start, &Span { pulses: None, ..span }, count)?;
        let doubt = doubt_cell(samples[samples.len() - 1].doubts);
        let even = on_grid(&samples, begun, interval);
        let density = |value: &dyn Fn(&Sample) -> f64| {
            welch(&even.iter().take(count).map(|sample| value(sample)).collect::<Vec<_>>(), interval)
        };
        let of_states = (0..model.states.len()).map(|k| density(&|sample| sample.states[k]));
        let densities: Vec<_> =
            of_states.chain((0..model.outputs.len()).map(|k| density(&|sample| sample.outputs[k]))).collect();
        let resolution = SEGMENT_LENGTHS as f64 / (count as f64 * interval);
        for line in 0..densities[0].len() {
            let mut row = schema.push_row(&mut cells, &values);
            row.set(Key::Frequency, line as f64 * resolution);
            row.set(Key::Trajectory, point as f64);
            row.set(Key::Doubt, doubt);
            row.set_all(Measure::Value, densities.iter().map(|density| density[line]));
        }
        milestones.advance(1)?;
    }
    Ok(schema.table(cells))
}

/// Selects one sample for each time of the uniform grid. If a pulse falls on a grid time, the state after it is used.
fn on_grid(samples: &[Sample], begun: f64, interval: f64) -> Vec<&Sample> {
    let mut even: Vec<&Sample> = Vec::new();
    for sample in samples.iter().filter(|sample| sample.moment != Moment::Before) {
        if sample.time - begun > (even.len() as f64 - 1e-6) * interval {
            even.push(sample);
        }
    }
    even
}

/// Welch's estimate of the one-sided power spectral density, scaled so that its integral is the signal's variance.
/// `interval` is the time between samples.
fn welch(signal: &[f64], interval: f64) -> Vec<f64> {
    let length = (signal.len() / SEGMENT_LENGTHS).max(2);
    let transform = RealFftPlanner::<f64>::new().plan_fft_forward(length);
    let window: Vec<f64> = (0..length).map(|i| (PI * i as f64 / length as f64).sin().powi(2)).collect();
    let segments: Vec<&[f64]> = signal.windows(length).step_by(length / 2).collect();
    let weight = interval / window.iter().map(|w| w * w).sum::<f64>() / segments.len() as f64;
    let mean = signal.iter().sum::<f64>() / signal.len() as f64;
    let (mut lines, mut density) = (transform.make_output_vec(), vec![0.0; length / 2 + 1]);
    for segment in segments {
        let mut tapered: Vec<f64> =
            segment.iter().zip(&window).map(|(value, w)| (value - mean) * w).collect();
        transform.process(&mut tapered, &mut lines).expect("the buffers have the plan's lengths");
        for (line, (power, amplitude)) in density.iter_mut().zip(&lines).enumerate() {
            let sides = if line == 0 || 2 * line == length { 1.0 } else { 2.0 };
            *power += sides * weight * amplitude.norm_sqr();
        }
    }
    density
}
