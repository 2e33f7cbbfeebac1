//! The source of a figure's cells: a stored result, or a table in memory. A cell is the row of results at one grid point.

use std::collections::BTreeSet;
use std::sync::Mutex;

use crate::error::Result;
use crate::job::{Column, Table};
use crate::store::{Sheet, Tiling};
use crate::threads::lock;

const POINTS_IN_TILE: usize = 16_384;

pub struct Cells<'a> {
    source: Source<'a>,
    pub tiling: Tiling,
    /// The approximate limit on the number of cells to read; see [`Cells::reading`].
    pub(in crate::plot) max_read: usize,
    pub(super) go_on: &'a (dyn Fn() -> Result<()> + Sync),
    /// The tiles that were requested and could not be read.
    missing: Mutex<BTreeSet<usize>>,
}

enum Source<'a> {
    Stored(&'a Sheet),
    Computed(&'a Table),
}

impl<'a> Cells<'a> {
    pub fn stored(sheet: &'a Sheet) -> Self {
        Self::new(Source::Stored(sheet), sheet.tiling.clone())
    }

    pub fn computed(table: &'a Table) -> Self {
        Self::new(Source::Computed(table), Tiling::new(vec![table.rows().len()], POINTS_IN_TILE))
    }

    fn new(source: Source<'a>, tiling: Tiling) -> Self {
        Self { source, tiling, max_read: usize::MAX, go_on: &|| Ok(()), missing: Mutex::default() }
    }

    /// Limits a preview to about `most` cells, by skipping positions along the x axis.
    pub fn reading(self, most: usize) -> Self {
        Self { max_read: most, ..self }
    }

    /// Sets a cancellation check, which is called between batches of tiles. An error from it aborts the drawing.
    pub fn asking(self, go_on: &'a (dyn Fn() -> Result<()> + Sync)) -> Self {
        Self { go_on, ..self }
    }

    pub fn columns(&self) -> &'a [Column] {
        match self.source {
            Source::Stored(sheet) => &sheet.columns,
            Source::Computed(table) => &table.columns,
        }
    }

    pub fn column(&self, name: &str) -> Option<&'a Column> {
        self.columns().iter().find(|column| column.name == name)
    }

    /// An empty table with those of the named columns that exist, in the result's order.
    pub fn layout(&self, names: &[String]) -> Table {
        let columns = self.columns().iter().filter(|column| names.contains(&column.name));
        Table { columns: columns.cloned().collect(), cells: Vec::new() }
    }

    /// Reads the named columns of one tile, in the result's order. Returns `None` if the tile is missing or damaged.
    pub fn read(&self, tile: usize, names: &[String]) -> Option<Table> {
        let table = match self.source {
            Source::Stored(sheet) => sheet.read_columns(tile, |column| names.contains(&column.name)),
            Source::Computed(whole) => {
                let mut table = self.layout(names);
                let place = |column: &Column| whole.find(&column.name).map(|(_, at)| at..at + column.cells());
                let offsets: Vec<usize> = table.columns.iter().filter_map(place).flatten().collect();
                let points = self.tiling.points(tile);
                for row in whole.rows().skip(points.start).take(points.len()) {
                    table.cells.extend(offsets.iter().map(|&offset| row[offset]));
                }
                Some(table)
            }
        };
        lock(&self.missing).extend(table.is_none().then_some(tile));
        table
    }

    /// The tiles found to be missing or damaged so far. Tiles that were never requested are not checked.
    pub fn missing_tiles(&self) -> Vec<usize> {
        lock(&self.missing).iter().copied().collect()
    }

    pub fn has_gaps(&self) -> bool {
        !lock(&self.missing).is_empty()
    }
}
