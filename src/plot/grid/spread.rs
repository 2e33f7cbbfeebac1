//! How a column's values are distributed over the shown cells.

use super::{Cells, Patch, Selection};
use crate::error::Result;

/// Quantiles are those of about so many values.
const SAMPLE: usize = 1 << 17;

pub struct Spread {
    /// Of all finite values. The ends are the wrong way round if there are none.
    pub extent: [f64; 2],
    /// An even sample of them.
    pub sorted: Vec<f64>,
    pub has_empty_cells: bool,
}

impl Spread {
    const NONE: Self =
        Self { extent: [f64::INFINITY, f64::NEG_INFINITY], sorted: Vec::new(), has_empty_cells: false };

    pub fn of(selection: &Selection, cells: &Cells, column: &str) -> Result<Self> {
        let (mut whole, step) = (Self::NONE, selection.count().div_ceil(SAMPLE) | 1);
        let digest = |patch: &Patch| {
            let (mut part, mut skipped) = (Self::NONE, step - 1);
            patch.for_each(|_, row| {
                part.has_empty_cells |= row[0].is_nan();
                if row[0].is_finite() {
                    part.extent = [part.extent[0].min(row[0]), part.extent[1].max(row[0])];
                    skipped = if skipped + 1 == step { 0 } else { skipped + 1 };
                    part.sorted.extend((skipped == 0).then_some(row[0]));
                }
            });
            part
        };
        selection.scan(cells, &[column.into()], digest, |part| {
            whole.extent = [whole.extent[0].min(part.extent[0]), whole.extent[1].max(part.extent[1])];
            whole.sorted.extend(part.sorted);
            whole.has_empty_cells |= part.has_empty_cells;
        })?;
        whole.sorted.sort_unstable_by(f64::total_cmp);
        Ok(whole)
    }
}
