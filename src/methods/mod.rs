//! The numerical methods that studies are made of. docs/methods.md gives their equations and sources.
//!
//! Each is written once, in the [language](crate::language) of studies, and so runs on a card, on the CPU engine and
//! on the reference. Each threshold is defined in the file that uses it.
//!
//! A *scaled* quantity is divided by its coordinate's [`Point::scale`], and distances are scaled maximum norms. Growth is
//! measured in *e-folds*, that is, as a natural logarithm. The *record* holds the trajectory's current state. A *free*
//! coordinate is neither passive nor pinned at zero. *Noise*, *tolerance* and *resolution* are defined by [`Accuracy`].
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
