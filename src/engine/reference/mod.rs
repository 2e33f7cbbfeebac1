//! The reference engine, against which the others are checked: scalar f64, written for clarity rather than speed.
//!
//! It shares the model's expressions with the other engines, including those of the switches. It differs in using
//! extrapolation methods, the standard library's elementary functions, dual numbers in place of symbolic derivatives, and
//! its own event location.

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
