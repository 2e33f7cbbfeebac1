//! Reads a table of points as spreadsheets save it. Every row is either read or named in an error.

use std::path::Path;

use super::header::{Header, Heading};
use super::lines::{Splitter, fault, is_blank, number};
use super::{Axis, Model, Source};
use crate::error::{Error, Result};

const MAX_BYTES: usize = 1 << 30;
/// Labels that mark a spreadsheet's row of totals, which must not be read as a point.
const TOTALS: [&str; 6] = ["total", "totals", "subtotal", "grand total", "sum", "summe"];

struct Cell {
    line: usize,
    text: String,
}

pub fn read_points(model: &Model, path: &Path, warnings: &mut Vec<String>) -> Result<Axis> {
    parse_points(model, &Source::read(path, MAX_BYTES)?, warnings)
}

pub(super) fn parse_points(model: &Model, source: &Source, warnings: &mut Vec<String>) -> Result<Axis> {
    let header = Header::find(model, source)?;
    let names: Vec<&str> = header.headings.iter().filter_map(Heading::name).collect();
    warnings.extend(header.warnings(source));
    let cells = read_cells(source, &header)?;
    if cells.is_empty() {
        return Err(fault(source, header.line, "there are no rows under this header", ""));
    }
    check_decimal_marks(source, &cells, header.delimiter == b';' && header.headings.len() > 1)?;
    let numbers = cells.iter().map(|cell| number(&cell.text).ok_or_else(|| not_a_number(source, cell)));
    let numbers = numbers.collect::<Result<Vec<f64>>>()?;
    let rows: Vec<Vec<f64>> = numbers.chunks(names.len()).map(Vec::from).collect();
    Ok(Axis::from_rows("point", &names, &rows))
}

fn not_a_number(source: &Source, cell: &Cell) -> Error {
    let help = "write finite numbers plainly, without units, per cent signs or thousands marks";
    fault(source, cell.line, &format!("`{}` is not a number", cell.text), help)
}

/// Reads the cells of the parameter and state columns, in row-major order.
fn read_cells(source: &Source, header: &Header) -> Result<Vec<Cell>> {
    let mut splitter = Splitter::new(header.delimiter);
    let mut cells = Vec::new();
    let has_notes = header.headings.iter().any(|heading| matches!(heading, Heading::Note(_)));
    let mut lines = source.text.lines().enumerate().skip(header.line + 1).filter(|(_, text)| !is_blank(text));
    while let Some((line, text)) = lines.next() {
        let row = if has_notes {
            splitter.split_with_notes(text, lines.by_ref().map(|(_, text)| text))
        } else {
            Some(splitter.split(text))
        };
        let mut row = row.ok_or_else(|| fault(source, line, "this quote is never closed", ""))?;
        row.resize(row.len().max(header.headings.len()), String::new());
        for (column, text) in row.into_iter().enumerate() {
            match (header.headings.get(column).unwrap_or(&Heading::Empty), text.is_empty()) {
                (Heading::Name(_), false) => cells.push(Cell { line, text }),
                (Heading::Note(_), _) if TOTALS.contains(&text.to_lowercase().trim_end_matches(':')) => {
                    return Err(fault(
                        source,
                        line,
                        &format!("`{text}` looks like a sum of the rows, and no point"),
                        "remove the row, or give it another label",
                    ));
                }
                (Heading::Note(_), _) | (Heading::Empty, true) => {}
                (Heading::Name(name), true) => {
                    return Err(fault(source, line, &format!("`{name}` has no value here"), ""));
                }
                (Heading::Empty, false) => {
                    let help = "if the commas are decimal ones, put semicolons between the cells";
                    return Err(fault(source, line, &format!("`{text}` is in a column with no name"), help));
                }
            }
        }
    }
    Ok(cells)
}

/// Refuses a file in which a comma or a point could be either a decimal or a thousands mark.
fn check_decimal_marks(source: &Source, cells: &[Cell], has_semicolons: bool) -> Result<()> {
    let with = |mark: char| cells.iter().filter(move |cell| cell.text.contains(mark));
    if let (Some(comma), Some(point)) = (with(',').next(), with('.').next()) {
        let message = format!("`{}` and `{}` disagree on the decimal mark", comma.text, point.text);
        return Err(fault(
            source,
            comma.line.max(point.line),
            &message,
            "use one mark, and none for thousands",
        ));
    }
    // Files with semicolons usually have decimal commas, so there a point may be a thousands mark. Elsewhere a comma may be.
    let mark = if has_semicolons { '.' } else { ',' };
    let could_be_thousands = |cell: &Cell| {
        cell.text.trim_start_matches(['-', '+', '−']).split_once(mark).is_some_and(|(whole, rest)| {
            (1..=3).contains(&whole.len())
                && !whole.starts_with('0')
                && rest.len() == 3
                && rest.parse::<u16>().is_ok()
        })
    };
    match with(mark).next() {
        Some(cell) if with(mark).all(could_be_thousands) => {
            let message = format!("`{}` is ambiguous: `{mark}` may mark decimals or thousands", cell.text);
            let help = format!("write {}0 or {}", cell.text, cell.text.replace(mark, ""));
            Err(fault(source, cell.line, &message, &help))
        }
        _ => Ok(()),
    }
}
