//! The host's general reasoning about trajectories, cycles and attractors, written once for every engine.
//!
//! It takes the points that a device's rules leave unclear, and all that runs on the reference.

pub mod accuracy;
pub mod attractor;
pub mod continuation;
pub mod criteria;
pub mod cycle;
pub mod equilibrium;
pub mod integrator;
pub mod orbits;
pub mod reference;
pub mod trace;
