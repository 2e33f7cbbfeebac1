//! Keeps a card fed: each submission lets finished points out, lets new ones in, and runs some rounds.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Instant;

use bytemuck::Zeroable;

use super::card::{Card, Usage};
use super::commands::{Control, GROUP_SIZE, Orders, StageOrder};
use super::ledger::Ledger;
use super::pace::Pace;
use super::pool::{FRAMES, Pool, Submitted, Work};
use super::source::{Kernels, Target};
use crate::engine::{Flowchart, Port, Processor, Rows, Runner, Stage, StageId, System};
use crate::error::{Error, Result};
use crate::expr::Float;
use crate::threads::lock;

/// How often in a row a device may fail before that is reported.
pub(super) const TRIES: usize = 3;
/// Every device can dispatch so many threads.
const MOST_THREADS: usize = 65_535 * GROUP_SIZE;

#[derive(Clone)]
pub struct Gpu {
    pub card: Arc<Card>,
    pub(in crate::engine) target: Target,
}

impl Gpu {
    pub fn new(card: Arc<Card>) -> Self {
        let is_lavapipe = card.adapter.info.name.starts_with("llvmpipe");
        Self { card, target: if is_lavapipe { Target::Lavapipe } else { Target::Card } }
    }
}

impl Processor for Gpu {
    fn runner(&self, system: Arc<System>, flowchart: Arc<Flowchart>) -> Box<dyn Runner> {
        Box::new(GpuRunner {
            gpu: self.clone(),
            system,
            flowchart,
            kernels: OnceLock::new(),
            idle: Mutex::default(),
        })
    }
}

struct GpuRunner {
    gpu: Gpu,
    system: Arc<System>,
    flowchart: Arc<Flowchart>,
    kernels: OnceLock<Kernels>,
    /// Sessions that hold no point, for the next run to use.
    idle: Mutex<Vec<Session>>,
}

enum Failure {
    Device(String),
    Port(Error),
}

/// wgpu may panic, and not only report, when a device is lost.
fn on_device<T>(call: impl FnOnce() -> Result<T, String>) -> Result<T, Failure> {
    let outcome = catch_unwind(AssertUnwindSafe(call));
    outcome.unwrap_or_else(|_| Err("the device was lost".into())).map_err(Failure::Device)
}

