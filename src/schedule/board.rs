//! The work queues that a job's threads share: each pass's waiting points, and the tiles that wait to be stored.
//!
//! *Fresh* points have not yet entered the first pass. A later pass's *backlog* holds the points that earlier passes left
//! to it. Tiles are units of storage, not of work: any thread may take any part of one.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::tile::{OpenTile, TileRows};
use crate::engine::Rows;
use crate::error::{Error, Result};
use crate::threads::lock;

/// A backlog is left to grow, since even a small batch takes as long as its slowest point. But its tiles stay unstored
/// meanwhile, and are lost if the job is killed. So it waits at most `WAIT_PER_AGE` times the job's age when the wait
/// began, clamped to these limits.
const SHORTEST_WAIT: Duration = Duration::from_secs(2);
const LONGEST_WAIT: Duration = Duration::from_secs(30);
const WAIT_PER_AGE: u32 = 8;
/// When unstored tiles hold more than this fraction of `Limits::open_points`, backlogs wait only `CROWDED_WAIT`. Their
/// tiles are then stored before the limit holds up fresh points.
const CROWDED: f64 = 0.75;
const CROWDED_WAIT: Duration = Duration::from_millis(100);
/// How often an idle thread rechecks a backlog that it serves. If it has none, it sleeps until it is woken.
const TICK: Duration = Duration::from_millis(400);

/// How much unfinished work a board lets accumulate.
pub struct Limits {
    /// The batch sizes of each pass.
    pub batches: Vec<Batch>,
    /// No further tile is begun while the unstored tiles hold at least this many points.
    pub open_points: usize,
}

/// The backlog sizes at which a pass starts: `full` while fresh points are available, and `closing` once none are.
#[derive(Clone, Copy)]
pub struct Batch {
    pub full: usize,
    pub closing: usize,
}

pub enum Task {
    Store(TileRows),
    Pass(usize),
}

pub struct Board<'t> {
    tiles: &'t [Range<usize>],
    limits: Limits,
    state: Mutex<State>,
    changed: Condvar,
    begun: Instant,
}

#[derive(Default)]
struct State {
    next_tile: usize,
    /// The fresh points of the tile that was begun last.
    fresh: Range<usize>,
    /// The number of fresh points in all tiles.
    fresh_count: usize,
    /// The tiles that are begun but incomplete, keyed by their first point.
    open: BTreeMap<usize, Arc<OpenTile>>,
    open_points: usize,
    /// The complete tiles that wait to be stored.
    whole: Vec<TileRows>,
    stored: usize,
    backlogs: Vec<Backlog>,
    failure: Option<Error>,
}

#[derive(Default)]
struct Backlog {
    rows: Rows,
    /// When the present wait began, or `None` if the backlog is empty.
    since: Option<Instant>,
    /// The threads that are at work on this pass.
    workers: usize,
}

impl<'t> Board<'t> {
    pub fn new(tiles: &'t [Range<usize>], limits: Limits) -> Self {
        let backlogs = limits.batches.iter().map(|_| Backlog::default()).collect();
        let state = State { fresh_count: tiles.iter().map(Range::len).sum(), backlogs, ..State::default() };
        Self { tiles, limits, state: Mutex::new(state), changed: Condvar::new(), begun: Instant::now() }
    }

    /// Waits for a task: a tile to store, if `stores` is set, or else the latest due pass that `serves` accepts. Returns
    /// `None` once the job has ended.
    pub fn next_task(&self, stores: bool, serves: impl Fn(usize) -> bool) -> Option<Task> {
        let mut state = lock(&self.state);
        loop {
            // After a failure no pass is begun, but whole tiles are still stored.
            if stores && let Some(rows) = state.whole.pop() {
                return Some(Task::Store(rows));
            }
            if self.has_ended(&state) {
                return None;
            }
            if let Some(pass) =
                (0..state.backlogs.len()).rfind(|&pass| serves(pass) && self.is_due(&state, pass))
            {
                state.backlogs[pass].workers += 1;
                return Some(Task::Pass(pass));
            }
            let is_waiting = |pass: usize| serves(pass) && state.backlogs[pass].since.is_some();
            state = if (0..state.backlogs.len()).any(is_waiting) {
                let tick = if self.is_crowded(&state) { CROWDED_WAIT } else { TICK };
                self.changed.wait_timeout(state, tick).unwrap_or_else(PoisonError::into_inner).0
            } else {
                self.changed.wait(state).unwrap_or_else(PoisonError::into_inner)
            };
        }
    }

    /// Blocks until the backlog of `pass` has a point. Returns false if the job ends first.
    pub fn await_first_point(&self, pass: usize) -> bool {
        let is_idle = |state: &mut State| state.backlogs[pass].since.is_none() && !self.has_ended(state);
        let state =
            self.changed.wait_while(lock(&self.state), is_idle).unwrap_or_else(PoisonError::into_inner);
        !self.has_ended(&state)
    }

