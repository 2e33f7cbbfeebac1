//! An open wgpu device, with its queue, its pipelines and the first error that it has reported.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use wgpu::Features;

use super::adapters::Adapter;
use super::cache::{DiskCache, usual_folder};
use super::pipelines::Pipelines;
use super::variant::Variant;
use crate::threads::lock;

/// A device that has not answered in this time is taken to have hung. It is long because software drivers compile a kernel
/// on first use.
pub const TIME_OUT: Duration = Duration::from_secs(600);
/// The text that marks an out-of-memory failure. wgpu reports one either as a distinct kind of error, or in these words as
/// the reason for a lost device.
const OUT_OF_MEMORY: &str = "Out of memory";

pub struct Connection {
    pub device: wgpu::Device,
    pub queue: wgpu::Queue,
    pub pipelines: Pipelines,
    trouble: Arc<Mutex<Option<String>>>,
}

impl Connection {
    pub fn open(adapter: &mut Adapter, variant: Variant) -> Result<Self, String> {
        let handle = adapter.handle.take().ok_or("it is open already")?;
        let mut required_features = handle.features() & Features::PIPELINE_CACHE;
        required_features.set(Features::SHADER_F64, adapter.has_f64());
        let wanted = wgpu::DeviceDescriptor {
            required_features,
            required_limits: handle.limits(),
            memory_hints: wgpu::MemoryHints::MemoryUsage,
            ..Default::default()
        };
        let (device, queue) =
            pollster::block_on(handle.request_device(&wanted)).map_err(|cause| cause.to_string())?;
        let trouble: Arc<Mutex<Option<String>>> = Arc::default();
        let (on_error, on_loss) = (trouble.clone(), trouble.clone());
        device.on_uncaptured_error(Arc::new(move |error| record(&on_error, &error)));
        device.set_device_lost_callback(move |_, detail| {
            lock(&on_loss)
                .get_or_insert(format!("the device was lost ({detail})").trim_end_matches(" ()").into());
        });
        let cache = usual_folder().and_then(|folder| DiskCache::open(&device, &adapter.info, &folder));
        Ok(Self { pipelines: Pipelines::new(device.clone(), cache, variant), device, queue, trouble })
    }

    /// Waits until the given submission has ended, or with `None` until all have.
    pub fn wait_for(&self, submission_index: Option<wgpu::SubmissionIndex>) -> Result<(), String> {
        self.check()?;
        if let Err(cause) =
            self.device.poll(wgpu::PollType::Wait { submission_index, timeout: Some(TIME_OUT) })
        {
            // The failure is recorded so that other threads do not wait for the time-out too.
            lock(&self.trouble).get_or_insert(cause.to_string());
        }
        self.check()
    }

    /// The first error that the device has reported, if any.
    pub fn check(&self) -> Result<(), String> {
        lock(&self.trouble).clone().map_or(Ok(()), Err)
    }

    pub fn has_run_out_of_memory(&self) -> bool {
        self.check().is_err_and(|trouble| trouble.contains(OUT_OF_MEMORY))
    }

    #[cfg(test)]
    pub fn report(&self, error: &wgpu::Error) {
        record(&self.trouble, error);
    }
}

fn record(trouble: &Mutex<Option<String>>, error: &wgpu::Error) {
    let is_out_of_memory = matches!(error, wgpu::Error::OutOfMemory { .. });
    lock(trouble)
        .get_or_insert_with(|| if is_out_of_memory { OUT_OF_MEMORY.into() } else { error.to_string() });
}
