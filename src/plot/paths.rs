//! The trajectories in a stored table, split into arcs and jumps.

use std::collections::HashSet;

use super::Subject;
use super::canvas::palette::{self, Colour, WHITE};
use super::canvas::{Entry, Panel, Point, Stroke, Swatch};
use crate::job::Table;

/// One trajectory's rows: its swept values, then the time or the frequency, then the states.
pub struct Path<'t> {
    pub number: usize,
    pub colour: Colour,
    pub name: String,
    rows: Vec<&'t [f64]>,
    swept: usize,
    side: Option<usize>,
}

pub fn paths<'t>(subject: Subject, table: &'t Table) -> Vec<Path<'t>> {
    let (names, side) =
        (subject.stored.manifest.job.grid.names(), table.find("side").map(|(_, offset)| offset));
    let (rows, last): (Vec<&[f64]>, usize) = (table.rows().collect(), table.width() - 1);
    let path = |(index, rows): (usize, &[&'t [f64]])| Path {
        number: rows[0][last] as usize,
        colour: palette::series(index),
        name: subject.describe(names.iter().copied().zip(rows[0].iter().copied())),
        rows: rows.to_vec(),
        swept: names.len(),
        side: side.filter(|&offset| offset > names.len() + subject.model.states.len()),
    };
    rows.chunk_by(|a, b| a[last] == b[last]).enumerate().map(path).collect()
}

impl Path<'_> {
    pub fn swept_values(&self) -> &[f64] {
        &self.rows[0][..self.swept]
    }

    /// Each row's time or frequency, and its states.
    pub fn samples(&self) -> impl Iterator<Item = (f64, &[f64])> + Clone {
        self.rows.iter().map(|row| (row[self.swept], &row[self.swept + 1..]))
    }

    pub fn state(&self, state: usize) -> impl Iterator<Item = f64> {
        self.samples().map(move |(_, states)| states[state])
    }

    pub fn entry(&self) -> Option<Entry> {
        (!self.name.is_empty()).then(|| (Swatch::Line(Stroke::solid(self.colour, 2.0)), self.name.clone()))
    }

    /// Draws arcs as solid lines and jumps as dashed ones. Says whether there was a jump to see.
    pub fn draw(&self, panel: &mut Panel, place: impl Fn(f64, &[f64]) -> Point) -> bool {
        let (mut arcs, mut jumps): (Vec<Point>, Vec<[Point; 2]>) = (Vec::new(), Vec::new());
        for (row, (time, states)) in self.rows.iter().zip(self.samples()) {
            let point = place(time, states);
            if let Some(&from) =
                arcs.last().filter(|from| self.side.is_some_and(|side| row[side] == 2.0) && **from != point)
            {
                jumps.push([from, point]);
                arcs.push([f64::NAN; 2]);
            }
            arcs.push(point);
        }
        // The more of the panel a trajectory covers, the finer its pen.
        let cells: HashSet<[i32; 2]> =
            arcs.iter().map(|point| panel.place(*point).map(|part| (part / 3.0) as i32)).collect();
        let width = (45.0 / (cells.len() as f64).sqrt()).clamp(0.45, 1.5);
        panel.segments(
            jumps.iter().copied(),
            Stroke::solid(self.colour.towards(WHITE, 0.35), 0.7 * width).dashed("4 3"),
        );
        panel.line(arcs, Stroke::solid(self.colour, width));
        !jumps.is_empty()
    }
}