    fn has_ended(&self, state: &State) -> bool {
        state.failure.is_some() || state.stored == self.tiles.len()
    }

    pub fn points(&self) -> usize {
        self.tiles.iter().map(Range::len).sum()
    }

    fn has_fresh(&self, state: &State) -> bool {
        !state.fresh.is_empty() || state.fresh_count > 0 && state.open_points < self.limits.open_points
    }

    fn is_crowded(&self, state: &State) -> bool {
        state.fresh_count > 0 && state.open_points as f64 > CROWDED * self.limits.open_points as f64
    }

    /// Whether a pass should start now. The first is due when fresh points are available. A later one is due when its
    /// backlog is large enough, has waited long enough, or can get no more points from the earlier passes for now.
    fn is_due(&self, state: &State, pass: usize) -> bool {
        let backlog = &state.backlogs[pass];
        let Some(since) = backlog.since else { return pass == 0 && self.has_fresh(state) };
        let is_idle = |earlier: &Backlog| earlier.workers == 0 && earlier.since.is_none();
        let wait = if self.is_crowded(state) {
            CROWDED_WAIT
        } else {
            (WAIT_PER_AGE * (since - self.begun)).clamp(SHORTEST_WAIT, LONGEST_WAIT)
        };
        let (count, batch) = (backlog.rows.points.len(), self.limits.batches[pass]);
        let is_closing =
            !self.has_fresh(state) && (count >= batch.closing || state.backlogs[..pass].iter().all(is_idle));
        count >= batch.full || is_closing || since.elapsed() >= wait
    }

    pub fn end_pass(&self, pass: usize) {
        let backlog = &mut lock(&self.state).backlogs[pass];
        backlog.workers -= 1;
        // Points that arrived during the pass begin a new wait. Otherwise each small batch would be followed by another.
        backlog.since = backlog.since.map(|_| Instant::now());
        self.changed.notify_all();
    }

    /// The number of points that wait for a pass.
    pub fn waiting(&self, pass: usize) -> usize {
        let state = lock(&self.state);
        if pass == 0 { state.fresh_count } else { state.backlogs[pass].rows.points.len() }
    }

    /// Removes at most `most` of a pass's waiting points, with the values that they carry. For the first pass, it begins
    /// new tiles as needed.
    pub fn take(&self, pass: usize, most: usize) -> Rows {
        let (mut state, mut rows) = (lock(&self.state), Rows::default());
        if state.failure.is_some() {
            return rows;
        }
        if pass > 0 {
            let backlog = &mut state.backlogs[pass];
            let rows = backlog.rows.take_first(most);
            backlog.since = backlog.since.filter(|_| !backlog.rows.points.is_empty());
            return rows;
        }
        while rows.points.len() < most && self.has_fresh(&state) {
            if state.fresh.is_empty() {
                let (number, points) = (state.next_tile, self.tiles[state.next_tile].clone());
                state.open.insert(points.start, Arc::new(OpenTile::new(number, points.clone())));
                state.open_points += points.len();
                (state.next_tile, state.fresh) = (number + 1, points);
            }
            let count = state.fresh.len().min(most - rows.points.len());
            rows.points.extend(state.fresh.by_ref().take(count));
            state.fresh_count -= count;
        }
        rows
    }

    /// Adds a point to the backlog of a later pass, with the values that it carries there.
    pub fn hand_on(&self, pass: usize, point: usize, carried: impl IntoIterator<Item = f64>) {
        let backlog = &mut lock(&self.state).backlogs[pass];
        backlog.rows.points.push(point);
        backlog.rows.values.extend(carried);
        backlog.since.get_or_insert_with(Instant::now);
        if [1, self.limits.batches[pass].full].contains(&backlog.rows.points.len()) {
            self.changed.notify_all();
        }
    }

    pub fn tile_of(&self, point: usize) -> Arc<OpenTile> {
        let state = lock(&self.state);
        state.open.range(..=point).next_back().expect("a point's tile is open").1.clone()
    }

    pub fn close(&self, tile: &OpenTile, rows: TileRows) {
        let mut state = lock(&self.state);
        state.open.remove(&tile.points.start);
        state.whole.push(rows);
        self.changed.notify_all();
    }

    pub fn take_whole_tile(&self) -> Option<TileRows> {
        lock(&self.state).whole.pop()
    }

    pub fn note_stored(&self, tile: usize) {
        let mut state = lock(&self.state);
        state.stored += 1;
        state.open_points -= self.tiles[tile].len();
        self.changed.notify_all();
    }

    /// Ends the job with an error. Only the first failure is kept.
    pub fn fail(&self, error: Error) {
        lock(&self.state).failure.get_or_insert(error);
        self.changed.notify_all();
    }

    pub fn outcome(self) -> Result<()> {
        lock(&self.state).failure.take().map_or(Ok(()), Err)
    }
}