impl Runner for GpuRunner {
    fn run(&self, port: &mut dyn Port) -> Result<()> {
        let card = &self.gpu.card;
        let kernels =
            self.kernels.get_or_init(|| Kernels::new(&self.system, &self.flowchart, self.gpu.target));
        let mut ledger = Ledger::new(self.flowchart.entry.len());
        let (mut failures, mut cause) = (0, String::new());
        while failures < TRIES {
            let connection = card.connection()?;
            let capacity = self.capacity(&connection.device.limits(), port.expected() + ledger.lost());
            let suits = |session: &Session| {
                session.pool.capacity >= capacity && Arc::ptr_eq(&session.pool.connection, &connection)
            };
            let open = || {
                let pool =
                    Pool::new(connection.clone(), kernels, &self.flowchart, &self.system.layout, capacity)?;
                Ok(Session::new(pool, kernels, &self.flowchart, failures))
            };
            let known = lock(&self.idle).pop().filter(suits);
            let mut has_progressed = false;
            let outcome = known.map_or_else(|| on_device(open), Ok).and_then(|mut session| {
                let mut run = Run {
                    runner: self,
                    kernels,
                    ledger: &mut ledger,
                    port,
                    has_progressed: &mut has_progressed,
                };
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
            failures = if has_progressed { 1 } else { failures + 1 };
            ledger.take_back();
            card.abandon(&connection);
        }
        Err(Error::Run(format!(
            "{} failed {TRIES} times in a row: {cause}\nFinished tiles are kept, and the same command goes on from them.",
            card.adapter.name()
        )))
    }
}

impl GpuRunner {
    /// The slots for so many points: a few for each thread that the device can hold, if memory allows.
    fn capacity(&self, limits: &wgpu::Limits, points: usize) -> usize {
        let adapter = &self.gpu.card.adapter;
        let (most_slots, most_bytes) = match () {
            () if adapter.is_discrete() => (1 << 18, 512 << 20),
            () if adapter.is_hardware() => (1 << 16, 256 << 20),
            () => (1 << 14, 64 << 20),
        };
        let most_bytes = limits.max_storage_buffer_binding_size.min(limits.max_buffer_size).min(most_bytes);
        let slot_bytes = self.flowchart.slot_length(&self.system.layout) * self.flowchart.float.bytes();
        points.next_power_of_two().min(most_slots).min(most_bytes as usize / slot_bytes).max(1)
    }
}

/// What a session works with in one run.
struct Run<'a> {
    runner: &'a GpuRunner,
    kernels: &'a Kernels,
    ledger: &'a mut Ledger,
    port: &'a mut dyn Port,
    has_progressed: &'a mut bool,
}

/// A pool, and what the host knows of its queues.
struct Session {
    pool: Pool,
    pace: Pace,
    halves: [Vec<usize>; 2],
    exits: Vec<Exit>,
    /// As of the last submission that has been read.
    control: Control,
    submissions: u32,
    /// Points that have been let in, and those of them that are known to have reached an exit.
    admitted: u32,
    arrived: u32,
    rows: Rows,
}

struct Exit {
    stage: usize,
    /// With the slot's number.
    row_length: usize,
    /// Entries of its queue that have been asked for.
    asked: u32,
}

struct InFlight {
    submitted: Submitted,
    orders: Orders,
    rounds: usize,
    admitted: u32,
    begun: Instant,
}

impl Session {
    fn new(pool: Pool, kernels: &Kernels, flowchart: &Flowchart, failures: usize) -> Self {
        let (mut halves, mut exits) = ([Vec::new(), Vec::new()], Vec::new());
        for (stage, kind) in flowchart.stages.iter().enumerate() {
            match kind {
                Stage::Exit(vars) => exits.push(Exit { stage, row_length: 1 + vars.len(), asked: 0 }),
                Stage::Integrate(_) => halves[1].push(stage),
                Stage::Rule(_) | Stage::Count { .. } => halves[0].push(stage),
            }
        }
        let mut pace = Pace::new(kernels.operations_per_turn);
        for _ in 0..failures {
            pace.slow_down();
        }
        let (control, rows) = (Control::zeroed(), Rows::default());
        Self { pool, pace, halves, exits, control, submissions: 0, admitted: 0, arrived: 0, rows }
    }

    fn serve(&mut self, run: &mut Run) -> Result<(), Failure> {
        let mut in_flight = VecDeque::new();
        loop {
            if in_flight.len() < FRAMES
                && let Some(submission) = self.submit(run)?
            {
                in_flight.push_back(submission);
            } else if let Some(oldest) = in_flight.pop_front() {
                self.collect(&oldest, run)?;
            } else {
                return Ok(());
            }
        }
    }

    /// None if, for all that the host knows, there is nothing to do.
    fn submit(&mut self, run: &mut Run) -> Result<Option<InFlight>, Failure> {
        let flowchart = &run.runner.flowchart;
        let row_length = 1 + flowchart.entry.len();
        let at_work = self.admitted.wrapping_sub(self.arrived) as usize;
        let room = (self.pool.capacity - run.ledger.held())
            .min(self.pace.most_points().saturating_sub(at_work))
            .min(self.pool.room_up / row_length);
        let admitted = run.ledger.admit(run.port, room, &mut self.rows.values);
        self.admitted = self.admitted.wrapping_add(admitted as u32);

        let mut orders = self.orders_for_rounds(run.kernels);
        orders.admitted = admitted as u32;
        let (mut releasing, mut outputs) = (Vec::new(), 0);
        for exit in &mut self.exits {
            let waiting = self.control.queues[exit.stage].tail.wrapping_sub(exit.asked) as usize;
            let leaving = waiting.min((self.pool.room_down - outputs) / exit.row_length);
            let order = &mut orders.stages[exit.stage];
            (order.first_leaving, order.leaving, order.first_output) =
                (exit.asked, leaving as u32, outputs as u32);
            releasing.push((exit.stage, leaving * exit.row_length));
            exit.asked = exit.asked.wrapping_add(leaving as u32);
            outputs += leaving * exit.row_length;
        }
        if at_work + admitted + outputs == 0 {
            return Ok(None);
        }
        self.submissions = orders.submission;

        let rounds = if at_work + admitted == 0 { 1 } else { self.pace.rounds(admitted > 0 || room == 0) };
        let singles: Vec<f32>;
        let rows = match flowchart.float {
            Float::F32 => {
                singles = self.rows.values.iter().map(|&value| value as f32).collect();
                bytemuck::cast_slice(&singles)
            }
            Float::F64 => bytemuck::cast_slice(&self.rows.values),
        };
        let bytes_leaving = outputs * flowchart.float.bytes();
        let work = Work {
            rows,
            admitting: admitted * row_length,
            releasing,
            bytes_leaving,
            halves: &self.halves,
            rounds,
        };
        #[cfg(test)]
        super::tests::inject_fault(&run.runner.gpu.card, &self.pool.connection, &mut orders);
        let begun = Instant::now();
        let submitted = on_device(|| self.pool.submit(&orders, &work))?;
        Ok(Some(InFlight { submitted, orders, rounds, admitted: self.admitted, begun }))
    }

