//! The GPU engine: joins the WGSL files in shaders/ to a model's generated routines, and runs them through wgpu.

mod adapters;
mod cache;
mod card;
mod commands;
mod connection;
mod inexact;
mod integrator;
mod ledger;
mod pace;
mod pipelines;
mod pool;
mod recovery;
mod rule;
mod runner;
mod self_check;
mod session;
mod source;
#[cfg(test)]
pub mod tests;
mod tracer;
mod variant;
mod visible;
mod wgsl;

pub use adapters::{Adapter, adapters, cards_in_host, driver_environment};
pub use card::{Card, Usage, Warn};
pub use runner::Gpu;
pub use source::{spirv, wgsl_of_main_segment};
#[cfg(test)]
pub use variant::Variant;
pub use visible::VARIABLES as VISIBILITY_VARIABLES;
