//! The points of a grid that a figure shows: a plane, a line or scattered points, in slices through the other axes.

use std::ops::Range;

use rayon::prelude::*;

use super::ruler::spread_over;
use super::{Cells, Ruler};
use crate::error::Result;
use crate::job::{Command, Table};
use crate::plot::Subject;
use crate::plot::canvas::Scale;
use crate::scenario::{Axis, Swept, Values};

const MAX_SLICES: usize = 6;
/// The number of tiles that are read in one batch. It bounds memory, whatever the number of threads.
const TILES_AT_ONCE: usize = 8;

#[derive(Clone)]
pub enum Shape<'g> {
    Plane(Ruler<'g>),
    /// The points are the rows of a table, and this column of it is on the y axis.
    Scatter(Swept<'g>),
    Line,
}

/// One choice of values for the axes that are not drawn.
#[derive(Clone)]
pub struct Slice {
    pub heading: String,
    /// What those axes contribute to the number of each point in the slice: the sum of index × stride over them.
    pub offset: usize,
}

#[derive(Clone)]
pub struct Selection<'g> {
    /// The x axis: the first swept name with several values, which varies slowest in the numbering of points.
    pub across: Ruler<'g>,
    pub shape: Shape<'g>,
    /// A ruler for each varying axis of the grid that is sliced rather than drawn.
    pub further: Vec<Ruler<'g>>,
    pub slices: Vec<Slice>,
    /// Whether the x axis places listed values by rank, in equal cells, rather than by value.
    pub counts_cells: bool,
}

/// A shown point.
#[derive(Clone, Copy)]
pub struct Spot {
    pub point: usize,
    pub slice: usize,
    /// Its position among the shown cells, along x and y.
    pub cell: [usize; 2],
}

/// The shown points of one tile.
pub struct Patch<'a> {
    pub table: &'a Table,
    selection: &'a Selection<'a>,
    runs: &'a [Run],
    first_point: usize,
}

/// Points of one tile that differ only in their index on the y axis.
struct Run {
    slice: usize,
    across: usize,
    /// The number of the point whose index on the y axis is zero. It may lie in another tile.
    base: usize,
    indices: Range<usize>,
}

impl<'g> Selection<'g> {
    /// Selects the points within the subject's windows, skipping positions along x so that about `max_read` at most are
    /// read. Returns `None` if the grid has only one point.
    pub fn new(subject: Subject<'g>, max_read: usize) -> Result<Option<Self>> {
        let grid = &subject.job.grid;
        let mut varying: Vec<Swept> =
            grid.swept().into_iter().filter(|swept| swept.values.count() > 1).collect();
        let Some(&first) = varying.first() else { return Ok(None) };
        let is_sweep = |swept: &Swept| matches!(grid.axes[swept.axis], Axis::Sweep { .. });
        let is_diagram = subject.job.command == Command::Bifurcation;
        let shape = match varying.get(1).filter(|_| !is_diagram) {
            Some(&second) if second.axis == first.axis => Shape::Scatter(second),
            Some(second) if is_sweep(&first) && is_sweep(second) => {
                Shape::Plane(Ruler::new(subject, *second)?)
            }
            _ => Shape::Line,
        };
        let drawn = if let Shape::Plane(up) = &shape { up.swept.axis } else { first.axis };
        varying.retain(|swept| swept.axis > drawn);
        let further = varying.chunk_by(|a, b| a.axis == b.axis).map(|columns| {
            let framed = columns.iter().find(|swept| subject.window_of_sweep(swept.name).is_some());
            Ruler::new(subject, *framed.unwrap_or(&columns[0])).map(Ruler::snapped)
        });
        let further: Vec<Ruler> = further.collect::<Result<_>>()?;
        let slice = |offset: usize| Slice {
            heading: subject.describe(varying.iter().map(|swept| (swept.name, swept.at(offset)))),
            offset,
        };
        let slices = offsets(&further, is_diagram || subject.framing.is_raw).into_iter().map(slice).collect();
        let mut across = Ruler::new(subject, first)?;
        across.step = (across.len() * first.stride).div_ceil(max_read).max(1);
        let counts_cells = across.is_listed() && (is_diagram || matches!(shape, Shape::Plane(_)));
        Ok(Some(Self { across, shape, further, slices, counts_cells }))
    }

