//! Runs a flowchart on one thread: admits points to slots, serves each stage's queue, and returns the finished rows.

use std::sync::{Arc, OnceLock};

use fearless_simd::Simd;

use super::block::Kernel;
use super::feed::Feed;
use super::lanes::{Lanes, Real};
use super::queues::{Queues, Slots};
use super::rule::{CompiledRule, RuleRows};
use crate::compiler::System;
use crate::engine::flowchart::slot_offset;
use crate::engine::{Flowchart, Port, Rows, Stage, StageId};
use crate::error::Result;
use crate::expr::Var;

/// The most slots in a pool: enough for every busy stage to fill a wide block, and few enough to stay in the cache.
const MAX_SLOTS: usize = 1024;
/// The memory for a pool's slots. Large slots reduce their number, but not below `MIN_SLOTS`, which fills a wide block.
const MAX_BYTES: usize = 16 << 20;
const MIN_SLOTS: usize = 128;

/// A flowchart with its stages' tapes, each compiled when a point first needs it.
pub struct Compiled {
    system: Arc<System>,
    pub flowchart: Arc<Flowchart>,
    kernels: Vec<OnceLock<Kernel>>,
    rules: Vec<OnceLock<CompiledRule>>,
    /// The slot offsets of the values that a point arrives with.
    entry: Vec<usize>,
    /// For each stage, the slot offsets of the values that it sends to the port.
    exits: Vec<Vec<usize>>,
}

impl Compiled {
    pub fn new(system: Arc<System>, flowchart: Arc<Flowchart>) -> Self {
        let stages = &flowchart.stages;
        let offsets = |vars: &[Var]| vars.iter().map(|&var| slot_offset(&system.layout, var)).collect();
        let exit = |stage: &Stage| match stage {
            Stage::Exit(row) | Stage::Report { row, .. } => offsets(row),
            _ => Vec::new(),
        };
        Self {
            kernels: stages.iter().map(|_| OnceLock::new()).collect(),
            rules: stages.iter().map(|_| OnceLock::new()).collect(),
            entry: offsets(&flowchart.entry),
            exits: stages.iter().map(exit).collect(),
            system,
            flowchart,
        }
    }
}

pub fn run<S: Simd, R: Real>(simd: S, compiled: &Compiled, port: &mut dyn Port) -> Result<()> {
    // Handling an event is a long chain of dependent operations. With short vectors, a second vector in the narrow block
    // therefore costs almost no extra time.
    if const { Lanes::<S, R, 1>::IS_AVX_512 } {
        run_with::<S, R, 1>(simd, compiled, port)
    } else {
        run_with::<S, R, 2>(simd, compiled, port)
    }
}

/// Runs until no point is left. All other stages are served first, so that the segments' queues fill up, and then the
/// segment stage with the most points. `NARROW` is the number of vectors in a narrow block.
fn run_with<S: Simd, R: Real, const NARROW: usize>(
    simd: S,
    compiled: &Compiled,
    port: &mut dyn Port,
) -> Result<()> {
    let stages = &compiled.flowchart.stages;
    let mut pool = Pool::<R>::new(compiled);
    let mut rule_rows: Vec<RuleRows<S, R, NARROW>> = stages.iter().map(|_| RuleRows::default()).collect();
    let mut feeds: Vec<Option<Feed<S, R, NARROW>>> = stages.iter().map(|_| None).collect();
    loop {
        port.go_on()?;
        pool.admit(port);
        let mut has_served = false;
        for (index, stage) in stages.iter().enumerate() {
            if pool.queues.waiting[index].is_empty() {
                continue;
            }
            match stage {
                Stage::Integrate(_) => continue,
                Stage::Count { then } => pool.apply(index, *then, |slot| {
                    compiled.flowchart.samples.count(&compiled.system.layout, slot)
                }),
                Stage::Host(call) => pool.apply(index, call.then, |slot| call.apply(&compiled.system, slot)),
                Stage::Exit(_) => {
                    pool.send_rows(index, port)?;
                    pool.free.extend(pool.queues.waiting[index].drain(..));
                }
                Stage::Report { then, .. } => {
                    pool.send_rows(index, port)?;
                    pool.apply(index, *then, |_| ());
                }
                Stage::Rule(routine) => {
                    let compile = || CompiledRule::new(routine, &compiled.system.layout, R::FLOAT);
                    let rule = compiled.rules[index].get_or_init(compile);
                    rule_rows[index].serve(simd, rule, index, &mut pool.slots, &mut pool.queues);
                }
            }
            has_served = true;
        }
        if has_served {
            continue;
        }
        let load =
            |index: usize| pool.queues.waiting[index].len() + feeds[index].as_ref().map_or(0, Feed::busy);
        let Some(fullest) =
            (0..stages.len()).filter(|&index| load(index) > 0).max_by_key(|&index| load(index))
        else {
            return Ok(());
        };
        let feed = feeds[fullest].get_or_insert_with(|| {
            let method = stages[fullest].method().expect("only segments are left waiting");
            let kernel = compiled.kernels[fullest].get_or_init(|| Kernel::new(&compiled.system, method));
            Feed::new(simd, kernel, &compiled.flowchart, fullest)
        });
        feed.serve(&mut pool.slots, &mut pool.queues);
    }
}

struct Pool<'c, R> {
    compiled: &'c Compiled,
    slots: Slots<R>,
    queues: Queues,
    capacity: usize,
    /// The point in each allocated slot.
    points: Vec<usize>,
    /// The allocated slots whose points have left.
    free: Vec<usize>,
    rows: Rows,
}

impl<'c, R: Real> Pool<'c, R> {
    fn new(compiled: &'c Compiled) -> Self {
        let length = compiled.flowchart.slot_length(&compiled.system.layout);
        Self {
            compiled,
            slots: Slots::new(length),
            queues: Queues::new(compiled.flowchart.stages.len()),
            capacity: (MAX_BYTES / (length * size_of::<R>())).clamp(MIN_SLOTS, MAX_SLOTS),
            points: Vec::new(),
            free: Vec::new(),
            rows: Rows::default(),
        }
    }

    fn admit(&mut self, port: &mut dyn Port) {
        let room = self.capacity - self.points.len() + self.free.len();
        // Points are admitted in large groups, so that they fill the lanes of their first rules.
        if room < self.capacity / 4 {
            return;
        }
        self.rows.clear();
        port.supply(room, &mut self.rows);
        for (point, values) in self.rows.iter() {
            let slot = self.free.pop().unwrap_or_else(|| {
                self.points.push(point);
                self.slots.add()
            });
            self.points[slot] = point;
            let place = self.slots.get_mut(slot);
            for (&offset, &value) in self.compiled.entry.iter().zip(values) {
                place[offset] = R::of(value);
            }
            self.queues.send(slot, Flowchart::START);
        }
    }

    fn send_rows(&mut self, stage: usize, port: &mut dyn Port) -> Result<()> {
        self.rows.clear();
        for &slot in &self.queues.waiting[stage] {
            let place = self.slots.get(slot);
            self.rows.points.push(self.points[slot]);
            self.rows.values.extend(self.compiled.exits[stage].iter().map(|&offset| place[offset].into()));
        }
        port.receive(StageId(stage), &self.rows)
    }

    /// Applies `work` to each slot that waits for `stage`, and sends the slot to the stage `then`.
    fn apply(&mut self, stage: usize, then: StageId, work: impl Fn(&mut [R])) {
        while let Some(slot) = self.queues.waiting[stage].pop_front() {
            work(self.slots.get_mut(slot));
            self.queues.send(slot, then);
        }
    }
}
