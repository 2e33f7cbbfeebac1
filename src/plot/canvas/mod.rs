//! Model-independent drawing: figures, panels, axes, legends and colours.

mod encode;
mod figure;
mod key;
mod marks;
mod page;
pub mod palette;
mod panel;
mod ramp;
mod raster;
mod scale;
mod scene;
mod svg;

pub use encode::Format;
pub use figure::{Arrangement, Figure};
pub use key::{Entry, Swatch};
pub use page::{Page, Size, parse_dpi};
pub use panel::{Panel, Point};
pub use ramp::{Gradient, Ramp};
pub use raster::{GAP, Pixel, Raster, png_writer};
pub use scale::{Scale, rounded, short_number};
pub use svg::{Marker, Shape, Stroke};