    /// The one point of a grid in which nothing varies.
    pub fn lone(subject: Subject) -> Self {
        static ZERO: Values = Values::Range { from: 0.0, to: 0.0, count: 1, log: false };
        let across = Ruler::whole(subject, Swept { name: "", values: &ZERO, axis: 0, stride: 1 });
        let slices = vec![Slice { heading: String::new(), offset: 0 }];
        Self { across, shape: Shape::Line, further: Vec::new(), slices, counts_cells: true }
    }

    pub fn x_axis(&self, subject: Subject) -> Scale {
        match self.across.is_listed() && !self.counts_cells {
            true => subject.axis_of_values(self.across.swept),
            false => self.across.scale(),
        }
    }

    /// A point's coordinate on [`Selection::x_axis`].
    pub fn x_of(&self, point: usize) -> f64 {
        let swept = self.across.swept;
        if self.counts_cells { self.across.rank(point / swept.stride) as f64 } else { swept.at(point) }
    }

    /// Snaps the windows of the x and y axes to whole cells.
    pub fn snapped(self) -> Self {
        let shape = if let Shape::Plane(up) = self.shape { Shape::Plane(up.snapped()) } else { self.shape };
        Self { across: self.across.snapped(), shape, ..self }
    }

    pub fn only(&self, slice: usize) -> Self {
        Self { slices: vec![self.slices[slice].clone()], ..self.clone() }
    }

