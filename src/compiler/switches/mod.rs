//! Switches: the discontinuities of an equation or a trigger.
//!
//! Each comparison, `sign`, `floor`, `mod` and kink is replaced by its *mode*: a value in the record, which is locked
//! between events. Every step then sees a smooth flow. A clock or a guard ends the step where a mode must change.
//!
//! | File | Job |
//! |---|---|
//! | modes, timed, roots | finds the switches, and puts locked modes in their place |
//! | sliding | Filippov's flow along a surface towards which the flows on both sides point |
//! | surface | each switch's guards |
//! | transitions | how the locked modes change at an event |

mod modes;
mod roots;
mod sliding;
mod surface;
mod switch;
mod timed;
mod transitions;

pub use modes::lock_modes;
pub use roots::for_stages;
pub use surface::Switches;
pub use switch::SwitchInfo;
