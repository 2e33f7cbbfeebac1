//! The driver's compiled pipelines, kept on disk from one run to the next. wgpu offers this on Vulkan only.
//!
//! The file holds the cache's data, then its CRC-32C. A missing or damaged file costs only the time to compile again.

use std::path::{Path, PathBuf};
use std::sync::Mutex;

use crate::files::write_atomically;
use crate::threads::lock;

/// A cache file larger than this is discarded, since single entries cannot be evicted.
const MAX_BYTES: u64 = 64 << 20;

pub struct DiskCache {
    pub handle: wgpu::PipelineCache,
    path: PathBuf,
    /// The checksum of what the file is known to hold.
    stored: Mutex<Option<u32>>,
}

/// pulsemap's folder in the user's cache directory.
pub fn usual_folder() -> Option<PathBuf> {
    Some(dirs::cache_dir()?.join("pulsemap"))
}

impl DiskCache {
    pub fn open(device: &wgpu::Device, adapter: &wgpu::AdapterInfo, folder: &Path) -> Option<Self> {
        let is_offered = device.features().contains(wgpu::Features::PIPELINE_CACHE);
        let path = folder.join(wgpu::util::pipeline_cache_key(adapter).filter(|_| is_offered)?);
        let data = read(&path);
        let described = wgpu::PipelineCacheDescriptor { label: None, data: data.as_deref(), fallback: true };
        // SAFETY: the checksum shows that this is what `get_data` returned. wgpu checks the adapter and the driver.
        let handle = unsafe { device.create_pipeline_cache(&described) };
        Some(Self { handle, path, stored: Mutex::new(data.as_deref().map(crc32c::crc32c)) })
    }

    pub fn save(&self) {
        let mut stored = lock(&self.stored);
        let Some(data) = self.handle.get_data() else { return };
        let checksum = crc32c::crc32c(&data);
        if stored.replace(checksum) != Some(checksum) {
            write_atomically(&self.path, |file| {
                file.write_all(&[&data[..], &checksum.to_le_bytes()].concat())
            })
            .ok();
        }
    }
}

fn read(path: &Path) -> Option<Vec<u8>> {
    path.metadata().ok().filter(|file| file.len() <= MAX_BYTES)?;
    let contents = std::fs::read(path).ok()?;
    let (data, &checksum) = contents.split_last_chunk()?;
    (crc32c::crc32c(data) == u32::from_le_bytes(checksum)).then(|| data.to_vec())
}

#[cfg(test)]
#[test]
#[ignore = "needs an adapter; scripts/test runs it"]
fn a_cache_is_read_back_unless_it_is_damaged() {
    let (card, folder) = (crate::engine::tests::card(), tempfile::tempdir().unwrap());
    let device = &card.connection().unwrap().device;
    let open = || DiskCache::open(device, &card.adapter.info, folder.path()).expect("Vulkan has caches");
    let is_loaded = || lock(&open().stored).is_some();
    assert!(!is_loaded());
    open().save();
    assert!(is_loaded());

    let mut contents = std::fs::read(open().path).unwrap();
    contents[20] ^= 1;
    std::fs::write(open().path, contents).unwrap();
    assert!(!is_loaded());
    open().save();
    assert!(is_loaded());
    card.connection().unwrap().check().unwrap();
}
