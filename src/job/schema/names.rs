//! The names under which the user's parameters, states and outputs appear among a study's columns.

use super::key::{Key, Measure};
use super::studies::{Part, parts, reserved};
use super::words::METHODS;
use crate::job::{Column, Command};
use crate::scenario::Model;

/// Resolves clashes between the user's names and other columns, by appending underscores until a name is free.
#[derive(Clone, Copy)]
pub struct Names<'a> {
    pub command: Command,
    pub model: &'a Model,
    /// The columns of this particular result. The names `locking` and `method` are reserved only if it has those columns.
    pub columns: &'a [Column],
}

impl Names<'_> {
    /// The column name of a swept parameter, or of a state's swept initial value.
    pub fn swept(self, name: &str) -> String {
        match self.model.state_position(name) {
            Some(_) => self.free(format!("{name}_initial"), |_| false),
            None => self.value(name),
        }
    }

    /// The column name for the value of a state, an output or a parameter.
    pub fn value(self, name: &str) -> String {
        let users = || self.model.parameter_names().chain(self.model.reported_names());
        self.free(name.into(), |wanted| {
            self.is_of_state(wanted, "_initial") || wanted != name && users().any(|other| other == wanted)
        })
    }

    fn free(self, mut wanted: String, is_users: impl Fn(&str) -> bool) -> String {
        while self.is_pulsemaps(&wanted) || is_users(&wanted) {
            wanted.push('_');
        }
        wanted
    }

    /// Whether `name` is reserved for one of this study's own columns, dimensions or groups.
    fn is_pulsemaps(self, name: &str) -> bool {
        let is_present = |labels: &[&str]| {
            self.columns.iter().any(|column| column.name == name && column.labels() == labels)
        };
        let takes_name = |part: &Part| match *part {
            Part::Own(key @ Key::Locking) => key.name() == name && is_present(&[]),
            Part::Own(key @ Key::Method) => key.name() == name && is_present(&METHODS),
            Part::Own(key) => key.name() == name,
            Part::States(measures) => measures
                .iter()
                .any(|&measure| measure != Measure::Value && self.is_of_state(name, measure.suffix())),
            Part::LesserMultipliers => name.starts_with("multiplier_") && !name.ends_with('_'),
            Part::Yielding(_) | Part::Outputs(_) => false,
        };
        reserved(self.command).contains(&name) || parts(self.command).iter().any(takes_name)
    }

    fn is_of_state(self, name: &str, suffix: &str) -> bool {
        name.strip_suffix(suffix).is_some_and(|state| self.model.reported_position(state).is_some())
    }
}
