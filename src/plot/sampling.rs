//! The points of a tiled result that a figure has room for, read one tile at a time.

use super::Subject;
use super::canvas::{Scale, short_number};
use crate::job::Table;
use crate::scenario::{Axis, Swept, Values};

const MOST_CELLS_A_SIDE: usize = 1024;
const MOST_DOTS: usize = 4096;
const MOST_SLICES: usize = 6;

/// How the sampled points lie in a panel.
pub enum Stage {
    /// Cells, the first axis varying slowest, both ascending.
    Plane {
        x: Scale,
        y: Scale,
        shape: [usize; 2],
    },
    Scatter {
        x: Scale,
        y: Scale,
        places: Vec<[f64; 2]>,
    },
    Line {
        x: Scale,
        places: Vec<f64>,
    },
}

pub struct Sampling {
    pub stage: Stage,
    /// The heading of each slice through the other axes.
    pub slices: Vec<String>,
    /// Slice after slice. A point of a missing tile has only empty cells.
    pub table: Table,
    pub missing_tiles: Vec<usize>,
}

/// At most `most` indices, spread evenly over `count`.
fn spread(count: usize, most: usize) -> Vec<usize> {
    let taken = count.min(most);
    (0..taken).map(|k| (2 * k + 1) * count / (2 * taken)).collect()
}

/// An axis whose ends are the outer edges of its end cells, and the order that makes its values ascend.
pub fn cell_axis(subject: Subject, swept: Swept, most: usize) -> (Scale, Vec<usize>) {
    let (values, label) = (swept.values, subject.swept_label(swept.name));
    let mut indices = spread(values.count(), most);
    indices.sort_by(|a, b| values.at(*a).total_cmp(&values.at(*b)));
    let scale = match *values {
        Values::Range { from, to, count, log } if count > 1 => {
            Scale { log, ..Scale::new(&label, from.min(to), from.max(to)) }.widened(0.5 / (count - 1) as f64)
        }
        // Listed values may be uneven, so each gets an equal cell and a tick of its own.
        _ => {
            let mark = |cell: usize| (cell as f64, short_number(values.at(indices[cell])));
            Scale {
                marks: Some(spread(indices.len(), 8).into_iter().map(mark).collect()),
                ..Scale::new(&label, -0.5, indices.len() as f64 - 0.5)
            }
        }
    };
    (scale, indices)
}

/// None if there is only one point.
pub fn sample(subject: Subject, columns: &[String]) -> Option<Sampling> {
    let grid = &subject.stored.manifest.job.grid;
    let all = grid.swept();
    let varying: Vec<Swept> = all.iter().copied().filter(|swept| swept.values.count() > 1).collect();
    let first = *varying.first()?;
    let is_sweep = |swept: &Swept| matches!(grid.axes[swept.axis], Axis::Sweep { .. });
    let second = varying
        .get(1)
        .copied()
        .filter(|second| second.axis == first.axis || is_sweep(&first) && is_sweep(second));
    let is_drawn =
        |swept: &Swept| swept.axis == first.axis || second.is_some_and(|second| second.axis == swept.axis);
    let others: Vec<Swept> = varying.iter().copied().filter(|swept| !is_drawn(swept)).collect();
    let offsets: Vec<usize> = others.first().map_or(vec![0], |next| {
        spread(next.values.count(), MOST_SLICES).iter().map(|k| k * next.stride).collect()
    });
    let slices = offsets
        .iter()
        .map(|&offset| subject.describe(others.iter().map(|swept| (swept.name, swept.at(offset)))))
        .collect();

    let dots =
        || spread(first.values.count(), MOST_DOTS).into_iter().map(|k| k * first.stride).collect::<Vec<_>>();
    let axis = |swept: Swept| {
        Scale::fitted(
            &subject.swept_label(swept.name),
            dots().iter().map(|&point| swept.at(point)),
            swept.values.is_log() && swept.at(0) > 0.0,
        )
    };
    let (stage, points): (Stage, Vec<usize>) = match second {
        Some(second) if second.axis != first.axis => {
            let most = if offsets.len() > 1 { MOST_CELLS_A_SIDE * 3 / 8 } else { MOST_CELLS_A_SIDE };
            let ((x, across), (y, up)) = (cell_axis(subject, first, most), cell_axis(subject, second, most));
            let points = across
                .iter()
                .flat_map(|i| up.iter().map(move |j| i * first.stride + j * second.stride))
                .collect();
            (Stage::Plane { x, y, shape: [across.len(), up.len()] }, points)
        }
        Some(second) => {
            let places = dots().iter().map(|&point| [first.at(point), second.at(point)]).collect();
            (Stage::Scatter { x: axis(first), y: axis(second), places }, dots())
        }
        None => (
            Stage::Line { x: axis(first), places: dots().iter().map(|&point| first.at(point)).collect() },
            dots(),
        ),
    };
    let points: Vec<usize> =
        offsets.iter().flat_map(|offset| points.iter().map(move |point| offset + point)).collect();
    let (table, missing_tiles) = read(subject, &points, columns);
    Some(Sampling { stage, slices, table, missing_tiles })
}

fn read(subject: Subject, points: &[usize], names: &[String]) -> (Table, Vec<usize>) {
    let sheet = &subject.stored.tiles;
    let layout = Table { columns: sheet.columns.clone(), cells: Vec::new() };
    let (columns, offsets): (Vec<_>, Vec<usize>) = names
        .iter()
        .enumerate()
        .filter(|&(k, name)| !names[..k].contains(name))
        .filter_map(|(_, name)| layout.find(name))
        .map(|(column, offset)| (column.clone(), offset))
        .unzip();
    let (width, mut missing) = (offsets.len(), Vec::new());
    let mut table = Table { columns, cells: vec![f64::NAN; points.len() * width] };
    let mut order: Vec<u32> = (0..points.len() as u32).collect();
    order.sort_unstable_by_key(|&k| points[k as usize]);
    let mut pending = order.into_iter().map(|k| k as usize).peekable();
    for tile in 0..sheet.tiling.count() {
        let (range, found) = (sheet.tiling.points(tile), sheet.read(tile));
        missing.extend(found.is_none().then_some(tile));
        while let Some(k) = pending.next_if(|&k| points[k] < range.end) {
            if let Some(found) = &found {
                let row = &found.cells[(points[k] - range.start) * layout.width()..];
                table.cells[k * width..][..width]
                    .iter_mut()
                    .zip(&offsets)
                    .for_each(|(cell, &offset)| *cell = row[offset]);
            }
        }
    }
    (table, missing)
}
