//! What a job is: a command, a scenario, a grid and settings; and the table that answers it.

mod command;
mod definition;
mod milestones;
mod outcome;
mod schema;
mod settings;
mod table;
mod verdict;

pub use command::Command;
pub use definition::{Device, Job, Setup};
pub use milestones::{Milestone, Milestones};
pub use outcome::{Outcome, Outcomes};
pub use schema::{
    Key, METHODS, Measure, Names, Options, Row, STORAGE_DOUBT, Schema, doubt_cell, status_cell, status_name,
};
pub use settings::{MethodChoice, Precision, Settings, Storage};
pub use table::{Column, ColumnKind, Table, flags_cell, flags_of};
pub use verdict::{Regime, Verdict};
