//! Switches: the places where an equation or a trigger jumps.
//!
//! Each comparison, `sign`, `floor` and `mod` is replaced by a value that the record holds, so that every
//! step sees a smooth flow. A clock or a guard ends the step where that value must change.
//!
//! | File | Job |
//! |---|---|
//! | idioms | other spellings of a switch, brought to the plain one |
//! | hold, timed, roots | finds the switches, and puts held values in their place |
//! | sliding | Filippov's flow along a surface at which both sides point |
//! | surface | each switch's guards |
//! | transitions | how the held values change at an event |

mod hold;
mod idioms;
mod motion;
mod roots;
mod sliding;
mod surface;
mod timed;
mod transitions;

pub use hold::{Held, hold};
pub use idioms::{in_plain_terms, jump_argument, kink_argument};
pub use motion::{Motion, in_general};
pub use roots::for_stages;
pub use surface::Switches;
pub use timed::Tooth;

use crate::engine::Field;
use crate::expr::{Expr, Graph, Var};

/// A switch as the model writes it, in terms of the states.
pub struct Switch<'g> {
    pub name: String,
    pub place: Place<'g>,
    /// Only the flow's slope jumps here, as at `abs` or `max`.
    pub is_kink: bool,
    /// The model asks whether the state is exactly on the surface.
    pub has_equality: bool,
    /// A root's argument is zero here, so a state can arrive with no speed.
    pub ends_root: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Place<'g> {
    /// Its side follows from the clocks, and changes when this one is due.
    Timed {
        side: Expr<'g>,
        clock: usize,
    },
    Level {
        state: usize,
        level: Expr<'g>,
    },
    /// Where this is zero.
    Zero(Expr<'g>),
    /// Where this is a whole number. `Whole` holds the one that was nearest at the last event.
    Stairs {
        argument: Expr<'g>,
        whole: usize,
    },
}

/// What users are told of a switch.
#[derive(Clone, Debug)]
pub struct SwitchInfo {
    pub name: String,
    pub is_timed: bool,
    pub is_kink: bool,
    /// An equation depends on it, and not only a trigger.
    pub is_in_flow: bool,
    /// Its element of `Slides`, if the state can slide on it.
    pub slide: Option<usize>,
}

/// 1 above a switch's surface, -1 below it and 0 on it.
fn branch(graph: &Graph, switch: usize) -> Expr<'_> {
    graph.var(Field::Branch.var(switch))
}

/// The family of a variable for each switch on stairs: 1 between two edges, and 0 at the instant of one.
const BETWEEN_EDGES: &str = "between edges";

fn is_of(var: Var, field: Field) -> bool {
    var.family == field.name()
}
