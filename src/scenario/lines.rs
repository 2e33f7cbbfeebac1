//! The lines of a table of points, and their cells.

use super::Source;
use crate::error::Error;

const MAX_NOTE_LINES: usize = 100;

/// An error that points at a line, counted from 0.
pub fn fault(source: &Source, line: usize, message: &str, help: &str) -> Error {
    let start: usize = source.text.split_inclusive('\n').take(line).map(str::len).sum();
    source.fault(start..source.text.len(), message, help)
}

/// Parses a finite number, which may have a decimal comma or a typeset minus sign.
pub fn number(text: &str) -> Option<f64> {
    text.replace(',', ".").replace(['−', '–'], "-").parse().ok().filter(|number: &f64| number.is_finite())
}

pub fn is_blank(line: &str) -> bool {
    line.chars().all(|c| c.is_whitespace() || ",;\"".contains(c))
}

/// Splits lines into trimmed cells.
pub struct Splitter {
    parser: csv_core::Reader,
    pub delimiter: u8,
}

impl Splitter {
    pub fn new(delimiter: u8) -> Self {
        Self { parser: csv_core::ReaderBuilder::new().delimiter(delimiter).build(), delimiter }
    }

    /// Splits a line into cells, taking further lines from `later` while a quoted cell is open. Returns `None` if the
    /// quote is not closed within [`MAX_NOTE_LINES`] lines.
    pub fn split_with_notes<'t>(
        &mut self,
        line: &str,
        mut later: impl Iterator<Item = &'t str>,
    ) -> Option<Vec<String>> {
        let mut row = line.to_owned();
        for _ in 0..MAX_NOTE_LINES {
            if !self.is_left_open(&row) {
                return Some(self.split(&row));
            }
            row = format!("{row} {}", later.next()?);
        }
        None
    }

    fn is_left_open(&mut self, line: &str) -> bool {
        let (mut bytes, mut ends) = (vec![0; line.len() + 1], vec![0; line.len() + 1]);
        self.parser.reset();
        self.parser.read_record(format!("{line}\n").as_bytes(), &mut bytes, &mut ends).0
            != csv_core::ReadRecordResult::Record
    }

    pub fn split(&mut self, line: &str) -> Vec<String> {
        let line = format!("{line}\n");
        let (mut bytes, mut ends) = (vec![0; line.len()], vec![0; line.len()]);
        self.parser.reset();
        let (result, _, _, count) = self.parser.read_record(line.as_bytes(), &mut bytes, &mut ends);
        if result != csv_core::ReadRecordResult::Record {
            // A quote is left open. Return the line as one cell, so that an error message shows all of it.
            return vec![line.trim().into()];
        }
        let is_padding = |c: char| c.is_whitespace() || matches!(c, '"' | '\u{200b}' | '\u{feff}');
        let cell = |i: usize| {
            let start = if i == 0 { 0 } else { ends[i - 1] };
            String::from_utf8_lossy(&bytes[start..ends[i]]).trim_matches(is_padding).to_owned()
        };
        (0..count).map(cell).filter(|cell| self.delimiter != b' ' || !cell.is_empty()).collect()
    }
}
