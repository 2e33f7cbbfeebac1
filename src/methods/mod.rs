//! The numerical methods that studies are made of. docs/methods.md gives their equations and sources.
//!
//! Each is written once, in the [language](crate::language) of studies, and so runs on a card, on the CPU engine and
//! on the reference. Each threshold stands in the file that uses it. A distance is a fraction of a state's size, or
//! a number of e-folds of a population; growth is in e-folds.
//!
//! The modules are listed in the order in which they build on each other.

mod accuracy;

mod point;

mod linear;

pub mod flow;

mod budget;

mod program;

pub mod equilibrium;

pub mod cycle;

pub mod attractor;

pub mod orbits;

pub use accuracy::{Accuracy, Stepping};
pub use linear::{LOG_OF_ZERO, dense};
pub use point::{FIRST_BUDGET, Point, Specification, general_direction};
pub use program::{begin_from_inputs, begin_from_record, record, write_program};
