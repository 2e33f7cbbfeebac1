//! How much work a submission may hold, learnt from those so far.

use std::ops::RangeInclusive;
use std::time::Duration;

use crate::expr::Float;

/// Windows and AMD reset a GPU after two seconds, and macOS may kill a dispatch sooner. This is as the host
/// measures it, with the wait behind the submission before; so a round's dispatches take about half of it.
const ROUND_TIME: Duration = Duration::from_millis(100);
const SUBMISSION_TIME: Duration = Duration::from_millis(400);
/// The device counts step attempts in 32 bits. Half of that range is left for the idle threads of partly filled groups.
const MAX_SUBMISSION_ATTEMPTS: u32 = 1 << 31;
/// Loading and storing a slot costs a few step attempts, so a thread may take at least this many.
pub const MIN_ATTEMPTS: usize = 8;
/// Points are let in only while each could still take this many in a round.
const USUAL_ATTEMPTS: f64 = 48.0;
/// Between rounds the threads that are still running close ranks, which pays where segments differ in length.
/// A few threads gain little by that, and are mostly in long segments, so they may share the second figure.
/// But each waits for the slowest of every other stage, which the third limits.
const MAX_MIXED_ATTEMPTS: usize = 128;
pub const SPARSE_ATTEMPTS: usize = 1 << 17;
const MAX_SPARSE_ATTEMPTS: usize = 320;
/// A step attempt in f64 takes up to sixteen times as long, so a round's fixed cost is repaid by fewer of them.
const MAX_MIXED_F64_ATTEMPTS: usize = 64;
/// A final segment's queue of this length is always served. A shorter one may wait, but not in one round of so many.
pub const WIDE_QUEUE: usize = 4096;
pub const FULL_ROUND_INTERVAL: usize = 16;
/// One thread on a card takes some tens of milliseconds over so many operations, however few others there are.
const MAX_SERIAL_OPERATIONS: usize = 2_000_000;
/// Points come in only between submissions, and a short-lived one lasts some twenty rounds.
const MAX_ROUNDS_WHILE_ADMITTING: usize = 4;
/// A run's last submissions are mostly empty rounds, so they grow only with the rounds that went before them.
const CLOSING_ROUNDS: RangeInclusive<usize> = 8..=64;
const WASTED_FRACTION: usize = 8;
/// A dispatch costs the host as much when it is empty. So a rule that few points need is left out of
/// some rounds: of as many as delay the points by this fraction of their time, and of no more than so many.
const DELAY: f64 = 0.02;
const LONGEST_INTERVAL: u32 = 8;
/// Even the slowest adapter gets through so many threads in time, and so many operations.
const MIN_WIDTH: usize = 64;
const FIRST_OPERATIONS: f64 = 2e8;
/// A submission with little to do shows little, so an estimate fades only by this factor.
const MEMORY: f64 = 0.9;
/// A late one cuts the pace at once, but by no more than this: it may have waited for a driver's compiler.
const MAX_FALL: f64 = 0.25;

/// The step attempts that a thread may take in one dispatch, in a flowchart with so many segments: among many
/// threads, and among few.
pub fn max_attempts(operations_per_attempt: usize, segments: usize, float: Float) -> [usize; 2] {
    let in_time = (MAX_SERIAL_OPERATIONS / operations_per_attempt).max(MIN_ATTEMPTS);
    let mixed = float.pick([MAX_MIXED_ATTEMPTS, MAX_SPARSE_ATTEMPTS], [MAX_MIXED_F64_ATTEMPTS; 2]);
    mixed.map(|most| if segments > 1 { in_time.min(most) } else { in_time })
}

/// The rounds from one dispatch of a rule to the next, if so large a fraction of the points needs it in a round.
pub fn interval(demand: f64) -> u32 {
    ((2.0 * DELAY / demand) as u32).clamp(1, LONGEST_INTERVAL)
}

#[derive(Clone, Copy)]
pub struct Pace {
    /// The work that fits in one round, in step attempts of one thread.
    work: f64,
    /// What a point makes in a round, if it is allowed the usual step attempts.
    work_per_point: f64,
    round_time: Duration,
}

/// What one submission did.
pub struct Observation {
    pub attempts: f64,
    /// All else, as so many step attempts.
    pub overhead: f64,
    /// The step attempts that a thread was allowed.
    pub budget: f64,
    pub points: usize,
    pub rounds: usize,
    /// From before the submission to after its answer.
    pub elapsed: Duration,
}

