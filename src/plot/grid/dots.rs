//! Scatter plots with a dot for every point. Up to `MAX_MARKS` points are drawn as vector markers. More are
//! rasterised, and each pixel gets the mean colour of the dots that cover it.

use super::pool::Sum;
use super::{Cells, Patch, Selection};
use crate::error::Result;
use crate::plot::canvas::palette::{Colour, WHITE};
use crate::plot::canvas::{GAP, Marker, Panel, Point, Raster};

const MAX_MARKS: usize = 4096;

pub struct Dots<'a> {
    pub selection: &'a Selection<'a>,
    pub cells: &'a Cells<'a>,
    pub columns: &'a [String],
    pub radius: f64,
}

impl Dots<'_> {
    /// Draws the dots on a panel whose size is `pixels`. `place` calls its second argument with the position and
    /// colour of each dot in a patch.
    pub fn draw(
        &self,
        panel: &mut Panel,
        pixels: [usize; 2],
        place: impl Fn(&Patch, &mut dyn FnMut(Point, Colour)) + Sync,
    ) -> Result<()> {
        let (is_few, scales) = (self.selection.count() <= MAX_MARKS, [panel.x.clone(), panel.y.clone()]);
        let mut sums = vec![Sum::default(); if is_few { 0 } else { pixels[0] * pixels[1] }];
        let reach = (self.radius * pixels[0] as f64 / panel.size[0]).round() as isize;
        let disc: Vec<[isize; 2]> = (-reach..=reach)
            .flat_map(|u| (-reach..=reach).map(move |v| [u, v]))
            .filter(|[u, v]| u * u + v * v <= reach * reach)
            .collect();
        let digest = |patch: &Patch| {
            let mut dots = Vec::new();
            place(patch, &mut |place, colour| dots.push((place, colour)));
            dots
        };
        self.selection.scan(self.cells, self.columns, digest, |dots| {
            for (place, colour) in dots {
                let fractions = [0, 1].map(|k| scales[k].fraction(place[k]));
                if !fractions.iter().all(|fraction| (0.0..=1.0).contains(fraction)) {
                    continue;
                } else if is_few {
                    panel.marker(place, Marker::Dot(colour, self.radius));
                    continue;
                }
                for offset in &disc {
                    let [x, y] = [0, 1]
                        .map(|k| ((fractions[k] * pixels[k] as f64) as usize).wrapping_add_signed(offset[k]));
                    if x < pixels[0] && y < pixels[1] {
                        sums[y * pixels[0] + x].add(colour);
                    }
                }
            }
        })?;
        let gaps = self.gaps(panel, pixels[0]);
        let ground = |column: usize| if gaps[column] { GAP } else { WHITE.opaque() };
        panel.picture = match is_few {
            true => gaps.contains(&true).then(|| Raster::from_fn([pixels[0], 1], |column, _| ground(column))),
            false => Some(Raster::from_fn(pixels, |column, row| {
                sums[(pixels[1] - 1 - row) * pixels[0] + column].mean().map_or(ground(column), Colour::opaque)
            })),
        };
        Ok(())
    }

    /// For each column of pixels, whether it covers points that have not been computed.
    fn gaps(&self, panel: &Panel, width: usize) -> Vec<bool> {
        let (mut gaps, across) = (vec![false; width], &self.selection.across);
        let reach = (width / (2 * across.len())).min(width / 50);
        for tile in self.cells.missing_tiles() {
            let points = self.cells.tiling.points(tile);
            for index in points.start / across.swept.stride..points.end.div_ceil(across.swept.stride) {
                let fraction = panel.x.fraction(self.selection.x_of(index * across.swept.stride));
                if (0.0..=1.0).contains(&fraction) {
                    let column = (fraction * width as f64) as usize;
                    gaps[column.saturating_sub(reach + 1)..width.min(column + reach + 1)].fill(true);
                }
            }
        }
        gaps
    }
}
