//! The figures of `validate` and `bench`.

use std::collections::BTreeMap;

use super::canvas::palette::{self, BLUE, ORANGE, SILVER, VERMILION};
use super::canvas::{Arrangement, Figure, Marker, Page, Panel, Scale, Stroke, Swatch};
use super::{Framing, Subject};
use crate::job::Table;
use crate::store::Stored;

/// A point that `validate` has recomputed on the reference engine.
pub struct Checked {
    pub values: Vec<f64>,
    pub is_on_border: bool,
    /// Whether the reference disagrees with the stored result. `None` if the point could not be compared individually.
    pub differs: Option<bool>,
}

/// Draws two panels: the sampled points, marked by whether they agree with the reference, and the cumulative
/// distribution of each column's relative errors. `errors` must be sorted.
pub fn validation(stored: &Stored, points: &[Checked], errors: &BTreeMap<String, Vec<f64>>) -> Figure {
    let framing = Framing::default();
    let subject = Subject::of(stored, &framing);
    let names = stored.manifest.job.grid.names();
    let value =
        |axis: usize, position: usize| points[position].values.get(axis).copied().unwrap_or(position as f64);
    let scale = |axis: usize| {
        let label = names.get(axis).map_or("sample number".into(), |name| subject.swept_label(name));
        Scale::fitted(&label, (0..points.len()).map(|position| value(axis, position)), false)
    };
    let mut figure = subject.figure(Arrangement::Columns(2));
    let mut panel =
        Panel::new([420.0; 2], scale(0), scale(1)).headed("points recomputed on the reference".into());
    let kinds = [
        (Marker::Dot(SILVER, 1.6), "agrees, at random"),
        (Marker::Dot(BLUE, 1.6), "agrees, on a border"),
        (Marker::Dot(ORANGE, 2.2), "not compared"),
        (Marker::Cross(VERMILION, 4.0), "differs"),
    ];
    for (kind, (marker, name)) in kinds.into_iter().enumerate() {
        let of_kind = (0..points.len()).filter(|&k| {
            kind == points[k]
                .differs
                .map_or(2, |differs| if differs { 3 } else { points[k].is_on_border.into() })
        });
        of_kind.for_each(|position| panel.marker([value(0, position), value(1, position)], marker));
        figure.add_legend_entries([(Swatch::Marker(marker), name.into())]);
    }
    figure.panels.push(panel);

    let x = Scale { log: true, ..Scale::new("relative error", 1e-10, 1.0) };
    let mut panel = Panel::new([420.0; 2], x, Scale::new("share of points with a smaller one", 0.0, 1.02))
        .headed("where the verdicts agree".into());
    for (index, (name, errors)) in errors.iter().take(12).enumerate() {
        let stroke = Stroke::solid(palette::series(index), 1.7);
        panel.line(
            errors
                .iter()
                .enumerate()
                .map(|(rank, error)| [error.max(1e-10), (rank + 1) as f64 / errors.len() as f64]),
            stroke,
        );
        figure.add_legend_entries([(Swatch::Line(stroke), name.clone())]);
    }
    figure.panels.push(panel);
    figure
}

/// Plots points per second against the number of points, with one panel per workload and one line per device.
pub fn throughput(table: &Table) -> Figure {
    let (workloads, devices) = (table.labels("workload"), table.labels("device"));
    let [codes, points, rates] = ["device", "points", "points_per_second"].map(|column| table.values(column));
    let rows: Vec<usize> = (0..points.len()).collect();
    let groups: Vec<&[usize]> = rows.chunk_by(|&a, &b| workloads[a] == workloads[b]).collect();
    let mut figure =
        Figure::new("Throughput on this machine", "", Arrangement::for_count(groups.len()), Page::default());
    for group in groups {
        let axis =
            |label: &str, values: &[f64]| Scale::fitted(label, group.iter().map(|&row| values[row]), true);
        let mut panel = Panel::new([360.0, 260.0], axis("points", &points), axis("points a second", &rates))
            .headed(workloads[group[0]].into());
        for runs in group.chunk_by(|&a, &b| devices[a] == devices[b]) {
            let stroke = Stroke::solid(palette::series(codes[runs[0]] as usize), 1.7);
            panel.line(runs.iter().map(|&row| [points[row], rates[row]]), stroke);
            runs.iter()
                .for_each(|&row| panel.marker([points[row], rates[row]], Marker::Dot(stroke.colour, 3.0)));
            figure.add_legend_entries([(Swatch::Line(stroke), devices[runs[0]].into())]);
        }
        figure.panels.push(panel);
    }
    figure
}
