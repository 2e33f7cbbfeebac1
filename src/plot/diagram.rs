//! Bifurcation diagrams, drawn by density, with the Lyapunov exponent beneath.

use super::canvas::palette::{self, Colour, GREY, INK, SILVER, WHITE};
use super::canvas::{Arrangement, Marker, Panel, Raster, Scale, Stroke, Swatch};
use super::maps::exponent_axis;
use super::sampling::cell_axis;
use super::{Drawing, Subject};
use crate::engine::BINS;
use crate::job::Table;
use crate::scenario::{Swept, Values};

const WIDTH: usize = 720;
/// Pixels to a unit, as in the PNG.
const FINENESS: usize = 2;
const MOST_EXPONENTS: usize = 16_384;
/// Ink is full where samples lie this many times as thick as if they filled the panel evenly.
const FULL_DENSITY: f64 = 14.0;

/// One state's samples, summed into pixels.
struct Density {
    y: Scale,
    rows: usize,
    /// For each pixel, column after column, its share of samples and that times each part of their colour.
    sums: Vec<[f32; 4]>,
}

impl Density {
    /// `cells` are a point's range and counts. The bins are even on the axis, be it linear or logarithmic.
    fn add(&mut self, column: usize, cells: &[f64], colour: Colour) {
        let (low, high, counts) = (self.y.share(cells[0]), self.y.share(cells[1]), &cells[2..2 + BINS]);
        let total: f64 = counts.iter().sum();
        let row = |bin: usize| {
            ((1.0 - (low + (high - low) * bin as f64 / BINS as f64).max(-1.0)) * self.rows as f64).max(0.0)
                as usize
        };
        for (bin, count) in counts.iter().enumerate().filter(|(_, count)| **count > 0.0) {
            let rows = row(bin + 1)..=row(bin);
            let share = (count / total / (rows.end() - rows.start() + 1) as f64) as f32;
            for sum in rows.filter(|row| *row < self.rows).map(|row| column * self.rows + row) {
                let parts = [1.0, colour.0[0].into(), colour.0[1].into(), colour.0[2].into()];
                self.sums[sum]
                    .iter_mut()
                    .zip(parts)
                    .for_each(|(sum, part): (&mut f32, f32)| *sum += share * part);
            }
        }
    }

    /// `weights` is the count of swept values in each column; none marks a column that was not computed.
    fn raster(&self, weights: &[Option<f64>]) -> Raster {
        let width = weights.len();
        let ink = |column: usize, row: usize| {
            let (sums, weight) =
                (self.sums[column * self.rows + row], weights[column].unwrap_or(1.0).max(1.0));
            ((f64::from(sums[0]) / weight * self.rows as f64 / FULL_DENSITY).sqrt().min(1.0), sums)
        };
        let pixel = |index: usize| {
            let (column, row) = (index % width, index / width);
            // A periodic branch is one pixel thin, so full ink spreads to the pixels above and below.
            let beside = [row.saturating_sub(1), (row + 1).min(self.rows - 1)]
                .map(|row| ink(column, row))
                .map(|(ink, sums)| (0.75 * ink.powi(6), sums));
            let (ink, sums) = beside
                .into_iter()
                .fold(ink(column, row), |most, other| if other.0 > most.0 { other } else { most });
            match weights[column] {
                None => SILVER,
                Some(_) if ink == 0.0 => WHITE,
                Some(_) => WHITE.towards(Colour([1, 2, 3].map(|part| (sums[part] / sums[0]) as u8)), ink),
            }
        };
        Raster { width, pixels: (0..width * self.rows).map(pixel).collect() }
    }
}

