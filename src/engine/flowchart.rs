//! All that happens to a point on a device, from its inputs to its row.
//!
//! A point has a slot: its trajectory's record, followed by the flowchart's own variables. Each stage
//! has a queue of slots, does one thing to all that wait there, and sends each on to another queue.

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

/// The stage that a point goes to when its segment ends. All segments of one method thus share a stage and a queue.
pub const SUCCESSOR: Var = Field::Memory.var(0);
/// The stage of the segment that a point is in, for it to go on after an interruption.
pub const SEGMENT: Var = Field::Memory.var(1);

/// A card's control block has room for so many queues.
pub const MAX_STAGES: usize = 48;

#[derive(Clone)]
pub enum Stage {
    /// Assigns to the slot, and to `Route` the stage that comes next.
    Rule(Routine),
    Integrate(Segment),
    /// Counts the last segment's samples into the histograms.
    Count {
        then: StageId,
    },
    /// The point leaves the device, with these variables.
    Exit(Vec<Var>),
    /// A card has neither of the last two.
    Host(HostCall),
    /// Sends these variables to the port, while the point goes on.
    Report {
        row: Vec<Var>,
        then: StageId,
    },
}

/// The ways out of every flowchart. Each row begins with the point's doubts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Exit {
    /// With the study's row.
    Finished,
    /// The point needs dense linear algebra. It takes along what it would to a redo.
    NeedsHost,
    /// It is to be redone in f64. It takes along what that can start from.
    InDoubt,
    /// It is to be redone by the implicit method.
    Stiff,
    /// It has spent its [budget on a card](super::handover), and takes its whole slot along.
    Long,
}

impl Exit {
    pub const ALL: [Self; 5] = [Self::Finished, Self::NeedsHost, Self::InDoubt, Self::Stiff, Self::Long];

    /// The exits follow the first stage.
    pub fn stage(self) -> StageId {
        StageId(Flowchart::START.0 + 1 + self as usize)
    }

    pub fn of(stage: StageId) -> Option<Self> {
        Self::ALL.into_iter().find(|exit| exit.stage() == stage)
    }
}

/// From a point's record and some arguments to some results, in f64.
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

/// Integrates until the trajectory's goal is met or it fails, and then goes to its [`SUCCESSOR`].
#[derive(Clone, Copy)]
pub struct Segment {
    pub method: Method,
    /// Where it goes instead if its steps run out.
    pub on_stall: StageId,
}

/// Where in `Memory` a diagram's samples and histograms lie.
#[derive(Clone, Copy, Default)]
pub struct SampleArea {
    pub first_sample: usize,
    /// The most samples that a segment may take.
    pub capacity: usize,
    /// There is one for each state.
    pub first_histogram: usize,
}

#[derive(Clone)]
pub struct Flowchart {
    pub float: Float,
    pub stages: Vec<Stage>,
    /// The variables that a point comes with.
    pub entry: Vec<Var>,
    /// The length of `Memory`.
    pub memory: usize,
    pub samples: SampleArea,
    /// Points come with a [budget of steps on a card](super::handover).
    pub has_card_budget: bool,
}

impl Flowchart {
    pub const START: StageId = StageId(0);

    /// The costliest of its segments' methods, which is the one that most of its steps are taken by.
    pub fn main_method(&self) -> Method {
        let methods = self.stages.iter().filter_map(Stage::method);
        methods.min_by_key(|method| method.mode != Mode::Tangent).expect("a flowchart has a segment")
    }

    /// A card moves values in fours.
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

/// Points, each with a number of the host's choosing and a row of values.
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
    /// The most points that are yet to come, to size buffers by.
    fn expected(&self) -> usize;

    /// Adds up to `room` points, with the values of the flowchart's `entry`.
    fn supply(&mut self, room: usize, rows: &mut Rows);

    /// Takes the rows of an exit, or of a report.
    fn receive(&mut self, stage: StageId, rows: &Rows) -> Result<()>;

    /// Asked often, however slow the points are. An error ends the run.
    fn go_on(&mut self) -> Result<()> {
        Ok(())
    }
}

/// A device that runs one flowchart.
pub trait Runner: Send + Sync {
    /// Compiles what a run will need. Any fault is left for that run to meet.
    fn prepare(&self) {}

    /// Returns once it holds no point, and the port has none to supply.
    fn run(&self, port: &mut dyn Port) -> Result<()>;
}

/// Something that can run flowcharts.
pub trait Processor: Send + Sync {
    fn runner(&self, system: Arc<System>, flowchart: Arc<Flowchart>) -> Box<dyn Runner>;
}
