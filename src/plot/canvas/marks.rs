//! The lines, markers and text on a panel. Positions are stored as fractions of the axes, so the panel can be resized later.

use super::palette::{INK, WHITE};
use super::svg::{Svg, text_width};
use super::{Marker, Point, Stroke};

const GAP: Point = [f64::NAN; 2];
/// Lines are clipped at this distance outside the panel, in layout units.
const OVERHANG: f64 = 200.0;
const BEAD_SPACING: f64 = 64.0;
/// The most lines of text by which a label is moved up to avoid other labels.
const MAX_RISE: usize = 4;

pub enum Mark {
    Line(Vec<Point>, Stroke),
    /// Markers at even distances along a line.
    Beads(Vec<Point>, Marker),
    Marker(Point, Marker),
    Arrow {
        at: Point,
        towards: Point,
        length: f64,
        stroke: Stroke,
    },
    Note {
        at: Point,
        offset: Point,
        anchor: &'static str,
        size: f64,
        text: String,
    },
    /// Text on a white background, which is legible over any colour.
    Tag {
        at: Point,
        size: f64,
        text: String,
    },
    /// A tag beside a point, or above it with a leader line. It is omitted if there is no room.
    Label {
        at: Point,
        size: f64,
        text: String,
    },
}

/// The bounding box of a text: its centre and its size.
type Extent = [Point; 2];

pub fn draw(svg: &mut Svg, marks: &[Mark], panel: Point) {
    let place = |[across, up]: Point| [across * panel[0], (1.0 - up) * panel[1]];
    let mut labels = Vec::new();
    for mark in marks {
        match mark {
            Mark::Line(points, stroke) => {
                svg.line(clipped(points.iter().copied().map(place), panel), *stroke)
            }
            Mark::Beads(points, marker) => {
                for bead in beads(&clipped(points.iter().copied().map(place), panel)) {
                    svg.marker(bead, *marker);
                }
            }
            Mark::Marker(at, marker) if is_near(place(*at), panel) => svg.marker(place(*at), *marker),
            Mark::Marker(..) => {}
            Mark::Arrow { at, towards, length, stroke } => {
                svg.line(arrow(place(*at), place(*towards), *length), *stroke)
            }
            Mark::Note { at, offset, anchor, size, text } => {
                let [x, y] = place(*at);
                svg.text([x + offset[0], y + offset[1]], anchor, *size, 0.5 * panel[0], text);
            }
            Mark::Tag { at, size, text } => tag(svg, place(*at), *size, text),
            Mark::Label { at, size, text } => labels.push((place(*at), *size, text)),
        }
    }
    let mut taken: Vec<Extent> = labels.iter().map(|(at, ..)| [*at, [10.0; 2]]).collect();
    for (at, size, text) in labels.into_iter().filter(|(at, ..)| (0.0..=panel[0]).contains(&at[0])) {
        if let Some(extent) = free_place(at, tag_size(size, text), &taken, panel) {
            let [[x, y], [width, height]] = extent;
            if at[1] - y > 1.5 * height {
                let foot = [at[0].clamp(x - 0.4 * width, x + 0.4 * width), y + 0.5 * height];
                svg.line([[at[0], at[1] - 5.0], foot], Stroke::solid(INK, 0.7));
            }
            tag(svg, extent[0], size, text);
            taken.push(extent);
        }
    }
}

fn tag_size(size: f64, text: &str) -> Point {
    [text_width(text, size) + 4.0, 1.2 * size]
}

fn tag(svg: &mut Svg, [x, y]: Point, size: f64, text: &str) {
    let [width, height] = tag_size(size, text);
    svg.rectangle([x - 0.5 * width, y - 0.5 * height], [width, height], Some(WHITE), None);
    svg.text([x, y + 0.37 * size], "middle", size, width, text);
}

/// Finds a box for a label, to the left or right of a point and raised if necessary, that lies inside the panel and
/// overlaps none of `taken`.
fn free_place([x, y]: Point, size: Point, taken: &[Extent], panel: Point) -> Option<Extent> {
    let is_free = |[centre, _]: &Extent| {
        let is_clear =
            |[other, its]: &Extent| (0..2).any(|k| (centre[k] - other[k]).abs() >= 0.5 * (size[k] + its[k]));
        let is_inside = (0..2).all(|k| (0.5 * size[k]..=panel[k] - 0.5 * size[k]).contains(&centre[k]));
        is_inside && taken.iter().all(is_clear)
    };
    let sides = [-1.0, 1.0].map(|side| x + side * (0.5 * size[0] + 6.0));
    let places = (0..=MAX_RISE).flat_map(|rise| sides.map(|x| [[x, y - rise as f64 * size[1]], size]));
    places.into_iter().find(is_free)
}

