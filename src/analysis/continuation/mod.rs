//! Continuation of stable cycles through parameters, to the bifurcations at which they are lost.

pub mod curve;
pub mod follow;
