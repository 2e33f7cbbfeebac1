//! A tile whose rows are still coming in.

use std::ops::Range;
use std::sync::{Mutex, MutexGuard};

use crate::threads::lock;

pub struct OpenTile {
    /// Its position among the tiles that were asked for.
    pub number: usize,
    pub points: Range<usize>,
    rows: Mutex<TileRows>,
}

pub struct TileRows {
    first_point: usize,
    width: usize,
    missing: usize,
    cells: Vec<f64>,
}

impl OpenTile {
    pub fn new(number: usize, points: Range<usize>, width: usize) -> Self {
        let rows = TileRows { first_point: points.start, width, missing: points.len(), cells: Vec::new() };
        Self { number, points, rows: Mutex::new(rows) }
    }

    pub fn rows(&self) -> MutexGuard<'_, TileRows> {
        lock(&self.rows)
    }
}

impl TileRows {
    /// A point's empty cells. Each point's are asked for once.
    #[inline]
    pub fn claim(&mut self, point: usize) -> &mut [f64] {
        if self.cells.is_empty() {
            self.cells = vec![f64::NAN; self.missing * self.width];
        }
        self.missing -= 1;
        &mut self.cells[(point - self.first_point) * self.width..][..self.width]
    }

    /// All the cells, the first time that they are asked for with none missing.
    pub fn take_if_whole(&mut self) -> Option<Vec<f64>> {
        (self.missing == 0 && !self.cells.is_empty()).then(|| std::mem::take(&mut self.cells))
    }
}
