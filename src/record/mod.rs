//! The record of a trajectory: the variables that the model compiler, the engines and the studies all call by name.

mod doubt;
mod field;
mod layout;
mod status;
mod trajectory;

pub use doubt::{Doubt, Doubts};
pub use field::{Counts, Field, MAX_SLOPES, Mode};
pub use layout::Layout;
pub use status::{Cause, Status};
pub use trajectory::{NEVER, Trajectory, double_float, state_from_coordinate};
