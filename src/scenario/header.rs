//! Finds the header of a table of points, and what each of its columns is.

use super::lines::{Splitter, fault, is_blank, number};
use super::{Model, Source};
use crate::error::{Error, Result, nearest, refuse};
use crate::expr::canonical_name;

const DELIMITERS: [u8; 5] = *b";\t,| ";
/// How far down the header may be.
const MAX_PREAMBLE: usize = 100;
/// These head columns of labels, however near they are to some name of the model's.
const USUAL_LABELS: [&str; 10] = ["id", "no", "no.", "nr", "#", "row", "run", "case", "index", "label"];

pub enum Heading {
    /// A parameter or a state.
    Name(String),
    /// Labels or notes, which are passed over.
    Note(String),
    Empty,
}

pub struct Header {
    /// Counted from 0.
    pub line: usize,
    pub delimiter: u8,
    pub headings: Vec<Heading>,
}

impl Heading {
    pub fn name(&self) -> Option<&str> {
        if let Self::Name(name) = self { Some(name) } else { None }
    }
}

/// In another case, a heading must fit only one name; and that must not head a column of its own.
fn resolve(model: &Model, cell: &str, cells: &[String]) -> Result<String> {
    let cell = canonical_name(cell);
    model.settable(&cell).map(String::from).or_else(|error| {
        let initials = model.state_names().map(|state| format!("{state}_initial"));
        let spellings = model.parameter_names().chain(model.state_names()).map(String::from).chain(initials);
        match &spellings.filter(|name| name.to_lowercase() == cell.to_lowercase()).collect::<Vec<_>>()[..] {
            [only] if !cells.contains(only) && !model.defines(&cell) => {
                model.settable(only).map(String::from)
            }
            _ => Err(error),
        }
    })
}

/// Whether an unknown heading over numbers is meant for a name that has no column: `alpah`, or `T (days)`.
fn is_misspelt(model: &Model, heading: &str, named: &[&str]) -> bool {
    let missing = || model.parameter_names().chain(model.state_names()).filter(|name| !named.contains(name));
    let stem = heading.split(|c: char| !c.is_alphanumeric()).next().unwrap_or_default().to_lowercase();
    let is_like = nearest(heading, missing()).is_some() || missing().any(|name| name.to_lowercase() == stem);
    model.defines(heading) || is_like && !USUAL_LABELS.contains(&&*heading.to_lowercase())
}

impl Header {
    /// The first line that holds names and nothing else; or else the first whose names stand over numbers.
    pub fn find(model: &Model, source: &Source) -> Result<Self> {
        let lines: Vec<(usize, &str)> =
            source.text.lines().enumerate().filter(|(_, text)| !is_blank(text)).take(MAX_PREAMBLE).collect();
        let mut splitters = DELIMITERS.map(Splitter::new);
        let mut likeliest: Option<((bool, usize), Result<Self>)> = None;
        for (position, &(line, text)) in lines.iter().enumerate() {
            let mut holds_data = false;
            for splitter in &mut splitters {
                let cells = splitter.split(text.trim_start_matches('#'));
                let below = lines.get(position + 1).map_or(Vec::new(), |(_, text)| splitter.split(text));
                let mut filled = cells.iter().filter(|cell| !cell.is_empty()).peekable();
                holds_data |= filled.peek().is_some() && filled.all(|cell| number(cell).is_some());
                let header = Self::read(model, line, splitter.delimiter, &cells);
                let named = header.headings.iter().filter_map(Heading::name).count();
                let Some(unknown) =
                    header.notes().map(|(_, note)| note.to_owned()).find(|note| !note.is_empty())
                else {
                    if named > 0 {
                        return Ok(header);
                    }
                    continue;
                };
                let is_number = |column: usize| below.get(column).is_some_and(|cell| number(cell).is_some());
                let heads_numbers = named > 0
                    && (0..cells.len())
                        .all(|column| header.headings[column].name().is_none() || is_number(column));
                if !holds_data && likeliest.as_ref().is_none_or(|(rank, _)| (heads_numbers, named) > *rank) {
                    let names: Vec<&str> = header.headings.iter().filter_map(Heading::name).collect();
                    let slip = header
                        .notes()
                        .find(|&(column, note)| is_number(column) && is_misspelt(model, note, &names));
                    let slip = slip.map(|(_, note)| note.to_owned()).or((!heads_numbers).then_some(unknown));
                    likeliest = Some((
                        (heads_numbers, named),
                        slip.map_or(Ok(header), |slip| Err(not_a_name(model, source, line, &slip))),
                    ));
                }
            }
            if holds_data {
                break;
            }
        }
        match likeliest {
            Some((_, header)) => header,
            None => refuse!(
                "{} has no header: the names of parameters or states go above the numbers",
                source.path
            ),
        }
    }

    fn read(model: &Model, line: usize, delimiter: u8, cells: &[String]) -> Self {
        let heading = |(column, cell): (usize, &String)| match resolve(model, cell, cells) {
            Ok(name) => Heading::Name(name),
            // R and pandas leave their row labels without a heading.
            Err(_) if cell.is_empty() && column > 0 => Heading::Empty,
            Err(_) => Heading::Note(cell.clone()),
        };
        Self { line, delimiter, headings: cells.iter().enumerate().map(heading).collect() }
    }

    fn notes(&self) -> impl Iterator<Item = (usize, &str)> {
        let headings = self.headings.iter().enumerate();
        headings.filter_map(
            |(column, heading)| {
                if let Heading::Note(note) = heading { Some((column, &**note)) } else { None }
            },
        )
    }

    pub fn warning(&self, source: &Source) -> Option<String> {
        let name = |(_, note): (usize, &str)| {
            if note.is_empty() { "the first".into() } else { format!("`{}`", note.escape_debug()) }
        };
        let names: Vec<String> = self.notes().map(name).collect();
        (!names.is_empty()).then(|| {
            format!(
                "these columns of {} name no parameter or state, and are passed over: {}",
                source.path,
                names.join(", ")
            )
        })
    }
}

fn not_a_name(model: &Model, source: &Source, line: usize, heading: &str) -> Error {
    let cause = model.settable(&canonical_name(heading)).err().map(|cause| cause.to_string());
    fault(source, line, &cause.unwrap_or_default(), "each column is headed by a name")
}
