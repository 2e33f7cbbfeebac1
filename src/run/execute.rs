//! Runs a job into its result folder, resuming from any intact tiles that are there.

use std::path::PathBuf;
use std::sync::Mutex;
use std::time::Instant;

use serde_json::json;

use super::device::device_names;
use super::finish::{Outputs, finish};
use super::summary::{Tally, remedy};
use super::{DeviceChoice, Reporter, Share, folder};
use crate::error::{Error, Result, refuse};
use crate::job::{Column, ColumnKind, Device, Key, Precision, Setup, Table};
use crate::schedule::{Hardware, Sink, Solver, Urgency};
use crate::store::{Manifest, Stored, mark_unstorable};
use crate::study;
use crate::threads::{lock, with_threads};

/// How a job is carried out. None of this changes its numbers.
pub struct Execution {
    pub folder: PathBuf,
    pub device: DeviceChoice,
    pub threads: usize,
    pub share: Share,
    pub overwrite: bool,
    pub outputs: Outputs,
    pub reporter: Reporter,
}

pub fn execute(manifest: Manifest, setup: &Setup, how: &Execution) -> Result<()> {
    study::warnings(&manifest.job, setup)?.iter().for_each(|warning| how.reporter.warn(warning));
    if manifest.job.command.is_tiled() {
        execute_tiled(manifest, setup, how)
    } else {
        execute_whole(manifest, setup, how)
    }
}

/// Runs a job that has no tiles, such as `simulate`, on the reference. An intact stored result is reused.
fn execute_whole(mut manifest: Manifest, setup: &Setup, how: &Execution) -> Result<()> {
    let job = manifest.job.clone();
    if matches!(how.share, Share::Shard { index: 1.., .. }) {
        refuse!("`{}` is one piece of work, which falls to shard 0", job.command.name());
    }
    let begun = Instant::now();
    let is_sound = |stored: &Stored| stored.manifest.tables.keys().all(|name| stored.table(name).is_some());
    let mut stored = match folder::existing(&how.folder, &job, how.overwrite, false)?.filter(is_sound) {
        Some(stored) => stored,
        None => {
            let tables = how
                .reporter
                .watch(|milestones| with_threads(how.threads, || study::tables(&job, setup, milestones)))?;
            // Another process that runs the same job may have finished meanwhile. Its result is kept.
            if !Stored::open(&how.folder).is_ok_and(|stored| is_sound(&stored)) {
                Stored::remove(&how.folder)?;
            }
            manifest.adapters = device_names(job.device, &Hardware::default())?;
            folder::same_job(Stored::create(&how.folder, manifest.clone(), &tables)?, &job)?
        }
    };
    stored.manifest.figure = manifest.figure;
    stored.warning().iter().for_each(|warning| how.reporter.warn(warning));
    let rows = stored.table("rows").unwrap_or_default();
    let mut endings = rows.labels(Key::Status);
    endings.retain(|status| !remedy(status).is_empty());
    endings.sort_unstable();
    endings.dedup();
    endings.iter().for_each(|status| {
        how.reporter.warn(&format!("a trajectory ended as `{status}`: {}", remedy(status)))
    });
    let path = stored.table("path").unwrap_or_default();
    for doubt in rows.doubts().union(&path.doubts()) {
        how.reporter.warn(&format!("a trajectory is flagged `{doubt}`: {}", remedy(doubt)));
    }
    let (name, seconds) = (job.command.name(), begun.elapsed().as_secs_f64());
    let mut lines = vec![format!("{name}: {} rows on the reference in {seconds:.2} s", rows.rows().len())];
    lines.extend(short_listing(&rows));
    lines.push(wrote(&finish(&mut stored, &how.outputs, how.threads, &how.reporter)?));
    how.reporter.tell(
        json!({ "event": "done", "complete": true, "folder": how.folder.to_string_lossy() }),
        &lines.join("\n"),
    );
    Ok(())
}

