//! Estimates whether a card would finish a job sooner than the CPU.
//!
//! A device's time is that of all the work at its full throughput, plus that of the longest point in a single thread.
//! The estimate uses the job and the kind of adapter, and neither a clock nor the count of cores. So every
//! shard and every resumed run comes to the same choice.

use crate::compiler::Needs;
use crate::engine::{Method, Problem};
use crate::error::Result;
use crate::expr::Float;
use crate::job::{Job, Setup};
use crate::record::{Doubt, Doubts, Mode};
use crate::schedule::{CardBudget, accuracies};
use crate::study::Pulses;

/// The nominal performance of a kind of device.
#[derive(Clone, Copy)]
pub struct Rating {
    /// The f32 throughput of the fully loaded device.
    operations_per_second: f64,
    /// The f32 speed of a single thread.
    serial_operations_per_second: f64,
    /// The factor by which f64 is slower than f32.
    f64_cost: f64,
    /// Seconds to open it and compile a flowchart.
    start_up: f64,
}

/// Eight cores with AVX2. A nominal figure, like the others: only their ratios decide.
const CPU: Rating =
    Rating { operations_per_second: 1.6e11, serial_operations_per_second: 4e8, f64_cost: 2.0, start_up: 0.0 };
/// A discrete card. This rating and [`INTEGRATED`] assume about a third of published peak rates, and take the speed of a
/// single thread from instruction latencies.
pub const DISCRETE: Rating = Rating {
    operations_per_second: 3e12,
    serial_operations_per_second: 2.8e8,
    f64_cost: 12.0,
    start_up: 1.5,
};
pub const INTEGRATED: Rating = Rating {
    operations_per_second: 3e11,
    serial_operations_per_second: 1.5e8,
    f64_cost: 12.0,
    start_up: 1.5,
};

/// Typical steps per pulse, and per unit of time, in the bundled models. A step with a tangent counts as two.
const STEPS_PER_PULSE: f64 = 15.0;
const STEPS_PER_TIME: f64 = 25.0;
/// The relative cost of a pulse for a point that does not settle, and so keeps searching for cycles.
const UNSETTLED_COST: f64 = 3.0;
/// The fraction of the CPU engine's time that the host still needs beside a card: for tiles, and for long points.
const HOST_FRACTION: f64 = 0.1;

/// The estimated number of arithmetic operations in a job.
pub struct Workload {
    total: f64,
    /// The operations of its longest point.
    longest: f64,
    /// The most operations that one point runs on a card in the first pass.
    longest_on_card: f64,
    /// The most operations that one point runs on a card in the f64 redo, or zero if there is no redo.
    redo_on_card: f64,
    pub float: Float,
}

impl Workload {
    pub fn of(job: &Job, setup: &Setup) -> Result<Self> {
        let (settings, accuracy) = (&job.settings, accuracies(job)[0]);
        let system = job.system(setup, Needs::default())?;
        let to_the_end = settings
            .until
            .map_or(f64::INFINITY, |until| until * settings.dt.map_or(STEPS_PER_TIME, f64::recip));
        let method = Method {
            mode: Mode::Plain,
            float: accuracy.float,
            tuning: job.tuning(accuracy.rtol),
            scheme: accuracy.stepping.scheme(),
            allows_depth: false,
        };
        let per_step = Problem::new(&system, method).operations_per_attempt() as f64;
        let operations = |pulses: f64| (pulses * STEPS_PER_PULSE).min(to_the_end) * per_step;
        let Pulses { usual, unsettled, sampled } = Pulses::of(job, &system);
        let longest = operations(usual + sampled + UNSETTLED_COST * unsettled);
        let on_card = |float, doubt| {
            CardBudget::of(job, &system, float)
                .map_or(longest, |budget| longest.min(budget.steps(doubt) * per_step))
        };
        Ok(Self {
            total: job.grid.count() as f64 * operations(usual + sampled),
            longest,
            longest_on_card: on_card(accuracy.float, Doubts::NONE),
            redo_on_card: if accuracy.is_redone {
                on_card(Float::F64, Doubts::NONE.with(Doubt::Marginal))
            } else {
                0.0
            },
            float: accuracy.float,
        })
    }

    pub fn seconds_on_cpu(&self) -> f64 {
        self.first_pass(CPU, self.longest)
    }

    pub fn seconds_on_card(&self, card: Rating, has_f64: bool) -> f64 {
        let redo = self.redo_on_card * card.f64_cost / card.serial_operations_per_second;
        let on_card = self.first_pass(card, self.longest_on_card) + if has_f64 { redo } else { 0.0 };
        on_card + HOST_FRACTION * self.seconds_on_cpu()
    }

    fn first_pass(&self, device: Rating, longest: f64) -> f64 {
        let in_f32 =
            self.total / device.operations_per_second + longest / device.serial_operations_per_second;
        device.start_up + in_f32 * self.float.pick(1.0, device.f64_cost)
    }
}
