//! Analyses that run only on the host: continuation, and single trajectories with all their multipliers or samples.
//!
//! Cycles, equilibria and attractors are found by calling small programs built from the [methods](crate::methods).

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
