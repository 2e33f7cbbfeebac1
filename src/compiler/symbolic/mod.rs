//! Tools on expressions, which every pass of the compiler uses.

mod assignments;
mod hoist;
mod idioms;
mod limits;
mod motion;
mod phases;

pub use assignments::Assignments;
pub use hoist::{Hoister, double_float, is_fixed, with_reciprocals};
pub use idioms::{in_plain_terms, jump_argument, kink_argument};
pub use limits::{Limit, with_limits};
pub use motion::{Motion, affine_in_part, are_equal, in_general};
pub use phases::{Phases, delicate_arithmetic};