/// Formats a small table for the summary, as one line of `name=value` pairs per row. A large table gives no lines.
fn short_listing(table: &Table) -> Vec<String> {
    let cell = |(column, &value): (&Column, &f64)| match column.label(value) {
        _ if matches!(column.kind, ColumnKind::Flags(_)) => {
            Some(format!("{}={}", column.name, column.flagged(value))).filter(|_| value.to_bits() != 0)
        }
        _ if value.is_nan() || column.is(Key::Curve) => None,
        "" if !column.labels().is_empty() => None,
        "" => Some(format!(
            "{}={}",
            column.name,
            format!("{:?}", format!("{value:.9e}").parse().unwrap_or(value)).trim_end_matches(".0")
        )),
        label => Some(format!("{}={label}", column.name)),
    };
    let line = |row: &[f64]| {
        format!("  {}", table.columns.iter().zip(row).filter_map(cell).collect::<Vec<_>>().join("  "))
    };
    if table.rows().len() <= 24 && table.width() <= 40 {
        table.rows().map(line).collect()
    } else {
        Vec::new()
    }
}

fn wrote(files: &[PathBuf]) -> String {
    format!("wrote {}", files.iter().map(|file| file.display().to_string()).collect::<Vec<_>>().join(", "))
}

/// Computes and stores the missing tiles of this process's share, and finishes the result if no other tile is missing.
fn execute_tiled(mut manifest: Manifest, setup: &Setup, how: &Execution) -> Result<()> {
    let (job, reporter) = (manifest.job.clone(), &how.reporter);
    // Creating an empty store or finishing a full one needs no card, so a machine without one can do both for a GPU job.
    let is_whole =
        |stored: Stored| (0..stored.tiles.tiling.count()).all(|tile| stored.tiles.read(tile).is_some());
    let needs_no_card = how.share == Share::Listed(Vec::new()) && job.settings.store.is_none()
        || job.device == Device::Gpu && !how.overwrite && Stored::open(&how.folder).is_ok_and(is_whole);
    let hardware =
        if needs_no_card { Hardware::default() } else { how.device.open(job.device, &reporter.as_warn())? };
    let solver = Solver::new(&job, setup, &hardware)?;
    solver.warning(&hardware).iter().for_each(|warning| reporter.warn(warning));
    let devices = if needs_no_card && job.device == Device::Gpu {
        Vec::new()
    } else {
        device_names(job.device, &hardware)?
    };
    manifest.adapters.clone_from(&devices);
    let mut stored = match folder::existing(&how.folder, &job, how.overwrite, how.share != Share::All)? {
        Some(stored) => stored.repair().map(|()| stored)?,
        None => folder::create_tiled(&how.folder, manifest.clone(), &solver, how.threads)?,
    };
    stored.manifest.figure = manifest.figure;
    stored.warning().iter().for_each(|warning| how.reporter.warn(warning));

    let tiling = stored.tiles.tiling.clone();
    let (mut tally, mut pending) = (Tally::default(), Vec::new());
    for tile in (0..tiling.count()).filter(|&tile| how.share.contains(tile)) {
        match stored.tiles.read(tile) {
            Some(table) => tally.add(&job, tiling.points(tile), &table),
            None => pending.push(tile),
        }
    }
    let (resumed, fresh) =
        (tally.points, pending.iter().map(|&tile| tiling.points(tile).len()).sum::<usize>());
    if !pending.is_empty() {
        stored.learn_words(&solver.columns)?;
        stored.manifest.complete = false;
        stored.manifest.adapters.extend(devices.iter().cloned());
        stored.write_manifest()?;
    }

    let (name, devices) =
        (job.command.name(), if devices.is_empty() { "gpu".into() } else { devices.join(" and ") });
    let resuming =
        if resumed > 0 { format!("; resuming, with {resumed} done already") } else { String::new() };
    let shard = if let Share::Shard { index, count } = how.share {
        format!(", shard {index}/{count}")
    } else {
        String::new()
    };
    reporter.tell(
        json!({ "event": "start", "command": name, "device": devices, "tiles": tiling.count(), "done": resumed, "total": resumed + fresh }),
        &format!("{name}: {} points on {devices}, {} threads{shard}{resuming}", resumed + fresh, how.threads),
    );

    let (begun, progress) = (Instant::now(), Mutex::new((tally, reporter.meter(resumed, resumed + fresh))));
    let keep = |position: usize, table: &mut Table| {
        let tile = pending[position];
        stored.tiles.conform(&mut table.columns);
        mark_unstorable(table);
        stored.tiles.write_before_sync(tile, table).map_err(|cause| {
            Error::Run(format!("{cause}\nFinished tiles are kept, and the same command goes on from them."))
        })?;
        let (tally, meter) = &mut *lock(&progress);
        tally.add(&job, tiling.points(tile), table);
        meter.note_stored(tile, table.rows().len());
        Ok(())
    };
    let ranges: Vec<_> = pending.iter().map(|&tile| tiling.points(tile)).collect();
    let urgency = if job.settings.tile.is_some() { Urgency::TileByTile } else { Urgency::Pooled };
    let note_finished = |points| {
        lock(&progress).1.note_finished(points);
        Ok(())
    };
    let sink = Sink { keep: &keep, note_finished: &note_finished };
    let effort = solver.solve(&job.grid, &ranges, how.threads, urgency, &sink)?;
    if !pending.is_empty() {
        stored.tiles.sync()?;
    }
    let tally = std::mem::take(&mut lock(&progress).0);
    drop(progress);
    let seconds = begun.elapsed().as_secs_f64();

    for (doubt, count) in &tally.doubts {
        let advice = if job.settings.precision == Precision::F32 {
            "; --precision auto redoes them in f64"
        } else {
            ""
        };
        reporter.warn(&format!(
            "{count} of {} points are flagged `{doubt}` in the column `doubt`: {}{advice}",
            tally.points,
            remedy(doubt)
        ));
    }
    let others = || (0..tiling.count()).filter(|&tile| !how.share.contains(tile));
    let is_complete = others().all(|tile| stored.tiles.has_files(tile))
        && others().all(|tile| stored.tiles.read(tile).is_some());
    let mut lines: Vec<String> = (fresh > 0)
        .then(|| format!("computed {fresh} points in {seconds:.2} s, {:.0} points/s", fresh as f64 / seconds))
        .into_iter()
        .collect();
    if effort.reasoned > 0 && solver.begins_without_host() {
        lines.push(format!("{} of them were hard to classify, and took a slower analysis", effort.reasoned));
    }
    if effort.continued > 0 {
        lines.push(format!(
            "{} points took many steps in f64 on the GPU, and were finished by the CPU",
            effort.continued
        ));
    }
    lines.extend(tally.lines(&job, solver.redo_place()));
    if let Some(table) = stored.tiles.read(0).filter(|_| job.grid.count() == 1) {
        lines.extend(short_listing(&table));
    }
    let mut files = vec![stored.store_path().to_owned()];
    if is_complete {
        files = finish(&mut stored, &how.outputs, how.threads, reporter)?;
    } else {
        how.outputs.csv.iter().try_for_each(|path| super::export_csv(&stored, path, reporter))?;
        lines.push("the result is incomplete until the other shards' tiles are in this folder, or `pulsemap merge` joins them".into());
    }
    lines.push(wrote(&files));
    let mut event = json!({ "event": "done", "complete": is_complete, "folder": how.folder.to_string_lossy(), "seconds": seconds });
    event["summary"] = tally.to_json();
    event["reasoned"] = effort.reasoned.into();
    event["continued"] = effort.continued.into();
    reporter.tell(event, &lines.join("\n"));
    Ok(())
}
