//! How much work a submission may hold, learnt from those so far.

use std::ops::RangeInclusive;
use std::time::Duration;

use crate::expr::Float;

/// Windows and AMD reset a GPU after two seconds, and macOS may kill a dispatch sooner. This is as the host
/// measures it, with the wait behind the submission before; so a round's dispatches take about half of it.
const ROUND_TIME: Duration = Duration::from_millis(100);
const SUBMISSION_TIME: Duration = Duration::from_millis(400);
/// The device counts turns in 32 bits. Half of that range is left for the idle threads of partly filled groups.
const MAX_SUBMISSION_TURNS: u32 = 1 << 31;
/// Loading and storing a slot costs a few turns, so a thread may take at least this many.
pub const LEAST_TURNS: usize = 8;
/// Points are let in only while each could still take this many in a round.
const USUAL_TURNS: f64 = 48.0;
/// Between rounds the threads that are still running close ranks, which pays where segments differ in length.
/// A few threads gain little by that, and are mostly in long segments, so they may share the second figure.
/// But each waits for the slowest of every other stage, which the third limits.
const MOST_MIXED_TURNS: usize = 128;
pub const SPARSE_TURNS: usize = 1 << 17;
const MOST_SPARSE_TURNS: usize = 320;
/// A turn in f64 takes up to sixteen times as long, so a round's fixed cost is repaid by fewer of them.
const MAX_MIXED_F64_TURNS: usize = 64;
/// A final segment's queue of this length is always served. A shorter one may wait, but not in one round of so many.
pub const WIDE_QUEUE: usize = 4096;
pub const FULL_ROUND_INTERVAL: usize = 16;
/// One thread on a card takes some tens of milliseconds over so many operations, however few others there are.
const MOST_SERIAL_OPERATIONS: usize = 2_000_000;
/// Points come in only between submissions, and a short-lived one lasts some twenty rounds.
const MOST_ROUNDS_WHILE_ADMITTING: usize = 4;
/// A run's last submissions are mostly empty rounds, so they grow only with the rounds that went before them.
const CLOSING_ROUNDS: RangeInclusive<usize> = 8..=64;
const WASTED_SHARE: usize = 8;
/// A dispatch costs the host as much when it is empty. So a rule that few points need is left out of
/// some rounds: of as many as delay the points by this share of their time, and of no more than so many.
const DELAY: f64 = 0.02;
const LONGEST_INTERVAL: u32 = 8;
/// Even the slowest adapter gets through so many threads in time, and so many operations.
const LEAST_WIDTH: usize = 64;
const FIRST_OPERATIONS: f64 = 2e8;
/// A submission with little to do shows little, so an estimate fades only by this factor.
const MEMORY: f64 = 0.9;
/// A late one cuts the pace at once, but by no more than this: it may have waited for a driver's compiler.
const MOST_FALL: f64 = 0.25;

/// The turns that a thread may take in one dispatch, in a flowchart with so many segments: among many
/// threads, and among few.
pub fn most_turns(operations_per_turn: usize, segments: usize, float: Float) -> [usize; 2] {
    let in_time = (MOST_SERIAL_OPERATIONS / operations_per_turn).max(LEAST_TURNS);
    let mixed = float.pick([MOST_MIXED_TURNS, MOST_SPARSE_TURNS], [MAX_MIXED_F64_TURNS; 2]);
    mixed.map(|most| if segments > 1 { in_time.min(most) } else { in_time })
}

/// The rounds from one dispatch of a rule to the next, if so large a share of the points needs it in a round.
pub fn interval(demand: f64) -> u32 {
    ((2.0 * DELAY / demand) as u32).clamp(1, LONGEST_INTERVAL)
}

#[derive(Clone, Copy)]
pub struct Pace {
    /// The work that fits in one round, in turns of one thread.
    work: f64,
    /// What a point makes in a round, if it is allowed the usual turns.
    work_per_point: f64,
    round_time: Duration,
}

/// What one submission did.
pub struct Observation {
    pub turns: f64,
    /// All else, as so many turns.
    pub overhead: f64,
    /// The turns that a thread was allowed.
    pub budget: f64,
    pub points: usize,
    pub rounds: usize,
    /// From before the submission to after its answer.
    pub elapsed: Duration,
}

