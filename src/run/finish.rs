//! The steps after the last tile: computes bifurcation curves, marks the result complete, and writes figures and CSV.

use std::path::{Path, PathBuf};

use super::Reporter;
use crate::error::Result;
use crate::plot::{self, Format, Framing};
use crate::store::{Stored, describe_tiles, export};
use crate::study;
use crate::threads::with_threads;

#[derive(Clone, Default)]
pub struct Outputs {
    pub csv: Option<PathBuf>,
    pub figures: bool,
}

/// Completes a result whose tiles are all intact, and returns the files that make it up.
pub(super) fn finish(
    stored: &mut Stored,
    outputs: &Outputs,
    threads: usize,
    reporter: &Reporter,
) -> Result<Vec<PathBuf>> {
    if stored.manifest.job.settings.boundaries && stored.table("curves").is_none() {
        let curves = |milestones: &_| {
            with_threads(threads, || study::tables(&stored.manifest.job, &stored.setup, milestones))
        };
        for (name, table) in reporter.watch(curves)? {
            stored.write_table(name, &table)?;
        }
    }
    stored.remove_leftovers();
    stored.manifest.complete = true;
    stored.write_manifest()?;
    let mut files = vec![stored.store_path().to_owned()];
    if let Some(path) = &outputs.csv {
        export_csv(stored, path, reporter)?;
        files.extend((path != Path::new("-")).then(|| path.clone()));
    }
    if outputs.figures {
        let (folder, framing) = (stored.folder.clone(), Framing::default());
        files.extend(draw_figures(
            stored,
            &Plotting { folder, framing, formats: Format::USUAL.into(), threads },
            reporter,
        )?);
    }
    Ok(files)
}

pub fn export_csv(stored: &Stored, path: &Path, reporter: &Reporter) -> Result<()> {
    warn_if_incomplete(stored, &export(stored, path)?, "their rows are left out", reporter);
    Ok(())
}

/// How figures are drawn, and where they go.
pub struct Plotting {
    pub folder: PathBuf,
    pub framing: Framing,
    pub formats: Vec<Format>,
    pub threads: usize,
}

pub fn draw_figures(stored: &mut Stored, how: &Plotting, reporter: &Reporter) -> Result<Vec<PathBuf>> {
    let (figures, missing_tiles) = with_threads(how.threads, || plot::draw(stored, &how.framing))?;
    warn_if_incomplete(stored, &missing_tiles, "the figures mark them as not computed", reporter);
    let mut files = Vec::new();
    for (name, mut figure) in figures {
        files.extend(figure.save(&how.folder, &name, &how.formats)?);
    }
    if how.folder == stored.folder {
        note_figures(stored, &files)?;
    }
    Ok(files)
}

/// Writes PNGs with one pixel per cell. Returns the lines to print: the colour key, and the files written.
pub fn draw_raw(stored: &mut Stored, how: &Plotting, reporter: &Reporter) -> Result<Vec<String>> {
    let raw = with_threads(how.threads, || plot::write_raw(stored, &how.framing, &how.folder))?;
    warn_if_incomplete(stored, &raw.missing_tiles, "their pixels are transparent", reporter);
    if how.folder == stored.folder {
        note_figures(stored, &raw.files.iter().map(|(file, _)| file.clone()).collect::<Vec<_>>())?;
    }
    let wrote = |(file, slice): &(PathBuf, String)| {
        format!("wrote {}  {slice}", file.display()).trim_end().to_owned()
    };
    Ok(raw.key.into_iter().chain(raw.files.iter().map(wrote)).collect())
}

/// Lists figures in the manifest, so that `--overwrite` can tell them from the user's files and remove them.
pub(super) fn note_figures(stored: &mut Stored, files: &[PathBuf]) -> Result<()> {
    stored
        .manifest
        .figure_files
        .extend(files.iter().filter_map(|file| Some(file.file_name()?.to_string_lossy().into_owned())));
    stored.write_manifest()
}

fn warn_if_incomplete(stored: &Stored, missing: &[usize], consequence: &str, reporter: &Reporter) {
    if !missing.is_empty() {
        let (count, total, tiles) = (missing.len(), stored.tiles.tiling.count(), describe_tiles(missing));
        reporter.warn(&format!(
            "the result is incomplete: {count} of {total} tiles are missing or damaged ({tiles}), and {consequence}; `pulsemap resume {}` computes them",
            stored.folder.display()
        ));
    }
}