    pub fn up(&self) -> Option<&Ruler<'g>> {
        if let Shape::Plane(up) = &self.shape { Some(up) } else { None }
    }

    /// The number of cells in a slice, along x and y.
    pub fn size(&self) -> [usize; 2] {
        [self.across.len(), self.up().map_or(1, Ruler::len)]
    }

    pub fn count(&self) -> usize {
        self.size().iter().product::<usize>() * self.slices.len()
    }

    /// Runs [`Selection::scan_part`] over all shown points.
    pub fn scan<T: Send>(
        &self,
        cells: &Cells,
        columns: &[String],
        digest: impl Fn(&Patch) -> T + Sync,
        gather: impl FnMut(T),
    ) -> Result<()> {
        self.scan_part(cells, 0..self.across.len(), columns, digest, gather)
    }

    /// A map-reduce over the shown points whose x positions lie in `part`. `digest` runs in parallel on each tile's
    /// patch, and `gather` receives the results in tile order. Missing tiles are skipped.
    pub fn scan_part<T: Send>(
        &self,
        cells: &Cells,
        part: Range<usize>,
        columns: &[String],
        digest: impl Fn(&Patch) -> T + Sync,
        mut gather: impl FnMut(T),
    ) -> Result<()> {
        let (indices, stride, tiling) = (self.across.indices(&part), self.across.swept.stride, &cells.tiling);
        let tiles = tiling.tile_of(indices.start * stride)..=tiling.tile_of(indices.end * stride - 1);
        let mut wanted = tiles
            .map(|tile| (tile, self.runs(tiling.points(tile), &part)))
            .filter(|(_, runs)| !runs.is_empty());
        loop {
            (cells.go_on)()?;
            let batch: Vec<(usize, Vec<Run>)> = wanted.by_ref().take(TILES_AT_ONCE).collect();
            if batch.is_empty() {
                return Ok(());
            }
            let read = |(tile, runs): &(usize, Vec<Run>)| {
                let table = cells.read(*tile, columns)?;
                Some(digest(&Patch {
                    table: &table,
                    selection: self,
                    runs,
                    first_point: tiling.points(*tile).start,
                }))
            };
            batch.par_iter().filter_map(read).collect::<Vec<T>>().into_iter().for_each(&mut gather);
        }
    }

    /// Splits a tile's `points` into runs along y, keeping those in a shown slice whose x positions lie in `part`.
    fn runs(&self, points: Range<usize>, part: &Range<usize>) -> Vec<Run> {
        let (stride, position) = (self.across.swept.stride, self.across.positions());
        let (rise, shown) = self.up().map_or((1, 0..1), |up| (up.swept.stride, up.indices(&(0..up.len()))));
        let mut runs = Vec::new();
        for index in points.start / stride..points.end.div_ceil(stride) {
            let Some(across) = position(index).filter(|across| part.contains(across)) else { continue };
            for (slice, Slice { offset, .. }) in self.slices.iter().enumerate() {
                let base = index * stride + offset;
                let [from, to] =
                    [points.start, points.end].map(|end| end.saturating_sub(base).div_ceil(rise));
                let indices = from.max(shown.start)..to.min(shown.end);
                runs.extend((!indices.is_empty()).then_some(Run { slice, across, base, indices }));
            }
        }
        runs
    }

    /// Subsamples each slice on a regular lattice of about `most` cells. Returns their rows, slice by slice with y
    /// varying fastest, and the lattice's size. Missing cells are NaN.
    pub fn lattice(&self, cells: &Cells, columns: &[String], most: usize) -> Result<(Table, [usize; 2])> {
        let size = self.size();
        let steps = size.map(|side| side.div_ceil(if size[1] > 1 { most.isqrt() } else { most }));
        let [across, up] = [0, 1].map(|k| size[k].div_ceil(steps[k]));
        let mut table = cells.layout(columns);
        let width = table.width();
        table.cells = vec![f64::NAN; self.slices.len() * across * up * width];
        let pick = |patch: &Patch| {
            let (mut places, mut rows) = (Vec::new(), Vec::new());
            patch.for_each(|Spot { slice, cell: [x, y], .. }, row| {
                if x % steps[0] == 0 && y % steps[1] == 0 {
                    places.push((slice * across + x / steps[0]) * up + y / steps[1]);
                    rows.extend_from_slice(row);
                }
            });
            (places, rows)
        };
        self.scan(cells, columns, pick, |(places, rows)| {
            for (place, row) in places.into_iter().zip(rows.chunks(width)) {
                table.cells[place * width..][..width].copy_from_slice(row);
            }
        })?;
        Ok((table, [across, up]))
    }
}

/// The offsets of the slices to draw. With `takes_all`, there is one for every combination of the rulers' cells.
/// Otherwise up to `MAX_SLICES` are spread over the first ruler that has several cells, and the other rulers stay at
/// their first.
fn offsets(further: &[Ruler], takes_all: bool) -> Vec<usize> {
    let mut offsets = vec![0];
    for ruler in further {
        let mut indices: Vec<usize> = ruler.ranks().map(|rank| ruler.index(rank)).collect();
        indices.sort_unstable();
        let taken: Vec<usize> = match () {
            () if takes_all => indices,
            () if offsets.len() > 1 => vec![indices[0]],
            () => spread_over(indices.len(), MAX_SLICES).map(|k| indices[k]).collect(),
        };
        let combined = offsets
            .iter()
            .flat_map(|offset| taken.iter().map(move |index| offset + index * ruler.swept.stride));
        offsets = combined.collect();
    }
    offsets
}

impl Patch<'_> {
    pub fn for_each(&self, mut visit: impl FnMut(Spot, &[f64])) {
        let (up, width) = (self.selection.up(), self.table.width());
        let (rise, position) = (up.map_or(1, |up| up.swept.stride), up.map(Ruler::positions));
        for &Run { slice, across, base, ref indices } in self.runs {
            for index in indices.clone() {
                let Some(height) = position.as_ref().map_or(Some(0), |position| position(index)) else {
                    continue;
                };
                let point = base + index * rise;
                let row = &self.table.cells[(point - self.first_point) * width..][..width];
                visit(Spot { point, slice, cell: [across, height] }, row);
            }
        }
    }
}
