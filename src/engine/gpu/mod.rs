//! The WGSL engine: the files in shaders/, joined to a model's routines and run through wgpu.

mod adapters;
mod card;
mod commands;
mod ledger;
mod pace;
mod pool;
mod recovery;
mod rule;
mod runner;
mod self_check;
mod session;
mod source;
#[cfg(test)]
pub mod tests;
mod unroll;
mod visible;
mod wgsl;

pub use adapters::{Adapter, adapters, cards_in_host, driver_environment};
pub use card::{Card, Usage, Warn};
pub use runner::Gpu;
#[cfg(test)]
pub use source::Target;
pub use source::{spirv, wgsl_of_main_segment};
pub use visible::VARIABLES as VISIBILITY_VARIABLES;
