//! Figures of results. They are drawn as SVG, from which PNG and PDF are rendered.

mod canvas;
mod charts;
mod curves;
mod density;
mod diagram;
mod flat;
mod flow;
mod framing;
mod grid;
mod layer;
mod maps;
mod paths;
mod portrait;
mod raw;
mod series;
mod subject;
mod tongues;

pub use canvas::{Figure, Format, Gradient, Page, Scale, Size, parse_dpi, rounded};
pub use charts::{Checked, throughput, validation};
pub use framing::{Framing, Window, parse_range};
pub use grid::{Cells, Ruler, Selection, Shape};
pub use layer::names as layer_names;
pub use raw::write_raw;
pub use subject::Subject;

use crate::error::{Result, refuse};
use crate::job::{Command, Table};
use crate::store::Stored;

/// A list of figures, each with the stem of its file names.
pub type Figures = Vec<(String, Figure)>;

/// Draws the figures of a stored result. Also returns the tiles that were needed but are missing or damaged.
pub fn draw(stored: &Stored, framing: &Framing) -> Result<(Figures, Vec<usize>)> {
    let (subject, cells) = (Subject::of(stored, framing), Cells::stored(&stored.tiles));
    framing::check(subject, &cells)?;
    if subject.job.command.is_tiled() {
        return Ok((draw_cells(subject, &cells, stored.table("curves").as_ref())?, cells.missing_tiles()));
    }
    let table = |name: &str| match stored.table(name) {
        Some(table) => Ok(table),
        None => refuse!("{} is damaged; run its command again", stored.store_path().display()),
    };
    Ok((draw_tables(subject, table)?, Vec::new()))
}

/// The figures of a tiled result.
pub fn draw_cells(subject: Subject, cells: &Cells, curves: Option<&Table>) -> Result<Figures> {
    let mut figures = match Selection::new(subject, cells.max_read)? {
        selection if subject.job.command == Command::Bifurcation => {
            diagram::draw(subject, &selection.unwrap_or_else(|| Selection::lone(subject)), cells)?
        }
        Some(selection) => maps::draw(subject, &selection, cells, curves)?,
        None => Vec::new(),
    };
    if cells.has_gaps() {
        figures.iter_mut().for_each(|(_, figure)| figure.mark_incomplete());
    }
    Ok(figures)
}

/// The name of a tiled result's default layer: its verdicts, or in a bifurcation diagram the first state that varies.
pub fn usual_layer(subject: Subject, cells: &Cells) -> Result<String> {
    const SAMPLE: usize = 64;
    match Selection::new(subject, SAMPLE)?.filter(|_| subject.job.command == Command::Bifurcation) {
        Some(selection) => {
            let drawn = diagram::Diagram { subject, selection: &selection, cells }.states()?;
            Ok(subject.state_name(drawn.states[0]).into())
        }
        None => Ok(layer::main_name(subject.job.command).into()),
    }
}

/// The figures of a study that follows single trajectories.
pub fn draw_tables(subject: Subject, table: impl Fn(&str) -> Result<Table>) -> Result<Figures> {
    let figures = match subject.job.command {
        Command::Orbit => portrait::orbits(subject, &table("rows")?, &table("path")?, &table("return_map")?)?,
        Command::Boundary => vec![("boundary", curves::figure(subject, &table("rows")?))],
        Command::Spectrum => vec![("spectrum", series::spectra(subject, &table("rows")?)?)],
        _ => portrait::trajectories(subject, &table("rows")?)?,
    };
    Ok(figures.into_iter().map(|(stem, figure)| (stem.into(), figure)).collect())
}
