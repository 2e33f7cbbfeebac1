//! Takes a job's points through its passes, on all of a host's cores and cards at once.

mod board;
mod card_budget;
mod pass;
mod solver;
mod tile;
mod worker;

pub use card_budget::CardBudget;
pub use pass::{Hardware, accuracies};
pub use solver::{Sink, Solver, Urgency};
