//! Renders one state of a bifurcation diagram as an image of the density of its samples.

use std::ops::Range;

use super::Subject;
use super::canvas::palette::{Colour, WHITE};
use super::canvas::{GAP, Raster, Scale};
use super::grid::{Cells, Patch, Selection};
use crate::engine::BINS;
use crate::error::Result;
use crate::job::Table;

/// A pixel reaches full intensity where the density of samples is this multiple of a uniform density over the panel's height.
const FULL_DENSITY: f64 = 14.0;
/// A point's density is normalised by its visible samples, or by this fraction of all its samples if that is more.
const MIN_SHOWN: f64 = 0.1;

pub struct Density<'a> {
    pub y: Scale,
    selection: &'a Selection<'a>,
    cells: &'a Cells<'a>,
    source: Source,
    /// The colour of each slice.
    colours: Vec<Colour>,
}

/// The columns that are read.
enum Source {
    /// The smallest sample, the largest sample, and the histogram between them. The bins have equal widths on the axis,
    /// whether it is linear or logarithmic.
    Bins([String; 3]),
    /// The individual samples, before and after each pulse. `own` names those of the drawn state. If the samples are
    /// taken at the maxima of a state, `peaked` names that state's, and the side on which it is larger is drawn.
    Samples { own: [String; 2], peaked: Option<[String; 2]>, draws_before: bool },
}

/// An interval of the y axis, in fractions of the axis, and the number of samples in it.
type Band = ([f64; 2], f64);

impl<'a> Density<'a> {
    pub fn new(
        subject: Subject,
        selection: &'a Selection,
        cells: &'a Cells,
        state: usize,
        y: Scale,
        colours: Vec<Colour>,
    ) -> Self {
        let column = |state: usize, suffix: &str| format!("{}_{suffix}", subject.state_name(state));
        let sides = |state: usize| ["before", "after"].map(|side| column(state, side));
        // A zoomed axis may be narrower than a bin, so it uses the individual samples if they were kept.
        let source =
            match subject.ends_of(subject.state_name(state)).and(cells.column(&column(state, "after"))) {
                None => Source::Bins(["low", "high", "density"].map(|suffix| column(state, suffix))),
                Some(_) => Source::Samples {
                    own: sides(state),
                    peaked: subject.model.pulses.last().and_then(|pulse| pulse.trigger.peak_of()).map(sides),
                    draws_before: subject.job.settings.before,
                },
            };
        Self { y, selection, cells, source, colours }
    }

    fn columns(&self) -> Vec<String> {
        match &self.source {
            Source::Bins(columns) => columns.to_vec(),
            Source::Samples { own, peaked, .. } => {
                own.iter().chain(peaked.iter().flatten()).cloned().collect()
            }
        }
    }

    fn bands(&self, table: &Table, row: &[f64]) -> Vec<Band> {
        let cells =
            |name: &String| table.find(name).map_or(&[][..], |(column, at)| &row[at..at + column.cells()]);
        match &self.source {
            Source::Bins([low, high, counts]) => {
                let [low, high] = [low, high].map(|end| self.y.fraction(cells(end)[0]));
                let edge = |bin: usize| low + (high - low) * bin as f64 / BINS as f64;
                let filled = cells(counts).iter().enumerate().filter(|(_, count)| **count > 0.0);
                filled.map(|(bin, &count)| ([edge(bin), edge(bin + 1)], count)).collect()
            }
            Source::Samples { own, peaked, draws_before } => {
                let ([before, after], peaked) =
                    (own.each_ref().map(cells), peaked.as_ref().map(|sides| sides.each_ref().map(cells)));
                let is_before =
                    |k: usize| peaked.map_or(*draws_before, |[before, after]| after[k] <= before[k]);
                let fractions = (0..before.len())
                    .map(|k| self.y.fraction(if is_before(k) { before[k] } else { after[k] }));
                fractions.filter(|fraction| !fraction.is_nan()).map(|fraction| ([fraction; 2], 1.0)).collect()
            }
        }
    }

    /// Distributes a point's samples over rows of pixels. Returns pairs of a row, counted from the top, and a fraction
    /// of the samples. A row may occur more than once.
    fn fractions(&self, bands: &[Band], rows: usize) -> Vec<(usize, f32)> {
        let mut counts = Vec::new();
        for &([low, high], count) in bands.iter().filter(|([low, high], _)| *high >= 0.0 && *low <= 1.0) {
            let [top, bottom] = [high, low].map(|fraction| ((1.0 - fraction) * rows as f64).floor());
            let each = count / (bottom - top + 1.0);
            counts.extend((top as usize..=(bottom as usize).min(rows - 1)).map(|row| (row, each)));
        }
        let shown: f64 = counts.iter().map(|(_, count)| count).sum();
        let total = shown.max(MIN_SHOWN * bands.iter().map(|(_, count)| count).sum::<f64>());
        counts.into_iter().map(|(row, count)| (row, (count / total) as f32)).collect()
    }

    /// Renders the pixel columns `part` of an image of the given size. `width` must not exceed the number of cells along x.
    pub fn picture(&self, [width, rows]: [usize; 2], part: Range<usize>) -> Result<Raster> {
        let (count, slices) = (self.selection.across.len(), self.colours.len());
        let first_cell = |column: usize| (column * count).div_ceil(width);
        let digest = |patch: &Patch| {
            let mut points = Vec::new();
            patch.for_each(|spot, row| {
                points.push((spot, self.fractions(&self.bands(patch.table, row), rows)))
            });
            points
        };
        // `sums` holds each pixel's total weight and its weighted red, green and blue. `read` counts each column's points.
        let (mut sums, mut read) = (vec![[0.0f32; 4]; part.len() * rows], vec![0; part.len()]);
        self.selection.scan_part(
            self.cells,
            first_cell(part.start)..first_cell(part.end),
            &self.columns(),
            digest,
            |points| {
                for (spot, fractions) in points {
                    let (column, Colour([red, green, blue])) =
                        (spot.cell[0] * width / count - part.start, self.colours[spot.slice]);
                    read[column] += 1;
                    for (row, fraction) in fractions {
                        let sum = &mut sums[column * rows + row];
                        *sum =
                            std::array::from_fn(|k| sum[k] + fraction * f32::from([1, red, green, blue][k]));
                    }
                }
            },
        )?;
        let cells_in: Vec<usize> = part.map(|column| first_cell(column + 1) - first_cell(column)).collect();
        let ink = |column: usize, row: usize| {
            let sums = sums[column * rows + row];
            (
                (f64::from(sums[0]) / cells_in[column] as f64 * rows as f64 / FULL_DENSITY).sqrt().min(1.0),
                sums,
            )
        };
        Ok(Raster::from_fn([cells_in.len(), rows], |column, row| {
            // A periodic branch is one pixel thin, so full ink spreads to the pixels above and below.
            let beside = [row.saturating_sub(1), (row + 1).min(rows - 1)].map(|row| ink(column, row));
            let beside = beside.into_iter().map(|(ink, sums)| (0.75 * ink.powi(6), sums));
            match beside.fold(ink(column, row), |most, other| if other.0 > most.0 { other } else { most }) {
                _ if read[column] < cells_in[column] * slices => GAP,
                (0.0, _) => WHITE.opaque(),
                (ink, sums) => {
                    WHITE.towards(Colour([1, 2, 3].map(|part| (sums[part] / sums[0]) as u8)), ink).opaque()
                }
            }
        }))
    }
}
