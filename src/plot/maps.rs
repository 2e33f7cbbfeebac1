//! The figures of `map`, `existence` and `ensemble`: layers over a plane, a line or scattered points.

use super::basins::basin_layer;
use super::canvas::palette::{BLUE, Colour, GREY, MIST, WHITE};
use super::canvas::{Arrangement, Figure, Marker, Panel, Ramp, Raster, Scale, Stroke, Swatch};
use super::layers::{Layer, outcome_layer};
use super::sampling::{Sampling, Stage, sample};
use super::{Drawing, Subject, curves, tongues};
use crate::job::{Command, Outcomes, column_name};

const STATISTICS: [(&str, &str); 3] = [("min", "least"), ("mean", "mean"), ("max", "greatest")];

pub fn draw(subject: Subject) -> Drawing {
    let (job, states) = (&subject.stored.manifest.job, subject.states(4));
    let name = |state: usize| subject.model.states[state].name.as_str();
    let per_state = |state: usize| -> Vec<(String, String)> {
        let label = subject.state_label(state);
        match job.command {
            Command::Map => STATISTICS
                .map(|(suffix, word)| (format!("{}_{suffix}", name(state)), format!("{word} {label}")))
                .into(),
            Command::Ensemble => vec![(column_name(job.command, subject.model, name(state), false), label)],
            _ => Vec::new(),
        }
    };
    let own = |pairs: &[(&str, &str)]| {
        pairs.iter().map(|(column, label)| (column.to_string(), label.to_string())).collect::<Vec<_>>()
    };
    let of_states: Vec<(String, String)> = states.iter().flat_map(|&state| per_state(state)).collect();
    let (classes, quantities) = match job.command {
        Command::Existence => (
            "existence",
            vec![(
                "orbits",
                own(&[("period", "period"), ("multiplier_re", "leading multiplier, real part")]),
            )],
        ),
        Command::Ensemble => (
            "status",
            vec![("ensemble", [of_states, own(&[("t", "time reached"), ("pulses", "pulses")])].concat())],
        ),
        _ => {
            let cost = [of_states, own(&[("pulse_rate", "pulses per unit time")])].concat();
            ("map", vec![("lyapunov", own(&[("lyapunov", "largest Lyapunov exponent")])), ("cost", cost)])
        }
    };
    let mut columns: Vec<String> = Outcomes::columns(job.command).map(String::from).into();
    columns.extend(quantities.iter().flat_map(|(_, layers)| layers).map(|(column, _)| column.clone()));
    columns.extend(tongues::column(subject));
    let Some(sampling) = sample(subject, &columns) else {
        return Drawing {
            missing_tiles: subject.stored.tiles.read(0).map_or(vec![0], |_| Vec::new()),
            ..Drawing::default()
        };
    };

    let mut figures =
        vec![(classes, figure(subject, &sampling, [outcome_layer(subject, &sampling.table)].into_iter(), 1))];
    if let (Stage::Plane { .. }, Some(table)) = (&sampling.stage, subject.stored.table("curves")) {
        curves::overlay(&mut figures[0].1, &table);
    }
    tongues::label(&mut figures[0].1, subject, &sampling);
    if job.command == Command::Map
        && job.grid.names().iter().all(|swept| subject.model.state_position(swept).is_some())
    {
        figures.push((
            "basins",
            figure(subject, &sampling, [basin_layer(subject, &sampling.table, &states)].into_iter(), 1),
        ));
    }
    for (stem, mut layers) in quantities {
        // A time or a count that is the same everywhere is not worth a panel.
        let varies = |column: &str| {
            sampling.table.values(column).windows(2).any(|pair| (pair[0] - pair[1]).abs() > 0.0)
        };
        layers.retain(|(column, _)| !matches!(&**column, "t" | "pulses") || varies(column));
        let drawn = layers.iter().map(|(column, label)| Layer::quantity(label, &sampling.table, column));
        figures.push((stem, figure(subject, &sampling, drawn, layers.len())));
    }
    if !sampling.missing_tiles.is_empty() {
        figures.iter_mut().for_each(|(_, figure)| figure.mark_incomplete());
    }
    Drawing { figures, missing_tiles: sampling.missing_tiles }
}

