//! Phase portraits in two and three dimensions, and the figures of an orbit.

use std::f64::consts::TAU;

use super::Subject;
use super::canvas::palette::{GREY, INK, MIST, SILVER};
use super::canvas::{Arrangement, Entry, Figure, Marker, Panel, Point, Scale, Stroke, Swatch};
use super::flat::{Drawn, state_axis};
use super::flow::Plane;
use super::paths::{Path, paths};
use super::series::{time_series, varying_states};
use crate::error::Result;
use crate::job::{Key, Table};

/// Maps a vector of states to a panel's coordinates.
type Projection = Box<dyn Fn(&[f64]) -> Point>;

const MAX_PANELS: usize = 16;

pub fn trajectories(subject: Subject, table: &Table) -> Result<Vec<(&'static str, Figure)>> {
    let paths = paths(subject, table);
    let settings = &subject.job.settings;
    let portrait = portraits(subject, &paths, settings.transient.is_none() && settings.from.is_none())?;
    Ok([("series", time_series(subject, &paths)?)]
        .into_iter()
        .chain(portrait.map(|figure| ("portrait", figure)))
        .collect())
}

pub fn orbits(
    subject: Subject,
    rows: &Table,
    path: &Table,
    return_map: &Table,
) -> Result<Vec<(&'static str, Figure)>> {
    let paths = paths(subject, path);
    let mut figures =
        vec![("series", time_series(subject, &paths)?), ("multipliers", multipliers(subject, rows, &paths))];
    figures.extend(portraits(subject, &paths, false)?.map(|figure| ("orbit", figure)));
    figures.extend(
        (!return_map.cells.is_empty()).then(|| ("return-map", successor(subject, return_map, &paths))),
    );
    Ok(figures)
}

/// Draws phase portraits in two or three dimensions. Returns `None` if there are fewer than two states to draw.
fn portraits(subject: Subject, paths: &[Path], marks_starts: bool) -> Result<Option<Figure>> {
    let mut drawn = varying_states(subject, paths, 3)?;
    // Outputs are not phase-space coordinates, so they are used only if the user chose them or the model has one state.
    if subject.chosen_states().is_none() && subject.model.states.len() > 1 {
        drawn.states.retain(|&state| state < subject.model.states.len());
    }
    // If only one state varies, pair it with a constant or extinct one: the plane still shows the surrounding flow.
    if drawn.states.len() == 1 && !drawn.notes.is_empty() {
        drawn = Drawn { states: vec![drawn.states[0].min(1) ^ 1, drawn.states[0]], notes: Vec::new() };
        drawn.states.sort_unstable();
    }
    let Drawn { states, notes } = drawn;
    let groups: Vec<&[Path]> =
        if subject.options.panels { paths.chunks(1).take(MAX_PANELS).collect() } else { vec![paths] };
    let (mut figure, size) = (
        subject.figure(Arrangement::for_count(groups.len())),
        if groups.len() > 1 { [380.0, 340.0] } else { [520.0, 460.0] },
    );
    figure.add_legend_entries(paths.iter().filter(|_| groups.len() == 1).filter_map(Path::entry));
    for group in &groups {
        let axis = |state: usize| state_axis(subject, state, group.iter().flat_map(|path| path.state(state)));
        let (mut panel, place, mut entries): (Panel, Projection, _) = match states[..] {
            [x, y] => {
                let mut panel = Panel::new(size, axis(x).widened(0.04), axis(y).widened(0.04));
                let entries = backdrop(subject, &mut panel, [x, y], group);
                (panel, Box::new(move |states| [states[x], states[y]]), entries)
            }
            [x, y, z, ..] => {
                let axes = [x, y, z].map(axis);
                let place = move |axes: &[Scale; 3], states: &[f64]| {
                    project([
                        axes[0].fraction(states[x]),
                        axes[1].fraction(states[y]),
                        axes[2].fraction(states[z]).max(0.0),
                    ])
                };
                (cube(size, &axes), Box::new(move |states| place(&axes, states)), Vec::new())
            }
            _ => return Ok(None),
        };
        for path in *group {
            entries.extend(path.draw_switching(&mut panel, |_, states| place(states)));
            if path.draw(&mut panel, |_, states| place(states)) {
                entries.push((Swatch::Line(Stroke::solid(GREY, 1.2).dashed("4 3")), "jump".into()));
            }
            if let Some((_, start)) = path.samples().next().filter(|_| marks_starts) {
                panel.marker(place(start), Marker::Cross(path.colour, 3.5));
                entries.push((Swatch::Marker(Marker::Cross(GREY, 3.5)), "start".into()));
            }
        }
        figure.add_legend_entries(entries);
        figure.panels.push(panel.headed(if groups.len() > 1 {
            group[0].name.clone()
        } else {
            String::new()
        }));
    }
    figure.notes = notes;
    Ok(Some(figure))
}

fn backdrop(subject: Subject, panel: &mut Panel, states: [usize; 2], paths: &[Path]) -> Vec<Entry> {
    let planes: Vec<Plane> =
        paths.iter().take(8).filter_map(|path| Plane::new(subject, states, path.swept_values())).collect();
    let mut entries = Vec::new();
    // The vector field is drawn only if all the trajectories share it.
    if let Some(plane) =
        planes.first().filter(|plane| paths.iter().all(|path| plane.shares_flow_with(path.swept_values())))
    {
        entries = plane.draw_field(panel, states.map(|state| subject.state_name(state)));
    }
    let mut drawn = Vec::new();
    planes.iter().for_each(|plane| entries.extend(plane.draw_thresholds(panel, &mut drawn)));
    entries
}

