//! The embedded language that studies are written in: structured programs that are lowered to flowcharts.
//!
//! A program is ordinary Rust that calls [`Code`]. It runs once for a job, and records what will happen at each parameter
//! point. Rust's own `if` and `for` are resolved during recording, so they can depend only on the model and the job.
//! [`Code::when`] and [`Code::repeat`] are recorded, and can depend on the point.
//!
//! ```text
//! let halvings = code.variable(code.real(0.0));
//! code.repeat(|done| {
//!     let before = code.get(Field::Time);
//!     code.integrate(method);
//!     done.leave_if(code.get(Field::Time).lt(before + 1.0));
//!     halvings.add(1.0);
//! });
//! ```
//!
//! A point is suspended at each `integrate`, and waits in a queue with others. Lowering cuts the program there, and turns
//! the code between two cuts into branch-free routines called *rules*. Any value that is used across a cut, as `before` is,
//! gets a place in the point's *slot*, its storage on the device.

mod blocks;
mod bundle;
mod code;
mod control;
mod liveness;
mod lower;
mod partition;
#[cfg(test)]
mod tests;

pub(crate) use bundle::bundle;
pub use bundle::{Bundle, Choice, choose};
pub use code::{Code, Variable};
pub use control::{Label, Maybe, Procedure};