fn arrow([x, y]: Point, [u, v]: Point, length: f64) -> [Point; 6] {
    let angle = (v - y).atan2(u - x);
    let step = |[x, y]: Point, turn: f64, length: f64| {
        [x + length * (angle + turn).cos(), y + length * (angle + turn).sin()]
    };
    let tip = step([x, y], 0.0, 0.5 * length);
    [step([x, y], 0.0, -0.5 * length), tip, GAP, step(tip, 2.7, 5.0), tip, step(tip, -2.7, 5.0)]
}

fn is_near(point: Point, panel: Point) -> bool {
    (0..2).all(|k| (-OVERHANG..=panel[k] + OVERHANG).contains(&point[k]))
}

fn between(from: Point, to: Point, fraction: f64) -> Point {
    [0, 1].map(|k| from[k] + fraction * (to[k] - from[k]))
}

/// Clips a polyline to the panel plus `OVERHANG`, by the Liang-Barsky algorithm. Without this, the vertices of a deeply
/// zoomed line could lie millions of panel widths away.
fn clipped(points: impl Iterator<Item = Point>, panel: Point) -> Vec<Point> {
    let (mut kept, mut from) = (Vec::new(), GAP);
    for to in points {
        if is_near(from, panel) && is_near(to, panel) {
            kept.push(to);
        } else if (from[0] + from[1] + to[0] + to[1]).is_finite() {
            let (mut entry, mut exit) = (0.0f64, 1.0f64);
            for k in 0..2 {
                let [a, b] =
                    [-OVERHANG, panel[k] + OVERHANG].map(|side| (side - from[k]) / (to[k] - from[k]));
                (entry, exit) = (entry.max(a.min(b)), exit.min(a.max(b)));
            }
            if entry < exit {
                kept.extend([GAP, between(from, to, entry), between(from, to, exit)]);
            }
        } else {
            kept.extend([GAP, if is_near(to, panel) { to } else { GAP }]);
        }
        from = to;
    }
    kept
}

/// The positions of evenly spaced markers along a polyline. A line shorter than the spacing gets one at its midpoint.
fn beads(line: &[Point]) -> Vec<Point> {
    let length = |pair: &[Point]| (pair[1][0] - pair[0][0]).hypot(pair[1][1] - pair[0][1]);
    let segments = || line.windows(2).filter(|pair| length(pair) > 0.0);
    let (mut beads, mut ahead) = (Vec::new(), 0.5 * segments().map(length).sum::<f64>().min(BEAD_SPACING));
    for pair in segments() {
        while ahead <= length(pair) {
            beads.push(between(pair[0], pair[1], ahead / length(pair)));
            ahead += BEAD_SPACING;
        }
        ahead -= length(pair);
    }
    beads
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_between_far_corners_keeps_its_course() {
        let kept = clipped([[-1e9, -2e9 + 50.0], [1e9, 2e9 + 50.0], [1e9, 3e9]].into_iter(), [100.0; 2]);
        let kept: Vec<&Point> = kept.iter().filter(|point| point[0].is_finite()).collect();
        assert_eq!(kept.len(), 2);
        assert!(kept.iter().all(|[x, y]| (y - 2.0 * x - 50.0).abs() < 1e-5 && y.abs() < 301.0));
    }

    #[test]
    fn labels_of_crowded_points_never_overlap() {
        let (size, mut taken) = ([70.0, 15.0], Vec::<Extent>::new());
        for k in 0..30 {
            taken.extend(free_place([300.0 + f64::from(k), 200.0], size, &taken, [640.0, 260.0]));
        }
        assert!((MAX_RISE..30).contains(&taken.len()));
        for (k, [centre, _]) in taken.iter().enumerate() {
            assert!(
                taken[..k].iter().all(|[other, _]| (0..2).any(|k| (centre[k] - other[k]).abs() >= size[k]))
            );
        }
    }
}
