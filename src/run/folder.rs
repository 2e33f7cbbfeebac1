//! Finds or makes the store for a job, without mixing it with another's.

use std::path::Path;

use crate::error::{Result, refuse};
use crate::job::{Column, ColumnKind, Command, Job, Storage};
use crate::schedule::Solver;
use crate::store::{Manifest, Stored, Tiling, holds};

const LARGEST_TILE: usize = 65_536;
/// Below this, making a tile's files shows beside computing it.
const CHEAP_TILE: usize = 8192;
const SMALLEST_TILE: usize = 256;
const MAX_CELLS_IN_TILE: usize = 2 << 20;
/// Points that are computed beforehand to see whether a narrow format has the range.
const RANGE_SAMPLE: usize = 256;

/// The result of this job that is in the folder already, if it is to be kept.
pub fn existing(folder: &Path, job: &Job, overwrite: bool, is_shared: bool) -> Result<Option<Stored>> {
    if !Stored::exists(folder) {
        return Ok(None);
    }
    match Stored::open(folder).and_then(|stored| same_job(stored, job)) {
        // A command that was cut short resumes, whatever its flags; and shards must not wipe each other.
        Ok(stored) if !overwrite || !stored.manifest.complete || is_shared => Ok(Some(stored)),
        Err(refusal) if !overwrite => Err(refusal),
        _ => Stored::remove(folder).map(|()| None),
    }
}

pub fn same_job(stored: Stored, job: &Job) -> Result<Stored> {
    match stored.manifest.differences(job) {
        differences if differences.is_empty() => Ok(stored),
        differences => refuse!(
            "{} holds a different job:\n  {}\nChoose another folder with -o, or replace it with --overwrite.",
            stored.folder.display(),
            differences.join("\n  ")
        ),
    }
}

/// An empty store. Its tiles and formats follow from the job alone, so that every shard chooses alike.
pub fn create_tiled(
    folder: &Path,
    mut manifest: Manifest,
    solver: &Solver,
    threads: usize,
) -> Result<Stored> {
    let job = manifest.job.clone();
    if manifest.columns.is_empty() {
        manifest.columns = stored_columns(&job, solver, threads)?;
        manifest.tile_shape = tiling(&job, &manifest.columns).chunk;
    }
    same_job(Stored::create(folder, manifest, &[])?, &job)
}

pub fn tiling(job: &Job, columns: &[Column]) -> Tiling {
    let count = job.grid.count();
    let usual = match job.command {
        Command::Bifurcation => count / 4,
        _ => (count / 16).max((count / 8).min(CHEAP_TILE)),
    }
    .clamp(SMALLEST_TILE, LARGEST_TILE);
    let fits = MAX_CELLS_IN_TILE / columns.iter().map(Column::cells).sum::<usize>();
    Tiling::new(job.grid.shape(), job.settings.tile.unwrap_or(usual.min(fits)))
}

fn stored_columns(job: &Job, solver: &Solver, threads: usize) -> Result<Vec<Column>> {
    let mut columns = solver.columns.clone();
    let Some(wanted) = job.settings.store.filter(|wanted| *wanted != Storage::F64) else {
        return Ok(columns);
    };
    let (mut random, count) = (fastrand::Rng::with_seed(1), job.grid.count());
    let points =
        [0, count - 1].into_iter().chain((2..RANGE_SAMPLE).map(|_| random.u64(..count as u64) as usize));
    let rows: Vec<Vec<f64>> = points.map(|point| job.grid.row(point)).collect();
    let sample = solver.table_of(&job.grid.with_rows(&rows), threads, &|_| Ok(()))?;
    for column in columns.iter_mut().filter(|column| matches!(column.kind, ColumnKind::Float(_))) {
        let values = sample.values(&column.name);
        // Room above for what the sample has not seen; below, a value that passes through zero may stray.
        let suits = |storage: &Storage| {
            let (large, small): (Vec<f64>, Vec<f64>) = values.iter().partition(|value| value.abs() > 1.0);
            large.iter().all(|value| holds(*storage, 4.0 * value))
                && small.iter().filter(|value| !holds(*storage, **value)).count() <= 2
        };
        let formats = [Storage::F16, Storage::F32].into_iter().filter(|storage| *storage >= wanted);
        column.kind = ColumnKind::Float(formats.into_iter().find(suits).unwrap_or(Storage::F64));
    }
    Ok(columns)
}
