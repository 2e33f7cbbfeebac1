//! Atomic creation and removal of files and folders: an interrupted process leaves either the whole item or nothing.

use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::time::Instant;

use crate::error::{Error, Result};

/// Returns a temporary path in the same folder as `path`, with a random part that keeps it unique
/// across processes and machines.
pub fn temporary_beside(path: &Path) -> PathBuf {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    // `RandomState` is seeded randomly. The time or the thread ID alone could be the same in two containers.
    path.with_file_name(format!(".{name}.{:016x}.partial", RandomState::new().hash_one(Instant::now())))
}

/// Removes the temporary files that killed processes have left in a folder. This may also remove the file of a live
/// process, so a writer of tiles retries after a failure.
pub fn remove_leftovers(folder: &Path) {
    let files = fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    for file in
        files.filter(|file| file.extension().is_some_and(|ending| ending == "partial" || ending == "tmp"))
    {
        fs::remove_file(file).ok();
    }
}

fn rename(from: &Path, to: &Path) -> io::Result<()> {
    use io::ErrorKind::{CrossesDevices, InvalidInput, PermissionDenied, Unsupported};
    fs::rename(from, to).map_err(|cause| match cause.kind() {
        Unsupported | PermissionDenied | CrossesDevices | InvalidInput => io::Error::other(format!(
            "it cannot be renamed into place ({cause}). A result needs a volume that can rename, which a mount of S3 \
             is not: write to a disk or a network file system, and copy the folder afterwards"
        )),
        _ => cause,
    })
}

/// Writes a temporary file, syncs it to disk and renames it to `path`. Missing parent folders are created.
pub fn write_atomically(path: &Path, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    write_and_rename(path, true, write)
}

/// Writes a file atomically, but on Linux does not sync it: call [`sync_volume`] after the last such file. This is
/// meant for checksummed chunks, since syncing each would take longer than a GPU takes to compute it.
pub fn write_before_sync(path: &Path, bytes: &[u8]) -> Result<()> {
    write_and_rename(path, !cfg!(target_os = "linux"), |file| file.write_all(bytes))
}

/// Waits until all that [`write_before_sync`] has written to a folder's volume is safe from a power cut.
pub fn sync_volume(folder: &Path) -> Result<()> {
    #[cfg(target_os = "linux")]
    match File::open(folder).and_then(|folder| Ok(rustix::fs::syncfs(folder)?)) {
        Err(cause) if cause.kind() != io::ErrorKind::Unsupported => {
            return Err(Error::writing(folder, cause));
        }
        _ => {}
    }
    #[cfg(not(target_os = "linux"))]
    let _ = folder;
    Ok(())
}

fn write_and_rename(
    path: &Path,
    syncs: bool,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<()> {
    // A pipe, a device or a link must be written to, not replaced.
    let is_special = path.symlink_metadata().is_ok_and(|found| !found.is_file());
    let target = if is_special { path.to_owned() } else { temporary_beside(path) };
    let attempt = || {
        let in_new_folder =
            |_| path.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| File::create(&target));
        let mut file = BufWriter::new(File::create(&target).or_else(in_new_folder)?);
        write(&mut file)?;
        let file = file.into_inner()?;
        if syncs && !is_special {
            file.sync_all()?;
        }
        drop(file);
        if is_special { Ok(()) } else { rename(&target, path) }
    };
    attempt().map_err(|cause| {
        if !is_special {
            fs::remove_file(&target).ok();
        }
        Error::writing(path, cause)
    })
}

/// Fills a temporary folder and then renames it to `path`. Returns false if another process created `path` first.
pub fn create_folder_atomically(path: &Path, fill: impl FnOnce(&Path) -> Result<()>) -> Result<bool> {
    let temporary = temporary_beside(path);
    fs::create_dir_all(&temporary).map_err(|cause| Error::writing(path, cause))?;
    let outcome = fill(&temporary).and_then(|()| match rename(&temporary, path) {
        Ok(()) => Ok(true),
        Err(_) if path.is_dir() => Ok(false),
        Err(cause) => Err(Error::writing(path, cause)),
    });
    fs::remove_dir_all(&temporary).ok();
    outcome
}

/// Removes a folder, if it exists. It is renamed first, so that an interrupted removal leaves no partial result at `path`.
pub fn remove_folder(path: &Path) -> Result<()> {
    let doomed = temporary_beside(path);
    match fs::rename(path, &doomed).and_then(|()| fs::remove_dir_all(&doomed)) {
        Err(cause) if cause.kind() != io::ErrorKind::NotFound => {
            Err(Error::Run(format!("cannot remove {}: {cause}", path.display())))
        }
        _ => Ok(()),
    }
}
