//! The figures of `map`, `existence` and `ensemble`: layers over a plane, a line or scattered points.

use super::canvas::palette::{BLUE, GREY, MIST};
use super::canvas::{Arrangement, Figure, Panel, Point, Scale, Stroke, Swatch};
use super::grid::{Cells, Dots, Paint, Selection, Shape, pooled_picture};
use super::layer::{self, Layer, Quantity};
use super::{Figures, Subject, curves, tongues};
use crate::error::Result;
use crate::job::{Command, Key, Measure, Names, Table};

const MAX_STATES: usize = 4;
const CLASS_ROOM: f64 = 17.0;

pub fn draw(
    subject: Subject,
    selection: &Selection,
    cells: &Cells,
    curves: Option<&Table>,
) -> Result<Figures> {
    let (command, main) = (subject.job.command, layer::main_name(subject.job.command));
    let map = Map { subject, selection, cells };
    if let Some(column) = &subject.framing.column {
        return Ok(vec![(column.clone(), map.of_layer(column, curves)?)]);
    }
    let mut figures = vec![(if command == Command::Map { "map" } else { main }, map.of_layer(main, curves)?)];
    if layer::has_basins(subject) {
        figures.push((layer::BASINS, map.of_layer(layer::BASINS, None)?));
    }
    match command {
        Command::Existence => {
            figures.push(("orbits", map.of_quantities(|_| Vec::new(), &[Key::Period, Key::MultiplierRe])?))
        }
        Command::Ensemble => {
            let own = |state: &str| {
                vec![Names { command, model: subject.model, columns: cells.columns() }.value(state)]
            };
            figures.push(("ensemble", map.of_quantities(own, &[Key::Time, Key::Pulses])?));
        }
        _ => {
            let statistics = |state: &str| {
                [Measure::Min, Measure::Mean, Measure::Max].map(|measure| measure.of(state)).into()
            };
            figures.push(("lyapunov", map.of_layer(Key::Lyapunov.name(), None)?));
            figures.push(("cost", map.of_quantities(statistics, &[Key::PulseRate])?));
        }
    }
    Ok(figures.into_iter().map(|(stem, figure)| (stem.into(), figure)).collect())
}

#[derive(Clone, Copy)]
pub struct Map<'a> {
    pub subject: Subject<'a>,
    pub selection: &'a Selection<'a>,
    pub cells: &'a Cells<'a>,
}

