//! Whether a card would finish a job sooner than the CPU.
//!
//! The estimate uses the job and the kind of adapter, and neither a clock nor the count of cores. So every
//! shard and every resumed run comes to the same choice.

use crate::analysis::accuracy::Stepping;
use crate::analysis::criteria::{RECORD, TRANSIENT};
use crate::analysis::orbits::{self, line_of};
use crate::engine::{Method, Mode, Needs};
use crate::error::Result;
use crate::expr::Float;
use crate::job::{Command, Job, Setup};
use crate::schedule::accuracies;

/// A nominal device.
#[derive(Clone, Copy)]
pub struct Rating {
    /// In f32, when it is full; and by how much f64 is slower.
    operations_per_second: f64,
    f64_cost: f64,
    /// The trajectories that fill it.
    width: f64,
    /// Seconds to open it and compile a flowchart.
    start_up: f64,
}

/// Eight cores with AVX2. A nominal figure, like the others: only their ratios decide.
pub const CPU: Rating = Rating { operations_per_second: 2.4e11, f64_cost: 2.0, width: 256.0, start_up: 0.0 };
/// These two come from published peak rates, at about a third of which a kernel runs.
pub const DISCRETE: Rating =
    Rating { operations_per_second: 3e12, f64_cost: 16.0, width: 32_768.0, start_up: 1.5 };
pub const INTEGRATED: Rating =
    Rating { operations_per_second: 3e11, f64_cost: 16.0, width: 4096.0, start_up: 1.5 };

/// What the bundled models take, in plain steps. A step with a tangent counts for two.
const STEPS_PER_PULSE: f64 = 15.0;
const STEPS_PER_TIME: f64 = 25.0;
/// The pulses that a point takes, for each of the order: along a line, and from scattered starts in each state.
const LINE_PULSES: f64 = 20.0;
const SCATTERED_PULSES: f64 = 200.0;
const DIAGRAM_SAMPLES: usize = 1000;

pub struct Workload {
    points: f64,
    operations_per_point: f64,
    pub float: Float,
}

impl Workload {
    pub fn of(job: &Job, setup: &Setup) -> Result<Self> {
        let (settings, accuracy) = (&job.settings, accuracies(job)[0]);
        let system =
            job.system(setup, Needs { kick: orbits::needs(&setup.model).kick, ..Needs::default() })?;
        let transient = settings.transient.unwrap_or(TRANSIENT);
        let search = (settings.order.unwrap_or(1).pow(2) * settings.probes.unwrap_or(1)) as f64;
        let pulses = match job.command {
            Command::Existence if line_of(&system).is_some() => LINE_PULSES * search,
            Command::Existence => SCATTERED_PULSES * search * system.layout.states as f64,
            Command::Bifurcation => (transient + RECORD + settings.record.unwrap_or(DIAGRAM_SAMPLES)) as f64,
            Command::Ensemble => settings.pulses.map_or(f64::INFINITY, |pulses| pulses as f64),
            _ => (transient + settings.record.unwrap_or(RECORD)) as f64,
        };
        let to_the_end = settings
            .until
            .map_or(f64::INFINITY, |until| until * settings.dt.map_or(STEPS_PER_TIME, f64::recip));
        let method = Method {
            mode: Mode::Plain,
            float: accuracy.float,
            tuning: job.tuning(accuracy.rtol),
            is_implicit: accuracy.stepping == Stepping::Implicit,
            allows_depth: false,
        };
        let operations_per_point =
            (pulses * STEPS_PER_PULSE).min(to_the_end) * system.operations_per_turn(method) as f64;
        Ok(Self { points: job.grid.count() as f64, operations_per_point, float: accuracy.float })
    }

    pub fn seconds_on(&self, device: Rating) -> f64 {
        let rate = device.operations_per_second / self.float.pick(1.0, device.f64_cost);
        device.start_up + self.points.max(device.width) * self.operations_per_point / rate
    }
}
