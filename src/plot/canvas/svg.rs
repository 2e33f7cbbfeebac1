//! SVG elements. Every piece of text goes through `escape`.

use base64::Engine;

use super::palette::{Colour, INK, SILVER, WHITE};
use super::{Point, Raster};

pub const FONT: &str = "DejaVu Sans";

#[derive(Clone, Copy, PartialEq)]
pub struct Stroke {
    pub colour: Colour,
    pub width: f64,
    pub dashes: &'static str,
}

impl Stroke {
    pub const fn solid(colour: Colour, width: f64) -> Self {
        Self { colour, width, dashes: "none" }
    }

    pub const fn dashed(self, dashes: &'static str) -> Self {
        Self { dashes, ..self }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Marker {
    Dot(Colour, f64),
    Ring(Colour, f64),
    Cross(Colour, f64),
    /// Filled, with a dark outline.
    Symbol(Shape, Colour, f64),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    Circle,
    Triangle,
    Square,
    Diamond,
    Star,
    Wedge,
    Bowtie,
}

impl Shape {
    /// The vertices of the shape, scaled so that its area is roughly that of the unit circle.
    fn corners(self) -> Vec<Point> {
        let ring = |count: usize, radius: &dyn Fn(usize) -> f64| {
            let angle = |k: usize| std::f64::consts::TAU * k as f64 / count as f64;
            (0..count).map(|k| [radius(k) * angle(k).sin(), -radius(k) * angle(k).cos()]).collect()
        };
        match self {
            Self::Circle => ring(24, &|_| 1.0),
            Self::Triangle => ring(3, &|_| 1.45),
            Self::Wedge => ring(3, &|_| -1.45),
            Self::Diamond => ring(4, &|_| 1.3),
            Self::Star => ring(10, &|k| if k % 2 == 0 { 1.6 } else { 0.7 }),
            Self::Square => vec![[-0.9, -0.9], [0.9, -0.9], [0.9, 0.9], [-0.9, 0.9]],
            Self::Bowtie => vec![[-1.1, -1.1], [1.1, 1.1], [1.1, -1.1], [-1.1, 1.1]],
        }
    }
}

#[derive(Clone, Default)]
pub struct Svg(pub String);

pub fn escape(text: &str) -> String {
    let printable = text.replace(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'), " ");
    printable.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

/// Estimates the width of a text at font size `size`, without consulting the font.
pub fn text_width(text: &str, size: f64) -> f64 {
    text.chars().map(|c| if " ,.:;()iljtfr".contains(c) { 0.36 } else { 0.65 }).sum::<f64>() * size
}

impl Svg {
    /// Draws horizontal text. `anchor` is `start`, `middle` or `end`. Text wider than `room` is shrunk, and
    /// truncated if that is not enough.
    pub fn text(&mut self, [x, y]: Point, anchor: &str, size: f64, room: f64, text: &str) {
        self.turned_text([x, y], 0.0, anchor, size, room, text);
    }

    pub fn turned_text(
        &mut self,
        [x, y]: Point,
        degrees: f64,
        anchor: &str,
        size: f64,
        room: f64,
        text: &str,
    ) {
        let fitted = (size * room / text_width(text, size)).clamp(0.6 * size, size);
        let most = (room / (0.5 * fitted)) as usize;
        let text = if text.chars().count() > most {
            text.chars().take(most).chain(['…']).collect()
        } else {
            text.to_owned()
        };
        self.0 += &format!(
            "<text transform=\"translate({x:.1} {y:.1}) rotate({degrees})\" text-anchor=\"{anchor}\" font-size=\"{fitted:.1}\" fill=\"{INK}\">{}</text>\n",
            escape(&text)
        );
    }

    pub fn rectangle(
        &mut self,
        [x, y]: Point,
        [width, height]: Point,
        fill: Option<Colour>,
        outline: Option<Colour>,
    ) {
        let [fill, outline] =
            [fill, outline].map(|paint| paint.map_or("none".into(), |colour| colour.to_string()));
        self.0 += &format!(
            "<rect x=\"{x:.1}\" y=\"{y:.1}\" width=\"{width:.1}\" height=\"{height:.1}\" fill=\"{fill}\" stroke=\"{outline}\"/>\n"
        );
    }

    /// Draws a polyline, which is broken at each non-finite point. Points indistinguishably close to
    /// the previous one are skipped.
    pub fn line(&mut self, points: impl IntoIterator<Item = Point>, stroke: Stroke) {
        let (mut path, mut pen): (String, Option<Point>) = (String::new(), None);
        for [x, y] in points {
            match pen {
                _ if !(x + y).is_finite() => pen = None,
                Some([u, v]) if (x - u).abs() + (y - v).abs() < 0.4 => {}
                _ => {
                    path += &format!("{}{x:.1} {y:.1}", if pen.replace([x, y]).is_some() { 'L' } else { 'M' })
                }
            }
        }
        let Stroke { colour, width, dashes } = stroke;
        if !path.is_empty() {
            self.0 += &format!(
                "<path d=\"{path}\" fill=\"none\" stroke=\"{colour}\" stroke-width=\"{width}\" stroke-dasharray=\"{dashes}\"/>\n"
            );
        }
    }

    pub fn marker(&mut self, [x, y]: Point, marker: Marker) {
        match marker {
            _ if !(x + y).is_finite() => {}
            Marker::Dot(colour, radius) => {
                self.0 += &format!("<circle cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"{radius}\" fill=\"{colour}\"/>\n")
            }
            Marker::Ring(colour, radius) => {
                self.0 += &format!(
                    "<circle cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"{radius}\" fill=\"{WHITE}\" stroke=\"{colour}\" stroke-width=\"1.5\"/>\n"
                );
            }
            Marker::Symbol(shape, colour, radius) => {
                let corner = |[u, v]: &Point| format!("{:.1},{:.1} ", x + radius * u, y + radius * v);
                let corners: String = shape.corners().iter().map(corner).collect();
                self.0 += &format!("<polygon points=\"{corners}\" fill=\"{colour}\" stroke=\"{INK}\"/>\n");
            }
            Marker::Cross(colour, r) => {
                self.line(
                    [[x - r, y - r], [x + r, y + r], [f64::NAN; 2], [x - r, y + r], [x + r, y - r]],
                    Stroke::solid(colour, 2.0),
                );
            }
        }
    }

    /// Diagonal lines across a rectangle.
    pub fn hatching(&mut self, [x, y]: Point, [width, height]: Point) {
        const SPACING: f64 = 7.0;
        let diagonal = |k: usize| {
            let reach = SPACING * k as f64;
            let ends = [
                [(reach - height).max(0.0), reach.min(height)],
                [reach.min(width), (reach - width).max(0.0)],
            ];
            let [from, to] = ends.map(|[u, v]| [x + u, y + v]);
            [from, to, [f64::NAN; 2]]
        };
        self.line((1..=((width + height) / SPACING) as usize).flat_map(diagonal), Stroke::solid(SILVER, 1.2));
    }

    /// Wraps the elements in a complete SVG document with a white background. The first size is that of the view box,
    /// and the second is the displayed size.
    pub fn document(&self, [width, height]: Point, [shown_width, shown_height]: Point) -> String {
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" xmlns:xlink=\"http://www.w3.org/1999/xlink\" width=\"{shown_width}\" \
             height=\"{shown_height}\" viewBox=\"0 0 {width} {height}\" font-family=\"{FONT}, Verdana, sans-serif\" \
             stroke-linejoin=\"round\">\n<rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n{}</svg>\n",
            self.0
        )
    }

    /// Embeds a raster image as a PNG, to be scaled without smoothing.
    pub fn image(&mut self, [x, y]: Point, [width, height]: Point, raster: &Raster) {
        let data = base64::engine::general_purpose::STANDARD.encode(raster.png(None, png::Compression::Fast));
        self.0 += &format!(
            "<image x=\"{x:.2}\" y=\"{y:.2}\" width=\"{width:.4}\" height=\"{height:.4}\" preserveAspectRatio=\"none\" \
             image-rendering=\"optimizeSpeed\" style=\"image-rendering:pixelated\" xlink:href=\"data:image/png;base64,{data}\"/>\n"
        );
    }
}
