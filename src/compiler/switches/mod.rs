//! Switches: the places where an equation or a trigger jumps.
//!
//! Each comparison, `sign`, `floor` and `mod` is replaced by a value that the record holds, so that every
//! step sees a smooth flow. A clock or a guard ends the step where that value must change.
//!
//! | File | Job |
//! |---|---|
//! | hold, timed, roots | finds the switches, and puts held values in their place |
//! | sliding | Filippov's flow along a surface at which both sides point |
//! | surface | each switch's guards |
//! | transitions | how the held values change at an event |

mod hold;
mod roots;
mod sliding;
mod surface;
mod switch;
mod timed;
mod transitions;

pub use hold::hold;
pub use roots::for_stages;
pub use surface::Switches;
pub use switch::SwitchInfo;
