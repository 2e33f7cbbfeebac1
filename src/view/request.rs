//! The page's requests, and their conversion to a `Framing` of the stored grid. The types mirror `viewer/page/types.d.ts`.

use std::collections::BTreeMap;

use serde::Deserialize;

use crate::error::{Error, Result, refuse};
use crate::plot::{Format, Framing, Page, Ruler, Scale, Selection, Shape, Size, Subject, Window};
use crate::store::Stored;

const SIDES: [f64; 2] = [64.0, 4096.0];
const MAX_PIXELS: f64 = 4e6;

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct View {
    pub column: String,
    pub palette: Option<String>,
    /// The limits of the colour bar.
    pub range: Option<[f64; 2]>,
    /// The visible ranges of the x and y axes. `None` shows the whole axis.
    pub window: [Option<[f64; 2]>; 2],
    /// For each sweep that is not drawn, the rank of the chosen value in ascending order.
    pub slice: Vec<usize>,
    /// Fixed parameters with new values.
    pub set: BTreeMap<String, f64>,
    /// The size of the picture, in CSS pixels.
    pub size: [f64; 2],
    /// The number of device pixels per CSS pixel.
    pub density: f64,
    /// The refinement level: an index into the view's successively finer pictures.
    pub level: usize,
}

#[derive(Deserialize)]
pub struct Pointing {
    pub view: View,
    /// The pointer's position, in the coordinates of the axes.
    pub at: [f64; 2],
}

#[derive(Deserialize)]
pub struct Saving {
    pub view: View,
    pub format: Format,
}

/// Selects the whole grid of a stored result. Returns `None` if the result is not tiled, or has only one point.
pub fn whole<'s>(stored: &'s Stored, unframed: &'s Framing) -> Result<Option<Selection<'s>>> {
    match stored.manifest.job.command.is_tiled() {
        true => Selection::new(Subject::of(stored, unframed), usize::MAX),
        false => Ok(None),
    }
}

/// The limits for panning along x and y. A swept range stops at its first and last values, so that nothing beyond them
/// is computed. The y limits are `None` if that axis shows a column's values rather than a sweep.
pub fn limits(subject: Subject, whole: &Selection) -> [Option<[f64; 2]>; 2] {
    let ends = |ruler: &Ruler, scale: Scale| match ruler.is_listed() {
        true => [scale.low, scale.high],
        false => [0, ruler.len() - 1].map(|rank| ruler.value(rank)),
    };
    let y = match &whole.shape {
        Shape::Plane(up) => Some(ends(up, up.scale())),
        Shape::Scatter(up) => Some(subject.axis_of_values(*up)).map(|scale| [scale.low, scale.high]),
        Shape::Line => None,
    };
    [Some(ends(&whole.across, whole.x_axis(subject))), y]
}

impl View {
    pub fn pixels(&self) -> [f64; 2] {
        self.size.map(|side| side.clamp(SIDES[0], SIDES[1]))
    }

    fn page(&self) -> Page {
        let [width, height] = self.pixels();
        let density = self.density.clamp(1.0, 3.0).min((MAX_PIXELS / (width * height)).sqrt());
        Page { size: Some(Size::Panel([width, height])), dpi: Some(96.0 * density) }
    }

    /// Converts the view to drawing options, with its windows clamped to [`limits`] and one slice selected.
    pub fn framing(&self, subject: Subject, whole: &Selection) -> Result<Framing> {
        if self.window.iter().chain([&self.range]).flatten().any(|[low, high]| low >= high) {
            refuse!("a range must run from a lower number to a higher one");
        }
        let window = |name: &str, ends: [f64; 2], counts_cells: bool| Window {
            name: subject.window_name(name),
            ends,
            counts_cells,
        };
        let [x, y] = [0, 1].map(|k| {
            let [low, high] = limits(subject, whole)[k]?;
            Some(self.window[k].map_or([low, high], |ends| ends.map(|end| end.clamp(low, high))))
        });
        let mut windows =
            Vec::from_iter(x.map(|ends| window(whole.across.swept.name, ends, whole.counts_cells)));
        windows.extend(y.and_then(|ends| match &whole.shape {
            Shape::Plane(up) => Some(window(up.swept.name, ends, up.is_listed())),
            Shape::Scatter(up) => Some(window(up.name, ends, false)),
            Shape::Line => None,
        }));
        for (ruler, rank) in self.ranks(whole) {
            let place = if ruler.is_listed() { rank as f64 } else { ruler.value(rank) };
            windows.push(window(ruler.swept.name, [place; 2], ruler.is_listed()));
        }
        Ok(Framing {
            column: Some(self.column.clone()),
            range: if y.is_some() { self.range } else { self.window[1] },
            palette: self.palette.as_deref().map(str::parse).transpose().map_err(Error::Input)?,
            windows,
            page: self.page(),
            is_raw: false,
        })
    }

    /// Each axis that is not drawn, with the rank of its chosen value.
    pub fn ranks<'a, 'g>(&self, whole: &'a Selection<'g>) -> impl Iterator<Item = (&'a Ruler<'g>, usize)> {
        let rank = |k: usize, ruler: &Ruler| self.slice.get(k).map_or(0, |&rank| rank.min(ruler.len() - 1));
        whole.further.iter().enumerate().map(move |(k, ruler)| (ruler, rank(k, ruler)))
    }
}
