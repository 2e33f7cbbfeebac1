//! The language that studies are written in: structured programs that are lowered to flowcharts.
//!
//! A program is ordinary Rust that calls [`Code`]. It runs once for a job, and records what will happen at each point.
//! Rust's own `if` and `for` depend on the model, and [`Code::when`] and [`Code::repeat`] on the point.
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
//! the code between two cuts into one branch-free rule. Any value that is used across a cut, as `before` is, gets a
//! place in the point's slot.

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
