//! Pools cells into pixels. A pixel has the mean colour of its cells, so that every one of them counts.

use std::ops::Range;

use super::{Cells, Patch, Ruler, Selection};
use crate::error::Result;
use crate::job::Table;
use crate::plot::canvas::palette::Colour;
use crate::plot::canvas::{GAP, Pixel, Raster};

/// The most pixels to accumulate at once, which bounds memory.
const BLOCK: usize = 1 << 21;
/// The upper bound on the alpha of a pixel in which only some cells have been computed.
const PARTLY_OPAQUE: u64 = 160;

/// Assigns a colour to each row of a table. `None` stands for a cell that has not been computed.
pub trait Paint: Sync {
    fn columns(&self) -> Vec<String>;
    fn painter<'a>(&'a self, table: &'a Table) -> impl FnMut(&[f64]) -> Option<Colour> + 'a;
}

/// The sums of red, green and blue over some cells, and the number of those cells.
#[derive(Clone, Copy, Default)]
pub struct Sum([u64; 4]);

impl Sum {
    pub fn add(&mut self, Colour([red, green, blue]): Colour) {
        self.join(Self([red, green, blue, 1].map(u64::from)));
    }

    fn join(&mut self, other: Self) {
        self.0 = std::array::from_fn(|k| self.0[k] + other.0[k]);
    }

    pub fn mean(self) -> Option<Colour> {
        let [red, green, blue, count] = self.0;
        let mean = |part: u64| if count == 1 { part as u8 } else { ((part + count / 2) / count) as u8 };
        (count > 0).then(|| Colour([red, green, blue].map(mean)))
    }

    fn pixel(self, cells: usize) -> Pixel {
        let Some(Colour([red, green, blue])) = self.mean() else { return GAP };
        let opacity =
            if self.0[3] == cells as u64 { u8::MAX.into() } else { PARTLY_OPAQUE * self.0[3] / cells as u64 };
        [red, green, blue, opacity as u8]
    }
}

/// Splits an image's columns into ranges of at most `BLOCK` pixels, but at least one column each.
pub fn blocks([width, height]: [usize; 2]) -> impl Iterator<Item = Range<usize>> {
    let most = (BLOCK / height).max(1);
    (0..width).step_by(most).map(move |first| first..width.min(first + most))
}

/// Renders the pixel columns `part` of one slice's image. On each side, `size` must not exceed the number of cells.
pub fn pool(
    selection: &Selection,
    cells: &Cells,
    paint: &impl Paint,
    size: [usize; 2],
    part: Range<usize>,
) -> Result<Raster> {
    let counts = selection.size();
    let first_cell = |k: usize, pixel: usize| (pixel * counts[k]).div_ceil(size[k]);
    let rows: Vec<usize> = (0..counts[1]).map(|cell| cell * size[1] / counts[1]).collect();
    let digest = |patch: &Patch| {
        let (mut colour, mut sums) = (paint.painter(patch.table), Vec::<(usize, Sum)>::new());
        let (mut across, mut column) = (usize::MAX, 0);
        patch.for_each(|spot, row| {
            if spot.cell[0] != across {
                (across, column) = (spot.cell[0], spot.cell[0] * size[0] / counts[0] - part.start);
            }
            let Some(colour) = colour(row) else { return };
            let place = column * size[1] + rows[spot.cell[1]];
            if sums.last().is_none_or(|(last, _)| *last != place) {
                sums.push((place, Sum::default()));
            }
            if let Some((_, sum)) = sums.last_mut() {
                sum.add(colour);
            }
        });
        sums
    };
    let mut sums = vec![Sum::default(); part.len() * size[1]];
    let positions = first_cell(0, part.start)..first_cell(0, part.end);
    selection.scan_part(cells, positions, &paint.columns(), digest, |patch| {
        patch.into_iter().for_each(|(place, sum)| sums[place].join(sum))
    })?;
    let [widths, heights] = [(0, part.clone()), (1, 0..size[1])].map(|(k, pixels)| {
        pixels.map(|pixel| first_cell(k, pixel + 1) - first_cell(k, pixel)).collect::<Vec<_>>()
    });
    Ok(Raster::from_fn([part.len(), size[1]], |column, row| {
        let up = size[1] - 1 - row;
        sums[column * size[1] + up].pixel(widths[column] * heights[up])
    }))
}

/// Renders one slice of a plane for a panel whose size is `pixels`.
pub fn pooled_picture(
    selection: &Selection,
    cells: &Cells,
    paint: &impl Paint,
    pixels: [usize; 2],
) -> Result<Raster> {
    let size = [0, 1].map(|k| selection.size()[k].min(pixels[k]));
    let mut pooled = Raster { width: size[0], pixels: vec![[0; 4]; size[0] * size[1]] };
    for part in blocks(size) {
        let block = pool(selection, cells, paint, size, part.clone())?;
        for (row, pixels) in pooled.pixels.chunks_mut(size[0]).zip(block.rows()) {
            row[part.clone()].copy_from_slice(pixels);
        }
    }
    let columns = in_window(&selection.across, size[0], pixels[0]);
    let rows = selection.up().map_or(vec![0], |up| in_window(up, size[1], pixels[1]));
    Ok(Raster::from_fn([columns.len(), rows.len()], |column, row| {
        pooled.pixels[(size[1] - 1 - rows[rows.len() - 1 - row]) * size[0] + columns[column]]
    }))
}

/// Maps each column (or row) of the displayed image to one of the `pooled` columns. This is usually the identity. But
/// if the window cuts through cells that are wider than a pixel, the end cells must appear narrower than the rest, so
/// the result has an entry for each of the `pixels`.
pub fn in_window(ruler: &Ruler, pooled: usize, pixels: usize) -> Vec<usize> {
    match ruler.cuts_cells() && ruler.len() < pixels {
        true => (0..pixels).map(|pixel| ruler.position_at((pixel as f64 + 0.5) / pixels as f64)).collect(),
        false => (0..pooled).collect(),
    }
}
