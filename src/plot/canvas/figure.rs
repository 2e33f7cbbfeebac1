//! Figure layout: arranges the panels, title, legend and notes on a page, and renders them as SVG.
//!
//! Lengths are in layout units (CSS pixels, 96 to the inch), unless they are said to be in output pixels.

use super::key::Legend;
use super::page::{UNITS_PER_INCH, USUAL_DPI};
use super::svg::Svg;
use super::{Entry, Page, Panel, Point, Size};
use crate::error::{Result, refuse};

const X_AXIS_ROOM: f64 = 58.0;
const NOTE_ROOM: f64 = 19.0;
const MAX_NOTES: usize = 6;
const MIN_WIDTH: f64 = 320.0;
/// To fit a small page, the panels first shrink to this fraction of their size. Beyond that, the text is scaled down too.
const MIN_STRETCH: f64 = 0.5;
/// The permitted width and height of a figure, in output pixels.
const SIDE_RANGE: std::ops::RangeInclusive<f64> = 64.0..=16_384.0;

#[derive(Clone, Copy)]
pub enum Arrangement {
    /// One above another, on a common x axis.
    Stacked,
    Columns(usize),
}

impl Arrangement {
    /// A grid that is about as wide as it is high.
    pub fn for_count(panels: usize) -> Self {
        Self::Columns(if panels <= 3 { panels.max(1) } else { (panels as f64).sqrt().ceil() as usize })
    }
}

pub struct Figure {
    pub(super) title: String,
    pub(super) subtitle: String,
    arrangement: Arrangement,
    pub panels: Vec<Panel>,
    pub(super) legend: Legend,
    /// Lines of text printed beneath the panels.
    pub notes: Vec<String>,
    page: Page,
    fit: Option<Fit>,
}

/// The size, scale and resolution at which a figure is rendered.
#[derive(Clone, Copy)]
pub(super) struct Fit {
    pub pixels: Point,
    pub pixels_per_unit: f64,
    pub dpi: f64,
    legend_rows: usize,
}

/// The positions of a figure's parts, in layout units from the top left corner.
struct Layout {
    /// The left margin of each panel.
    left: f64,
    /// The top left corner of each panel.
    corners: Vec<Point>,
    legend: Point,
    /// The y coordinate below the last row's axis labels, where the notes begin.
    bottom: f64,
    /// The total width and height of the panels' plotting areas.
    panels: Point,
    /// The remaining width and height, taken by titles, axis labels, the legend and the notes.
    margins: Point,
}

impl Figure {
    pub fn new(title: &str, subtitle: &str, arrangement: Arrangement, page: Page) -> Self {
        Self {
            title: title.into(),
            subtitle: subtitle.into(),
            arrangement,
            panels: Vec::new(),
            legend: Legend::default(),
            notes: Vec::new(),
            page,
            fit: None,
        }
    }

    /// Adds entries to the legend, skipping duplicates.
    pub fn add_legend_entries(&mut self, entries: impl IntoIterator<Item = Entry>) {
        for entry in entries {
            self.legend.add(entry);
        }
    }

    pub fn mark_incomplete(&mut self) {
        self.title = format!("INCOMPLETE: {}", self.title);
    }

    /// Turns the figure into a small inset for the viewer, with a short title, no subtitle and panels of size `panel`.
    /// A 3D view draws its axis labels inside the panel, so a figure that has one gets larger panels.
    pub fn make_inset(&mut self, title: &str, panel: Point) {
        let has_axes = self.panels.iter().all(|panel| panel.has_axes);
        (self.title, self.subtitle) = (title.into(), String::new());
        self.page.size = Some(Size::Panel(if has_axes { panel } else { panel.map(|side| 1.5 * side) }));
    }

    /// Finalises the layout, and returns each panel's size in output pixels. Add all legend entries first, since the
    /// legend's size affects the layout.
    pub fn panel_pixels(&mut self) -> Result<Vec<[usize; 2]>> {
        let scale = self.fit()?.pixels_per_unit;
        Ok(self.panels.iter().map(|panel| panel.size.map(|side| (side * scale).round() as usize)).collect())
    }

    /// Chooses the output size and scale, and resizes the panels to match. Later calls return the cached result.
    pub(super) fn fit(&mut self) -> Result<Fit> {
        if let Some(fit) = self.fit {
            return Ok(fit);
        }
        if let Some(Size::Panel(size)) = self.page.size {
            self.panels.iter_mut().for_each(|panel| panel.size = size);
        }
        let natural = self.layout(1);
        let legend_rows = self.legend.rows(natural.bottom - natural.legend[1]);
        let Layout { panels, margins, legend, .. } = self.layout(legend_rows);
        let needed = |stretch: f64| {
            let [width, height] = [0, 1].map(|k| margins[k] + stretch * panels[k]);
            [width.max(MIN_WIDTH), height.max(legend[1] + self.legend.size(legend_rows)[1] + NOTE_ROOM)]
        };
        let dpi = self.page.dpi.unwrap_or(USUAL_DPI);
        let zoom = |pixels: Point, stretch: f64| {
            (pixels[0] / needed(stretch)[0]).min(pixels[1] / needed(stretch)[1])
        };
        let on_paper = |pixels: Point| (pixels, zoom(pixels, MIN_STRETCH).min(dpi / UNITS_PER_INCH), dpi);
        let (pixels, pixels_per_unit, dpi) = match self.page.size {
            Some(Size::Inches(inches)) => on_paper(inches.map(|side| (side * dpi).round())),
            Some(Size::Pixels(pixels)) if self.page.dpi.is_some() => on_paper(pixels.map(f64::round)),
            Some(Size::Pixels(pixels)) => (pixels.map(f64::round), zoom(pixels, 1.0), UNITS_PER_INCH),
            _ => (
                needed(1.0).map(|side| (side.ceil() * dpi / UNITS_PER_INCH).ceil()),
                dpi / UNITS_PER_INCH,
                dpi,
            ),
        };
        if !pixels.iter().all(|side| SIDE_RANGE.contains(side)) {
            refuse!(
                "the figure would have {} × {} pixels, and a side must have {} to {}; change --size or --dpi, or use --raw",
                pixels[0],
                pixels[1],
                SIDE_RANGE.start(),
                SIDE_RANGE.end()
            );
        }
        let fit = *self.fit.insert(Fit { pixels, pixels_per_unit, dpi, legend_rows });
        // Resizing an axis changes its tick labels and hence the margins, so a second pass corrects for that.
        for _ in 0..2 {
            self.resize_panels(fit);
        }
        Ok(fit)
    }