impl Pace {
    pub fn new(operations_per_attempt: usize) -> Self {
        let work = FIRST_OPERATIONS / operations_per_attempt as f64;
        Self { work, work_per_point: USUAL_ATTEMPTS, round_time: SUBMISSION_TIME }
    }

    /// Only work that was done counts, not work that was allowed. So a few stragglers can only make the
    /// device seem slower than it is.
    pub fn observe(&mut self, seen: &Observation) {
        self.round_time = seen.elapsed.max(Duration::from_micros(1)) / seen.rounds as u32;
        let per_round = |work: f64| work / seen.rounds as f64;
        let shown = per_round(seen.attempts + seen.overhead) * ROUND_TIME.div_duration_f64(self.round_time);
        self.work = shown.max(self.work * if self.round_time > 2 * ROUND_TIME { MAX_FALL } else { MEMORY });

        let per_point = |work: f64| per_round(work) / seen.points.max(1) as f64;
        let usual_attempts =
            (per_point(seen.attempts) * (USUAL_ATTEMPTS / seen.budget).max(1.0)).min(USUAL_ATTEMPTS);
        self.work_per_point =
            (usual_attempts + per_point(seen.overhead)).max(MEMORY * self.work_per_point).max(1.0);
    }

    pub fn slow_down(&mut self) {
        self.work *= MAX_FALL;
    }

    /// The most entries that a dispatch may serve, if each costs as much as so many step attempts.
    pub fn width(self, cost: f64) -> usize {
        ((self.work / cost) as usize).max(MIN_WIDTH)
    }

    /// The step attempts that the threads of one round may take together, in a submission of so many rounds.
    pub fn attempts(self, rounds: usize) -> u32 {
        (self.work as u32).min(MAX_SUBMISSION_ATTEMPTS / rounds as u32)
    }

    pub fn max_points(self) -> usize {
        self.width(self.work_per_point)
    }

    /// `closing` counts the rounds since points ceased to come in; none while they do.
    pub fn rounds(self, closing: Option<usize>) -> usize {
        let most = closing.map_or(MAX_ROUNDS_WHILE_ADMITTING, |rounds| {
            (rounds / WASTED_FRACTION).clamp(*CLOSING_ROUNDS.start(), *CLOSING_ROUNDS.end())
        });
        (SUBMISSION_TIME.div_duration_f64(self.round_time) as usize).clamp(1, most)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stragglers_do_not_inflate_the_pace() {
        const ATTEMPTS_PER_SECOND: f64 = 2e7;
        let mut pace = Pace::new(500);
        for points in [20_000, 3, 3, 3, 3, 20_000] {
            let budget = (pace.attempts(1) as usize / points)
                .clamp(MIN_ATTEMPTS, max_attempts(500, 1, Float::F32)[0]) as f64;
            let attempts = points.min(pace.width(MIN_ATTEMPTS as f64)) as f64 * budget;
            let elapsed = Duration::from_secs_f64(attempts / ATTEMPTS_PER_SECOND + 1e-4);
            assert!(elapsed < ROUND_TIME + Duration::from_millis(1), "{elapsed:?} for {points} threads");
            pace.observe(&Observation { attempts, overhead: 0.0, budget, points, rounds: 1, elapsed });
        }
        assert!(pace.max_points() > 30_000);
    }

    #[test]
    fn no_device_is_so_fast_that_its_counters_wrap() {
        use super::super::commands::{GROUP_SIZE, MAX_SLOTS};
        use crate::engine::MAX_STAGES;
        let (mut pace, elapsed) = (Pace::new(200), Duration::from_millis(1));
        pace.observe(&Observation {
            attempts: 1e9,
            overhead: 0.0,
            budget: 4e3,
            points: MAX_SLOTS,
            rounds: 1,
            elapsed,
        });
        let [_, most] = max_attempts(200, 1, Float::F32);
        for (closing, width) in
            [None, Some(usize::MAX)].into_iter().flat_map(|c| [1, 4000, MAX_SLOTS].map(|w| (c, w)))
        {
            let rounds = pace.rounds(closing);
            let budget = (pace.attempts(rounds) as usize / width).clamp(MIN_ATTEMPTS, most);
            let offered = rounds * (width + MAX_STAGES * GROUP_SIZE / 2) * (budget + 1);
            assert!(u32::try_from(offered).is_ok(), "{offered} turns in {rounds} rounds of {width} threads");
        }
    }
}
