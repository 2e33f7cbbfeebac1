//! The rules by which a device takes a plain point from its inputs to its row.
//!
//! A rule is written here once, as a routine of the expression graph, and becomes both WGSL and a tape.
//! Rules accept only clear cases. Any other point leaves as unclear, for the host's general reasoning.

mod attractor;
mod census;
mod cycle;
pub mod diagram;
pub mod ensemble;
pub mod existence;
mod history;
mod iteration;
mod ladder;
mod line;
mod linear;
pub mod map;
mod newton;
mod patience;
mod period;
mod probe;
mod rest;
mod rule;
mod scatter;
mod stall;
mod state;
mod verdict;
mod writer;

pub use newton::is_large;
pub use writer::{Brief, Exit};
