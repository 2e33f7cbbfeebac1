//! Bifurcation diagrams, drawn by density, with the Lyapunov exponent beneath.

use super::canvas::palette::{self, Colour, GREY, INK};
use super::canvas::{Arrangement, Figure, Panel, Raster, Scale, Stroke, Swatch};
use super::density::Density;
use super::flat::{Drawn, drawn_states};
use super::grid::{Cells, Dots, Selection, Spread, in_window};
use super::layer::exponent_axis;
use super::maps::Map;
use super::{Figures, Subject};
use crate::error::Result;
use crate::job::Key;

const WIDTH: f64 = 720.0;
const MAX_STATES: usize = 6;
const EXPONENT: &str = Key::Lyapunov.name();

pub fn draw(subject: Subject, selection: &Selection, cells: &Cells) -> Result<Figures> {
    let diagram = Diagram { subject, selection, cells };
    let (stem, figure) = match subject.framing.column.as_deref() {
        None => ("bifurcation", diagram.figure(diagram.states()?, true)?),
        Some(EXPONENT) => (EXPONENT, diagram.figure(Drawn::default(), true)?),
        Some(state) if subject.model.reported_position(state).is_some() => {
            (state, diagram.figure(diagram.states()?, false)?)
        }
        Some(column) => {
            let mut selection = selection.clone();
            selection.slices.truncate(MAX_STATES);
            (column, Map { subject, selection: &selection, cells }.of_layer(column, None)?)
        }
    };
    Ok(vec![(stem.into(), figure)])
}

#[derive(Clone, Copy)]
pub struct Diagram<'a> {
    pub subject: Subject<'a>,
    pub selection: &'a Selection<'a>,
    pub cells: &'a Cells<'a>,
}

impl<'a> Diagram<'a> {
    pub fn states(self) -> Result<Drawn> {
        drawn_states(self.subject, MAX_STATES, |state| self.extent(state))
    }

    fn extent(self, state: usize) -> Result<[f64; 2]> {
        let spread = |suffix: &str| {
            Spread::of(self.selection, self.cells, &format!("{}_{suffix}", self.subject.state_name(state)))
        };
        Ok([spread("low")?.extent[0], spread("high")?.extent[1]])
    }

    fn colour(self, slice: usize) -> Colour {
        if self.selection.slices.len() > 1 { palette::series(slice) } else { INK }
    }

    pub fn density(self, state: usize) -> Result<Density<'a>> {
        let (subject, extent) = (self.subject, self.extent(state)?);
        let y = Scale::fitted(&subject.state_label(state), extent.into_iter(), subject.job.settings.log_bins);
        let colours = (0..self.selection.slices.len()).map(|slice| self.colour(slice)).collect();
        Ok(Density::new(
            subject,
            self.selection,
            self.cells,
            state,
            subject.framed(subject.state_name(state), y),
            colours,
        ))
    }

    /// Stacks a density panel for each state, and then a panel of Lyapunov exponents if `has_exponent` is set.
    fn figure(self, Drawn { states, notes }: Drawn, has_exponent: bool) -> Result<Figure> {
        let (subject, selection, x) = (self.subject, self.selection, self.selection.across.scale());
        let densities: Vec<Density> =
            states.iter().map(|&state| self.density(state)).collect::<Result<_>>()?;
        let mut figure = subject.figure(Arrangement::Stacked);
        let height = [340.0, 230.0, 170.0][states.len().clamp(1, 3) - 1];
        figure.panels.extend(
            densities.iter().map(|density| Panel::new([WIDTH, height], x.clone(), density.y.clone())),
        );
        if let Some(first) = figure.panels.first_mut() {
            first.heading = match subject.model.pulses.last().and_then(|pulse| pulse.trigger.peak_of()) {
                Some(state) => format!("at the maxima of {}", subject.state_label(state)),
                None => format!(
                    "just {} the pulses",
                    if subject.job.settings.before { "before" } else { "after" }
                ),
            };
        }
        if has_exponent {
            let y = exponent_axis("Lyapunov exponent", &Spread::of(selection, self.cells, EXPONENT)?);
            let mut panel = Panel::new(
                [WIDTH, if states.is_empty() { height } else { 160.0 }],
                x,
                subject.framed(EXPONENT, y),
            );
            panel.level(0.0, Stroke::solid(GREY, 0.8));
            figure.panels.push(panel);
        }
        let slices = selection.slices.iter().enumerate().filter(|(_, slice)| !slice.heading.is_empty());
        figure.add_legend_entries(
            slices.map(|(number, slice)| (Swatch::Area(self.colour(number)), slice.heading.clone())),
        );
        figure.add_legend_entries(self.cells.has_gaps().then(|| (Swatch::Hatching, "not computed".into())));
        figure.notes = notes;

        let sizes = figure.panel_pixels()?;
        for (number, (panel, [width, height])) in figure.panels.iter_mut().zip(sizes).enumerate() {
            let Some(density) = densities.get(number) else {
                self.exponents(panel, [width, height])?;
                continue;
            };
            let count = selection.across.len().min(width);
            let (pooled, shown) =
                (density.picture([count, height], 0..count)?, in_window(&selection.across, count, width));
            panel.picture = Some(Raster::from_fn([shown.len(), height], |column, row| {
                pooled.pixels[row * count + shown[column]]
            }));
        }
        Ok(figure)
    }

    fn exponents(self, panel: &mut Panel, pixels: [usize; 2]) -> Result<()> {
        let Self { selection, cells, .. } = self;
        let radius = if selection.across.len() > 300 { 0.7 } else { 2.0 };
        Dots { selection, cells, columns: &[EXPONENT.into()], radius }.draw(panel, pixels, |patch, add| {
            patch.for_each(|spot, row| add([selection.x_of(spot.point), row[0]], self.colour(spot.slice)))
        })
    }
}
