//! Finds the header of a table of points, and what each of its columns is.

use super::lines::{Splitter, fault, is_blank, number};
use super::{Model, Source};
use crate::error::{Error, Result, nearest, refuse};
use crate::expr::canonical_name;

const DELIMITERS: [u8; 5] = *b";\t,| ";
/// The number of non-blank lines that are searched for the header.
const MAX_PREAMBLE: usize = 100;
/// Common headings of label columns. They are not taken for misspellings, even if they resemble a name in the model.
const USUAL_LABELS: [&str; 10] = ["id", "no", "no.", "nr", "#", "row", "run", "case", "index", "label"];

pub enum Heading {
    /// A parameter or a state.
    Name(String),
    /// A column of labels or notes, which is ignored.
    Note(String),
    Empty,
}

pub struct Header {
    /// The header's line number, from 0.
    pub line: usize,
    pub delimiter: u8,
    pub headings: Vec<Heading>,
    /// Pairs of a heading and the name that it matches only when case is ignored.
    recased: Vec<[String; 2]>,
}

/// How likely a line is to be the header, compared in this order: whether all its model names have numbers below them,
/// whether it has no other headings, and how many model names it has.
type Rank = (bool, bool, usize);

impl Heading {
    pub fn name(&self) -> Option<&str> {
        if let Self::Name(name) = self { Some(name) } else { None }
    }
}

/// The parameter or state that the heading `cell` names. A match that ignores case is accepted if it is unique, the name
/// has no column of its own among `cells`, and the heading is neither a definition nor `t`.
fn resolve(model: &Model, cell: &str, cells: &[String]) -> Result<String> {
    let cell = canonical_name(cell);
    model.settable(&cell).map(String::from).or_else(|error| {
        let initials = model.state_names().map(|state| format!("{state}_initial"));
        let spellings = model.parameter_names().chain(model.state_names()).map(String::from).chain(initials);
        match &spellings.filter(|name| name.to_lowercase() == cell.to_lowercase()).collect::<Vec<_>>()[..] {
            [only] if !cells.contains(only) && !model.defines(&cell) && cell != "t" => {
                model.settable(only).map(String::from)
            }
            _ => Err(error),
        }
    })
}

/// Whether an unknown heading names a definition, or seems meant for a name that has no column, as `alpah` or `T (days)`
/// may be. `named` lists the names that do have one.
fn is_misspelt(model: &Model, heading: &str, named: &[&str]) -> bool {
    let missing = || model.parameter_names().chain(model.state_names()).filter(|name| !named.contains(name));
    let has_word = |name: &str| {
        heading.split(|c: char| !c.is_alphanumeric()).any(|word| word.to_lowercase() == name.to_lowercase())
    };
    let is_like = nearest(heading, missing()).is_some() || missing().any(has_word);
    model.defines(heading) || is_like && !USUAL_LABELS.contains(&&*heading.to_lowercase())
}

