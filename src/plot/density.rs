//! One state's samples in a diagram, summed into pixels.

use std::ops::Range;

use super::Subject;
use super::canvas::palette::{Colour, WHITE};
use super::canvas::{GAP, Raster, Scale};
use super::grid::{Cells, Patch, Selection};
use crate::engine::BINS;
use crate::error::Result;
use crate::job::Table;

/// Ink is full where samples lie this many times as thick as if they filled the panel evenly.
const FULL_DENSITY: f64 = 14.0;
/// In a window, ink is measured against the samples that it shows, or against this fraction of all if they are fewer.
const MIN_SHOWN: f64 = 0.1;

pub struct Density<'a> {
    pub y: Scale,
    selection: &'a Selection<'a>,
    cells: &'a Cells<'a>,
    source: Source,
    /// Of each slice.
    colours: Vec<Colour>,
}

/// The columns that are read.
enum Source {
    /// The least and the greatest sample, and the counts between. The bins are even on the axis, be it linear or logarithmic.
    Bins([String; 3]),
    /// The samples before and after the pulses, and the same of the state whose maxima they are at.
    Samples { own: [String; 2], peaked: Option<[String; 2]>, draws_before: bool },
}

/// So many samples, spread between two fractions of the axis.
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
        // A window may be narrower than a bin.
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

    /// The fraction of a point's samples in each row of pixels that has any, from the top.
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

    /// Some columns of a picture that is no wider than the cells are many.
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
        // For each pixel, its fraction of samples and that times each part of their colour.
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