    /// Resizes the panels to fill the page, if its size is prescribed. Their sides are rounded to whole output pixels, so
    /// that a panel's raster image is drawn without resampling.
    fn resize_panels(&mut self, fit: Fit) {
        let Layout { panels, margins, .. } = self.layout(fit.legend_rows);
        let fills_page = matches!(self.page.size, Some(Size::Inches(_) | Size::Pixels(_)));
        let room = |k: usize| fit.pixels[k] / fit.pixels_per_unit - margins[k];
        let stretch = [0, 1].map(|k| if fills_page { room(k) / panels[k] } else { 1.0 });
        for panel in &mut self.panels {
            let stretch = if panel.keeps_shape { [stretch[0].min(stretch[1]); 2] } else { stretch };
            panel.size = [0, 1].map(|k| fit.snap(panel.size[k] * stretch[k]).max(1.0 / fit.pixels_per_unit));
        }
    }

    fn columns(&self) -> usize {
        match self.arrangement {
            Arrangement::Stacked => 1,
            Arrangement::Columns(columns) => columns.min(self.panels.len()).max(1),
        }
    }

    fn has_x_labels(&self, panel: usize) -> bool {
        !matches!(self.arrangement, Arrangement::Stacked) || panel + 1 == self.panels.len()
    }

    fn layout(&self, legend_rows: usize) -> Layout {
        let largest = |measure: &dyn Fn(&Panel) -> f64| self.panels.iter().map(measure).fold(0.0, f64::max);
        let (columns, left, width) =
            (self.columns(), largest(&Panel::left_margin), largest(&|panel| panel.size[0]));
        let cell_width = left + width + largest(&Panel::right_margin);
        let heading = largest(&|panel| if panel.heading.is_empty() { 0.0 } else { 20.0 });
        let top = if self.subtitle.is_empty() { 46.0 } else { 66.0 };

        let (mut corners, mut bottom, mut height) = (Vec::new(), top, 0.0);
        for (row, panels) in self.panels.chunks(columns).enumerate() {
            corners.extend(
                (0..panels.len()).map(|column| [left + column as f64 * cell_width, bottom + heading]),
            );
            let tallest = panels.iter().map(|panel| panel.size[1]).fold(0.0, f64::max);
            bottom += heading + tallest + if self.has_x_labels(row) { X_AXIS_ROOM } else { 16.0 };
            height += tallest;
        }
        let (legend, panels) =
            ([cell_width * columns as f64, top + heading], [width * columns as f64, height]);
        let notes = NOTE_ROOM * self.notes.len().min(MAX_NOTES) as f64;
        let margins = [legend[0] + self.legend.size(legend_rows)[0] - panels[0], bottom + notes - height];
        Layout { left, corners, legend, bottom, panels, margins }
    }

    pub(super) fn svg(&self, fit: Fit) -> String {
        let Layout { left, corners, legend, bottom, .. } = self.layout(fit.legend_rows);
        let (mut body, size) = (Svg::default(), fit.pixels.map(|side| side / fit.pixels_per_unit));
        for (number, (panel, corner)) in self.panels.iter().zip(corners).enumerate() {
            let ([x, y], [width, height]) = (corner.map(|part| fit.snap(part)), panel.size);
            let overflow = if panel.has_axes { "hidden" } else { "visible" };
            body.0 += &format!(
                "<g transform=\"translate({x:.4} {y:.4})\">\n<svg width=\"{width:.4}\" height=\"{height:.4}\" overflow=\"{overflow}\">\n{}</svg>\n{}</g>\n",
                panel.body().0,
                panel.axes(left, self.has_x_labels(number)).0
            );
        }
        self.legend.draw(&mut body, legend, fit.legend_rows);
        let room = size[0] - left - 8.0;
        body.text([left, 28.0], "start", 18.0, room, &self.title);
        body.text([left, 51.0], "start", 14.0, room, &self.subtitle);
        for (line, note) in self.notes.iter().take(MAX_NOTES).enumerate() {
            body.text([left, bottom + NOTE_ROOM * line as f64 + 10.0], "start", 13.0, room, note);
        }
        body.document(size, fit.pixels.map(|side| side * UNITS_PER_INCH / fit.dpi))
    }
}

impl Fit {
    fn snap(self, units: f64) -> f64 {
        (units * self.pixels_per_unit).round() / self.pixels_per_unit
    }
}
