//! An adapter in use: its device, which is opened again if it is lost, and its compiled kernels.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, Once, Weak};
use std::time::Duration;

use super::adapters::{Adapter, adapters};
use super::recovery::{drop_aside, on_device, with_back_off};
use super::self_check;
use super::source::{Binding, Kernel};
use crate::error::{Error, Result};
use crate::threads::lock;

/// A device that has not answered in this time has hung. Software drivers compile on first use.
pub(super) const TIME_OUT: Duration = Duration::from_secs(600);

/// How often in a row a device may fail before that is reported.
pub(super) const TRIES: usize = 3;
const KEPT: &str = "Finished tiles are kept, and the same command goes on from them.";

/// Where warnings go, from any thread.
pub type Warn = Arc<dyn Fn(&str) + Send + Sync>;

/// Something that keeps buffers of a device between runs.
pub(super) trait Keeper: Send + Sync {
    fn let_go(&self);
}

pub struct Card {
    pub adapter: Adapter,
    connection: Mutex<Option<Arc<Connection>>>,
    usage: Mutex<Usage>,
    keepers: Mutex<Vec<Weak<dyn Keeper>>>,
    warn: Warn,
    has_warned: Once,
    #[cfg(test)]
    pub(super) faults: Mutex<Vec<super::tests::Fault>>,
}

/// Totals over a card's submissions.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    /// Turns taken, and those that groups of 32 threads in lockstep had room for.
    pub turns: u64,
    pub offered_turns: u64,
    /// The turns of each dispatch's longest thread: what a device of any width takes one after another.
    pub chain: u64,

    pub bytes_read: u64,
    /// Time that host threads spent waiting for the device.
    pub waiting: Duration,
}

impl std::ops::AddAssign for Usage {
    fn add_assign(&mut self, more: Self) {
        self.turns += more.turns;
        self.offered_turns += more.offered_turns;
        self.chain += more.chain;

        self.bytes_read += more.bytes_read;
        self.waiting += more.waiting;
    }
}

/// One opening of the device.
pub(super) struct Connection {
    pub device: wgpu::Device,
    pub queue: wgpu::Queue,
    pipelines: Mutex<HashMap<(String, &'static str), wgpu::ComputePipeline>>,
    trouble: Arc<Mutex<Option<String>>>,
}

impl Card {
    pub fn open(mut adapter: Adapter, warn: Warn) -> Result<Arc<Self>> {
        let opened = Connection::open(&mut adapter)
            .map_err(|cause| Error::Run(format!("cannot open {}: {cause}", adapter.name())))?;
        let connection = Mutex::new(Some(Arc::new(opened)));
        Ok(Arc::new(Self {
            adapter,
            connection,
            usage: Mutex::default(),
            keepers: Mutex::default(),
            warn,
            has_warned: Once::new(),
            #[cfg(test)]
            faults: Mutex::default(),
        }))
    }

    /// What its arithmetic gets wrong, if anything.
    pub fn arithmetic_fault(&self) -> Result<Option<&'static str>> {
        let mut cause = String::new();
        for _ in 0..TRIES {
            let connection = self.connection()?;
            match on_device(|| self_check::fault(&connection, &self_check::source())) {
                Ok(fault) => return Ok(fault),
                Err(reported) => cause = reported,
            }
            self.abandon(&connection, &cause);
        }
        Err(self.given_up(&cause))
    }

    pub(super) fn given_up(&self, cause: &str) -> Error {
        let name = self.adapter.name();
        Error::Run(format!("{name} failed {TRIES} times in a row: {cause}\n{KEPT}"))
    }

    pub(super) fn add_keeper(&self, keeper: Weak<dyn Keeper>) {
        let mut keepers = lock(&self.keepers);
        keepers.retain(|known| known.strong_count() > 0);
        keepers.push(keeper);
    }

    /// The totals since the last call.
    pub fn take_usage(&self) -> Usage {
        std::mem::take(&mut lock(&self.usage))
    }

    pub(super) fn add_usage(&self, more: Usage) {
        *lock(&self.usage) += more;
    }

    pub(super) fn connection(&self) -> Result<Arc<Connection>> {
        let mut connection = lock(&self.connection);
        if let Some(open) = &*connection {
            return Ok(open.clone());
        }
        let open_anew = || {
            let same = adapters().into_iter().find(|other| other.is_same_card(&self.adapter));
            Connection::open(&mut same.ok_or("it is not listed")?)
        };
        match with_back_off(|| on_device(open_anew)) {
            Ok(opened) => Ok(connection.insert(Arc::new(opened)).clone()),
            Err(cause) => Err(Error::Run(format!(
                "{} was lost and has not come back: {cause}\n{KEPT}",
                self.adapter.name()
            ))),
        }
    }

