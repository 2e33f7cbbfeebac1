//! Results on disk: a Zarr v3 store, written tile by tile, and CSV made from it.

mod cells;
mod csv;
mod manifest;
mod names;
mod result;
mod sheet;
mod tables;
#[cfg(test)]
mod tests;
mod tiling;
mod zarr;

pub use self::csv::{export, write_table};
pub use cells::{holds, mark_unstorable};
pub use manifest::{FigureOptions, Manifest};
pub use names::is_device_name;
pub use result::Stored;
pub use sheet::Sheet;
pub use tiling::{Tiling, describe_tiles};
