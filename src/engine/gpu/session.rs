//! The host's submission loop. Each submission releases finished points, admits new ones, and runs some rounds.

use std::collections::VecDeque;
use std::time::Instant;

use bytemuck::Zeroable;

use super::card::{Card, Usage};
use super::commands::{Control, GROUP_SIZE, Orders, StageOrder, stamp_of};
use super::ledger::Ledger;
use super::pace::{MIN_ATTEMPTS, Observation, Pace, interval};
use super::pool::{FRAMES, Pool, Submitted, Work};
use super::recovery;
use super::source::Kernels;
use crate::engine::real::Real;
use crate::engine::{Flowchart, MAX_STAGES, Port, Rows, Stage, StageId};
use crate::error::{Error, Result};
use crate::record::Mode;

/// The largest dispatch that every device supports, in threads.
const MAX_THREADS: usize = 65_535 * GROUP_SIZE;

/// The number of values that are passed to the port at once: few enough to stay in the cache.
const PASSED_AT_ONCE: usize = 16_384;

pub enum Failure {
    Device(String),
    Port(Error),
}

pub fn on_device<T>(call: impl FnOnce() -> Result<T, String>) -> Result<T, Failure> {
    recovery::on_device(call).map_err(Failure::Device)
}

/// What a session works with in one run.
pub struct Run<'a, R> {
    pub card: &'a Card,
    pub kernels: &'a Kernels,
    pub ledger: &'a mut Ledger<R>,
    pub port: &'a mut dyn Port,
    pub has_progressed: &'a mut bool,
}

/// A pool, and what the host knows of its queues.
pub struct Session<R> {
    pub pool: Pool,
    /// The number of values in an uploaded row, including the slot number.
    entry_length: usize,
    pace: Pace,
    /// The stages of each half of a round: first those that are neither segments nor exits, then the segments.
    halves: [Vec<usize>; 2],
    exits: Vec<Exit>,
    /// For each stage, whether it is a segment that follows a verdict, to take statistics or samples.
    is_final: Vec<bool>,
    /// The control block of the last submission that has been read.
    control: Control,
    /// For each stage, the number of rounds from one dispatch to the next.
    intervals: [u32; MAX_STAGES],
    submissions: u32,
    /// The number of rounds since the port ran out of points to supply.
    closing_rounds: usize,
    /// The number of points admitted so far, modulo 2³².
    admitted: u32,
    /// The number of admitted points that are known to have reached an exit, modulo 2³².
    arrived: u32,
    /// Buffers for the rows in each direction, reused to avoid allocation.
    rows_up: Vec<R>,
    rows_down: Rows,
}

struct Exit {
    stage: usize,
    /// The number of values in a downloaded row, including the slot number.
    row_length: usize,
    /// The number of entries of the exit's queue whose rows have been requested.
    asked: u32,
}

/// A submission whose answer has not yet been read.
struct Pending {
    submitted: Submitted,
    orders: Orders,
    rounds: usize,
    /// The number of points that the host believed to be in progress.
    points: usize,
    /// The session's count of admitted points, including this submission's.
    admitted: u32,
    begun: Instant,
}

impl<R: Real> Session<R> {
    pub fn new(pool: Pool, kernels: &Kernels, flowchart: &Flowchart, failures: usize) -> Self {
        let (mut halves, mut exits) = ([Vec::new(), Vec::new()], Vec::new());
        for (stage, kind) in flowchart.stages.iter().enumerate() {
            match kind {
                Stage::Exit(vars) => exits.push(Exit { stage, row_length: 1 + vars.len(), asked: 0 }),
                Stage::Integrate(_) => halves[1].push(stage),
                _ => halves[0].push(stage),
            }
        }
        let is_final = |stage: &Stage| {
            stage.method().is_some_and(|method| matches!(method.mode, Mode::Statistics | Mode::Sampling))
        };
        let mut pace = Pace::new(kernels.operations_per_attempt);
        for _ in 0..failures {
            pace.slow_down();
        }
        Self {
            pool,
            entry_length: 1 + flowchart.entry.len(),
            pace,
            halves,
            exits,
            is_final: flowchart.stages.iter().map(is_final).collect(),
            control: Control::zeroed(),
            intervals: [1; MAX_STAGES],
            submissions: 0,
            closing_rounds: 0,
            admitted: 0,
            arrived: 0,
            rows_up: Vec::new(),
            rows_down: Rows::default(),
        }
    }

    /// Keeps up to `FRAMES` submissions in flight, until the device holds no point and the port supplies none.
    pub fn serve(&mut self, run: &mut Run<R>) -> Result<(), Failure> {
        let mut pending = VecDeque::new();
        self.intervals.fill(1);
        loop {
            run.port.go_on().map_err(Failure::Port)?;
            if pending.len() < FRAMES
                && let Some(submission) = self.submit(run)?
            {
                pending.push_back(submission);
            } else if let Some(oldest) = pending.pop_front() {
                self.collect(&oldest, run)?;
            } else {
                return Ok(());
            }
        }
    }

