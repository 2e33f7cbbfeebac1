//! The last pass: straight-line routines for the kernels, and exact programs for the reference and the studies.

mod events;
mod exact;
mod forcing;
mod routines;
mod sampling;

pub use exact::Exact;
pub use forcing::Forcing;
pub use routines::Routines;
