//! One thread of a job: it feeds one card, or else computes, reasons and stores, as the board has need.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use super::board::{Board, Task};
use super::pass::{Method, Pass, Rules};
use super::tile::{Finished, TileRows};
use crate::analysis::accuracy::Stepping;
use crate::analysis::integrator::Integrator;
use crate::compiler::System;
use crate::engine::{Engine, Flowchart, Inputs, Port, Rows, StageId};
use crate::error::{Error, Result};
use crate::expr::Float;
use crate::job::{Device, Job, doubt_cell};
use crate::record::{Doubt, Mode};
use crate::rules::Exit;
use crate::study::TiledStudy;
use crate::threads::lock;

/// Fewer points than this take one thread no longer than two: the slowest of them sets the time.
const LEAST_SHARE: usize = 128;
/// Among points that an earlier pass has left, the slowest are slower still.
const LEAST_LATER_SHARE: usize = 512;
/// Long points are all slow, so they are shared as soon as they fill a thread's lanes twice.
const MIN_LONG_SHARE: usize = 64;
/// The reference is scalar, and gains nothing from company.
const REFERENCE_SHARE: usize = 8;
/// The points that the host reasons about at once: few enough to stay in the cache, or enough to fill a card.
const CPU_WIDTH: usize = 1024;
const CARD_WIDTH: usize = 32_768;
/// However wide that is, their records and cells take no more values than this.
const MOST_VALUES: usize = 4 << 20;
/// Few of them are at the same step, so the batches stay full for longer if there are more to begin.
const WIDTHS_IN_A_SHARE: usize = 4;

/// Among so many points, some are nearly always doubted.
const LIKELY_REDO_POINTS: usize = 4096;

const ASKING_INTERVAL: Duration = Duration::from_millis(50);

pub type Keep<'a> = dyn Fn(usize, &mut Vec<f64>) -> Result<()> + Sync + 'a;

#[derive(Clone, Copy)]
pub enum Role {
    Host { number: usize },
    Card { pass: usize, card: usize },
}

