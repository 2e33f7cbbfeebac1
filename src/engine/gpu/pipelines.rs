//! Compiles kernels for one device: each once, and several at a time.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock};

use rayon::prelude::*;

use super::cache::DiskCache;
use super::inexact;
use super::recovery::on_device;
use super::source::{Binding, Kernel};
use super::variant::Variant;
use crate::threads::{all_cores, lock, with_threads};

type Pipeline = Arc<OnceLock<wgpu::ComputePipeline>>;

pub struct Pipelines {
    device: wgpu::Device,
    cache: Option<DiskCache>,
    variant: Variant,
    /// The pipelines, keyed by source and entry point.
    known: Mutex<HashMap<(String, &'static str), Pipeline>>,
}

impl Pipelines {
    pub fn new(device: wgpu::Device, cache: Option<DiskCache>, variant: Variant) -> Self {
        Self { device, cache, variant, known: Mutex::default() }
    }

    /// Compiles the kernels that are not yet compiled, on all cores, and saves the disk cache.
    pub fn prepare<'k>(&self, kernels: impl Iterator<Item = &'k Kernel>) -> Result<(), String> {
        let mut missing: Vec<&Kernel> = kernels.filter(|kernel| self.entry(kernel).get().is_none()).collect();
        if missing.is_empty() {
            return Ok(());
        }
        // The largest kernels go first, so that the threads finish at about the same time.
        missing.sort_by_key(|kernel| std::cmp::Reverse(kernel.source.len()));
        let compile = |kernel: &&Kernel| on_device(|| Ok(self.get(kernel))).map(drop);
        let threads = all_cores().min(missing.len());
        with_threads(threads, || Ok(missing.iter().par_bridge().try_for_each(compile)))
            .map_err(|error| error.to_string())??;
        self.cache.iter().for_each(DiskCache::save);
        Ok(())
    }

    /// A kernel's pipeline, compiled on first use. If the driver rejects the kernel, the device reports an error and the
    /// pipeline is invalid.
    pub fn get(&self, kernel: &Kernel) -> wgpu::ComputePipeline {
        self.entry(kernel).get_or_init(|| self.compile(kernel)).clone()
    }

    fn entry(&self, kernel: &Kernel) -> Pipeline {
        lock(&self.known).entry((kernel.source.clone(), kernel.entry_point)).or_default().clone()
    }

    fn compile(&self, kernel: &Kernel) -> wgpu::ComputePipeline {
        let source = match self.variant {
            Variant::Inexact => {
                wgpu::ShaderSource::Naga(Cow::Owned(inexact::module(kernel).expect("it is valid WGSL")))
            }
            Variant::Usual | Variant::Card => wgpu::ShaderSource::Wgsl(kernel.source.as_str().into()),
        };
        let checks =
            wgpu::ShaderRuntimeChecks { force_loop_bounding: false, ..wgpu::ShaderRuntimeChecks::checked() };
        let described = wgpu::ShaderModuleDescriptor { label: None, source };
        // SAFETY: every loop of a kernel counts up to a bound, which a test checks. So wgpu's guard against endless loops
        // can be off. It costs 5% on lavapipe, and two registers on a card.
        let module = unsafe { self.device.create_shader_module_trusted(described, checks) };
        self.device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label: None,
            layout: Some(&self.layout(&kernel.bindings)),
            module: &module,
            entry_point: Some(kernel.entry_point),
            compilation_options: Default::default(),
            cache: self.cache.as_ref().map(|cache| &cache.handle),
        })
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
