//! Legends.

use super::palette::{Colour, GREY};
use super::svg::{Svg, text_width};
use super::{Marker, Point, Stroke};

const TEXT: f64 = 14.0;
const ROW: f64 = 22.0;
const MAX_COLUMNS: usize = 3;
pub const SWATCH: Point = [28.0, 18.0];

#[derive(Clone, Copy, PartialEq)]
pub enum Swatch {
    Area(Colour),
    /// The pattern that marks cells that have not been computed.
    Hatching,
    Line(Stroke),
    Marker(Marker),
    BeadedLine(Stroke, Marker),
}

pub type Entry = (Swatch, String);

impl Swatch {
    /// Draws the swatch with the midpoint of its left edge at `[x, y]`.
    pub(super) fn draw(self, svg: &mut Svg, [x, y]: Point) {
        let (corner, size, middle) = ([x + 4.0, y - 7.5], [18.0, 15.0], [x + 13.0, y]);
        match self {
            Self::Area(colour) => svg.rectangle(corner, size, Some(colour), Some(GREY)),
            Self::Hatching => {
                svg.hatching(corner, size);
                svg.rectangle(corner, size, None, Some(GREY));
            }
            Self::Line(stroke) => svg.line([[x, y], [x + 26.0, y]], stroke),
            Self::Marker(marker) => svg.marker(middle, marker),
            Self::BeadedLine(stroke, marker) => {
                Self::Line(stroke).draw(svg, [x, y]);
                svg.marker(middle, marker);
            }
        }
    }
}

#[derive(Default)]
pub struct Legend {
    pub entries: Vec<Entry>,
    /// The names of entries that were left out because their swatch is already in use. The legend shows only their count.
    unlisted: Vec<String>,
}

impl Legend {
    pub fn add(&mut self, entry: Entry) {
        match self.entries.iter().find(|(swatch, _)| *swatch == entry.0) {
            None => self.entries.push(entry),
            Some((_, name)) if *name == entry.1 || self.unlisted.contains(&entry.1) => {}
            Some(_) => self.unlisted.push(entry.1),
        }
    }

    fn lines(&self) -> impl Iterator<Item = (Option<Swatch>, String)> {
        let more = (!self.unlisted.is_empty()).then(|| (None, format!("and {} more", self.unlisted.len())));
        self.entries.iter().map(|(swatch, text)| (Some(*swatch), text.clone())).chain(more)
    }

    /// The number of rows that the legend needs beside panels of this height, using up to `MAX_COLUMNS` columns.
    pub fn rows(&self, height: f64) -> usize {
        let count = self.lines().count();
        count.div_ceil(count.div_ceil(((height / ROW) as usize).max(1)).clamp(1, MAX_COLUMNS)).max(1)
    }

    fn column_widths(&self, rows: usize) -> Vec<f64> {
        let widths: Vec<f64> =
            self.lines().map(|(_, text)| text_width(&text, TEXT).min(280.0) + 52.0).collect();
        widths.chunks(rows).map(|column| column.iter().copied().fold(0.0, f64::max)).collect()
    }

    pub fn size(&self, rows: usize) -> Point {
        [self.column_widths(rows).iter().sum(), ROW * rows as f64]
    }

    pub fn draw(&self, svg: &mut Svg, [left, top]: Point, rows: usize) {
        let widths = self.column_widths(rows);
        for (line, (swatch, text)) in self.lines().enumerate() {
            let x = left + widths[..line / rows].iter().sum::<f64>();
            let y = top + ROW * ((line % rows) as f64 + 0.5);
            if let Some(swatch) = swatch {
                swatch.draw(svg, [x, y]);
            }
            svg.text([x + 33.0, y + 5.0], "start", TEXT, widths[line / rows] - 33.0, &text);
        }
    }
}
