//! A layer is what a map shows at each point: a class or a quantity. Building one takes a first pass over the cells, to
//! find the classes that occur or the range of the values.

mod basins;
mod classes;
mod quantity;

pub use classes::Classes;
pub use quantity::{Quantity, exponent_axis};

use super::Subject;
use super::canvas::Entry;
use super::canvas::palette::Colour;
use super::grid::{Cells, Paint, Selection};
use crate::error::{Result, refuse};
use crate::job::{ColumnKind, Command, Key, Table};
use classes::Classifier;

pub const BASINS: &str = "basins";

pub enum Layer {
    Classes(Classes),
    Quantity(Quantity),
}

/// The name of the layer that shows a command's verdicts.
pub fn main_name(command: Command) -> &'static str {
    match command {
        Command::Existence => "existence",
        Command::Ensemble => Key::Status.name(),
        _ => Key::Regime.name(),
    }
}

/// Whether the result is a map that sweeps only initial values, and so shows basins of attraction.
pub fn has_basins(subject: Subject) -> bool {
    let is_state = |name: &&str| subject.model.state_position(name).is_some();
    subject.job.command == Command::Map && subject.job.grid.names().iter().all(is_state)
}

/// The names that `--column` accepts for a tiled result: a diagram's states, the verdicts, any
/// basins, and the scalar columns.
pub fn names(subject: Subject, cells: &Cells) -> Vec<String> {
    let (command, main) = (subject.job.command, main_name(subject.job.command));
    let drawn = subject.model.reported_names().filter(|_| command == Command::Bifurcation);
    let own = drawn.chain([main]).chain(has_basins(subject).then_some(BASINS));
    let columns = cells.columns().iter().filter(|column| column.inner.is_none() && column.name != main);
    own.chain(columns.map(|column| column.name.as_str())).map(String::from).collect()
}

impl Layer {
    pub fn named(name: &str, subject: Subject, selection: &Selection, cells: &Cells) -> Result<Self> {
        let framing = subject.framing;
        let wants_bar = framing.range.is_some() || framing.palette.is_some();
        let classifier = match cells.column(name).map(|column| &column.kind) {
            _ if name == main_name(subject.job.command) => Classifier::Outcomes,
            None => Classifier::Basins(basins::Basins::find(subject, selection, cells)?),
            Some(ColumnKind::Category(_) | ColumnKind::Flags(_)) => Classifier::Column(name.into()),
            Some(ColumnKind::Count)
                if name != Key::Pulses.name() && !wants_bar && selection.up().is_some() =>
            {
                Classifier::Column(name.into())
            }
            Some(_) => return Quantity::survey(name, subject, selection, cells).map(Self::Quantity),
        };
        if framing.range.is_some() {
            refuse!("`{name}` holds classes, which have no range");
        }
        Classes::survey(classifier, subject, selection, cells).map(Self::Classes)
    }

    pub fn entries(&self) -> Vec<Entry> {
        match self {
            Self::Classes(classes) => classes.entries(),
            Self::Quantity(quantity) => quantity.entries(),
        }
    }
}

impl Paint for Layer {
    fn columns(&self) -> Vec<String> {
        match self {
            Self::Classes(classes) => classes.columns.clone(),
            Self::Quantity(quantity) => quantity.columns.clone(),
        }
    }

    fn painter<'a>(&'a self, table: &'a Table) -> impl FnMut(&[f64]) -> Option<Colour> + 'a {
        let mut entry = if let Self::Classes(classes) = self { Some(classes.reader(table)) } else { None };
        move |row| match self {
            Self::Classes(classes) => Some(classes.legend[entry.as_mut()?(row)?].0),
            Self::Quantity(quantity) => Some(quantity.colour(Quantity::value(row))),
        }
    }
}
