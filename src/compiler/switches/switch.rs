//! The description of a switch that the compiler's passes share.

use crate::expr::{Expr, Graph};
use crate::record::Field;

/// A switch as the model writes it, in terms of the states.
pub struct Switch<'g> {
    pub name: String,
    pub place: Place<'g>,
    /// The switch is only a kink, as of `abs` or `max`: the expression is continuous, and its derivative jumps.
    pub is_kink: bool,
    /// The model tests with `==` or `!=` whether the state is exactly on the surface.
    pub has_equality: bool,
    /// The argument of a square root or fractional power vanishes here, so the state can arrive with zero speed.
    pub ends_root: bool,
}

/// Where a switch changes its mode.
#[derive(Clone, Copy, PartialEq)]
pub enum Place<'g> {
    /// At known times. The mode `side` is computed from the clocks, and changes when `clock` is due.
    Timed { side: Expr<'g>, clock: usize },
    /// Where one state equals a fixed level.
    Level { state: usize, level: Expr<'g> },
    /// Where an expression is zero.
    Zero(Expr<'g>),
    /// Where `argument` is a whole number. Element `whole` of `Whole` holds the nearest one at the last event.
    Floor { argument: Expr<'g>, whole: usize },
}

/// What users are told of a switch.
#[derive(Clone, Debug)]
pub struct SwitchInfo {
    pub name: String,
    pub is_timed: bool,
    pub is_kink: bool,
    /// The rates depend on the switch, directly or through another switch.
    pub is_in_flow: bool,
    /// The switch's index in `Slides`, if the state can slide on its surface.
    pub slide: Option<usize>,
}

/// The variable that holds a switch's locked mode: 1 above its surface, -1 below it and 0 on it.
pub fn branch(graph: &Graph, switch: usize) -> Expr<'_> {
    graph.var(Field::Branch.var(switch))
}

/// The family of a placeholder variable for each floor switch, which is 0 at the instant of a jump and 1 between jumps.
pub const BETWEEN_EDGES: &str = "between edges";
