//! Selects the stored points that `validate` recomputes. Half are drawn uniformly from the whole grid, and up to half from
//! the border points, whose outcome differs from a preceding neighbour's.

use std::collections::VecDeque;

use crate::error::{Error, Result};
use crate::job::{Outcomes, Table};
use crate::store::{Stored, describe_tiles};

pub struct Sample {
    /// Grid indices: the uniformly drawn points, followed by the border points. A point may occur in both groups.
    pub points: Vec<usize>,
    /// The number of uniformly drawn points.
    pub at_random: usize,
    pub rows: Table,
    /// The number of `undecided` points in the whole result, not only in the sample.
    pub undecided: usize,
}

/// A uniform random sample of at most `capacity` points from a stream, by reservoir sampling (Algorithm R).
struct Reservoir {
    capacity: usize,
    seen: u64,
    kept: Vec<(usize, Vec<f64>)>,
}

impl Reservoir {
    fn offer(&mut self, random: &mut fastrand::Rng, point: usize, row: &[f64]) {
        self.seen += 1;
        if self.kept.len() < self.capacity {
            self.kept.push((point, row.to_vec()));
        } else if let Some(place) = self.kept.get_mut(random.u64(..self.seen) as usize) {
            *place = (point, row.to_vec());
        }
    }
}

impl Sample {
    pub fn draw(stored: &Stored, count: usize, seed: u64) -> Result<Self> {
        let ([at_random, on_borders], undecided) = fill_reservoirs(stored, count, seed)?;
        let kept = || at_random.kept.iter().chain(&on_borders.kept);
        Ok(Self {
            points: kept().map(|(point, _)| *point).collect(),
            at_random: at_random.kept.len(),
            rows: Table {
                columns: stored.tiles.columns.clone(),
                cells: kept().flat_map(|(_, row)| row.clone()).collect(),
            },
            undecided,
        })
    }
}

/// Reads every tile once. Returns the uniform sample, the border sample and the number of `undecided` points.
fn fill_reservoirs(stored: &Stored, count: usize, seed: u64) -> Result<([Reservoir; 2], usize)> {
    let (job, tiling) = (&stored.manifest.job, &stored.tiles.tiling);
    let half = count / 2;
    let mut samples = [count - half, half].map(|capacity| Reservoir { capacity, seen: 0, kept: Vec::new() });
    let (mut random, mut undecided, mut missing) = (fastrand::Rng::with_seed(seed), 0, Vec::new());
    let layout = Table { columns: stored.tiles.columns.clone(), cells: Vec::new() };
    let outcomes = Outcomes::new(job.command, &layout);
    // Each point is compared with its predecessors along the last two axes, which are 1 and `line` points earlier.
    // If the grid is a single line, or a line is too long to buffer, only the previous point is compared.
    let line = job
        .grid
        .shape()
        .last()
        .copied()
        .filter(|&length| length < job.grid.count() && length <= 1 << 20)
        .unwrap_or(1);
    let mut earlier = VecDeque::new();
    for tile in 0..tiling.count() {
        let Some(table) = stored.tiles.read(tile) else {
            missing.push(tile);
            continue;
        };
        for (point, row) in tiling.points(tile).zip(table.rows()) {
            let outcome = outcomes.of(row);
            undecided += usize::from(outcome.is_some_and(|outcome| outcome.name == "undecided"));
            samples[0].offer(&mut random, point, row);
            let beside = earlier.back().filter(|_| line == 1 || point % line > 0);
            if beside
                .into_iter()
                .chain(earlier.front().filter(|_| earlier.len() == line))
                .any(|other| *other != outcome)
            {
                samples[1].offer(&mut random, point, row);
            }
            earlier.push_back(outcome);
            earlier.drain(..earlier.len().saturating_sub(line));
        }
    }
    match missing.is_empty() {
        true => Ok((samples, undecided)),
        false => Err(Error::Run(format!(
            "the result is incomplete: tiles {} are missing or damaged; `pulsemap resume` computes them",
            describe_tiles(&missing)
        ))),
    }
}
