//! How a column's values are distributed over the shown cells.

use super::{Cells, Patch, Selection};
use crate::error::Result;

/// The approximate limit on the number of values that are sampled for quantiles.
const SAMPLE: usize = 1 << 17;

pub struct Spread {
    /// The minimum and maximum of all finite values, or `[∞, −∞]` if there are none.
    pub extent: [f64; 2],
    /// An evenly strided sample of the finite values, in ascending order.
    pub sorted: Vec<f64>,
    pub has_empty_cells: bool,
}

impl Spread {
    const NONE: Self =
        Self { extent: [f64::INFINITY, f64::NEG_INFINITY], sorted: Vec::new(), has_empty_cells: false };

    pub fn of(selection: &Selection, cells: &Cells, column: &str) -> Result<Self> {
        Self::of_rows(selection, cells, &[column.into()], |row| row[0])
    }

    pub fn of_rows(
        selection: &Selection,
        cells: &Cells,
        columns: &[String],
        value: impl Fn(&[f64]) -> f64 + Sync,
    ) -> Result<Self> {
        let (mut whole, step) = (Self::NONE, selection.count().div_ceil(SAMPLE) | 1);
        let digest = |patch: &Patch| {
            let (mut part, mut skipped) = (Self::NONE, step - 1);
            patch.for_each(|_, row| {
                let value = value(row);
                part.has_empty_cells |= value.is_nan();
                if value.is_finite() {
                    part.extent = [part.extent[0].min(value), part.extent[1].max(value)];
                    skipped = if skipped + 1 == step { 0 } else { skipped + 1 };
                    part.sorted.extend((skipped == 0).then_some(value));
                }
            });
            part
        };
        selection.scan(cells, columns, digest, |part| {
            whole.extent = [whole.extent[0].min(part.extent[0]), whole.extent[1].max(part.extent[1])];
            whole.sorted.extend(part.sorted);
            whole.has_empty_cells |= part.has_empty_cells;
        })?;
        whole.sorted.sort_unstable_by(f64::total_cmp);
        Ok(whole)
    }
}
