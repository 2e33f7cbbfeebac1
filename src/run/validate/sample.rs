//! The stored points that are checked: half at random, and half on the borders between regions.

use std::collections::VecDeque;

use crate::error::{Error, Result};
use crate::job::{Outcomes, Table};
use crate::store::{Stored, describe_tiles};

pub struct Sample {
    /// The random ones first.
    pub points: Vec<usize>,
    pub at_random: usize,
    pub rows: Table,
    /// In the whole result.
    pub undecided: usize,
}

/// A fair sample of a stream of points, in a fixed space.
struct Reservoir {
    room: usize,
    seen: u64,
    kept: Vec<(usize, Vec<f64>)>,
}

impl Reservoir {
    fn offer(&mut self, random: &mut fastrand::Rng, point: usize, row: &[f64]) {
        self.seen += 1;
        if self.kept.len() < self.room {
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

/// The random points, the border points, and the count of undecided ones.
fn fill_reservoirs(stored: &Stored, count: usize, seed: u64) -> Result<([Reservoir; 2], usize)> {
    let (job, tiling) = (&stored.manifest.job, &stored.tiles.tiling);
    let half = count / 2;
    let mut samples = [count - half, half].map(|room| Reservoir { room, seen: 0, kept: Vec::new() });
    let (mut random, mut undecided, mut missing) = (fastrand::Rng::with_seed(seed), 0, Vec::new());
    let layout = Table { columns: stored.tiles.columns.clone(), cells: Vec::new() };
    let outcomes = Outcomes::new(job.command, &layout);
    // A border lies between neighbours along either of the last two axes.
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