    /// Queues the next submission, which admits the points that fit and requests the rows known to wait at the exits.
    /// Returns `None` if, as far as the host knows, there is nothing to do.
    fn submit(&mut self, run: &mut Run<R>) -> Result<Option<Pending>, Failure> {
        let at_work = self.admitted.wrapping_sub(self.arrived) as usize;
        let room = (self.pool.capacity - run.ledger.held())
            .min(self.pace.max_points().saturating_sub(at_work))
            .min(self.pool.room_up / self.entry_length);
        self.rows_up.clear();
        let admitted = run.ledger.admit(run.port, room, &mut self.rows_up);
        self.admitted = self.admitted.wrapping_add(admitted as u32);

        let closing = (admitted == 0 && room > 0).then_some(self.closing_rounds);
        if closing.is_some() {
            // The slowest point now determines the run's time, so every rule is dispatched in every round.
            self.intervals.fill(1);
        }
        let rounds = if at_work + admitted == 0 { 1 } else { self.pace.rounds(closing) };
        let mut orders = self.orders_for_rounds(run.kernels, rounds);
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
        self.closing_rounds = closing.map_or(0, |earlier| earlier + rounds);
        let (rows, bytes_leaving) = (bytemuck::cast_slice(&self.rows_up), outputs * size_of::<R>());
        let work = Work {
            rows,
            admitting: self.rows_up.len(),
            releasing,
            bytes_leaving,
            halves: &self.halves,
            rounds,
            #[cfg(test)]
            is_discarded: false,
        };
        #[cfg(test)]
        let work = super::tests::inject_fault(run.card, &self.pool.connection, &mut orders, work);
        let begun = Instant::now();
        let submitted = on_device(|| self.pool.submit(&orders, &work))?;
        Ok(Some(Pending {
            submitted,
            orders,
            rounds,
            points: at_work + admitted,
            admitted: self.admitted,
            begun,
        }))
    }

    fn orders_for_rounds(&self, kernels: &Kernels, rounds: usize) -> Orders {
        let submission = self.submissions.wrapping_add(1);
        let mut orders = Orders {
            submission,
            stamp: stamp_of(submission),
            pace: self.pace.attempts(rounds),
            ..Orders::zeroed()
        };
        for (half, stages) in self.halves.iter().enumerate() {
            for &stage in stages {
                let (threads, cost) = (kernels.stages[stage].threads, kernels.stages[stage].cost);
                let min_attempts = if half == 1 { MIN_ATTEMPTS as f64 } else { 0.0 };
                let limit = self.pace.width(cost + min_attempts).min(MAX_THREADS / threads) as u32;
                orders.stages[stage] = StageOrder {
                    is_segment: half as u32,
                    is_final: self.is_final[stage].into(),
                    interval: self.intervals[stage],
                    limit,
                    threads: threads as u32,
                    ..Default::default()
                };
            }
        }
        orders
    }

    /// Waits for a submission and checks its answer. Then updates the usage and the pace, and passes the rows to the port.
    fn collect(&mut self, submission: &Pending, run: &mut Run<R>) -> Result<(), Failure> {
        let waiting = on_device(|| self.pool.wait_for(&submission.submitted))?;
        let elapsed = submission.begun.elapsed();
        let answer = on_device(|| self.pool.read(&submission.submitted))?;
        let (control, values) = (answer.control(), bytemuck::cast_slice::<u8, R>(answer.rows()));
        self.audit(&control, submission).map_err(Failure::Device)?;

        let since = |total: &dyn Fn(&Control) -> u32| total(&control).wrapping_sub(total(&self.control));
        let attempts = since(&|control| control.attempts);
        run.card.add_usage(Usage {
            attempts: attempts.into(),
            offered_attempts: since(&|control| control.offered).into(),
            chain: since(&|control| control.chain).into(),
            bytes_read: size_of_val(values) as u64,
            waiting,
        });
        let overhead = |&stage: &usize| {
            f64::from(since(&|control| control.queues[stage].end)) * run.kernels.stages[stage].cost
        };
        self.pace.observe(&Observation {
            attempts: attempts.into(),
            overhead: self.halves.iter().flatten().map(overhead).sum(),
            budget: control.budget.into(),
            points: submission.points,
            rounds: submission.rounds,
            elapsed,
        });
        self.set_intervals(&control, submission.points * submission.rounds);
        self.control = control;

        for exit in &self.exits {
            let order = submission.orders.stages[exit.stage];
            let values = &values[order.first_output as usize..][..order.leaving as usize * exit.row_length];
            for values in values.chunks((PASSED_AT_ONCE / exit.row_length).max(1) * exit.row_length) {
                self.rows_down.clear();
                run.ledger
                    .release(values, exit.row_length, submission.orders.stamp, &mut self.rows_down)
                    .map_err(Failure::Device)?;
                run.port.receive(StageId(exit.stage), &self.rows_down).map_err(Failure::Port)?;
                *run.has_progressed = true;
            }
        }
        Ok(())
    }

    /// Sets how often each rule is dispatched, from the entries that its queue has had since the last answer. `possible` is
    /// the number that it would have had if every point needed it in every round.
    fn set_intervals(&mut self, control: &Control, possible: usize) {
        for &rule in &self.halves[0] {
            let entries = control.queues[rule].tail.wrapping_sub(self.control.queues[rule].end);
            self.intervals[rule] = interval(f64::from(entries) / possible.max(1) as f64);
        }
    }

    /// Checks that the answer is this submission's, and that every point is in some queue.
    fn audit(&mut self, control: &Control, submission: &Pending) -> Result<(), String> {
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
