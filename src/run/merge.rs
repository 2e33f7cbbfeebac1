//! Joins the tiles of shards that wrote to folders of their own.

use std::path::{Path, PathBuf};

use serde_json::json;

use super::finish::{Outputs, finish};
use super::{Reporter, folder};
use crate::error::{Error, Result, refuse};
use crate::store::{Stored, describe_tiles};

/// Copies the tiles of `parts` into `out`, and finishes the result. If `outputs` is `None`, the merge is partial: tiles
/// may still be missing, and the result is not finished.
pub fn merge(
    out: &Path,
    parts: &[PathBuf],
    overwrite: bool,
    outputs: Option<&Outputs>,
    threads: usize,
    reporter: &Reporter,
) -> Result<()> {
    let parts: Vec<Stored> = parts.iter().map(|part| Stored::open(part)).collect::<Result<_>>()?;
    let (first, job) = (&parts[0], &parts[0].manifest.job);
    if !job.command.is_tiled() {
        refuse!("a result of `{}` is one piece, with nothing to merge", job.command.name());
    }
    let check = |other: &Stored| {
        let mut differences = first.manifest.differences(&other.manifest.job);
        let (own, others) = (&first.manifest.columns, &other.manifest.columns);
        let is_stored_alike = own.len() == others.len()
            && own.iter().zip(others).all(|(a, b)| a.extends(b) || b.extends(a))
            && first.manifest.tile_shape == other.manifest.tile_shape;
        differences.extend(
            (differences.is_empty() && !is_stored_alike)
                .then(|| "their tiles or columns are stored differently".into()),
        );
        match differences.is_empty() {
            true => Ok(()),
            false => refuse!(
                "{} (there) and {} (here) hold different jobs:\n  {}",
                first.folder.display(),
                other.folder.display(),
                differences.join("\n  ")
            ),
        }
    };
    parts.iter().try_for_each(check)?;
    let mut merged = match folder::existing(out, job, overwrite, true)? {
        Some(merged) => merged,
        None => Stored::create(out, first.manifest.clone(), &[])?,
    };
    check(&merged)?;
    parts.iter().try_for_each(|part| merged.learn_words(&part.manifest.columns))?;

    let mut missing = Vec::new();
    for tile in 0..merged.tiles.tiling.count() {
        match parts.iter().filter(|part| part.tiles.has_files(tile)).find_map(|part| part.tiles.read(tile)) {
            Some(table) => merged.tiles.write(tile, &table)?,
            None if outputs.is_some() && merged.tiles.read(tile).is_none() => missing.push(tile),
            None => {}
        }
    }
    merged.manifest.adapters.extend(parts.iter().flat_map(|part| part.manifest.adapters.clone()));
    merged.manifest.complete &= missing.is_empty();
    merged.write_manifest()?;
    if !missing.is_empty() {
        let (count, total, out) = (missing.len(), merged.tiles.tiling.count(), out.display());
        return Err(Error::Run(format!(
            "{out} is incomplete: {count} of {total} tiles are missing: {}\nMerge their shards into it too, or compute them with `pulsemap resume {out}`.",
            describe_tiles(&missing)
        )));
    }
    let files = outputs.map_or(Ok(Vec::new()), |outputs| finish(&mut merged, outputs, threads, reporter))?;
    let names: Vec<String> = files.iter().map(|file| format!("\nwrote {}", file.display())).collect();
    let event =
        json!({ "event": "done", "complete": merged.manifest.complete, "folder": out.to_string_lossy() });
    reporter.tell(event, &format!("merged {} results into {}{}", parts.len(), out.display(), names.concat()));
    Ok(())
}
