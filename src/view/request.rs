//! What the page asks for, and how that frames the stored grid. The types are those of `viewer/page/types.d.ts`.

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
    /// Of the colour bar.
    pub range: Option<[f64; 2]>,
    /// Of the x and the y axis; none for all of it.
    pub window: [Option<[f64; 2]>; 2],
    /// For each further sweep, the rank of its value.
    pub slice: Vec<usize>,
    /// Fixed parameters with new values.
    pub set: BTreeMap<String, f64>,
    /// Of the picture, in the pixels of CSS; and the screen's pixels to each.
    pub size: [f64; 2],
    pub density: f64,
    /// Which of the view's ever finer pictures, from zero.
    pub level: usize,
}

#[derive(Deserialize)]
pub struct Pointing {
    pub view: View,
    /// On the axes.
    pub at: [f64; 2],
}

#[derive(Deserialize)]
pub struct Saving {
    pub view: View,
    pub format: Format,
}

/// The whole of a stored result's grid, as the viewer shows it.
pub fn whole<'s>(stored: &'s Stored, unframed: &'s Framing) -> Result<Option<Selection<'s>>> {
    match stored.manifest.job.command.is_tiled() {
        true => Selection::new(Subject::of(stored, unframed), usize::MAX),
        false => Ok(None),
    }
}

/// How far each axis can be panned: to its end values, where a sweep was not asked to go farther. None
/// where the column's values decide.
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

    /// Each further axis, and the rank that is chosen on it.
    pub fn ranks<'a, 'g>(&self, whole: &'a Selection<'g>) -> impl Iterator<Item = (&'a Ruler<'g>, usize)> {
        let rank = |k: usize, ruler: &Ruler| self.slice.get(k).map_or(0, |&rank| rank.min(ruler.len() - 1));
        whole.further.iter().enumerate().map(move |(k, ruler)| (ruler, rank(k, ruler)))
    }
}
