//! A flowchart: the state machine that takes a parameter point from its inputs to its row of results on a device.
//!
//! Each point occupies a *slot*: its trajectory's record, followed by the flowchart's own variables. Each *stage* has a
//! queue of slots, applies one operation to all of them, and sends each on to another stage's queue.

use std::sync::Arc;

use super::histogram::{HISTOGRAM_CELLS, count_samples};
use super::method::Method;
use super::real::Real;
use crate::compiler::System;
use crate::error::Result;
use crate::expr::{Float, Routine, Var};
use crate::record::{Field, Layout, Mode, Trajectory};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StageId(pub usize);

/// The slot variable that holds the stage to go to when the current segment ends. Since each point carries its own
/// successor, all segments of one method can share a stage and a queue.
pub const SUCCESSOR: Var = Field::Memory.var(0);
/// The slot variable that holds the stage of the current segment, so that the point can resume it after an interruption.
pub const SEGMENT: Var = Field::Memory.var(1);

/// The most stages in a flowchart on a GPU, whose control block has a fixed number of queues.
pub const MAX_STAGES: usize = 48;

#[derive(Clone)]
pub enum Stage {
    /// Branch-free code that assigns to the slot, and sets `Route` to the next stage.
    Rule(Routine),
    Integrate(Segment),
    /// Counts the last segment's samples into the histograms.
    Count {
        then: StageId,
    },
    /// The point leaves the device, with these variables as its row.
    Exit(Vec<Var>),
    /// Calls a function on the host. Not available on a GPU.
    Host(HostCall),
    /// Sends the variables in `row` to the port, and goes on. Not available on a GPU.
    Report {
        row: Vec<Var>,
        then: StageId,
    },
}

/// The exits that every flowchart has. The row of each begins with the point's doubts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Exit {
    /// The point is complete, and leaves with the study's row.
    Finished,
    /// The point needs the host's dense linear algebra. It leaves with the same variables as for `InDoubt`.
    NeedsHost,
    /// The point is to be redone in f64. It leaves with the variables from which that pass can start.
    InDoubt,
    /// The point is to be redone by the implicit method.
    Stiff,
    /// The point has spent its [step budget on the GPU](super::handover), and leaves with its whole slot.
    Long,
}

impl Exit {
    pub const ALL: [Self; 5] = [Self::Finished, Self::NeedsHost, Self::InDoubt, Self::Stiff, Self::Long];

    /// The stage of this exit. The exits are numbered directly after the start stage.
    pub fn stage(self) -> StageId {
        StageId(Flowchart::START.0 + 1 + self as usize)
    }

    pub fn of(stage: StageId) -> Option<Self> {
        Self::ALL.into_iter().find(|exit| exit.stage() == stage)
    }
}

/// A function that runs on the host in f64. It maps a point's record and a list of arguments to a list of results.
pub type HostFunction = Arc<dyn Fn(&System, &Trajectory, &[f64]) -> Vec<f64> + Send + Sync>;

#[derive(Clone)]
pub struct HostCall {
    pub function: HostFunction,
    pub arguments: Vec<Var>,
    pub results: Vec<Var>,
    pub then: StageId,
}

impl HostCall {
    pub(super) fn apply<R: Real>(&self, system: &System, slot: &mut [R]) {
        let layout = &system.layout;
        let record = slot[..layout.record_length()].iter().map(|&value| value.into()).collect();
        let arguments: Vec<f64> =
            self.arguments.iter().map(|&var| slot[slot_offset(layout, var)].into()).collect();
        let results = (self.function)(system, &Trajectory::from_record(layout, record), &arguments);
        for (&var, result) in self.results.iter().zip(results) {
            slot[slot_offset(layout, var)] = R::of(result);
        }
    }
}

impl Stage {
    pub fn method(&self) -> Option<Method> {
        if let Self::Integrate(segment) = self { Some(segment.method) } else { None }
    }
}

/// A stage that integrates until the trajectory meets its goal or fails, and then sends the point to its [`SUCCESSOR`].
#[derive(Clone, Copy)]
pub struct Segment {
    pub method: Method,
    /// The stage that the point goes to instead if its step budget runs out.
    pub on_stall: StageId,
}

/// Where in `Memory` a diagram's samples and histograms lie.
#[derive(Clone, Copy, Default)]
pub struct SampleArea {
    pub first_sample: usize,
    /// The most samples that a segment may take.
    pub capacity: usize,
    /// The start of the histograms. There is one for each state and each output.
    pub first_histogram: usize,
}

