//! One point of a job, as a program sees it: its trajectory, the segments that it integrates, and its doubts.

mod doubts;
mod segments;
mod state;

pub use segments::FIRST_BUDGET;
pub use state::{Instant, Point, Snapshot, Specification, general_direction};
