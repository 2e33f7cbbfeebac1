//! What only the host can do: continuation, and single trajectories with all their multipliers or samples.
//!
//! It finds cycles, equilibria and attractors by calling small programs of the [methods](crate::methods).

pub mod attractor_set;
mod call;
pub mod continuation;
mod corrector;
mod cycle;
mod forcing;
pub mod return_map;
mod seeds;
mod solver;
pub mod trace;

pub use corrector::Correction;
pub use cycle::Cycle;
pub use forcing::{phase_of, start_from};
pub use solver::{Integrator, ReferenceSolver};
