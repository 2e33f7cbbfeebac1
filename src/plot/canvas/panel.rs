//! One pair of axes, and what is drawn between them.

use super::marks::{self, Mark};
use super::palette::INK;
use super::svg::{Svg, text_width};
use super::{Marker, Ramp, Raster, Scale, Stroke};

pub type Point = [f64; 2];

const TICK_TEXT: f64 = 13.5;
const LABEL_TEXT: f64 = 16.0;

pub struct Panel {
    pub x: Scale,
    pub y: Scale,
    pub size: Point,
    pub heading: String,
    pub ramp: Option<Ramp>,
    /// False for a 3D view, which draws its own axes.
    pub has_axes: bool,
    /// Whether the aspect ratio is preserved when the panel is resized.
    pub keeps_shape: bool,
    /// A raster image that fills the panel, beneath the marks.
    pub picture: Option<Raster>,
    marks: Vec<Mark>,
}

impl Panel {
    pub fn new(size: Point, x: Scale, y: Scale) -> Self {
        let (heading, marks) = (String::new(), Vec::new());
        Self { x, y, size, heading, ramp: None, has_axes: true, keeps_shape: false, picture: None, marks }
    }

    pub fn headed(self, heading: String) -> Self {
        Self { heading, ..self }
    }

    /// Converts data coordinates to layout units, measured from the panel's top left corner.
    pub fn place(&self, [x, y]: Point) -> Point {
        [self.x.fraction(x) * self.size[0], (1.0 - self.y.fraction(y)) * self.size[1]]
    }

    fn fractions(&self, [x, y]: Point) -> Point {
        [self.x.fraction(x), self.y.fraction(y)]
    }

    pub fn line(&mut self, points: impl IntoIterator<Item = Point>, stroke: Stroke) {
        self.marks.push(Mark::Line(points.into_iter().map(|point| self.fractions(point)).collect(), stroke));
    }

    /// Markers at even distances along a line.
    pub fn beads(&mut self, points: &[Point], marker: Marker) {
        self.marks.push(Mark::Beads(points.iter().map(|&point| self.fractions(point)).collect(), marker));
    }

    pub fn segments(&mut self, segments: impl IntoIterator<Item = [Point; 2]>, stroke: Stroke) {
        self.line(segments.into_iter().flat_map(|[from, to]| [from, to, [f64::NAN; 2]]), stroke);
    }

    /// Draws a horizontal line across the panel at `y`.
    pub fn level(&mut self, y: f64, stroke: Stroke) {
        self.line([[self.x.low, y], [self.x.high, y]], stroke);
    }

    pub fn marker(&mut self, point: Point, marker: Marker) {
        self.marks.push(Mark::Marker(self.fractions(point), marker));
    }

    /// An arrow of a fixed length, centred on a point and pointing towards another.
    pub fn arrow(&mut self, at: Point, towards: Point, length: f64, stroke: Stroke) {
        self.marks.push(Mark::Arrow {
            at: self.fractions(at),
            towards: self.fractions(towards),
            length,
            stroke,
        });
    }

    /// Text at a point, shifted by `offset` in layout units.
    pub fn note(&mut self, point: Point, offset: Point, anchor: &'static str, size: f64, text: &str) {
        self.marks.push(Mark::Note { at: self.fractions(point), offset, anchor, size, text: text.into() });
    }

    /// Text beside a point, clear of other labels.
    pub fn label(&mut self, point: Point, size: f64, text: &str) {
        self.marks.push(Mark::Label { at: self.fractions(point), size, text: text.into() });
    }

    /// Text on a white background, which is legible over any colour. Its centre is given in fractions of the panel.
    pub fn tag(&mut self, at: Point, size: f64, text: &str) {
        self.marks.push(Mark::Tag { at, size, text: text.into() });
    }

