//! Bifurcation points and curves, by themselves or over a map.

use super::Subject;
use super::canvas::palette::{
    self, BLUE, Colour, GREEN, INK, ORANGE, PURPLE, SILVER, SKY, VERMILION, WHITE, YELLOW,
};
use super::canvas::{
    Arrangement, Entry, Figure, Marker, Panel, Point, Scale, Shape, Stroke, Swatch, rounded,
};
use crate::job::{Key, Table};
use crate::scenario::Swept;

/// The symbol, colour and dash pattern of each kind of bifurcation, in the order of the `kind` column's labels. The
/// symbols distinguish the kinds on short curves and in greyscale print.
const STYLES: [(Shape, Colour, &str); 7] = [
    (Shape::Square, BLUE, "none"),
    (Shape::Circle, VERMILION, "none"),
    (Shape::Diamond, GREEN, "8 4"),
    (Shape::Star, PURPLE, "9 3 2 3"),
    (Shape::Triangle, YELLOW, "2 3"),
    (Shape::Wedge, SKY, "12 4"),
    (Shape::Bowtie, ORANGE, "4 7"),
];

struct Curve {
    places: Vec<Point>,
    kind: usize,
    name: String,
    order: usize,
}

fn read(table: &Table) -> Vec<Curve> {
    let [kinds, orders, numbers] = [Key::Kind, Key::Order, Key::Curve].map(|column| table.values(column));
    let (names, rows): (_, Vec<(usize, &[f64])>) =
        (table.labels(Key::Kind), table.rows().enumerate().collect());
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

impl Curve {
    /// Draws the curve in `colour` and returns its legend entry. Its markers have the colour `beads`,
    /// or by default that of its kind.
    fn draw(&self, panel: &mut Panel, colour: Colour, beads: Option<Colour>, name: String) -> Entry {
        let (shape, own, dashes) = STYLES[self.kind % STYLES.len()];
        let (stroke, marker) =
            (Stroke::solid(colour, 1.7).dashed(dashes), Marker::Symbol(shape, beads.unwrap_or(own), 4.0));
        // A white outline keeps the curve visible on any colour.
        panel.line(self.places.iter().copied(), Stroke::solid(WHITE, stroke.width + 1.4));
        panel.line(self.places.iter().copied(), stroke);
        panel.beads(&self.places, marker);
        (Swatch::BeadedLine(stroke, marker), name)
    }
}

/// Draws bifurcation curves over the first panel of a map.
pub fn overlay(figure: &mut Figure, table: &Table) {
    // An axis of listed values is drawn as equal cells, so it has no continuous coordinate in which to draw a curve.
    if let Some(panel) =
        figure.panels.first_mut().filter(|panel| panel.x.marks.is_none() && panel.y.marks.is_none())
    {
        let entries: Vec<Entry> =
            read(table).iter().map(|curve| curve.draw(panel, INK, None, curve.name.clone())).collect();
        figure.add_legend_entries(entries);
    }
}

/// The figure of `boundary`: curves in the plane of two swept names, or for a single one, a stem
/// plot of each bifurcation's order.
pub fn figure(subject: Subject, table: &Table) -> Figure {
    let (swept, mut curves) = (subject.job.grid.swept(), read(table));
    let axis = |swept: &Swept, margin: f64| {
        let log = swept.values.is_log() && swept.at(0) > 0.0;
        let scale = Scale::tight(&subject.swept_label(swept.name), swept.values.iter(), log).widened(margin);
        scale.within(subject.window_of_sweep(swept.name).map(|window| window.ends))
    };
    let mut figure = subject.figure(Arrangement::Columns(1));
    let mut panel = match swept.get(1) {
        Some(second) => Panel::new([512.0; 2], axis(&swept[0], 0.0), axis(second, 0.0)),
        None => Panel::new([640.0, 300.0], axis(&swept[0], 0.02), order_axis(&curves)),
    };
    if swept.len() > 1 {
        curves.sort_by_key(|curve| (curve.order, curve.kind));
        let mut orders: Vec<usize> =
            curves.iter().map(|curve| curve.order).filter(|&order| order > 0).collect();
        orders.dedup();
        for curve in &curves {
            let (colour, of_what) = match orders.binary_search(&curve.order) {
                Ok(rank) => (palette::series(rank), format!("order {}", curve.order)),
                Err(_) => (INK, "equilibrium".into()),
            };
            figure.add_legend_entries([curve.draw(
                &mut panel,
                colour,
                Some(colour),
                format!("{}, {of_what}", curve.name),
            )]);
        }
    } else {
        let place = |curve: &Curve| [curve.places[0][0], height(curve.order)];
        let stems: Vec<[Point; 2]> =
            curves.iter().map(|curve| [[place(curve)[0], panel.y.low], place(curve)]).collect();
        panel.segments(stems, Stroke::solid(SILVER, 1.0));
        for curve in &curves {
            let (shape, colour, _) = STYLES[curve.kind % STYLES.len()];
            panel.marker(place(curve), Marker::Symbol(shape, colour, 4.5));
            panel.label(place(curve), 12.5, &rounded(place(curve)[0], 8));
            figure.add_legend_entries([(
                Swatch::Marker(Marker::Symbol(shape, colour, 4.5)),
                curve.name.clone(),
            )]);
        }
    }
    if curves.is_empty() {
        panel.heading = "no bifurcation of a stable cycle or equilibrium was found".into();
    }
    figure.panels.push(panel);
    figure
}

/// The y coordinate of an order on the logarithmic axis. Order 0, an equilibrium, is placed at 0.5.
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
        ..Scale::new("order that loses stability", 0.7 * lowest, 1.6 * highest * (highest / lowest).powf(0.2))
    }
}
