//! What a job is: a command, a scenario, a grid and settings; and the table that answers it.

mod command;
mod definition;
mod milestones;
mod outcome;
mod settings;
mod table;
mod verdict;

pub use command::Command;
pub use definition::{Device, Job, Setup};
pub use milestones::{Milestone, Milestones};
pub use outcome::{Outcome, Outcomes};
pub use settings::{MethodChoice, Precision, Settings, Storage};
pub use table::{
    Column, ColumnKind, METHODS, STORAGE_DOUBT, Table, column_name, doubt_cell, flags_cell, flags_of,
    status_cell, status_name,
};
pub use verdict::{Regime, Verdict};
