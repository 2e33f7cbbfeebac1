//! A GPU ensemble integrator for impulsive ODEs.
//!
//! Read a [`Scenario`], describe a [`Study`] of it, and run that for an [`Answer`] in memory.
//!
//! ```
//! use pulsemap::{Command, Scenario, Study};
//!
//! let pest = Scenario::parse(r#"
//!     parameters = { kill = 0.5 }
//!     initial = { x = 0.1 }
//!     equations = { x = "x*(1 - x)" }
//!     pulse = [{ every = 1, set = { x = "(1 - kill)*x" } }]
//! "#)?;
//! let map = Study::new(&pest, Command::Map).sweep("kill", 0.1..=0.9, 5).run()?;
//! // The pest dies out where more than 1 - 1/e of it is killed.
//! assert_eq!(map.words("extinct").unwrap(), ["", "", "", "x", "x"]);
//! # Ok::<(), pulsemap::Error>(())
//! ```
//!
//! For stored results, figures and shards, [`run()`] takes the command line's words. The README and the
//! pages under docs/ describe them.
//!
//! ```no_run
//! pulsemap::run(["existence", "algae-fish", "--sweep", "p=0.1:0.9:256", "--sweep", "q=-0.9:3:256"])?;
//! # Ok::<(), pulsemap::Error>(())
//! ```

// In the order that data flows. None imports from one after it.
mod error;

mod threads;

mod files;

mod expr;

mod scenario;

mod record;

mod compiler;

mod engine;

mod job;

mod language;

mod methods;

mod analysis;

mod study;

mod schedule;

mod store;

mod plot;

mod run;

mod view;

mod api;

mod cli;

use std::ffi::OsString;

pub use api::{Answer, Scenario, Study};
pub use error::Error;
pub use job::{Command, Milestone as Progress, Precision};
pub use run::DeviceChoice as Device;

/// Runs one command, given as the words that would follow `pulsemap` in a shell.
///
/// # Errors
///
/// If the input is bad, or a device or the disk fails. A point that fails is no error: it gets a status.
pub fn run<Word: Into<OsString>>(words: impl IntoIterator<Item = Word>) -> Result<(), Error> {
    cli::run(words.into_iter().map(Into::into).collect())
}

/// Environment variables that make Vulkan drivers quieter and faster, and that are not yet set.
///
/// A program may set them before it starts any thread. Results do not depend on them.
pub fn driver_environment() -> Vec<(&'static str, &'static str)> {
    engine::gpu::driver_environment()
}
