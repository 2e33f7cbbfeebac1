//! Bifurcation points and curves, by themselves or over a map.

use super::Subject;
use super::canvas::palette::{self, INK, SILVER, WHITE};
use super::canvas::{Arrangement, Entry, Figure, Marker, Panel, Point, Scale, Stroke, Swatch, rounded};
use crate::job::Table;
use crate::scenario::Swept;

/// By kind, in the order of the column's labels.
const DASHES: [&str; 7] = ["none", "7 4", "2 3", "9 3 2 3", "12 4", "9 3 2 3 2 3", "4 7"];

struct Curve {
    places: Vec<Point>,
    kind: usize,
    name: String,
    order: usize,
}

fn read(table: &Table) -> Vec<Curve> {
    let [kinds, orders, numbers] = ["kind", "order", "curve"].map(|column| table.values(column));
    let (names, rows): (_, Vec<(usize, &[f64])>) = (table.labels("kind"), table.rows().enumerate().collect());
    let curve = |rows: &[(usize, &[f64])]| {
        let (first, places) = (rows[0].0, rows.iter().map(|(_, row)| [row[0], row[1]]).collect());
        Curve {
            places,
            kind: kinds[first] as usize,
            name: names[first].into(),
            order: orders[first] as usize,
        }
    };
    rows.chunk_by(|a, b| numbers[a.0] == numbers[b.0]).map(curve).collect()
}

fn draw(
    panel: &mut Panel,
    curves: &[Curve],
    stroke: impl Fn(&Curve) -> Stroke,
    names_orders: bool,
) -> Vec<Entry> {
    let mut entries = Vec::new();
    for curve in curves {
        let stroke = stroke(curve).dashed(DASHES[curve.kind % DASHES.len()]);
        // A pale edge keeps the curve visible on any colour.
        panel.line(curve.places.iter().copied(), Stroke::solid(WHITE, stroke.width + 1.4));
        panel.line(curve.places.iter().copied(), stroke);
        entries.push((
            Swatch::Line(stroke),
            if names_orders {
                format!(
                    "{}, {}",
                    curve.name,
                    if curve.order == 0 { "at rest".into() } else { format!("order {}", curve.order) }
                )
            } else {
                curve.name.clone()
            },
        ));
    }
    entries
}

pub fn overlay(figure: &mut Figure, table: &Table) {
    // Listed values lie in equal cells, among which a curve has no place.
    if let Some(panel) =
        figure.panels.first_mut().filter(|panel| panel.x.marks.is_none() && panel.y.marks.is_none())
    {
        let entries = draw(panel, &read(table), |_| Stroke::solid(INK, 1.6), false);
        figure.explain(entries);
    }
}

pub fn figure(subject: Subject, table: &Table) -> Figure {
    let (swept, curves) = (subject.stored.manifest.job.grid.swept(), read(table));
    let axis = |swept: &Swept| {
        Scale::tight(
            &subject.swept_label(swept.name),
            swept.values.iter(),
            swept.values.is_log() && swept.at(0) > 0.0,
        )
    };
    let mut figure = subject.figure(Arrangement::Columns(1));
    let mut panel = match swept.get(1) {
        Some(second) => Panel::new([512.0; 2], axis(&swept[0]), axis(second)),
        None => Panel::new([640.0, 260.0], axis(&swept[0]).widened(0.02), order_axis(&curves)),
    };
    if swept.len() > 1 {
        figure.explain(draw(
            &mut panel,
            &curves,
            |curve| {
                Stroke::solid(
                    curve.order.checked_ilog2().map_or(INK, |rank| palette::series(rank as usize)),
                    2.0,
                )
            },
            true,
        ));
    } else {
        for curve in &curves {
            let (place, marker) =
                ([curve.places[0][0], height(curve.order)], Marker::Dot(palette::series(curve.kind), 5.0));
            panel.line([[place[0], panel.y.low], place], Stroke::solid(SILVER, 1.0));
            panel.marker(place, marker);
            let anchor = ["start", "middle", "end"]
                [usize::from(panel.x.share(place[0]) > 0.08) + usize::from(panel.x.share(place[0]) > 0.92)];
            if curves.len() <= 12 {
                panel.note(place, [0.0, -10.0], anchor, 12.5, &rounded(place[0], 8));
            }
            figure.explain([(Swatch::Marker(marker), curve.name.clone())]);
        }
    }
    if curves.is_empty() {
        panel.heading = "no bifurcation of a stable cycle or rest point was found".into();
    }
    figure.panels.push(panel);
    figure
}

/// On a logarithmic axis, a rest point's order of 0 lies one doubling below 1.
fn height(order: usize) -> f64 {
    (order as f64).max(0.5)
}

fn order_axis(curves: &[Curve]) -> Scale {
    let heights = || curves.iter().map(|curve| height(curve.order));
    let (lowest, highest) = (heights().fold(1.0, f64::min), heights().fold(1.0, f64::max));
    let marks = curves.iter().map(|curve| (height(curve.order), curve.order.to_string())).collect();
    Scale {
        log: true,
        marks: Some(marks),
        ..Scale::new("order that loses stability", 0.7 * lowest, 1.6 * highest)
    }
}
