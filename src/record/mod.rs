//! The record of a trajectory: all that is needed to go on integrating it, as named fields that the model compiler, the
//! engines and the studies share.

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
