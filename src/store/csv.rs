//! A stored result as a CSV table, streamed one tile at a time.

use std::fmt::Write as _;
use std::io::{self, Write};
use std::path::Path;

use super::Stored;
use crate::error::{Error, Result, refuse};
use crate::files::write_atomically;
use crate::job::{Column, ColumnKind, Command, Key, Measure, Storage, Table};

/// Writes the rows of every intact tile to `path`, or to standard output for `-`. Returns the missing or damaged tiles.
pub fn export(stored: &Stored, path: &Path) -> Result<Vec<usize>> {
    let job = &stored.manifest.job;
    if !job.command.is_tiled() {
        let Some(table) = stored.table("rows") else {
            refuse!("{} is damaged; run its command again", stored.store_path().display())
        };
        return write_table(&table, path).map(|()| Vec::new());
    }
    let is_sample =
        |column: &Column| column.inner.as_ref().is_some_and(|(dimension, _)| dimension == "sample");
    let columns = &stored.tiles.columns;
    let samples = columns.iter().find(|column| is_sample(column)).map(Column::cells);
    if job.command == Command::Bifurcation && samples.is_none() {
        refuse!(
            "this diagram holds only densities; compute it with --keep-samples or --csv for a table of its samples"
        );
    }
    // A diagram gets one CSV row per sample. The columns are the sample's, then its point's verdict, and then any outputs.
    let layout = Table { columns: columns.clone(), cells: Vec::new() };
    let is_range = |column: &Column| {
        samples.is_some()
            && [Measure::Low, Measure::High].iter().any(|end| column.name.ends_with(end.suffix()))
    };
    let (own, later) =
        columns.split_at(columns.iter().take_while(|column| !column.is(Key::Precision)).count());
    let plain = own.iter().filter(|column| column.inner.is_none());
    let later = later.iter().filter(|column| column.inner.is_none() || is_sample(column));
    let shown: Vec<(&Column, usize)> =
        (own.iter().filter(|column| is_sample(column)).chain(plain).chain(later))
            .filter(|column| !is_range(column))
            .filter_map(|column| layout.find(&column.name))
            .collect();

    let (swept, mut missing) = (job.grid.swept(), Vec::new());
    let coordinate = Column::new("", ColumnKind::Coordinate);
    write_to(path, |writer| {
        let names = swept.iter().map(|swept| stored.names().swept(swept.name));
        writer.csv.write_record(names.chain(shown.iter().map(|(column, _)| column.name.clone())))?;
        for tile in 0..stored.tiles.tiling.count() {
            let Some(table) = stored.tiles.read(tile) else {
                missing.push(tile);
                continue;
            };
            for (point, row) in stored.tiles.tiling.points(tile).zip(table.rows()) {
                for sample in (0..samples.unwrap_or(1))
                    .take_while(|sample| samples.is_none() || !row[shown[0].1 + sample].is_nan())
                {
                    swept.iter().try_for_each(|swept| writer.cell(&coordinate, swept.at(point)))?;
                    shown.iter().try_for_each(|(column, offset)| {
                        writer.cell(column, row[offset + sample.min(column.cells() - 1)])
                    })?;
                    writer.csv.write_record(None::<&str>)?;
                }
            }
        }
        Ok(())
    })?;
    Ok(missing)
}

pub fn write_table(table: &Table, path: &Path) -> Result<()> {
    write_to(path, |writer| {
        writer.csv.write_record(table.columns.iter().map(|column| &column.name))?;
        table.rows().try_for_each(|row| {
            table.columns.iter().zip(row).try_for_each(|(column, &cell)| writer.cell(column, cell))?;
            writer.csv.write_record(None::<&str>)
        })
    })
}

fn write_to(path: &Path, write: impl FnOnce(&mut Writer) -> csv::Result<()>) -> Result<()> {
    let fill = |sink: &mut dyn Write| {
        let mut writer = Writer { csv: csv::Writer::from_writer(sink), text: String::new() };
        write(&mut writer).map_err(|cause| match cause.into_kind() {
            csv::ErrorKind::Io(cause) => cause,
            other => io::Error::other(format!("{other:?}")),
        })?;
        writer.csv.flush()
    };
    if path != Path::new("-") {
        return write_atomically(path, fill);
    }
    match fill(&mut io::stdout().lock()) {
        // A broken pipe is not an error: a reader such as `head` may exit early.
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => {
            Err(Error::writing(Path::new("standard output"), cause))
        }
        _ => Ok(()),
    }
}

struct Writer<'w> {
    csv: csv::Writer<&'w mut dyn Write>,
    text: String,
}

impl Writer<'_> {
    fn cell(&mut self, column: &Column, cell: f64) -> csv::Result<()> {
        let (text, kind) = (&mut self.text, &column.kind);
        text.clear();
        match kind {
            ColumnKind::Flags(_) => write!(text, "{}", column.flagged(cell)),
            _ if cell.is_nan() => Ok(()),
            ColumnKind::Category(_) => {
                let label = column.label(cell);
                // A spreadsheet would run a pulse named `=A1` as a formula.
                write!(
                    text,
                    "{}{label}",
                    if label.starts_with(['=', '+', '-', '@', '\t', '\r']) { "'" } else { "" }
                )
            }
            ColumnKind::Count => write!(text, "{cell}"),
            ColumnKind::Float(Storage::F64) => write!(text, "{:?}", cell + 0.0),
            ColumnKind::Float(_) => write!(text, "{:?}", cell as f32 + 0.0),
            // Fifteen digits, so that a step of 0.1 does not print as 0.30000000000000004.
            ColumnKind::Coordinate => write!(text, "{:?}", format!("{cell:.14e}").parse().unwrap_or(cell)),
        }
        .expect("a string grows");
        let is_number = !matches!(kind, ColumnKind::Category(_) | ColumnKind::Flags(_));
        self.csv.write_field(text.strip_suffix(".0").filter(|_| is_number).unwrap_or(text))
    }
}