    /// Renders the plotting area: the raster image and the marks, without the axes.
    pub(super) fn body(&self) -> Svg {
        let mut svg = Svg::default();
        if let Some(picture) = &self.picture {
            if picture.has_gaps() {
                svg.hatching([0.0; 2], self.size);
            }
            svg.image([0.0; 2], self.size, picture);
        }
        marks::draw(&mut svg, &self.marks, self.size);
        svg
    }

    pub(super) fn x_ticks(&self) -> Vec<(f64, String)> {
        let ticks = self.x.ticks(self.size[0] / 90.0);
        let longest = ticks.iter().map(|(_, text)| text_width(text, TICK_TEXT)).fold(0.0, f64::max);
        let ticks = self.x.ticks(self.size[0] / (1.6 * longest).max(90.0));
        let stride = (ticks.len() as f64 * (longest + 6.0) / self.size[0]).ceil().max(1.0);
        ticks.into_iter().step_by(stride as usize).collect()
    }

    pub(super) fn y_ticks(&self) -> Vec<(f64, String)> {
        let mut ticks = self.y.ticks(self.size[1] / 62.0);
        ticks.sort_by(|a, b| a.0.total_cmp(&b.0));
        ticks.dedup_by(|(next, _), (kept, _)| {
            (self.y.fraction(*next) - self.y.fraction(*kept)) * self.size[1] < TICK_TEXT
        });
        ticks
    }

    /// The width needed to the left of the panel for the y axis' labels.
    pub(super) fn left_margin(&self) -> f64 {
        let widest =
            self.y_ticks().iter().map(|(_, text)| text_width(text, TICK_TEXT).min(190.0)).fold(0.0, f64::max);
        if self.has_axes { widest + 42.0 } else { 10.0 }
    }

    /// The width needed to the right of the panel, for a colour bar or for the overhang of the last tick label.
    pub(super) fn right_margin(&self) -> f64 {
        let overhang = |(value, text): &(f64, String)| {
            0.5 * text_width(text, TICK_TEXT) - (1.0 - self.x.fraction(*value)) * self.size[0]
        };
        let text = self.x_ticks().iter().map(overhang).fold(18.0, f64::max) + 4.0;
        self.ramp.as_ref().map_or(text, |ramp| 74.0 + ramp.widest_tick(self.size[1]))
    }

    /// Renders the heading, colour bar, frame, ticks and labels. `labels_x` is false for all but
    /// the lowest of stacked panels.
    pub(super) fn axes(&self, left_margin: f64, labels_x: bool) -> Svg {
        let (mut svg, [width, height], pen) = (Svg::default(), self.size, Stroke::solid(INK, 1.0));
        svg.text([0.0, -8.0], "start", 14.5, width, &self.heading);
        if let Some(ramp) = &self.ramp {
            ramp.bar(&mut svg, [width + 14.0, 0.0], height);
        }
        if !self.has_axes {
            return svg;
        }
        // The frame lies just outside the plotting area, so that it hides no cell.
        svg.rectangle([-0.5, -0.5], [width + 1.0, height + 1.0], None, Some(INK));
        for (value, text) in self.x_ticks() {
            let x = self.x.fraction(value) * width;
            svg.line([[x, height], [x, height + 5.0]], pen);
            svg.text([x, height + 21.0], "middle", TICK_TEXT, 120.0, if labels_x { &text } else { "" });
        }
        for (value, text) in self.y_ticks() {
            let y = (1.0 - self.y.fraction(value)) * height;
            svg.line([[-5.0, y], [0.0, y]], pen);
            svg.text([-8.0, y + 4.5], "end", TICK_TEXT, 190.0, &text);
        }
        svg.text(
            [0.5 * width, height + 44.0],
            "middle",
            LABEL_TEXT,
            width,
            if labels_x { &self.x.label } else { "" },
        );
        svg.turned_text(
            [24.0 - left_margin, 0.5 * height],
            -90.0,
            "middle",
            LABEL_TEXT,
            height,
            &self.y.label,
        );
        svg
    }
}
