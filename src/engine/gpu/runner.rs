//! Runs a flowchart on a card, and restarts its unfinished points if the card fails.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use super::card::{Card, Keeper, TRIES};
use super::commands::MAX_SLOTS;
use super::ledger::Ledger;
use super::pool::Pool;
use super::session::{Failure, Run, Session, on_device};
use super::source::Kernels;
use super::variant::{Target, Variant};
use crate::compiler::System;
use crate::engine::real::Real;
use crate::engine::{Flowchart, Port, Processor, Runner};
use crate::error::Result;
use crate::expr::Float;
use crate::threads::lock;

/// The factor by which a pool's capacity is reduced after the device runs out of memory.
const SHRINKING: usize = 4;

#[derive(Clone)]
pub struct Gpu {
    card: Arc<Card>,
    target: Target,
}

impl Gpu {
    pub fn new(card: Arc<Card>) -> Self {
        let is_lavapipe = card.variant == Variant::Usual && card.adapter.info.name.starts_with("llvmpipe");
        Self { card, target: if is_lavapipe { Target::Lavapipe } else { Target::Card } }
    }
}

impl Processor for Gpu {
    fn runner(&self, system: Arc<System>, flowchart: Arc<Flowchart>) -> Box<dyn Runner> {
        match flowchart.float {
            Float::F32 => Box::new(GpuRunner::<f32>::new(self.clone(), system, flowchart)),
            Float::F64 => Box::new(GpuRunner::<f64>::new(self.clone(), system, flowchart)),
        }
    }
}

struct GpuRunner<R> {
    gpu: Gpu,
    system: Arc<System>,
    flowchart: Arc<Flowchart>,
    kernels: OnceLock<Kernels>,
    /// The limit on a pool's capacity. It falls each time that the device runs out of memory.
    max_slots: AtomicUsize,
    /// Sessions that hold no point, for the next run to use.
    idle: Arc<Mutex<Vec<Session<R>>>>,
}

impl<R: Real> Keeper for Mutex<Vec<Session<R>>> {
    fn let_go(&self) {
        lock(self).clear();
    }
}

impl<R: Real> Runner for GpuRunner<R> {
    fn prepare(&self) {
        if let Ok(connection) = self.gpu.card.connection() {
            on_device(|| connection.pipelines.prepare(self.kernels().all())).ok();
        }
    }

    fn run(&self, port: &mut dyn Port) -> Result<()> {
        let (card, kernels) = (&self.gpu.card, self.kernels());
        let mut ledger = Ledger::new(self.flowchart.entry.len());
        let (mut failures, mut cause) = (0, String::new());
        while failures < TRIES {
            let connection = card.connection()?;
            let capacity = self.capacity(&connection.device.limits(), port.expected() + ledger.lost());
            let suits = |session: &Session<R>| {
                session.pool.capacity >= capacity && Arc::ptr_eq(&session.pool.connection, &connection)
            };
            let open = || {
                #[cfg(test)]
                super::tests::limit_memory(card, &connection, capacity);
                let pool =
                    Pool::new(connection.clone(), kernels, &self.flowchart, &self.system.layout, capacity)?;
                Ok(Session::new(pool, kernels, &self.flowchart, failures))
            };
            let known = lock(&self.idle).pop().filter(suits);
            let mut has_progressed = false;
            let outcome = known.map_or_else(|| on_device(open), Ok).and_then(|mut session| {
                let mut run =
                    Run { card, kernels, ledger: &mut ledger, port, has_progressed: &mut has_progressed };
                session.serve(&mut run).map(|()| session)
            });
            match outcome {
                Ok(session) => {
                    lock(&self.idle).push(session);
                    return Ok(());
                }
                Err(Failure::Port(error)) => return Err(error),
                Err(Failure::Device(reported)) => cause = reported,
            }
            if connection.has_run_out_of_memory() && capacity > 1 {
                self.max_slots.fetch_min(capacity.div_ceil(SHRINKING), Ordering::Relaxed);
                cause = "it ran out of memory, so it will hold fewer points at once".into();
            } else {
                failures = if has_progressed { 1 } else { failures + 1 };
                // Later errors are only symptoms of the first.
                cause = connection.check().err().unwrap_or(cause);
            }
            ledger.take_back();
            card.abandon(&connection, &cause);
        }
        Err(card.given_up(&cause))
    }
}

impl<R: Real> GpuRunner<R> {
    fn new(gpu: Gpu, system: Arc<System>, flowchart: Arc<Flowchart>) -> Self {
        let idle: Arc<Mutex<Vec<Session<R>>>> = Arc::default();
        gpu.card.add_keeper(Arc::downgrade(&idle) as _);
        Self {
            gpu,
            system,
            flowchart,
            kernels: OnceLock::new(),
            max_slots: AtomicUsize::new(MAX_SLOTS),
            idle,
        }
    }

    fn kernels(&self) -> &Kernels {
        self.kernels.get_or_init(|| Kernels::new(&self.system, &self.flowchart, self.gpu.target))
    }

    /// The number of slots to allocate for `points` points. It is limited by memory, and to a few slots for each thread
    /// that this kind of device can run at once.
    fn capacity(&self, limits: &wgpu::Limits, points: usize) -> usize {
        let adapter = &self.gpu.card.adapter;
        let (max_slots, max_bytes) = match () {
            () if adapter.is_discrete() => (MAX_SLOTS, 512 << 20),
            () if adapter.is_hardware() => (1 << 16, 256 << 20),
            () => (1 << 14, 64 << 20),
        };
        let max_bytes = limits.max_storage_buffer_binding_size.min(limits.max_buffer_size).min(max_bytes);
        let slot_bytes = self.flowchart.slot_length(&self.system.layout) * size_of::<R>();
        let max_slots = max_slots.min(self.max_slots.load(Ordering::Relaxed));
        points.next_power_of_two().min(max_slots).min(max_bytes as usize / slot_bytes).max(1)
    }
}
