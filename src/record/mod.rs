//! The record of a trajectory: the variables that the model compiler, the engines and the studies all call by name.

mod field;
mod layout;
mod status;
mod trajectory;

pub use field::{Counts, Field, MAX_STAGES, Mode};
pub use layout::Layout;
pub use status::{Cause, Doubt, Status};
pub use trajectory::{NEVER, Trajectory, double_float, in_own_units};