    /// Gives up a connection that failed, unless another thread has replaced it already.
    pub(super) fn abandon(&self, failed: &Arc<Connection>, cause: &str) {
        let name = self.adapter.name();
        self.has_warned.call_once(|| {
            (self.warn)(&format!(
                "{name} failed: {cause}; it is opened again, and the points that it held are begun anew"
            ))
        });
        let Some(failed) = lock(&self.connection).take_if(|connection| Arc::ptr_eq(connection, failed))
        else {
            return;
        };
        drop_aside(failed);
        let keepers: Vec<_> = lock(&self.keepers).iter().filter_map(Weak::upgrade).collect();
        keepers.iter().for_each(|keeper| keeper.let_go());
    }
}

impl Connection {
    fn open(adapter: &mut Adapter) -> Result<Self, String> {
        let handle = adapter.handle.take().ok_or("it is open already")?;
        let wanted = wgpu::DeviceDescriptor {
            required_features: if adapter.has_f64() {
                wgpu::Features::SHADER_F64
            } else {
                wgpu::Features::empty()
            },
            required_limits: handle.limits(),
            memory_hints: wgpu::MemoryHints::MemoryUsage,
            ..Default::default()
        };
        let (device, queue) =
            pollster::block_on(handle.request_device(&wanted)).map_err(|cause| cause.to_string())?;
        let trouble: Arc<Mutex<Option<String>>> = Arc::default();
        let (on_error, on_loss) = (trouble.clone(), trouble.clone());
        device.on_uncaptured_error(Arc::new(move |error: wgpu::Error| {
            lock(&on_error).get_or_insert(error.to_string());
        }));
        device.set_device_lost_callback(move |_, detail| {
            lock(&on_loss)
                .get_or_insert(format!("the device was lost ({detail})").trim_end_matches(" ()").into());
        });
        Ok(Self { device, queue, pipelines: Mutex::default(), trouble })
    }

    /// With no submission given, for all of them.
    pub fn wait_for(&self, submission_index: Option<wgpu::SubmissionIndex>) -> Result<(), String> {
        self.check()?;
        if let Err(cause) =
            self.device.poll(wgpu::PollType::Wait { submission_index, timeout: Some(TIME_OUT) })
        {
            // So that no other thread waits as long again.
            lock(&self.trouble).get_or_insert(cause.to_string());
        }
        self.check()
    }

    /// The first error that the device has reported, if any.
    pub fn check(&self) -> Result<(), String> {
        lock(&self.trouble).clone().map_or(Ok(()), Err)
    }

    pub fn pipeline(&self, kernel: &Kernel) -> Result<wgpu::ComputePipeline, String> {
        let key = (kernel.source.clone(), kernel.entry_point);
        let mut pipelines = lock(&self.pipelines);
        if let Some(known) = pipelines.get(&key) {
            return Ok(known.clone());
        }
        let described = wgpu::ShaderModuleDescriptor {
            label: None,
            source: wgpu::ShaderSource::Wgsl(kernel.source.as_str().into()),
        };
        let checks =
            wgpu::ShaderRuntimeChecks { force_loop_bounding: false, ..wgpu::ShaderRuntimeChecks::checked() };
        // SAFETY: every loop of a kernel counts up to a bound, or doubles a range up to a finite number.
        // The guard against endless ones cost 5% on lavapipe, and a pair of registers on a card.
        let module = unsafe { self.device.create_shader_module_trusted(described, checks) };
        let pipeline = self.device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label: None,
            layout: Some(&self.layout(&kernel.bindings)),
            module: &module,
            entry_point: Some(kernel.entry_point),
            compilation_options: Default::default(),
            cache: None,
        });
        self.check()?;
        pipelines.insert(key, pipeline.clone());
        Ok(pipeline)
    }

    fn layout(&self, bindings: &[Binding]) -> wgpu::PipelineLayout {
        let entry = |binding: &Binding| wgpu::BindGroupLayoutEntry {
            binding: binding.number(),
            visibility: wgpu::ShaderStages::COMPUTE,
            ty: wgpu::BindingType::Buffer {
                ty: binding.kind(),
                has_dynamic_offset: false,
                min_binding_size: None,
            },
            count: None,
        };
        let entries: Vec<_> = bindings.iter().map(entry).collect();
        let group = self
            .device
            .create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor { label: None, entries: &entries });
        self.device.create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
            label: None,
            bind_group_layouts: &[Some(&group)],
            immediate_size: 0,
        })
    }
}