impl Map<'_> {
    fn layer(self, name: &str) -> Result<Layer> {
        Layer::named(name, self.subject, self.selection, self.cells)
    }

    pub fn of_layer(self, name: &str, curves: Option<&Table>) -> Result<Figure> {
        let layers = [self.layer(name)?];
        let mut figure = self.lay_out(&layers);
        if let Some(curves) = curves.filter(|_| self.selection.up().is_some()) {
            curves::overlay(&mut figure, curves);
        }
        if name == layer::main_name(self.subject.job.command) {
            tongues::label(&mut figure, self.subject, self.selection, self.cells)?;
        }
        self.fill(figure, &layers)
    }

    /// A figure with panels for the columns `of_state` of the first few states, and then for `others`. A column that
    /// does not vary gets a note instead of a panel.
    fn of_quantities(self, of_state: impl Fn(&str) -> Vec<String>, others: &[Key]) -> Result<Figure> {
        let (chosen, mut layers, mut flat) = (self.subject.chosen_states(), Vec::new(), Vec::new());
        let mut add = |columns: Vec<String>| {
            let known = layers.len();
            for column in columns {
                match self.layer(&column)? {
                    Layer::Quantity(quantity) if quantity.ramp.is_none() => flat.push(quantity),
                    layer => layers.push(layer),
                }
            }
            Ok(layers.len() > known)
        };
        let mut room = if chosen.is_some() { usize::MAX } else { MAX_STATES };
        for state in
            chosen.unwrap_or_else(|| (0..self.subject.model.reported_count().min(2 * MAX_STATES)).collect())
        {
            if room > 0 && add(of_state(self.subject.state_name(state)))? {
                room -= 1;
            }
        }
        add(others.iter().map(|&key| key.into()).collect())?;
        if layers.is_empty() {
            layers.push(Layer::Quantity(flat.remove(0)));
        }
        let mut figure = self.lay_out(&layers);
        let findings: Vec<String> =
            flat.iter().map(|quantity| format!("{} {}", quantity.label, quantity.flatness())).collect();
        figure.notes = findings.chunks(3).map(|line| format!("Not drawn: {}.", line.join("; "))).collect();
        self.fill(figure, &layers)
    }

    /// Creates the figure, with its legend and an empty panel for each layer and slice.
    fn lay_out(self, layers: &[Layer]) -> Figure {
        let (count, slices) = (layers.len(), &self.selection.slices);
        let (panels, is_line) = (count * slices.len(), matches!(self.selection.shape, Shape::Line));
        let (arrangement, size) = match () {
            () if is_line && panels <= 4 => {
                (Arrangement::Stacked, [640.0, if panels == 1 { 320.0 } else { 170.0 }])
            }
            () if panels == 1 => (Arrangement::Columns(1), [512.0; 2]),
            () if slices.len() > 1 && count > 1 => (Arrangement::Columns(slices.len()), [256.0; 2]),
            () if count > 6 => (Arrangement::Columns(3), [256.0; 2]),
            () => (Arrangement::for_count(panels), [384.0, if is_line { 220.0 } else { 384.0 }]),
        };
        let mut figure = self.subject.figure(arrangement);
        for layer in layers {
            figure.add_legend_entries(layer.entries().into_iter().filter(|_| !is_line));
            figure
                .panels
                .extend(slices.iter().map(|slice| self.panel(size, layer).headed(slice.heading.clone())));
        }
        if self.cells.has_gaps() {
            figure.add_legend_entries([(Swatch::Hatching, "not computed".into())]);
        }
        figure
    }

    fn panel(self, size: Point, layer: &Layer) -> Panel {
        let x = self.selection.x_axis(self.subject);
        let y = match (&self.selection.shape, layer) {
            (Shape::Plane(up), _) => up.scale(),
            (Shape::Scatter(up), _) => self.subject.axis_of_values(*up),
            (Shape::Line, Layer::Quantity(quantity)) => {
                let mut panel = Panel::new(size, x, quantity.axis(self.subject));
                if quantity.column == Key::Lyapunov.name() {
                    panel.level(0.0, Stroke::solid(GREY, 0.8));
                }
                return panel;
            }
            (Shape::Line, Layer::Classes(classes)) => {
                let names =
                    classes.legend.iter().enumerate().map(|(place, (_, name))| (place as f64, name.clone()));
                let count = classes.legend.len().max(1) as f64;
                let y = Scale { marks: Some(names.collect()), ..Scale::new("", -0.6, count - 0.4) };
                return Panel::new([size[0], size[1].max(CLASS_ROOM * count)], x, y);
            }
        };
        let mut panel = Panel::new(size, x, y);
        if let Layer::Quantity(quantity) = layer {
            panel.ramp.clone_from(&quantity.ramp);
        }
        panel
    }

    /// Fixes the layout, and then draws each panel's data at its final size in pixels.
    fn fill(self, mut figure: Figure, layers: &[Layer]) -> Result<Figure> {
        let (sizes, slices) = (figure.panel_pixels()?, self.selection.slices.len());
        for (number, (panel, pixels)) in figure.panels.iter_mut().zip(sizes).enumerate() {
            let (layer, selection) = (&layers[number / slices], &self.selection.only(number % slices));
            match selection.shape {
                Shape::Plane(_) => {
                    panel.picture = Some(pooled_picture(selection, self.cells, layer, pixels)?)
                }
                _ => Map { selection, ..self }.dots(panel, pixels, layer)?,
            }
        }
        Ok(figure)
    }

    fn dots(self, panel: &mut Panel, pixels: [usize; 2], layer: &Layer) -> Result<()> {
        let (selection, is_crowded) = (self.selection, self.selection.count() > 300);
        let dots = |radii: [f64; 2], columns| Dots {
            selection,
            cells: self.cells,
            columns,
            radius: radii[usize::from(is_crowded)],
        };
        let (columns, x) = (layer.columns(), |point: usize| selection.x_of(point));
        match (&selection.shape, layer) {
            (Shape::Scatter(up), _) => dots([5.0, 2.5], &columns).draw(panel, pixels, |patch, add| {
                let mut colour = layer.painter(patch.table);
                patch.for_each(|spot, row| {
                    colour(row).into_iter().for_each(|colour| add([x(spot.point), up.at(spot.point)], colour))
                });
            }),
            (_, Layer::Quantity(_)) => dots([3.0, 1.3], &columns).draw(panel, pixels, |patch, add| {
                patch.for_each(|spot, row| add([x(spot.point), Quantity::value(row)], BLUE))
            }),
            (_, Layer::Classes(classes)) => dots([5.0, 3.3], &columns).draw(panel, pixels, |patch, add| {
                let mut place_of = classes.reader(patch.table);
                patch.for_each(|spot, row| {
                    let Some(place) = place_of(row) else { return };
                    let colour = classes.legend[place].0;
                    add([x(spot.point), place as f64], if colour == MIST { GREY } else { colour });
                });
            }),
        }
    }
}