/// What all the threads of a job work with.
pub struct Workers<'a> {
    pub job: &'a Job,
    pub study: &'a dyn TiledStudy,
    pub system: &'a System,
    pub passes: &'a [Pass],
    pub inputs: Inputs<'a>,
    pub board: &'a Board<'a>,
    /// The cells in a row.
    pub width: usize,
    /// The cells of a row that stand between its doubt and its method.
    pub later: usize,
    pub host_threads: usize,
    /// The most points that a host thread takes before it finishes them all and looks for other work.
    pub longest_run: usize,
    pub keep: &'a Keep<'a>,
    pub note_finished: &'a (dyn Fn(usize) -> Result<()> + Sync),
    /// The points that the host's reasoning has finished.
    pub reasoned: AtomicUsize,
    /// The points that have moved from a card to the CPU engine.
    pub continued: AtomicUsize,
    /// Fresh memory costs as much as filling it.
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
    /// Returns the time that was not spent waiting for something to do.
    pub fn work(&self, role: Role) -> Duration {
        let _watch = Watch(self.board);
        let serves = |number: usize| match (role, &self.passes[number]) {
            (Role::Card { pass, .. }, _) => pass == number,
            (Role::Host { .. }, pass) => !pass.has_feeders(),
        };
        if let Role::Card { pass: pass @ 1.., card } = role {
            self.prepare(pass, card);
        }
        let mut busy = Duration::ZERO;
        while let Some(task) = self.board.next_task(matches!(role, Role::Host { .. }), serves) {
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
        let first = &self.passes[0];
        let is_redo = first.accuracy.is_redone && first.next.doubted == pass;
        if (is_redo && self.board.points() >= LIKELY_REDO_POINTS || self.board.await_first_point(pass))
            && let Some(rules) = self.passes[pass].rules()
        {
            rules.runners[card].prepare();
        }
    }

    fn store(&self, rows: TileRows) -> Result<()> {
        let (tile, mut cells) = (rows.number, lock(&self.spare_cells).pop().unwrap_or_default());
        rows.fill(&mut cells, self.width, |pass, doubt, row, cells| {
            let (pass, (own, marks)) = (&self.passes[pass], cells.split_at_mut(self.width - MARKS));
            match pass.method {
                Method::Rules(_) | Method::Continuation(_) => {
                    self.study.write_row(self.system, pass.accuracy, row, own)
                }
                Method::Reasoning { .. } => own.copy_from_slice(row),
            }
            let is_implicit = pass.accuracy.stepping == Stepping::Implicit;
            let is_open = is_implicit && doubt == Doubt::None;
            let doubt = if is_open { self.study.implicit_doubt(self.system, own) } else { doubt };
            marks.copy_from_slice(&[
                pass.accuracy.float.pick(0.0, 1.0),
                doubt_cell(doubt),
                is_implicit.into(),
            ]);
            if self.later > 0 {
                cells[self.width - MARKS - self.later..self.width - 1].rotate_left(self.later);
            }
        });
        (self.keep)(tile, &mut cells)?;
        lock(&self.spare_cells).push(cells);
        self.board.note_stored(tile);
        Ok(())
    }

    /// A fair part of what waits for a pass.
    fn share(&self, pass: usize, sharers: usize) -> usize {
        let least = match self.passes[pass].method {
            _ if pass == 0 => LEAST_SHARE,
            Method::Continuation(_) => MIN_LONG_SHARE,
            _ => LEAST_LATER_SHARE,
        };
        self.board.waiting(pass).div_ceil(sharers).max(least)
    }

    fn run_pass(&self, pass: usize, role: Role) -> Result<()> {
        let Rules { flowchart, runners } = match (&self.passes[pass].method, role) {
            (Method::Reasoning { engines }, Role::Host { number } | Role::Card { card: number, .. }) => {
                return self.reason(pass, &*engines[number % engines.len()]);
            }
            (Method::Rules(rules) | Method::Continuation(rules), _) => &***rules,
        };
        let (runner, share, quota) = match role {
            Role::Card { card, .. } => {
                let share = self.share(pass, runners.len());
                // A trickle of newcomers would keep a later pass running, and narrow, all through the job.
                (card, share, if pass == 0 { usize::MAX } else { share })
            }
            Role::Host { .. } => {
                (0, self.share(pass, self.host_threads).min(self.longest_run), self.longest_run)
            }
        };
        let (stores, asked) = (matches!(role, Role::Host { .. }), Instant::now());
        runners[runner].run(&mut PassPort { workers: self, pass, flowchart, share, quota, stores, asked })
    }

    fn reason(&self, number: usize, engine: &dyn Engine) -> Result<()> {
        let pass = &self.passes[number];
        let fits =
            (MOST_VALUES / (WIDTHS_IN_A_SHARE * (self.system.layout.record_length() + self.width))).max(1);
        let width = fits.min(if pass.is_on_cards { CARD_WIDTH } else { CPU_WIDTH });
        let share = if self.job.device == Device::Reference {
            REFERENCE_SHARE
        } else {
            self.share(number, self.host_threads)
        };
        let points =
            self.board.take(number, share.min(WIDTHS_IN_A_SHARE * width).min(self.longest_run)).points;

        let engine = Cancellable { engine, note_finished: self.note_finished };
        let integrator = Integrator::new(self.system, &self.job.settings, pass.accuracy, &engine);
        let own_width = self.width - MARKS;
        let (mut cells, mut doubts) =
            (vec![f64::NAN; points.len() * own_width], vec![Doubt::None; points.len()]);
        let tasks = points.iter().zip(cells.chunks_mut(own_width)).map(|(&point, cells)| {
            let mut inputs = Vec::new();
            self.inputs.append(point, &mut Vec::new(), &mut inputs);
            self.study.reason(&integrator, integrator.start_with(&inputs), cells)
        });
        integrator.run_all(tasks, width, |position, doubt| doubts[position] = doubt)?;

        let mut finished = Vec::new();
        for (position, ((&point, cells), doubt)) in
            points.iter().zip(cells.chunks(own_width)).zip(doubts).enumerate()
        {
            if integrator.is_left_as_stiff(position) {
                self.board.hand_on(pass.next.stiff, point, []);
            } else if pass.accuracy.will_redo(doubt) {
                self.board.hand_on(pass.next.doubted_and_unclear, point, []);
            } else {
                finished.push(Finished { point, doubt, row: cells });
            }
        }
        self.reasoned.fetch_add(finished.len(), Ordering::Relaxed);
        self.file(number, Float::F64, &finished);
        Ok(())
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

/// An engine that asks before each batch whether the job is still wanted.
struct Cancellable<'a> {
    engine: &'a dyn Engine,
    note_finished: &'a (dyn Fn(usize) -> Result<()> + Sync),
}

impl Engine for Cancellable<'_> {
    fn advance(&self, mode: Mode, records: &mut [f64]) -> Result<()> {
        (self.note_finished)(0).and_then(|()| self.engine.advance(mode, records))
    }
}

