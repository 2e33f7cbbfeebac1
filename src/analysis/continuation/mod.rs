//! Locates bifurcations by natural-parameter continuation of stable cycles and equilibria.
//!
//! A *place* is a point in the unit box of swept parameters, and a *seed* is a cycle or equilibrium at a place. A seed's
//! *margin* is ln |μ| for its leading multiplier μ. An *event* is a bifurcation, not an event of the integrator.
//! `scan` finds seeds along a line, `follow` continues each to its bifurcation, and `curve` traces that through a plane.

pub mod curve;
mod event;
mod follow;
mod plane;
pub mod scan;
mod seed;

pub use event::Event;
pub use plane::Place;
pub use seed::Follower;
