//! A job's worker threads. Each either feeds one pass to one card, or runs CPU passes and stores tiles as the board
//! directs.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use super::board::{Board, Task};
use super::pass::{Kind, Pass, successor};
use super::tile::{Finished, TileRows};
use crate::compiler::System;
use crate::engine::{Exit, Inputs, Port, Rows, StageId};
use crate::error::{Error, Result};
use crate::expr::Float;
use crate::job::{Key, Schema, doubt_cell};
use crate::methods::Stepping;
use crate::record::Doubts;
use crate::study::TiledStudy;
use crate::threads::lock;

/// The smallest share of the first pass's points for one thread. Splitting fewer gains nothing, since the slowest point
/// determines the time.
const MIN_SHARE: usize = 128;
/// The smallest share in a later pass. It is larger because the slowest points there are slower still.
const MIN_LATER_SHARE: usize = 512;
/// The smallest share of the points that moved from a card to the CPU engine. They are all slow, so small shares pay.
const MIN_LONG_SHARE: usize = 64;

/// A job with at least this many points nearly always has some to redo in f64.
const LIKELY_REDO_POINTS: usize = 4096;

/// The least time between a running pass's polls for whether the job has been cancelled.
const ASKING_INTERVAL: Duration = Duration::from_millis(50);

pub type Keep<'a> = dyn Fn(usize, &mut Vec<f64>) -> Result<()> + Sync + 'a;

#[derive(Clone, Copy)]
pub enum Role {
    Host,
    Card { pass: usize, card: usize },
}

/// What all the threads of a job work with.
pub struct Workers<'a> {
    pub study: &'a dyn TiledStudy,
    pub system: &'a System,
    pub passes: &'a [Pass],
    pub inputs: Inputs<'a>,
    pub board: &'a Board<'a>,
    pub schema: &'a Schema,
    pub host_threads: usize,
    /// The most points that a host thread takes before it finishes them all and looks for other work.
    pub longest_run: usize,
    pub keep: &'a Keep<'a>,
    pub note_finished: &'a (dyn Fn(usize) -> Result<()> + Sync),
    /// The number of points that were finished with host analysis.
    pub reasoned: AtomicUsize,
    /// The points that have moved from a card to the CPU engine.
    pub continued: AtomicUsize,
    /// The cell buffers of stored tiles, kept for reuse. Allocating fresh memory costs as much as filling it.
    pub spare_cells: Mutex<Vec<Vec<f64>>>,
}

/// Ends the job if its thread panics, since the others would wait for that thread's points.
struct Watch<'a>(&'a Board<'a>);

impl Drop for Watch<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.0.fail(Error::Run("a thread has failed".into()));
        }
    }
}

impl Workers<'_> {
    /// Runs the board's tasks in the given role until the job ends. Returns the time that was spent on tasks.
    pub fn work(&self, role: Role) -> Duration {
        let _watch = Watch(self.board);
        let serves = |number: usize| match (role, &self.passes[number]) {
            (Role::Card { pass, .. }, _) => pass == number,
            (Role::Host, pass) => !pass.is_on_cards,
        };
        if let Role::Card { pass: pass @ 1.., card } = role {
            self.prepare(pass, card);
        }
        let mut busy = Duration::ZERO;
        while let Some(task) = self.board.next_task(matches!(role, Role::Host), serves) {
            let begun = Instant::now();
            let outcome = match task {
                Task::Store(rows) => self.store(rows),
                Task::Pass(pass) => {
                    let outcome = self.run_pass(pass, role);
                    self.board.end_pass(pass);
                    outcome
                }
            };
            if let Err(error) = outcome {
                self.board.fail(error);
            }
            busy += begun.elapsed();
        }
        busy
    }

    /// Compiles a later pass's kernels while the earlier ones run, as soon as they are likely to be needed.
    fn prepare(&self, pass: usize, card: usize) {
        let is_likely = self.passes[pass].is_redo && self.board.points() >= LIKELY_REDO_POINTS;
        if is_likely || self.board.await_first_point(pass) {
            self.passes[pass].program.runners[card].prepare();
        }
    }

    fn store(&self, rows: TileRows) -> Result<()> {
        let (tile, mut cells) = (rows.number, lock(&self.spare_cells).pop().unwrap_or_default());
        rows.fill(&mut cells, self.schema.width(), |pass, doubts, values, cells| {
            let (accuracy, mut row) = (self.passes[pass].accuracy, self.schema.row(cells));
            self.study.write_row(self.system, accuracy.float, values, &mut row);
            row.set(Key::Precision, accuracy.float.pick(0.0, 1.0));
            row.set(Key::Doubt, doubt_cell(doubts));
            row.set(Key::Method, (accuracy.stepping == Stepping::Implicit).into());
        });
        (self.keep)(tile, &mut cells)?;
        lock(&self.spare_cells).push(cells);
        self.board.note_stored(tile);
        Ok(())
    }

    /// The number of a pass's waiting points that one of `sharers` threads takes: an equal part, but at least the minimum
    /// share.
    fn share(&self, pass: usize, sharers: usize) -> usize {
        let least = match self.passes[pass].kind {
            _ if pass == 0 => MIN_SHARE,
            Kind::Continuation => MIN_LONG_SHARE,
            _ => MIN_LATER_SHARE,
        };
        self.board.waiting(pass).div_ceil(sharers).max(least)
    }

    fn run_pass(&self, pass: usize, role: Role) -> Result<()> {
        let runners = &self.passes[pass].program.runners;
        let (runner, share, quota) = match role {
            Role::Card { card, .. } => {
                let share = self.share(pass, runners.len());
                // A later pass takes only one share in each run. Otherwise a trickle of new points would keep it running,
                // on a nearly idle card, throughout the job.
                (card, share, if pass == 0 { usize::MAX } else { share })
            }
            Role::Host => (0, self.share(pass, self.host_threads).min(self.longest_run), self.longest_run),
        };
        let (stores, asked) = (matches!(role, Role::Host), Instant::now());
        runners[runner].run(&mut PassPort { workers: self, pass, share, quota, stores, asked })
    }

    /// Adds finished points' rows to their tiles.
    fn file(&self, pass: usize, float: Float, mut finished: &[Finished]) {
        if let Err(error) = (self.note_finished)(finished.len()) {
            self.board.fail(error);
        }
        while let Some(first) = finished.first() {
            let tile = self.board.tile_of(first.point);
            let count = finished.iter().take_while(|row| tile.points.contains(&row.point)).count();
            if let Some(rows) = tile.add(pass, float, &finished[..count]) {
                self.board.close(&tile, rows);
            }
            finished = &finished[count..];
        }
    }
}

