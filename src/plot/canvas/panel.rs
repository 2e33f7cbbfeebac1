//! One pair of axes, and what is drawn between them.

use super::palette::{INK, WHITE};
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
    /// Unset for a view in three dimensions, which draws its own.
    pub has_axes: bool,
    pub(super) body: Svg,
}

impl Panel {
    pub fn new(size: Point, x: Scale, y: Scale) -> Self {
        Self { x, y, size, heading: String::new(), ramp: None, has_axes: true, body: Svg::default() }
    }

    pub fn headed(self, heading: String) -> Self {
        Self { heading, ..self }
    }

    /// From the axes' units to the panel's own, which run from its top left corner.
    pub fn place(&self, [x, y]: Point) -> Point {
        [self.x.share(x) * self.size[0], (1.0 - self.y.share(y)) * self.size[1]]
    }

    pub fn line(&mut self, points: impl IntoIterator<Item = Point>, stroke: Stroke) {
        let placed: Vec<Point> = points.into_iter().map(|point| self.place(point)).collect();
        self.body.line(placed, stroke);
    }

    pub fn segments(&mut self, segments: impl IntoIterator<Item = [Point; 2]>, stroke: Stroke) {
        self.line(segments.into_iter().flat_map(|[from, to]| [from, to, [f64::NAN; 2]]), stroke);
    }

    pub fn level(&mut self, y: f64, stroke: Stroke) {
        self.line([[self.x.low, y], [self.x.high, y]], stroke);
    }

    pub fn marker(&mut self, point: Point, marker: Marker) {
        self.body.marker(self.place(point), marker);
    }

    /// An arrow of a fixed length, centred on a point and pointing towards another.
    pub fn arrow(&mut self, at: Point, towards: Point, length: f64, stroke: Stroke) {
        let ([x, y], [u, v]) = (self.place(at), self.place(towards));
        let angle = (v - y).atan2(u - x);
        let step = |[x, y]: Point, turn: f64, length: f64| {
            [x + length * (angle + turn).cos(), y + length * (angle + turn).sin()]
        };
        let tip = step([x, y], 0.0, 0.5 * length);
        self.body.line(
            [
                step([x, y], 0.0, -0.5 * length),
                tip,
                [f64::NAN; 2],
                step(tip, 2.7, 5.0),
                tip,
                step(tip, -2.7, 5.0),
            ],
            stroke,
        );
    }

    /// Text at a point, moved by `offset` in the panel's own units.
    pub fn note(&mut self, point: Point, offset: Point, anchor: &str, size: f64, text: &str) {
        let [x, y] = self.place(point);
        self.body.text([x + offset[0], y + offset[1]], anchor, size, 0.5 * self.size[0], text);
    }

    /// Text on a pale ground, which reads over any colour. Its centre is given in shares of the panel.
    pub fn tag(&mut self, [across, up]: Point, size: f64, text: &str) {
        let ([x, y], width) =
            ([across * self.size[0], (1.0 - up) * self.size[1]], text_width(text, size) + 4.0);
        self.body.rectangle([x - 0.5 * width, y - 0.6 * size], [width, 1.2 * size], Some(WHITE), None);
        self.body.text([x, y + 0.37 * size], "middle", size, width, text);
    }

    /// An image that fills the panel.
    pub fn fill(&mut self, raster: &Raster) {
        self.body.image([0.0, 0.0], self.size, raster);
    }

    fn y_ticks(&self) -> Vec<(f64, String)> {
        self.y.ticks(self.size[1] / 62.0)
    }

    /// The room that the y axis needs to the left.
    pub(super) fn left_margin(&self) -> f64 {
        let widest =
            self.y_ticks().iter().map(|(_, text)| text_width(text, TICK_TEXT).min(190.0)).fold(0.0, f64::max);
        if self.has_axes { widest + 42.0 } else { 10.0 }
    }

    /// The frame, ticks and labels. Stacked panels leave the x axis' text to the lowest.
    pub(super) fn axes(&self, left_margin: f64, labels_x: bool) -> Svg {
        let (mut svg, [width, height], pen) = (Svg::default(), self.size, Stroke::solid(INK, 1.0));
        svg.text([0.0, -8.0], "start", 14.5, width, &self.heading);
        if let Some(ramp) = &self.ramp {
            ramp.bar(&mut svg, [width + 14.0, 0.0], height);
        }
        if !self.has_axes {
            return svg;
        }
        svg.rectangle([0.0, 0.0], self.size, None, Some(INK));
        let longest = self
            .x
            .ticks(width / 90.0)
            .iter()
            .map(|(_, text)| text_width(text, TICK_TEXT))
            .fold(0.0, f64::max);
        for (value, text) in self.x.ticks(width / (1.6 * longest).max(90.0)) {
            let x = self.x.share(value) * width;
            svg.line([[x, height], [x, height + 5.0]], pen);
            svg.text([x, height + 21.0], "middle", TICK_TEXT, 120.0, if labels_x { &text } else { "" });
        }
        for (value, text) in self.y_ticks() {
            let y = (1.0 - self.y.share(value)) * height;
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
