//! The CPU engine: runs a flowchart on one thread, with a trajectory in each lane of its SIMD vectors.

mod block;
mod feed;
mod lanes;
mod math;
mod pool;
mod queues;
mod row_sets;
mod rule;
mod tape;
mod transfer;

use std::sync::Arc;

use fearless_simd::{Level, dispatch};

use super::{Flowchart, Port, Processor, Runner};
use crate::compiler::System;
use crate::error::{Result, refuse};
use crate::expr::Float;
use pool::Compiled;

#[derive(Clone, Copy)]
pub struct Cpu {
    pub(super) level: Level,
}

impl Cpu {
    /// Uses the widest vector instructions that this processor has and `PULSEMAP_SIMD` allows.
    pub fn new() -> Result<Self> {
        Self::limited_to(&std::env::var("PULSEMAP_SIMD").unwrap_or_default())
    }

    fn limited_to(limit: &str) -> Result<Self> {
        let widest = Level::new();
        let level = match limit.to_lowercase().replace(['-', '_', ' '], "").as_str() {
            "" | "avx512" => widest,
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            "avx2" => widest.as_avx2().map_or(widest, Level::Avx2),
            #[cfg(not(any(target_arch = "x86", target_arch = "x86_64")))]
            "avx2" => widest,
            "baseline" => Level::baseline(),
            _ => refuse!("PULSEMAP_SIMD is `{limit}`; the choices are avx512, avx2 and baseline"),
        };
        Ok(Self { level })
    }

    pub fn instruction_set(self) -> String {
        let level = format!("{:?}", self.level);
        level.split('(').next().unwrap_or_default().to_uppercase().replace("512", "-512").replace('_', ".")
    }
}

impl Processor for Cpu {
    fn runner(&self, system: Arc<System>, flowchart: Arc<Flowchart>) -> Box<dyn Runner> {
        Box::new(CpuRunner { level: self.level, compiled: Compiled::new(system, flowchart) })
    }
}

struct CpuRunner {
    level: Level,
    compiled: Compiled,
}

impl Runner for CpuRunner {
    fn run(&self, port: &mut dyn Port) -> Result<()> {
        match self.compiled.flowchart.float {
            Float::F32 => dispatch!(self.level, simd => pool::run::<_, f32>(simd, &self.compiled, port)),
            Float::F64 => dispatch!(self.level, simd => pool::run::<_, f64>(simd, &self.compiled, port)),
        }
    }
}
