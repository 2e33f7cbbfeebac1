//! A tile whose rows are still arriving.
//!
//! Rows are kept in their order of arrival and in their pass's precision, and are put in place only when the tile is
//! complete. That takes half the memory, and leaves the work to whichever thread is free.

use std::ops::Range;
use std::sync::Mutex;

use crate::expr::Float;
use crate::record::Doubts;
use crate::threads::lock;

pub struct OpenTile {
    pub points: Range<usize>,
    rows: Mutex<TileRows>,
}

#[derive(Default)]
pub struct TileRows {
    /// The tile's position among those that were asked for.
    pub number: usize,
    missing: usize,
    piles: Vec<Pile>,
}

/// The rows that one pass has finished.
struct Pile {
    pass: usize,
    /// Each row's position in the tile, and its doubts.
    heads: Vec<(u32, Doubts)>,
    values: Values,
}

enum Values {
    Single(Vec<f32>),
    Double(Vec<f64>),
}

/// A finished point, with its row as its pass gives it.
#[derive(Clone, Copy)]
pub struct Finished<'a> {
    pub point: usize,
    pub doubts: Doubts,
    pub row: &'a [f64],
}

impl OpenTile {
    pub fn new(number: usize, points: Range<usize>) -> Self {
        let rows = TileRows { number, missing: points.len(), piles: Vec::new() };
        Self { points, rows: Mutex::new(rows) }
    }

    /// Adds finished rows of this tile, whose values must be exact in `float`. Returns all the tile's rows if it is now
    /// complete.
    pub fn add(&self, pass: usize, float: Float, finished: &[Finished]) -> Option<TileRows> {
        let mut rows = lock(&self.rows);
        // Space is reserved only for the first pass, which finishes nearly all points.
        let expected = if pass == 0 { self.points.len() } else { 0 };
        let known = rows.piles.iter().position(|pile| pile.pass == pass).unwrap_or_else(|| {
            let length = expected * finished[0].row.len();
            let values = match float {
                Float::F32 => Values::Single(Vec::with_capacity(length)),
                Float::F64 => Values::Double(Vec::with_capacity(length)),
            };
            rows.piles.push(Pile { pass, heads: Vec::with_capacity(expected), values });
            rows.piles.len() - 1
        });
        let pile = &mut rows.piles[known];
        for &Finished { point, doubts, row } in finished {
            pile.heads.push(((point - self.points.start) as u32, doubts));
            match &mut pile.values {
                Values::Single(values) => values.extend(row.iter().map(|&value| value as f32)),
                Values::Double(values) => values.extend_from_slice(row),
            }
        }
        rows.missing -= finished.len();
        (rows.missing == 0).then(|| std::mem::take(&mut *rows))
    }
}

impl TileRows {
    /// Fills the tile's cells, `width` to a point. `write` gets each point's pass, doubts and row, and its cells, preset to
    /// NaN.
    pub fn fill(self, cells: &mut Vec<f64>, width: usize, write: impl Fn(usize, Doubts, &[f64], &mut [f64])) {
        let count: usize = self.piles.iter().map(|pile| pile.heads.len()).sum();
        let mut widened = Vec::new();
        cells.clear();
        cells.resize(count * width, f64::NAN);
        for Pile { pass, heads, values } in self.piles {
            for (index, &(position, doubts)) in heads.iter().enumerate() {
                let row = match &values {
                    Values::Double(values) => nth_row(values, index, heads.len()),
                    Values::Single(values) => {
                        widened.clear();
                        widened.extend(
                            nth_row(values, index, heads.len()).iter().map(|&value| f64::from(value)),
                        );
                        &widened
                    }
                };
                write(pass, doubts, row, &mut cells[position as usize * width..][..width]);
            }
        }
    }
}

fn nth_row<T>(values: &[T], index: usize, rows: usize) -> &[T] {
    let length = values.len() / rows;
    &values[index * length..][..length]
}
