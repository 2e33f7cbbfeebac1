//! Adaptive time stepping with event location, written once for the shaders and for the CPU engine.
//!
//! The code is generic over a [`Backend`]. With SIMD vectors as its numbers, it is compiled into the CPU engine. With
//! symbolic expressions, it runs once for each kernel and emits the statements of a WGSL function. Loops over states and
//! guards are plain Rust, and so are unrolled in a shader. A choice that depends on a trajectory is a select or a `branch!`.
//!
//! A *lane* holds one trajectory, and an argument named `lanes` is a mask of the trajectories to act on.
//!
//! | File | Job |
//! |---|---|
//! | advance | attempts a step, and accepts or rejects it |
//! | scheme | the Runge-Kutta and Rosenbrock methods, and their interpolant |
//! | control | the error norm and the step-size controller |
//! | guards | finds where a step crosses a guard |
//! | pulses | applies the pulses and switches at an event |
//! | tangent, statistics | the tangent vector, integrals and extremes that accompany the states |
//!
//! Everything here must be `#[inline(always)]`, or the CPU engine would fall back to scalar code.

mod advance;
mod backend;
mod constants;
mod control;
mod guards;
mod problem;
mod pulses;
mod scheme;
mod statistics;
mod stepper;
mod tangent;

pub use backend::Backend;
pub use constants::{IMPLICIT_TANGENT_FLOOR, MAX_ROUNDS, RECURRED};
pub use problem::{Problem, RoutineId};
pub use stepper::Stepper;