/// A row's marks are its precision, its doubt and its method.
const MARKS: usize = 3;

/// Joins a running flowchart to the board.
struct PassPort<'a> {
    workers: &'a Workers<'a>,
    pass: usize,
    flowchart: &'a Flowchart,
    /// The most points to take at once, and in all.
    share: usize,
    quota: usize,
    stores: bool,
    /// When the job was last asked whether it is still wanted.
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
        let Pass { accuracy, method, card_budget, .. } = &self.workers.passes[self.pass];
        let taken = board.take(self.pass, room.min(self.share).min(self.quota));
        self.quota -= taken.points.len();
        rows.points.extend(&taken.points);
        if let Method::Continuation(_) = method {
            self.workers.continued.fetch_add(taken.points.len(), Ordering::Relaxed);
            return rows.values.extend(taken.values);
        }
        let mut scratch = Vec::new();
        for (point, carried) in taken.iter() {
            let doubt = rows.values.len();
            rows.values.push(0.0);
            inputs.append(point, &mut scratch, &mut rows.values);
            rows.values[doubt] = accuracy.starting_doubt(system, &rows.values[doubt + 1..]).code();
            // A point that is redone brings the doubt that it is redone for.
            let (cause, carried) = carried
                .split_first()
                .map_or((Doubt::None, carried), |(&code, rest)| (Doubt::ALL[code as usize], rest));
            rows.values.extend(carried);
            rows.values.extend(card_budget.map(|budget| budget.steps(cause)));
        }
    }

    fn receive(&mut self, exit: StageId, rows: &Rows) -> Result<()> {
        let Workers { study, system, board, passes, .. } = *self.workers;
        let (pass, mut finished) = (&passes[self.pass], Vec::with_capacity(rows.points.len()));
        for (point, whole_row) in rows.iter() {
            let (doubt, row) = (Doubt::ALL[whole_row[0] as usize], &whole_row[1..]);
            match Exit::of(exit) {
                Exit::Long => board.hand_on(pass.next.long, point, whole_row.iter().copied()),
                Exit::InDoubt => board.hand_on(pass.next.doubted, point, whole_row.iter().copied()),
                Exit::Stiff => board.hand_on(pass.next.stiff, point, []),
                Exit::Unclear if pass.accuracy.will_redo(doubt) => {
                    board.hand_on(pass.next.doubted_and_unclear, point, [])
                }
                Exit::Unclear => board.hand_on(pass.next.unclear, point, []),
                Exit::Finished => match study.doubt_of(system, pass.accuracy, doubt, row) {
                    doubt if pass.accuracy.will_redo(doubt) => {
                        let nothing = std::iter::repeat_n(0.0, Exit::carried(self.flowchart));
                        board.hand_on(pass.next.doubted, point, [doubt.code()].into_iter().chain(nothing));
                    }
                    doubt => finished.push(Finished { point, doubt, row }),
                },
            }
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
