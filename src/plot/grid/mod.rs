//! Reads the visible cells of a tiled result, tile by tile, and aggregates them into pixels.

mod cells;
mod dots;
mod pool;
mod ruler;
mod selection;
mod spread;

pub use cells::Cells;
pub use dots::Dots;
pub use pool::{Paint, blocks, in_window, pool, pooled_picture};
pub use ruler::Ruler;
pub use selection::{Patch, Selection, Shape};
pub use spread::Spread;
