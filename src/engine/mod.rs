//! The engines (GPU, CPU and reference), which integrate segments of trajectories and run the flowcharts that link them.

mod batch;
mod cpu;
mod flowchart;
pub mod gpu;
mod handover;
mod histogram;
mod inputs;
mod method;
mod real;
mod reference;
mod stepping;
#[cfg(test)]
mod tests;

pub use batch::{Completion, run_to_completion};
pub use cpu::Cpu;
pub use flowchart::{
    Exit, Flowchart, HostCall, HostFunction, MAX_STAGES, Port, Processor, Rows, Runner, SEGMENT, SUCCESSOR,
    SampleArea, Segment, Stage, StageId,
};
pub use handover::{CARD_BUDGET, continuation, whole_slot};
pub use histogram::{BINS, HISTOGRAM_CELLS, NO_RANGE, SAMPLE_GROUP, count_samples};
pub use inputs::Inputs;
pub use method::{Method, Scheme, Tuning};
pub use reference::Reference;
pub use stepping::{Problem, RECURRED};
