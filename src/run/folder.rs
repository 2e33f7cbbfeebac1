//! Finds or makes the store for a job, without mixing it with another's.

use std::path::Path;

use crate::error::{Result, refuse};
use crate::job::{Column, ColumnKind, Command, Job, Storage};
use crate::schedule::Solver;
use crate::store::{Manifest, Stored, Tiling, holds};

const LARGEST_TILE: usize = 65_536;
/// The tile size, in points, below which creating a tile's files takes a noticeable share of its time.
const CHEAP_TILE: usize = 8192;
const SMALLEST_TILE: usize = 256;
const MAX_CELLS_IN_TILE: usize = 2 << 20;
/// The number of points computed in advance to check that the values fit the format of `--store`.
const RANGE_SAMPLE: usize = 256;

/// Opens the folder's result of this job, if there is one to resume. With `overwrite`, it removes a different job's
/// result, or a complete result of this job unless `is_shared` says that other shards use the folder.
pub fn existing(folder: &Path, job: &Job, overwrite: bool, is_shared: bool) -> Result<Option<Stored>> {
    if !Stored::exists(folder) {
        return Ok(None);
    }
    match Stored::open(folder).and_then(|stored| same_job(stored, job)) {
        // An incomplete result resumes even with --overwrite, and shards must not delete each other's tiles.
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

/// Creates an empty store. Its tiling and formats depend only on the job, so that all shards agree on them.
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

/// The columns with their storage formats. Under `--store`, each float column gets the narrowest format, from the
/// requested one up, whose range holds the values of a sample of points.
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
        // Large values need a margin of 4 for points outside the sample. Two small ones may underflow, as near a zero
        // crossing.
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
