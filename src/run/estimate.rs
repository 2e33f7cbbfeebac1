//! Whether a card would finish a job sooner than the CPU.
//!
//! A device takes the time of all the work at its full rate, and then that of the longest point in a lone thread.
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

/// A nominal device.
#[derive(Clone, Copy)]
pub struct Rating {
    /// In f32: when it is full, and in a lone thread.
    operations_per_second: f64,
    serial_operations_per_second: f64,
    /// By how much f64 is slower.
    f64_cost: f64,
    /// Seconds to open it and compile a flowchart.
    start_up: f64,
}

/// Eight cores with AVX2. A nominal figure, like the others: only their ratios decide.
const CPU: Rating =
    Rating { operations_per_second: 1.6e11, serial_operations_per_second: 4e8, f64_cost: 2.0, start_up: 0.0 };
/// These two come from published peak rates, at about a third of which a kernel runs, and from instruction latencies.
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

/// What the bundled models take, in plain steps. A step with a tangent counts for two.
const STEPS_PER_PULSE: f64 = 15.0;
const STEPS_PER_TIME: f64 = 25.0;
/// The longest points search for cycles on their way, and their pulses cost so many times the usual.
const UNSETTLED_COST: f64 = 3.0;
/// The fraction of the CPU engine's time that the host still needs beside a card: for tiles, and for long points.
const HOST_FRACTION: f64 = 0.1;

/// A job's operations.
pub struct Workload {
    total: f64,
    /// Those of its longest point.
    longest: f64,
    /// The most that one point has on a card, in the first pass and in the f64 redo.
    longest_on_card: f64,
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
