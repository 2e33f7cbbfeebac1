//! All that happens to a point on a device, from its inputs to its row.
//!
//! A point has a slot: its trajectory's record, followed by the flowchart's own variables. Each stage
//! has a queue of slots, does one thing to all that wait there, and sends each on to another queue.

use super::histogram::HISTOGRAM_CELLS;
use super::method::Method;
use crate::error::Result;
use crate::expr::{Float, Routine, Var};
use crate::record::{Field, Layout, Mode};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StageId(pub usize);

/// The stage that a point goes to when its segment ends. All segments of one method thus share a stage and a queue.
pub const SUCCESSOR: Var = Field::Memory.var(0);
/// The stage of the segment that a point is in, for it to go on after an interruption.
pub const SEGMENT: Var = Field::Memory.var(1);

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
    /// A point begins at the first.
    pub stages: Vec<Stage>,
    /// The variables that a point comes with.
    pub entry: Vec<Var>,
    /// The length of `Memory`.
    pub memory: usize,
    pub samples: SampleArea,
    /// Where a point goes that has spent its [budget on a card](super::handover); none if points have no budget.
    pub long_exit: Option<StageId>,
}

impl Flowchart {
    /// The exit of a flowchart [of one segment](Self::of_segment).
    pub const SEGMENT_EXIT: StageId = StageId(1);

    /// One segment and nothing else, for the host's own reasoning. A point comes with its successor, then its record.
    pub fn of_segment(layout: &Layout, method: Method) -> Self {
        Self {
            float: method.float,
            stages: vec![
                Stage::Integrate(Segment { method, on_stall: Self::SEGMENT_EXIT }),
                Stage::Exit(layout.elements(method.mode, Field::is_mutable)),
            ],
            entry: [vec![SUCCESSOR], layout.elements(method.mode, Field::is_recorded)].concat(),
            memory: SUCCESSOR.index + 1,
            samples: SampleArea::default(),
            long_exit: None,
        }
    }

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
    /// Where a state's histogram begins in `Memory`.
    pub fn histogram(self, state: usize) -> usize {
        self.first_histogram + state * HISTOGRAM_CELLS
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

    fn receive(&mut self, exit: StageId, rows: &Rows) -> Result<()>;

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
