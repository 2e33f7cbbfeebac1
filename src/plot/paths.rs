//! The trajectories in a stored table, split into arcs and jumps.

use std::collections::HashSet;

use super::Subject;
use super::canvas::palette::{self, Colour, GREY, INK, SILVER, WHITE};
use super::canvas::{Entry, Marker, Panel, Point, Stroke, Swatch};
use crate::job::{Key, Table};

/// Switching points are drawn smaller if there are more than this many distinct ones.
const FEW_SWITCHINGS: usize = 120;

/// One trajectory's rows: its swept values, then the time or the frequency, then the states, and last the outputs.
pub struct Path<'t> {
    pub number: usize,
    pub colour: Colour,
    pub name: String,
    rows: Vec<&'t [f64]>,
    /// The states and outputs of every row, concatenated.
    values: Vec<f64>,
    /// The number of swept columns at the start of a row.
    swept: usize,
    /// The offset of the column `side`, if there is one. It is 2 in a row just after a pulse.
    side: Option<usize>,
    /// The offsets of the columns `switch` and `sliding`, which older results lack.
    switching: Option<[usize; 2]>,
}

pub fn paths<'t>(subject: Subject, table: &'t Table) -> Vec<Path<'t>> {
    let (names, side) = (subject.job.grid.names(), table.find(Key::Side).map(|(_, offset)| offset));
    let (rows, number): (Vec<&[f64]>, usize) =
        (table.rows().collect(), table.find(Key::Trajectory).map_or(0, |(_, offset)| offset));
    let states = names.len() + 1..names.len() + 1 + subject.model.states.len();
    let first_output = table.width() - subject.model.outputs.len();
    let path = |(index, rows): (usize, &[&'t [f64]])| Path {
        number: rows[0][number] as usize,
        colour: palette::series(index),
        name: subject.describe(names.iter().copied().zip(rows[0].iter().copied())),
        rows: rows.to_vec(),
        values: rows
            .iter()
            .flat_map(|row| row[states.clone()].iter().chain(&row[first_output..]))
            .copied()
            .collect(),
        swept: names.len(),
        side: side.filter(|&offset| offset > names.len() + subject.model.states.len()),
        switching: (number + 2 < first_output).then_some([number + 1, number + 2]),
    };
    rows.chunk_by(|a, b| a[number] == b[number]).enumerate().map(path).collect()
}

impl Path<'_> {
    pub fn swept_values(&self) -> &[f64] {
        &self.rows[0][..self.swept]
    }

    /// Each row's time or frequency, and its states and outputs.
    pub fn samples(&self) -> impl Iterator<Item = (f64, &[f64])> + Clone {
        self.rows
            .iter()
            .map(|row| row[self.swept])
            .zip(self.values.chunks(self.values.len() / self.rows.len()))
    }

    pub fn state(&self, state: usize) -> impl Iterator<Item = f64> {
        self.samples().map(move |(_, states)| states[state])
    }

    pub fn entry(&self) -> Option<Entry> {
        (!self.name.is_empty()).then(|| (Swatch::Line(Stroke::solid(self.colour, 2.0)), self.name.clone()))
    }

    /// Marks the points where a switch changes mode, and draws a band under the sliding intervals.
    /// Returns their legend entries.
    pub fn draw_switching(&self, panel: &mut Panel, place: impl Fn(f64, &[f64]) -> Point) -> Vec<Entry> {
        let Some([switch, sliding]) = self.switching else { return Vec::new() };
        let points = self.samples().map(|(time, states)| place(time, states));
        let (mut slid, mut switchings, mut was_sliding) = (Vec::new(), Vec::new(), false);
        for (row, point) in self.rows.iter().zip(points) {
            let is_sliding = row[sliding] > 0.0;
            let has_jumped = self.side.is_some_and(|side| row[side] == 2.0);
            slid.extend((was_sliding && has_jumped).then_some([f64::NAN; 2]));
            slid.extend((is_sliding || was_sliding && !has_jumped).then_some(point));
            slid.extend((was_sliding && !is_sliding).then_some([f64::NAN; 2]));
            switchings.extend((row[switch] > 0.0).then_some(point));
            was_sliding = is_sliding;
        }
        let mut entries = Vec::new();
        if !slid.is_empty() {
            panel.line(slid, Stroke::solid(self.colour.towards(WHITE, 0.6), 6.0));
            entries.push((Swatch::Line(Stroke::solid(SILVER, 6.0)), "sliding".into()));
        }
        let distinct: HashSet<[i32; 2]> =
            switchings.iter().map(|point| panel.place(*point).map(|part| part as i32)).collect();
        if !switchings.is_empty() {
            let radius = if distinct.len() > FEW_SWITCHINGS { 1.1 } else { 2.4 };
            for point in switchings {
                panel.marker(point, Marker::Dot(self.colour.towards(INK, 0.5), radius));
            }
            entries.push((Swatch::Marker(Marker::Dot(GREY, 2.4)), "switching".into()));
        }
        entries
    }

    /// Draws arcs as solid lines and jumps as dashed ones. Returns whether any jump was drawn.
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
        // The more of the panel a trajectory covers, the thinner its line.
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
