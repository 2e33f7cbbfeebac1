//! How the analysis integrates. A point's reasoning is an `async fn` that awaits its segments; a batcher
//! gathers the segments of many points, so straight-line code still fills an engine.

mod batcher;
mod evaluate;
mod handle;
mod rest;
mod segments;
mod stall;
mod swings;

pub use evaluate::{evaluate, repeats_after};
pub use handle::Integrator;
pub use rest::{NEGLIGIBLE_SHARE, eigenvalues};
pub use stall::first_steps;
