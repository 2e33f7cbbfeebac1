//! An adapter in use: its device, which is opened again if it is lost, and its compiled kernels.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::adapters::{Adapter, adapters};
use super::source::{Binding, Kernel};
use crate::error::{Error, Result};
use crate::threads::lock;

pub struct Card {
    pub adapter: Adapter,
    connection: Mutex<Option<Arc<Connection>>>,
    usage: Mutex<Usage>,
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
    pub fn open(adapter: Adapter) -> Result<Arc<Self>> {
        let connection = Mutex::new(Some(Arc::new(Connection::open(&adapter)?)));
        Ok(Arc::new(Self {
            adapter,
            connection,
            usage: Mutex::default(),
            #[cfg(test)]
            faults: Mutex::default(),
        }))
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
        let is_same =
            |other: &Adapter| other.index == self.adapter.index && other.info.name == self.adapter.info.name;
        let Some(adapter) = adapters().into_iter().find(is_same) else {
            return Err(Error::Run(format!("{} was lost and has not come back", self.adapter.name())));
        };
        Ok(connection.insert(Arc::new(Connection::open(&adapter)?)).clone())
    }

    /// Gives up a connection that failed, unless another thread has replaced it already.
    pub(super) fn abandon(&self, failed: &Arc<Connection>) {
        lock(&self.connection).take_if(|connection| Arc::ptr_eq(connection, failed));
    }
}

impl Connection {
    fn open(adapter: &Adapter) -> Result<Self> {
        let wanted = wgpu::DeviceDescriptor {
            required_features: if adapter.has_f64() {
                wgpu::Features::SHADER_F64
            } else {
                wgpu::Features::empty()
            },
            required_limits: adapter.handle.limits(),
            memory_hints: wgpu::MemoryHints::MemoryUsage,
            ..Default::default()
        };
        let (device, queue) = pollster::block_on(adapter.handle.request_device(&wanted))
            .map_err(|cause| Error::Run(format!("cannot open {}: {cause}", adapter.name())))?;
        let trouble: Arc<Mutex<Option<String>>> = Arc::default();
        let (on_error, on_loss) = (trouble.clone(), trouble.clone());
        device.on_uncaptured_error(Arc::new(move |error: wgpu::Error| {
            lock(&on_error).get_or_insert(error.to_string());
        }));
        device.set_device_lost_callback(move |_, detail| {
            lock(&on_loss).get_or_insert(format!("the device was lost {detail}").trim().into());
        });
        Ok(Self { device, queue, pipelines: Mutex::default(), trouble })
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