/// A panel for each layer and slice.
fn figure(
    subject: Subject,
    sampling: &Sampling,
    layers: impl Iterator<Item = Layer>,
    count: usize,
) -> Figure {
    let (slices, panels) = (sampling.slices.len(), count * sampling.slices.len());
    let is_line = matches!(sampling.stage, Stage::Line { .. });
    let (arrangement, side) = match () {
        () if is_line && panels <= 4 => {
            (Arrangement::Stacked, [640.0, if panels == 1 { 320.0 } else { 170.0 }])
        }
        () if panels == 1 => (Arrangement::Columns(1), [512.0; 2]),
        () if slices > 1 && count > 1 => (Arrangement::Columns(slices), [256.0; 2]),
        () if count > 6 => (Arrangement::Columns(3), [256.0; 2]),
        () => (Arrangement::for_count(panels), [384.0, if is_line { 220.0 } else { 384.0 }]),
    };
    let mut figure = subject.figure(arrangement);
    let is_computed: Vec<bool> = sampling.table.rows().map(|row| !row[0].is_nan()).collect();
    for layer in layers {
        let ramp = match &layer {
            Layer::Quantity { label, values, is_signed } => Some(Ramp::fitted(label, values, *is_signed)),
            Layer::Classes { classes, .. } => {
                figure.explain(
                    classes
                        .iter()
                        .filter(|_| !is_line)
                        .map(|(colour, name)| (Swatch::Area(*colour), name.clone())),
                );
                None
            }
        };
        let colour = |point: usize| match (&layer, &ramp) {
            _ if !is_computed[point] => None,
            (Layer::Classes { of_points, classes }, _) => {
                of_points[point].map(|class| classes[usize::from(class)].0)
            }
            (Layer::Quantity { values, .. }, ramp) => ramp.as_ref()?.colour(values[point]).or(Some(MIST)),
        };
        let each = is_computed.len() / slices;
        for (slice, heading) in sampling.slices.iter().enumerate() {
            let first = slice * each;
            let mut panel = match &sampling.stage {
                Stage::Line { x, places } => line_panel(side, x, places, &layer, first),
                stage => plane_panel(side, stage, |point| colour(first + point)),
            };
            (panel.heading, panel.ramp) = (heading.clone(), ramp.clone().filter(|_| !is_line));
            figure.panels.push(panel);
        }
    }
    if !sampling.missing_tiles.is_empty() && !is_line {
        figure.explain([(Swatch::Area(WHITE), "not computed".into())]);
    }
    figure
}

fn plane_panel(size: [f64; 2], stage: &Stage, colour: impl Fn(usize) -> Option<Colour>) -> Panel {
    match stage {
        Stage::Plane { x, y, shape: [across, up] } => {
            let mut panel = Panel::new(size, x.clone(), y.clone());
            let pixels = (0..across * up)
                .map(|pixel| colour(pixel % across * up + up - 1 - pixel / across).unwrap_or(WHITE));
            panel.fill(&Raster { width: *across, pixels: pixels.collect() });
            panel
        }
        Stage::Scatter { x, y, places } => {
            let (mut panel, radius) =
                (Panel::new(size, x.clone(), y.clone()), if places.len() > 400 { 2.5 } else { 5.0 });
            for (place, colour) in
                places.iter().enumerate().filter_map(|(point, place)| Some((place, colour(point)?)))
            {
                panel.marker(*place, Marker::Dot(colour, radius));
            }
            panel
        }
        Stage::Line { .. } => unreachable!("a line has a panel of its own kind"),
    }
}

fn line_panel(size: [f64; 2], x: &Scale, places: &[f64], layer: &Layer, first: usize) -> Panel {
    let radius = if places.len() > 200 { 1.3 } else { 3.0 };
    match layer {
        Layer::Classes { of_points, classes } => {
            let marks =
                classes.iter().enumerate().map(|(class, (_, name))| (class as f64, name.clone())).collect();
            let mut panel = Panel::new(
                size,
                x.clone(),
                Scale { marks: Some(marks), ..Scale::new("", -0.6, classes.len() as f64 - 0.4) },
            );
            for (&place, class) in
                places.iter().zip(&of_points[first..]).filter_map(|(place, class)| Some((place, (*class)?)))
            {
                let colour =
                    Some(classes[usize::from(class)].0).filter(|colour| *colour != MIST).unwrap_or(GREY);
                panel.marker([place, class.into()], Marker::Dot(colour, 2.0 + radius));
            }
            panel
        }
        Layer::Quantity { label, values, is_signed } => {
            let values = &values[first..first + places.len()];
            let y = if *is_signed {
                exponent_axis(label, values)
            } else {
                Scale::fitted(label, values.iter().copied(), false)
            };
            let mut panel = Panel::new(size, x.clone(), y);
            if *is_signed {
                panel.level(0.0, Stroke::solid(GREY, 0.8));
            }
            places
                .iter()
                .zip(values)
                .for_each(|(&place, &value)| panel.marker([place, value], Marker::Dot(BLUE, radius)));
            panel
        }
    }
}

/// Exponents plunge without bound at superstable cycles; the axis is cut so that their sign stays readable.
pub fn exponent_axis(label: &str, values: &[f64]) -> Scale {
    let mut sorted: Vec<f64> =
        values.iter().copied().filter(|value| value.is_finite()).chain([0.0]).collect();
    sorted.sort_by(f64::total_cmp);
    let (low, high) = (sorted[sorted.len() / 50], sorted[sorted.len() - 1]);
    let typical = sorted[sorted.partition_point(|value| *value < 0.0) / 2];
    Scale::fitted(label, [low.max((4.0 * typical).min(-3.0 * high)), high].into_iter(), false)
}
