//! The engine that the others are checked against: scalar f64, written to be read.
//!
//! It shares the model's expressions with them, those of its switches included. It has other methods, the standard
//! library's functions, dual numbers in place of symbolic derivatives, and its own search for roots.

mod crossing;
mod events;
mod extrapolation;
mod functions;
mod implicit;
mod pulses;
mod runner;
mod sampling;
mod stepper;

pub use runner::Reference;
