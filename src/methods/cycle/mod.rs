//! Periodic orbits, as fixed points of the Poincaré map P from one section pulse to the next.
//!
//! A cycle of order k solves Pᵏ(x) = x. It is stable if all its Floquet multipliers, the eigenvalues of the Jacobian
//! of Pᵏ, lie inside the unit circle.

mod inspect;
mod iteration;
mod search;
mod shooting;

pub use inspect::{Place, extinct_states, go_round, is_equilibrium};
pub use search::{Cycle, Multiplier, Search, Solution};
pub use shooting::{dimension, has_trivial_multiplier, is_large};

use super::point::Point;
use crate::language::Maybe;

/// Whether a program finds cycles by Newton's method, and so can find unstable and distant ones.
pub fn can_shoot(p: &Point) -> bool {
    p.specification.has_host || !is_large(p.system)
}

/// Seeks a cycle from the record's state, which must be at a section pulse. On success the record is on the cycle, and holds
/// the doubts of the last segment round it.
pub fn find<'g>(p: &Point<'g>, search: Search<'g>) -> Solution<'g> {
    let has_flipped = p.variable(p.flag(false));
    let Maybe { is_found, value } = p.attempt(|failure| {
        let solver = search::Solver::new(p, search, failure, has_flipped);
        if can_shoot(p) { shooting::solve(&solver) } else { iteration::solve(&solver) }
    });
    Solution { is_found, has_flipped: has_flipped.get(), root: value }
}
