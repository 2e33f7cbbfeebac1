//! Pictures with a pixel for each cell and no axes, of any size.

use std::fs::{self, File};
use std::io::{self, BufReader, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::canvas::{Pixel, Raster, Swatch, png_writer, rounded};
use super::diagram::Diagram;
use super::grid::{Cells, Selection, Shape, blocks, pool};
use super::layer::{self, Layer};
use super::{Framing, Subject, framing};
use crate::engine::BINS;
use crate::error::{Error, Result, refuse};
use crate::files::{temporary_beside, write_atomically};
use crate::job::Command;
use crate::store::Stored;

const MAX_FILES: usize = 1000;
/// PNG's own limit.
const LONGEST_SIDE: usize = i32::MAX as usize;

#[derive(Default)]
pub struct RawPictures {
    /// The files that were written, each with the heading of its slice.
    pub files: Vec<(PathBuf, String)>,
    /// Lines of text that explain the colours or the vertical axis, in place of a legend.
    pub key: Vec<String>,
    pub missing_tiles: Vec<usize>,
}

pub fn write_raw(stored: &Stored, framing: &Framing, folder: &Path) -> Result<RawPictures> {
    let (subject, cells) = (Subject::of(stored, framing), &Cells::stored(&stored.tiles));
    framing::check(subject, cells)?;
    let command = subject.job.command;
    let selection = if command.is_tiled() { Selection::new(subject, usize::MAX)? } else { None };
    let Some(selection) = selection.filter(|selection| !matches!(selection.shape, Shape::Scatter(_))) else {
        refuse!("--raw draws the cells of a swept map or diagram, and this result has none")
    };
    let (selection, mut raw) = (&selection.snapped(), RawPictures::default());
    let is_drawn = |column: &String| subject.model.reported_position(column).is_some();
    if command == Command::Bifurcation && framing.column.as_ref().is_none_or(is_drawn) {
        let diagram = Diagram { subject, selection, cells };
        let state = diagram.states()?.states[0];
        let (density, size) = (diagram.density(state)?, [selection.across.len(), 2 * BINS]);
        let path = folder.join(format!("{}-raw.png", framing.column.as_deref().unwrap_or("bifurcation")));
        write_png(&path, size, |part| density.picture(size, part))?;
        let [low, high] = [density.y.low, density.y.high].map(|end| rounded(end, 6));
        raw.key.push(format!("{} runs from {low} at the bottom to {high} at the top", density.y.label));
        raw.files.push((path, String::new()));
    } else {
        let (count, main) = (selection.slices.len(), layer::main_name(command));
        if count > MAX_FILES {
            refuse!(
                "that would be {count} pictures, one for each slice; choose at most {MAX_FILES} with --window"
            );
        }
        let layer = Layer::named(framing.column.as_deref().unwrap_or(main), subject, selection, cells)?;
        let stem = framing.column.as_deref().unwrap_or(if command == Command::Map { "map" } else { main });
        for (number, slice) in selection.slices.iter().enumerate() {
            let path = folder.join(if count == 1 {
                format!("{stem}-raw.png")
            } else {
                format!("{stem}-raw-{number:03}.png")
            });
            let (only, size) = (selection.only(number), selection.size());
            write_png(&path, size, |part| pool(&only, cells, &layer, size, part))?;
            raw.files.push((path, slice.heading.clone()));
        }
        raw.key = key(&layer);
    }
    Ok(RawPictures { missing_tiles: cells.missing_tiles(), ..raw })
}

fn key(layer: &Layer) -> Vec<String> {
    let mut lines = Vec::new();
    if let Layer::Quantity(quantity) = layer
        && let Some(ramp) = &quantity.ramp
    {
        let ends = [ramp.scale.low, ramp.scale.high]
            .map(|end| format!("{} at {}", ramp.colour(end), rounded(end, 6)));
        let scale = if ramp.scale.log { ", logarithmically" } else { "" };
        lines.push(format!("{} runs from {} to {}{scale}", quantity.label, ends[0], ends[1]));
    }
    for (swatch, name) in layer.entries() {
        if let Swatch::Area(colour) = swatch {
            lines.push(format!("{colour}  {name}"));
        }
    }
    lines
}

/// Writes a PNG from the blocks of columns that `block` renders. Tiles are ordered by column and a PNG by row, so the
/// pixels are rearranged in a temporary file, which keeps memory bounded.
fn write_png(path: &Path, size: [usize; 2], block: impl Fn(Range<usize>) -> Result<Raster>) -> Result<()> {
    if size[0] > LONGEST_SIDE {
        refuse!("a PNG cannot be {} pixels wide; choose a part with --window", size[0]);
    }
    let (spill, failed) = (temporary_beside(path), |cause: io::Error| Error::writing(path, cause));
    let write = || {
        path.parent().map_or(Ok(()), fs::create_dir_all).map_err(failed)?;
        let (mut file, mut has_gaps) = (File::create_new(&spill).map_err(failed)?, false);
        for part in blocks(size) {
            let block = block(part.clone())?;
            has_gaps |= block.has_gaps();
            for (row, pixels) in block.rows().enumerate() {
                let place = SeekFrom::Start(((row * size[0] + part.start) * size_of::<Pixel>()) as u64);
                file.seek(place).and_then(|_| file.write_all(pixels.as_flattened())).map_err(failed)?;
            }
        }
        file.rewind().map_err(failed)?;
        write_atomically(path, |png| encode(BufReader::new(file), png, size, has_gaps))
    };
    let outcome = write();
    fs::remove_file(&spill).ok();
    outcome
}

fn encode(mut pixels: impl Read, png: &mut dyn Write, size: [usize; 2], has_gaps: bool) -> io::Result<()> {
    let mut writer = png_writer(png, size, has_gaps, None, png::Compression::Balanced)?;
    let (mut stream, mut row) = (writer.stream_writer()?, vec![Pixel::default(); size[0]]);
    for _ in 0..size[1] {
        pixels.read_exact(row.as_flattened_mut())?;
        let channels = if has_gaps { 4 } else { 3 };
        stream.write_all(&row.iter().flat_map(|pixel| &pixel[..channels]).copied().collect::<Vec<u8>>())?;
    }
    stream.finish()?;
    Ok(writer.finish()?)
}