pub fn draw(subject: Subject) -> Drawing {
    let (job, sheet) = (&subject.stored.manifest.job, &subject.stored.tiles);
    let lone = Values::List(vec![0.0]);
    let all = job.grid.swept();
    let swept = all.iter().copied().find(|swept| swept.values.count() > 1).unwrap_or(Swept {
        name: "",
        values: &lone,
        axis: 0,
        stride: 1,
    });
    let (count, states) = (swept.values.count(), subject.states(6));
    let (x, ascending) =
        cell_axis(subject, swept, if matches!(swept.values, Values::List(_)) { count } else { 1 });
    let mut ranks = vec![0; if x.marks.is_some() { count } else { 0 }];
    ascending.iter().enumerate().take(ranks.len()).for_each(|(rank, &index)| ranks[index] = rank);
    let place =
        |point: usize| ranks.get(point / swept.stride % count).map_or(swept.at(point), |&rank| rank as f64);
    let columns = count.min(FINENESS * WIDTH);
    let column_of = |point: usize| ((x.share(place(point)) * columns as f64) as usize).min(columns - 1);
    let colour = |point: usize| if swept.stride > 1 { palette::series(point % swept.stride) } else { INK };

    let layout = Table { columns: sheet.columns.clone(), cells: Vec::new() };
    let offset = |name: String| layout.find(&name).map_or(0, |(_, offset)| offset);
    let offsets: Vec<usize> =
        states.iter().map(|&state| offset(format!("{}_low", subject.model.states[state].name))).collect();
    let each_row = |visit: &mut dyn FnMut(usize, Option<&[f64]>)| {
        for tile in 0..sheet.tiling.count() {
            let table = sheet.read(tile);
            let mut rows = table.as_ref().map(Table::rows);
            sheet.tiling.points(tile).for_each(|point| visit(point, rows.as_mut().and_then(Iterator::next)));
        }
    };
    let mut extents = vec![[f64::INFINITY, f64::NEG_INFINITY]; states.len()];
    each_row(&mut |_, row| {
        for (extent, ends) in
            extents.iter_mut().zip(&offsets).filter_map(|(extent, &offset)| Some((extent, &row?[offset..])))
        {
            *extent = [extent[0].min(ends[0]), extent[1].max(ends[1])];
        }
    });
    let height = [340, 230, 170][states.len().clamp(1, 3) - 1];
    let density = |(&state, extent): (&usize, &[f64; 2])| Density {
        y: Scale::fitted(&subject.state_label(state), extent.iter().copied(), job.settings.log_bins),
        rows: FINENESS * height,
        sums: vec![[0.0; 4]; columns * FINENESS * height],
    };
    let mut densities: Vec<Density> = states.iter().zip(&extents).map(density).collect();
    let (mut weights, mut exponents) = (vec![Some(0.0); columns], Vec::new());
    let (lyapunov, thinning) = (offset("lyapunov".into()), job.grid.count().div_ceil(MOST_EXPONENTS));
    each_row(&mut |point, row| {
        let column = column_of(point);
        weights[column] = weights[column].zip(row).map(|(weight, _)| weight + 1.0 / swept.stride as f64);
        let Some(row) = row else { return };
        densities
            .iter_mut()
            .zip(&offsets)
            .for_each(|(density, &offset)| density.add(column, &row[offset..], colour(point)));
        exponents.extend((point / swept.stride % thinning == 0).then_some((point, row[lyapunov])));
    });

    let mut figure = subject.figure(Arrangement::Stacked);
    for density in densities {
        let mut panel = Panel::new([WIDTH as f64, height as f64], x.clone(), density.y.clone());
        panel.fill(&density.raster(&weights));
        figure.panels.push(panel);
    }
    figure.panels[0].heading = match subject.model.pulses.last().and_then(|pulse| pulse.trigger.peak_of()) {
        Some(state) => format!("at the maxima of {}", subject.state_label(state)),
        None => format!("just {} the pulses", if job.settings.before { "before" } else { "after" }),
    };
    let values: Vec<f64> = exponents.iter().map(|(_, exponent)| *exponent).collect();
    let mut panel = Panel::new([WIDTH as f64, 160.0], x.clone(), exponent_axis("Lyapunov exponent", &values));
    panel.level(0.0, Stroke::solid(GREY, 0.8));
    exponents.iter().for_each(|&(point, value)| {
        panel.marker([place(point), value], Marker::Dot(colour(point), if count > 300 { 0.7 } else { 2.0 }))
    });
    figure.panels.push(panel);

    let others = |point: usize| {
        subject.describe(
            all.iter().filter(|other| other.stride < swept.stride).map(|other| (other.name, other.at(point))),
        )
    };
    figure.explain(
        (0..swept.stride.min(8))
            .filter(|_| swept.stride > 1)
            .map(|point| (Swatch::Area(colour(point)), others(point))),
    );
    let mut missing_tiles = Vec::new();
    if weights.contains(&None) {
        missing_tiles.extend((0..sheet.tiling.count()).filter(|&tile| sheet.read(tile).is_none()));
        figure.mark_incomplete();
        figure.explain([(Swatch::Area(SILVER), "not computed".into())]);
    }
    Drawing { figures: vec![("bifurcation", figure)], missing_tiles }
}
