//! Integrates trajectories, and runs flowcharts of such segments and of the rules between them.

mod cpu;
mod flowchart;
pub mod gpu;
mod handover;
mod histogram;
mod inputs;
mod layout;
mod method;
mod real;
mod reference;
mod segments;
mod status;
mod system;
mod tableau;
#[cfg(test)]
mod tests;
mod trajectory;

pub use cpu::Cpu;
pub use flowchart::{Flowchart, Port, Rows, Runner, SEGMENT, SUCCESSOR, SampleArea, Segment, Stage, StageId};
pub use handover::{CARD_BUDGET, continuation, whole_slot};
pub use histogram::{BINS, HISTOGRAM_CELLS, NO_RANGE, SAMPLE_GROUP, count_samples};
pub use inputs::Inputs;
pub use layout::{Cause, Field, Layout, Mode};
pub use method::{Method, RECURRED, Tuning};
pub use reference::Reference;
pub use segments::{Engine, Processor, SegmentEngine};
pub use status::{Doubt, Status};
pub use system::{
    Coordinate, Forcing, ForcingPeriods, Initial, Kind, Needs, Outputs, Routine, Sampling, System,
    is_angle_of, principal_angle, whole_turns,
};
pub use trajectory::{NEVER, Trajectory, in_own_units, in_two_parts};