    fn orders_for_rounds(&self, kernels: &Kernels) -> Orders {
        let submission = self.submissions.wrapping_add(1);
        let mut orders = Orders { submission, pace: self.pace.turns(), ..Orders::zeroed() };
        for (half, stages) in self.halves.iter().enumerate() {
            for &stage in stages {
                let (threads, cost) = (kernels.stages[stage].threads, kernels.stages[stage].cost);
                let limit = self.pace.width(cost).min(MOST_THREADS / threads) as u32;
                orders.stages[stage] = StageOrder {
                    is_segment: half as u32,
                    limit,
                    threads: threads as u32,
                    ..Default::default()
                };
            }
        }
        orders
    }

    fn collect(&mut self, submission: &InFlight, run: &mut Run) -> Result<(), Failure> {
        let float = run.runner.flowchart.float;
        let waiting = on_device(|| self.pool.wait_for(&submission.submitted))?;
        let elapsed = submission.begun.elapsed();
        let decode = |control: Control, bytes: &[u8]| -> (Control, Vec<f64>) {
            match float {
                Float::F32 => {
                    (control, bytemuck::cast_slice(bytes).iter().map(|&value: &f32| value.into()).collect())
                }
                Float::F64 => (control, bytemuck::cast_slice(bytes).to_vec()),
            }
        };
        let (control, values) = on_device(|| self.pool.read(&submission.submitted, decode))?;
        self.audit(&control, submission).map_err(Failure::Device)?;

        let since = |total: fn(&Control) -> u32| total(&control).wrapping_sub(total(&self.control));
        let turns = since(|control| control.turns);
        run.runner.gpu.card.add_usage(Usage {
            turns: turns.into(),
            offered_turns: since(|control| control.offered).into(),
            chain: since(|control| control.chain).into(),
            waiting,
            bytes_read: (values.len() * float.bytes()) as u64,
        });
        self.pace.observe(turns, submission.rounds, elapsed);
        self.control = control;

        for exit in &self.exits {
            let order = submission.orders.stages[exit.stage];
            let rows =
                values[order.first_output as usize..].chunks(exit.row_length).take(order.leaving as usize);
            let points: Option<Vec<usize>> =
                rows.clone().map(|row| run.ledger.point_in(row[0] as usize)).collect();
            self.rows.clear();
            self.rows.points = points.ok_or(Failure::Device("a row came back from an empty slot".into()))?;
            for row in rows {
                run.ledger.release(row[0] as usize);
                self.rows.values.extend_from_slice(&row[1..]);
            }
            if !self.rows.points.is_empty() {
                *run.has_progressed = true;
                run.port.receive(StageId(exit.stage), &self.rows).map_err(Failure::Port)?;
            }
        }
        Ok(())
    }

    /// Checks that the answer is this submission's, and that every point is in some queue.
    fn audit(&mut self, control: &Control, submission: &InFlight) -> Result<(), String> {
        if control.submission != submission.orders.submission {
            return Err("a submission's answer did not come back".into());
        }
        let queue = |stage: usize| control.queues[stage];
        let waiting =
            self.halves.iter().flatten().map(|&stage| queue(stage).tail.wrapping_sub(queue(stage).end));
        self.arrived = self.exits.iter().map(|exit| queue(exit.stage).tail).fold(0, u32::wrapping_add);
        match submission.admitted.wrapping_sub(waiting.fold(self.arrived, u32::wrapping_add)) {
            0 => Ok(()),
            missing => Err(format!("the driver killed a dispatch: {missing} threads did not end")),
        }
    }
}
