//! The columns of each study's answer, declared once.
//!
//! Code names a column by its [`Key`], or by a state and a [`Measure`] of it. Only a user names one by its text.

mod key;
mod names;
mod row;
mod studies;
mod words;

pub(super) use key::multiplier_names;
pub use key::{Key, Measure};
pub use names::Names;
pub use row::{Options, Row, Schema};
pub(super) use words::{DOUBTS, REGIMES};
pub use words::{METHODS, STORAGE_DOUBT, doubt_cell, status_cell, status_name};
