//! Labels a forced model's Arnold tongues with their ratio of pulses to periods of the forcing.

use std::collections::BTreeMap;

use super::Subject;
use super::canvas::{Figure, Point};
use super::grid::{Cells, Selection};
use crate::error::Result;
use crate::job::{Command, Key};

/// The number of cells that are sampled to find the tongues.
const SAMPLE: usize = 1 << 16;
const MAX_LABELS: usize = 16;
const TEXT_SIZE: f64 = 12.0;
/// A tongue is labelled only if it covers this fraction of the cells.
const MIN_AREA: f64 = 0.003;
/// Two labels must be this far apart along x or along y, in fractions of the panel.
const CLEARANCE: Point = [0.075, 0.035];

/// The numbers of pulses and of forcing periods in one cycle.
type Ratio = [usize; 2];

pub fn label(figure: &mut Figure, subject: Subject, selection: &Selection, cells: &Cells) -> Result<()> {
    // In an older result, the column may have trailing underscores, added to avoid a clash with a swept name.
    let last =
        cells.columns().iter().rfind(|column| column.name.trim_end_matches('_') == Key::Locking.name());
    let Some(column) = last.filter(|_| subject.job.command == Command::Map && selection.up().is_some())
    else {
        return Ok(());
    };
    let (table, shape) = selection.lattice(cells, &[Key::Order.into(), column.name.clone()], SAMPLE)?;
    let ratio = |(order, locking): (f64, f64)| {
        (order > 0.0 && locking > 0.0).then(|| [order, (order / locking).round()].map(|count| count as usize))
    };
    let ratios: Vec<Option<Ratio>> =
        table.values(Key::Order).into_iter().zip(table.values(&column.name)).map(ratio).collect();
    // One ratio everywhere is not worth labelling. That is the case when the forcing itself times the section pulse.
    let mut found = ratios.iter().flatten();
    if found.next().is_some_and(|first| found.all(|other| other[0] * first[1] == other[1] * first[0])) {
        return Ok(());
    }
    for (panel, ratios) in figure.panels.iter_mut().zip(ratios.chunks(shape[0] * shape[1])) {
        for ([pulses, periods], place) in places(ratios, shape) {
            panel.tag(place, TEXT_SIZE, &format!("{pulses}:{periods}"));
        }
    }
    Ok(())
}

/// Chooses label positions for the largest tongues, as deep inside each as there is room, in fractions of the panel.
fn places(ratios: &[Option<Ratio>], shape: [usize; 2]) -> Vec<(Ratio, Point)> {
    let mut tongues: BTreeMap<Ratio, Vec<usize>> = BTreeMap::new();
    for (cell, ratio) in ratios.iter().enumerate().filter_map(|(cell, ratio)| Some((cell, (*ratio)?))) {
        tongues.entry(ratio).or_default().push(cell);
    }
    let mut tongues: Vec<_> = tongues
        .into_iter()
        .filter(|(_, cells)| cells.len() as f64 >= MIN_AREA * ratios.len() as f64)
        .collect();
    tongues.sort_by_key(|(_, cells)| std::cmp::Reverse(cells.len()));
    let (depths, mut labels) = (depths(ratios, shape), Vec::<(Ratio, Point)>::new());
    let place = |cell: usize| {
        [(cell / shape[1], shape[0]), (cell % shape[1], shape[1])]
            .map(|(k, count)| (k as f64 + 0.5) / count as f64)
    };
    for (ratio, cells) in tongues.into_iter().take(MAX_LABELS) {
        let has_room = |&cell: &usize| {
            let is_clear =
                |other: Point| (0..2).any(|axis| (place(cell)[axis] - other[axis]).abs() > CLEARANCE[axis]);
            let is_inside = (0..2).all(|axis| (place(cell)[axis] - 0.5).abs() < 0.5 - 0.5 * CLEARANCE[axis]);
            is_inside && labels.iter().all(|(_, other)| is_clear(*other))
        };
        let innermost = cells.into_iter().filter(has_room).max_by_key(|&cell| depths[cell]);
        labels.extend(innermost.map(|cell| (ratio, place(cell))));
    }
    labels
}

/// Each cell's Manhattan distance from the border of its tongue or of the lattice, by a two-pass distance transform.
fn depths(ratios: &[Option<Ratio>], [across, up]: [usize; 2]) -> Vec<usize> {
    let mut depths = vec![0; ratios.len()];
    let is_inner =
        |&cell: &usize| (1..across - 1).contains(&(cell / up)) && (1..up - 1).contains(&(cell % up));
    let beyond = |depths: &[usize], cell: usize, others: [usize; 2]| {
        others
            .map(|other| if ratios[other] == ratios[cell] { depths[other] + 1 } else { 0 })
            .into_iter()
            .min()
            .unwrap_or(0)
    };
    for cell in (0..ratios.len()).filter(is_inner) {
        depths[cell] = beyond(&depths, cell, [cell - 1, cell - up]);
    }
    for cell in (0..ratios.len()).rev().filter(is_inner) {
        depths[cell] = depths[cell].min(beyond(&depths, cell, [cell + 1, cell + up]));
    }
    depths
}
