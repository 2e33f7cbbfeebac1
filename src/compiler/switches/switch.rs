//! A switch, as the passes describe it to each other.

use crate::expr::{Expr, Graph};
use crate::record::Field;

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
    Floor {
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
pub fn branch(graph: &Graph, switch: usize) -> Expr<'_> {
    graph.var(Field::Branch.var(switch))
}

/// The family of a variable for each floor switch: 1 between two edges, and 0 at the instant of one.
pub const BETWEEN_EDGES: &str = "between edges";
