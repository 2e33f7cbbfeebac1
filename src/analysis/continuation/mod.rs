//! Bifurcations, by continuation of stable cycles and equilibria.

pub mod curve;
mod event;
mod follow;
mod plane;
pub mod scan;
mod seed;

pub use event::Event;
pub use plane::Place;
pub use seed::Follower;