/// Projects a point of the unit cube onto the page, as seen from above one corner.
fn project([x, y, z]: [f64; 3]) -> Point {
    [0.8 * x + 0.55 * y, 0.95 * z - 0.2 * x + 0.33 * y]
}

/// A panel for a 3D view, showing the three far walls of a box, with ticks along three of its edges.
fn cube(size: Point, axes: &[Scale; 3]) -> Panel {
    let mut panel =
        Panel::new([size[0] + 60.0, size[1] + 40.0], Scale::new("", -0.25, 1.6), Scale::new("", -0.36, 1.3));
    panel.has_axes = false;
    // For each axis: the edge that carries its ticks, the walls' lines through a tick, and where its text goes.
    type Edge = (fn(f64) -> [[f64; 3]; 3], Point, &'static str);
    let edges: [Edge; 3] = [
        (|s| [[s, 0.0, 0.0], [s, 1.0, 0.0], [s, 1.0, 1.0]], [-6.0, 18.0], "middle"),
        (|s| [[1.0, s, 0.0], [0.0, s, 0.0], [0.0, s, 1.0]], [9.0, 12.0], "start"),
        (|s| [[0.0, 0.0, s], [0.0, 1.0, s], [1.0, 1.0, s]], [-7.0, 4.0], "end"),
    ];
    for (axis, (through, offset, anchor)) in axes.iter().zip(edges) {
        for (value, text) in axis.ticks(3.5) {
            let line = through(axis.fraction(value)).map(project);
            panel.line(line, Stroke::solid(MIST, 1.0));
            panel.note(line[0], offset, anchor, 12.0, &text);
        }
        [0.0, 1.0]
            .into_iter()
            .for_each(|end| panel.line(through(end).map(project), Stroke::solid(SILVER, 1.0)));
    }
    for (through, ..) in edges {
        panel.line([0.0, 1.0].map(|end| project(through(end)[0])), Stroke::solid(INK, 1.0));
    }
    panel.note(project([0.5, 0.0, 0.0]), [-14.0, 42.0], "middle", 15.0, &axes[0].label);
    panel.note(project([1.0, 0.4, 0.0]), [62.0, 40.0], "middle", 15.0, &axes[1].label);
    panel.note(project([0.0, 0.0, 1.0]), [-6.0, -30.0], "middle", 15.0, &axes[2].label);
    panel
}

fn multipliers(subject: Subject, rows: &Table, paths: &[Path]) -> Figure {
    let parts = rows.multipliers();
    let reach = 1.15 * parts.iter().flatten().flatten().fold(1.0, |most: f64, part| most.max(part.abs()));
    let mut panel = Panel::new(
        [380.0; 2],
        Scale::new("real part of the multiplier", -reach, reach),
        Scale::new("imaginary part", -reach, reach),
    );
    panel.keeps_shape = true;
    panel.segments([[[-reach, 0.0], [reach, 0.0]], [[0.0, -reach], [0.0, reach]]], Stroke::solid(MIST, 1.0));
    panel.line(
        (0..=180).map(|k| TAU * f64::from(k) / 180.0).map(|angle| [angle.cos(), angle.sin()]),
        Stroke::solid(GREY, 1.2),
    );
    let mut figure = subject.figure(Arrangement::Columns(1));
    for path in paths {
        let marker = Marker::Dot(path.colour, 4.5);
        parts.iter().for_each(|[re, im]| panel.marker([re[path.number], im[path.number]], marker));
        figure.add_legend_entries([(
            Swatch::Marker(marker),
            if path.name.is_empty() { "Floquet multiplier".into() } else { path.name.clone() },
        )]);
    }
    figure.add_legend_entries([(Swatch::Line(Stroke::solid(GREY, 1.2)), "unit circle".into())]);
    figure.panels.push(panel);
    figure
}

/// The return map, with its fixed points.
fn successor(subject: Subject, table: &Table, paths: &[Path]) -> Figure {
    let [trajectory, state, now, next, fixed] =
        [Key::Trajectory, Key::State, Key::Now, Key::Next, Key::Fixed].map(|column| table.values(column));
    let (label, order) = (subject.state_label(state[0] as usize), subject.job.settings.order.unwrap_or(1));
    let x = Scale::fitted(&format!("{label} before a pulse"), now.iter().copied(), false);
    let later = if order == 1 { "before the next".into() } else { format!("{order} pulses later") };
    let span = x.high - x.low;
    let y = Scale::fitted(
        &format!("{label} {later}"),
        now.iter().chain(&next).map(|value| value.clamp(x.low - span, x.high + span)),
        false,
    );
    let mut panel = Panel::new([440.0; 2], x.clone(), y);
    panel.line([[x.low, x.low], [x.high, x.high]], Stroke::solid(SILVER, 1.2));
    let mut figure = subject.figure(Arrangement::Columns(1));
    figure.add_legend_entries(paths.iter().filter_map(Path::entry));
    for path in paths {
        let rows = || (0..now.len()).filter(|&row| trajectory[row] == path.number as f64);
        panel.line(
            rows().filter(|&row| fixed[row] == 0.0).map(|row| [now[row], next[row]]),
            Stroke::solid(path.colour, 1.7),
        );
        for row in rows().filter(|&row| fixed[row] > 0.0) {
            let (marker, name) = if fixed[row] == 1.0 {
                (Marker::Dot(INK, 4.5), "stable")
            } else {
                (Marker::Ring(INK, 4.0), "unstable")
            };
            panel.marker([now[row], next[row]], marker);
            figure.add_legend_entries([(Swatch::Marker(marker), format!("{name} fixed point"))]);
        }
    }
    figure.panels.push(panel);
    figure
}