impl Header {
    /// Finds the header and its delimiter: the first line whose model names all have numbers below them. If there is
    /// none, the best-ranked line is used, so that the error can point at it.
    pub fn find(model: &Model, source: &Source) -> Result<Self> {
        let lines: Vec<(usize, &str)> =
            source.text.lines().enumerate().filter(|(_, text)| !is_blank(text)).take(MAX_PREAMBLE).collect();
        let mut splitters = DELIMITERS.map(Splitter::new);
        let mut likeliest: Option<(Rank, Result<Self>)> = None;
        for (position, &(line, text)) in lines.iter().enumerate() {
            let mut holds_data = false;
            for splitter in &mut splitters {
                let cells = splitter.split(text.trim_start_matches('#'));
                let mut filled = cells.iter().filter(|cell| !cell.is_empty()).peekable();
                let Some(_) = filled.peek() else { continue };
                holds_data |= filled.all(|cell| number(cell).is_some());
                let mut later = lines[position + 1..].iter().map(|(_, text)| *text);
                let below =
                    later.next().and_then(|text| splitter.split_with_notes(text, later)).unwrap_or_default();
                // An odd number of quotes means that this line is only part of a multi-line cell.
                let is_whole = text.matches('"').count().is_multiple_of(2);
                let header = Self::read(model, line, splitter.delimiter, &cells);
                let (rank, slip) = header.weigh(model, if is_whole { &below } else { &[] });
                if !holds_data && likeliest.as_ref().is_none_or(|(best, _)| rank > *best) {
                    likeliest = Some((
                        rank,
                        slip.map_or(Ok(header), |slip| Err(not_a_name(model, source, line, &slip))),
                    ));
                }
            }
            if holds_data || likeliest.as_ref().is_some_and(|((heads_numbers, ..), _)| *heads_numbers) {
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

    /// Ranks this candidate, given the cells of the row `below`. Also returns the first heading that is an error, if any.
    fn weigh(&self, model: &Model, below: &[String]) -> (Rank, Option<String>) {
        let names: Vec<&str> = self.headings.iter().filter_map(Heading::name).collect();
        // A number may be followed by a unit.
        let is_number = |column: usize| {
            below
                .get(column)
                .is_some_and(|cell| number(cell.trim_end_matches(|c: char| !c.is_ascii_digit())).is_some())
        };
        let mut named = (0..self.headings.len()).filter(|&column| self.headings[column].name().is_some());
        let heads_numbers = !names.is_empty() && named.all(is_number);
        let is_slip = |&(column, note): &(usize, &str)| {
            !note.is_empty() && (!heads_numbers || is_number(column) && is_misspelt(model, note, &names))
        };
        let is_plain = self.notes().all(|(_, note)| note.is_empty());
        ((heads_numbers, is_plain, names.len()), self.notes().find(is_slip).map(|(_, note)| note.into()))
    }

    fn read(model: &Model, line: usize, delimiter: u8, cells: &[String]) -> Self {
        let heading = |(column, cell): (usize, &String)| match resolve(model, cell, cells) {
            Ok(name) => Heading::Name(name),
            // R and pandas leave their row labels without a heading.
            Err(_) if cell.is_empty() && column > 0 => Heading::Empty,
            Err(_) => Heading::Note(cell.clone()),
        };
        let headings: Vec<Heading> = cells.iter().enumerate().map(heading).collect();
        let inexact =
            cells.iter().zip(&headings).filter(|(cell, _)| model.settable(&canonical_name(cell)).is_err());
        let recased =
            inexact.filter_map(|(cell, heading)| Some([cell.clone(), heading.name()?.into()])).collect();
        Self { line, delimiter, headings, recased }
    }

    fn notes(&self) -> impl Iterator<Item = (usize, &str)> {
        let headings = self.headings.iter().enumerate();
        headings.filter_map(
            |(column, heading)| {
                if let Heading::Note(note) = heading { Some((column, &**note)) } else { None }
            },
        )
    }

    pub fn warnings(&self, source: &Source) -> impl Iterator<Item = String> {
        let name = |(_, note): (usize, &str)| {
            if note.is_empty() { "the first".into() } else { format!("`{}`", note.escape_debug()) }
        };
        let names: Vec<String> = self.notes().map(name).collect();
        let readings: Vec<String> =
            self.recased.iter().map(|[cell, name]| format!("`{cell}` as `{name}`")).collect();
        let lists = [
            ("these headings are read in another case", readings),
            ("these columns name no parameter or state, and are passed over", names),
        ];
        lists
            .into_iter()
            .filter(|(_, list)| !list.is_empty())
            .map(|(what, list)| format!("in {}, {what}: {}", source.path, list.join(", ")))
    }
}

fn not_a_name(model: &Model, source: &Source, line: usize, heading: &str) -> Error {
    let cause = model.settable(&canonical_name(heading)).err().map(|cause| cause.to_string());
    fault(
        source,
        line,
        &cause.unwrap_or_default(),
        "head the column by a name; or, if it holds labels, by a word that is like none",
    )
}