impl Pace {
    pub fn new(operations_per_turn: usize) -> Self {
        let work = FIRST_OPERATIONS / operations_per_turn as f64;
        Self { work, work_per_point: USUAL_TURNS, round_time: SUBMISSION_TIME }
    }

    /// Only work that was done counts, not work that was allowed. So a few stragglers can only make the
    /// device seem slower than it is.
    pub fn observe(&mut self, seen: &Observation) {
        self.round_time = seen.elapsed.max(Duration::from_micros(1)) / seen.rounds as u32;
        let per_round = |work: f64| work / seen.rounds as f64;
        let shown = per_round(seen.turns + seen.overhead) * ROUND_TIME.div_duration_f64(self.round_time);
        self.work = shown.max(self.work * if self.round_time > 2 * ROUND_TIME { MOST_FALL } else { MEMORY });

        let per_point = |work: f64| per_round(work) / seen.points.max(1) as f64;
        let usual_turns = (per_point(seen.turns) * (USUAL_TURNS / seen.budget).max(1.0)).min(USUAL_TURNS);
        self.work_per_point =
            (usual_turns + per_point(seen.overhead)).max(MEMORY * self.work_per_point).max(1.0);
    }

    pub fn slow_down(&mut self) {
        self.work *= MOST_FALL;
    }

    /// The most entries that a dispatch may serve, if each costs as much as so many turns.
    pub fn width(self, cost: f64) -> usize {
        ((self.work / cost) as usize).max(LEAST_WIDTH)
    }

    /// The turns that the threads of one round may take together, in a submission of so many rounds.
    pub fn turns(self, rounds: usize) -> u32 {
        (self.work as u32).min(MAX_SUBMISSION_TURNS / rounds as u32)
    }

    pub fn most_points(self) -> usize {
        self.width(self.work_per_point)
    }

    /// `closing` counts the rounds since points ceased to come in; none while they do.
    pub fn rounds(self, closing: Option<usize>) -> usize {
        let most = closing.map_or(MOST_ROUNDS_WHILE_ADMITTING, |rounds| {
            (rounds / WASTED_SHARE).clamp(*CLOSING_ROUNDS.start(), *CLOSING_ROUNDS.end())
        });
        (SUBMISSION_TIME.div_duration_f64(self.round_time) as usize).clamp(1, most)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stragglers_do_not_inflate_the_pace() {
        const TURNS_PER_SECOND: f64 = 2e7;
        let mut pace = Pace::new(500);
        for points in [20_000, 3, 3, 3, 3, 20_000] {
            let budget = (pace.turns(1) as usize / points)
                .clamp(LEAST_TURNS, most_turns(500, 1, Float::F32)[0]) as f64;
            let turns = points.min(pace.width(LEAST_TURNS as f64)) as f64 * budget;
            let elapsed = Duration::from_secs_f64(turns / TURNS_PER_SECOND + 1e-4);
            assert!(elapsed < ROUND_TIME + Duration::from_millis(1), "{elapsed:?} for {points} threads");
            pace.observe(&Observation { turns, overhead: 0.0, budget, points, rounds: 1, elapsed });
        }
        assert!(pace.most_points() > 30_000);
    }

    #[test]
    fn no_device_is_so_fast_that_its_counters_wrap() {
        use super::super::commands::{GROUP_SIZE, MOST_SLOTS};
        use crate::engine::MAX_STAGES;
        let (mut pace, elapsed) = (Pace::new(200), Duration::from_millis(1));
        pace.observe(&Observation {
            turns: 1e9,
            overhead: 0.0,
            budget: 4e3,
            points: MOST_SLOTS,
            rounds: 1,
            elapsed,
        });
        let [_, most] = most_turns(200, 1, Float::F32);
        for (closing, width) in
            [None, Some(usize::MAX)].into_iter().flat_map(|c| [1, 4000, MOST_SLOTS].map(|w| (c, w)))
        {
            let rounds = pace.rounds(closing);
            let budget = (pace.turns(rounds) as usize / width).clamp(LEAST_TURNS, most);
            let offered = rounds * (width + MAX_STAGES * GROUP_SIZE / 2) * (budget + 1);
            assert!(u32::try_from(offered).is_ok(), "{offered} turns in {rounds} rounds of {width} threads");
        }
    }
}