#[derive(Clone)]
pub struct Flowchart {
    pub float: Float,
    pub stages: Vec<Stage>,
    /// The variables whose initial values the host supplies for each point.
    pub entry: Vec<Var>,
    /// The length of `Memory`.
    pub memory: usize,
    pub samples: SampleArea,
    /// Whether each point has a [step budget on the GPU](super::handover).
    pub has_card_budget: bool,
}

impl Flowchart {
    pub const START: StageId = StageId(0);

    /// The method that is taken to dominate the cost: the first that integrates a tangent, or else the first of all.
    pub fn main_method(&self) -> Method {
        let methods = self.stages.iter().filter_map(Stage::method);
        methods.min_by_key(|method| method.mode != Mode::Tangent).expect("a flowchart has a segment")
    }

    /// The number of values in a slot, rounded up to a multiple of four because a GPU moves them in vectors of four.
    pub fn slot_length(&self, layout: &Layout) -> usize {
        (layout.record_length() + self.memory).next_multiple_of(4)
    }
}

/// Where a variable lies in a slot.
pub fn slot_offset(layout: &Layout, var: Var) -> usize {
    match Field::of(var) {
        Field::Memory => layout.record_length() + var.index,
        field if field.is_recorded() => layout.offset(var),
        _ => unreachable!("{var:?} lives only within a kernel"),
    }
}

impl SampleArea {
    /// Counts the last segment's samples into the histograms.
    pub(super) fn count<R: Real>(self, layout: &Layout, slot: &mut [R]) {
        let (record, memory) = slot.split_at_mut(layout.record_length());
        let taken = record[layout.start(Field::Count)].into() as usize;
        for state in 0..layout.reported() {
            let first = self.first_histogram + state * HISTOGRAM_CELLS;
            let mut histogram: [f64; HISTOGRAM_CELLS] =
                std::array::from_fn(|cell| memory[first + cell].into());
            let samples = memory[self.first_sample + state..].iter().step_by(layout.sample).take(taken);
            count_samples(&mut histogram, samples.map(|&sample| sample.into()));
            for (place, cell) in memory[first..].iter_mut().zip(histogram) {
                *place = R::of(cell);
            }
        }
    }
}

/// A batch of points. Each has an identifier that the host chose, and one row of the row-major table `values`.
#[derive(Default)]
pub struct Rows {
    pub points: Vec<usize>,
    pub values: Vec<f64>,
}

impl Rows {
    pub fn clear(&mut self) {
        self.points.clear();
        self.values.clear();
    }

    pub fn take_first(&mut self, most: usize) -> Self {
        let (count, width) = (most.min(self.points.len()), self.width());
        Self {
            points: self.points.drain(..count).collect(),
            values: self.values.drain(..count * width).collect(),
        }
    }

    fn width(&self) -> usize {
        self.values.len() / self.points.len().max(1)
    }

    pub fn iter(&self) -> impl Iterator<Item = (usize, &[f64])> {
        let width = self.width();
        self.points.iter().enumerate().map(move |(row, &point)| (point, &self.values[row * width..][..width]))
    }
}

/// The host's end of a running flowchart.
pub trait Port {
    /// An upper bound on the number of points still to be supplied, for sizing buffers.
    fn expected(&self) -> usize;

    /// Appends up to `room` new points to `rows`, each with its values for the flowchart's `entry` variables.
    fn supply(&mut self, room: usize, rows: &mut Rows);

    /// Takes the rows of an exit, or of a report.
    fn receive(&mut self, stage: StageId, rows: &Rows) -> Result<()>;

    /// Polled often, however slow the points are. Returning an error cancels the run.
    fn go_on(&mut self) -> Result<()> {
        Ok(())
    }
}

/// A device that runs one flowchart.
pub trait Runner: Send + Sync {
    /// Compiles in advance what a run will need. Any error is left for that run to report.
    fn prepare(&self) {}

    /// Runs the port's points through the flowchart. Returns when none is in progress and the port has no more to supply.
    fn run(&self, port: &mut dyn Port) -> Result<()>;
}

/// Something that can run flowcharts.
pub trait Processor: Send + Sync {
    fn runner(&self, system: Arc<System>, flowchart: Arc<Flowchart>) -> Box<dyn Runner>;
}