/// The port through which a running flowchart takes points from the board, and returns their rows.
struct PassPort<'a> {
    workers: &'a Workers<'a>,
    pass: usize,
    /// The most points to take at once.
    share: usize,
    /// The number of points that this run may still take.
    quota: usize,
    stores: bool,
    /// When this run last polled for whether the job has been cancelled.
    asked: Instant,
}

impl Port for PassPort<'_> {
    fn expected(&self) -> usize {
        self.share
    }

    fn go_on(&mut self) -> Result<()> {
        if self.asked.elapsed() < ASKING_INTERVAL {
            return Ok(());
        }
        self.asked = Instant::now();
        (self.workers.note_finished)(0)
    }

    fn supply(&mut self, room: usize, rows: &mut Rows) {
        let Workers { system, inputs, board, .. } = self.workers;
        let Pass { accuracy, kind, is_redo, card_budget, .. } = self.workers.passes[self.pass];
        let taken = board.take(self.pass, room.min(self.share).min(self.quota));
        self.quota -= taken.points.len();
        rows.points.extend(&taken.points);
        if kind == Kind::Continuation {
            self.workers.continued.fetch_add(taken.points.len(), Ordering::Relaxed);
            return rows.values.extend(taken.values);
        }
        let mut scratch = Vec::new();
        for (point, carried) in taken.iter() {
            let doubts = rows.values.len();
            rows.values.push(0.0);
            inputs.append(point, &mut scratch, &mut rows.values);
            rows.values[doubts] = accuracy.starting_doubts(system, &rows.values[doubts + 1..]).code();
            // A point from an earlier pass carries its doubts first. They choose its budget on a card, and only a redo
            // takes the values after them.
            let (cause, carried) = carried
                .split_first()
                .map_or((Doubts::NONE, carried), |(&code, rest)| (Doubts::of(code), rest));
            rows.values.extend(carried.iter().filter(|_| is_redo));
            rows.values.extend(card_budget.map(|budget| budget.steps(cause)));
        }
    }

    fn receive(&mut self, stage: StageId, rows: &Rows) -> Result<()> {
        let Workers { board, passes, .. } = *self.workers;
        let (pass, exit) = (&passes[self.pass], Exit::of(stage).expect("a tiled study makes no reports"));
        if let Some(next) = successor(passes, self.pass, exit) {
            // The implicit method starts from the beginning, so a stiff point carries no values.
            let carried = if exit == Exit::Stiff { 0 } else { usize::MAX };
            rows.iter()
                .for_each(|(point, row)| board.hand_on(next, point, row.iter().copied().take(carried)));
            return Ok(());
        }
        assert_eq!(exit, Exit::Finished, "a program leaves only for a pass that the job has");
        let finished =
            rows.iter().map(|(point, row)| Finished { point, doubts: Doubts::of(row[0]), row: &row[1..] });
        let finished: Vec<Finished> = finished.collect();
        if pass.kind == Kind::WithHost {
            self.workers.reasoned.fetch_add(finished.len(), Ordering::Relaxed);
        }
        self.workers.file(self.pass, pass.accuracy.float, &finished);
        while self.stores
            && let Some(rows) = board.take_whole_tile()
        {
            self.workers.store(rows)?;
        }
        Ok(())
    }
}
