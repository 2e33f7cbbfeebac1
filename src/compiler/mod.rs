//! The model compiler: from a scenario's equations to a [`System`], which is all that an engine knows of a model.
//!
//! The modules are listed in the order of their passes, and none imports from one after it.

// What a study asks of the compiler, and symbolic tools that all passes share.
mod needs;

mod symbolic;

// The coordinates: which states are angles, logarithms or passive.
mod angles;

mod chart;

// The events: clocks for those at known times, guards for the others, and a locked mode for each switch.
mod clocks;

mod guard;

mod switches;

// The model in those coordinates and events, and the checks for terms that a step can miss or a float cannot represent.
mod narrow;

mod dynamics;

mod hazard;

// The routines that engines run.
mod generate;

mod system;

// Runs the passes.
mod compile;

pub use angles::{is_angle_of, principal_angle, whole_turns};
pub use chart::{Coordinate, Kind};
pub use generate::{Forcing, Routines};
pub use guard::{GuardInfo, GuardTraits};
pub use needs::{Needs, Outputs, Sampling};
pub use symbolic::delicate_arithmetic;
pub use system::{Initial, System};
