//! Sizes each submission from the measured speed of earlier ones, so that no dispatch trips the driver's watchdog.
//!
//! Work is counted in step attempts of one thread. A *round* dispatches each stage once, and a submission holds several
//! rounds.

use std::ops::RangeInclusive;
use std::time::Duration;

use crate::expr::Float;

/// The target time of a round. Windows and AMD reset a GPU after two seconds, and macOS may kill a dispatch sooner. The
/// host's measurement includes the wait behind the previous submission, so the dispatches take about half of this.
const ROUND_TIME: Duration = Duration::from_millis(100);
const SUBMISSION_TIME: Duration = Duration::from_millis(400);
/// The most step attempts in a submission. The device counts them in 32 bits, and half of that range is left for the idle
/// threads of partly filled groups.
const MAX_SUBMISSION_ATTEMPTS: u32 = 1 << 31;
/// The fewest step attempts that a thread is allowed in a dispatch, since loading and storing a slot costs as much as a
/// few.
pub const MIN_ATTEMPTS: usize = 8;
/// Points are admitted only as long as each could still make this many step attempts in a round.
const USUAL_ATTEMPTS: f64 = 48.0;
/// The most step attempts for each thread of a wide dispatch, if the flowchart has several segment stages. The running
/// threads are compacted between rounds, so short rounds pay where segments differ in length.
const MAX_MIXED_ATTEMPTS: usize = 128;
/// A round with few threads may divide this many step attempts among them, if that gives each more than the usual limit.
/// Few threads gain little from compaction, and are mostly in long segments.
pub const SPARSE_ATTEMPTS: usize = 1 << 17;
/// The cap on a thread's share of `SPARSE_ATTEMPTS`, since each point waits for the slowest thread of every other stage.
const MAX_SPARSE_ATTEMPTS: usize = 320;
/// Replaces `MAX_MIXED_ATTEMPTS` and `MAX_SPARSE_ATTEMPTS` in f64. A step attempt takes up to sixteen times as long there,
/// so fewer of them amortise a round's fixed cost.
const MAX_MIXED_F64_ATTEMPTS: usize = 64;
/// The queue length from which a final segment (one that follows a verdict) is always served. A shorter queue may wait.
pub const WIDE_QUEUE: usize = 4096;
/// In one round out of this many, no final segment is deferred.
pub const FULL_ROUND_INTERVAL: usize = 16;
/// The most operations of one thread in a dispatch. They take some tens of milliseconds, even on an otherwise idle card.
const MAX_SERIAL_OPERATIONS: usize = 2_000_000;
/// The most rounds in a submission while points still arrive. They are admitted only between submissions, and a short-lived
/// point lasts about twenty rounds.
const MAX_ROUNDS_WHILE_ADMITTING: usize = 4;
/// Once no more points arrive, a submission's rounds are limited to 1 / `WASTED_FRACTION` of those run since then, clamped
/// to this range. That limits the empty rounds after the last point has finished.
const CLOSING_ROUNDS: RangeInclusive<usize> = 8..=64;
const WASTED_FRACTION: usize = 8;
/// The fraction of their time by which points may be delayed when a rarely needed rule is left out of some rounds. Leaving
/// it out pays because an empty dispatch costs the host as much as a full one.
const DELAY: f64 = 0.02;
/// Every rule is dispatched at least once in this many rounds.
const LONGEST_INTERVAL: u32 = 8;
/// A dispatch may always serve this many slots. Even the slowest adapter finishes them in time.
const MIN_WIDTH: usize = 64;
/// The operations allowed in a round before any speed is measured. Even the slowest adapter finishes them in time.
const FIRST_OPERATIONS: f64 = 2e8;
/// The estimates normally fall by at most this factor in a submission, since one with little work understates the speed.
const MEMORY: f64 = 0.9;
/// After a very slow submission, the work estimate may fall by this factor. It falls no further because the delay may have
/// been the driver's compiler.
const MAX_FALL: f64 = 0.25;

/// The most step attempts that a thread may make in one dispatch: first for a round with many threads, then for one with
/// few. `segments` is the number of segment stages in the flowchart.
pub fn max_attempts(operations_per_attempt: usize, segments: usize, float: Float) -> [usize; 2] {
    let in_time = (MAX_SERIAL_OPERATIONS / operations_per_attempt).max(MIN_ATTEMPTS);
    let mixed = float.pick([MAX_MIXED_ATTEMPTS, MAX_SPARSE_ATTEMPTS], [MAX_MIXED_F64_ATTEMPTS; 2]);
    mixed.map(|most| if segments > 1 { in_time.min(most) } else { in_time })
}

/// The number of rounds from one dispatch of a rule to the next. `demand` is the fraction of the points that need the rule
/// in each round.
pub fn interval(demand: f64) -> u32 {
    ((2.0 * DELAY / demand) as u32).clamp(1, LONGEST_INTERVAL)
}

/// Running estimates of a device's speed on one flowchart.
#[derive(Clone, Copy)]
pub struct Pace {
    /// The work that fits in one round, in step attempts of one thread.
    work: f64,
    /// The work of one point in a round, overhead included, if it is allowed `USUAL_ATTEMPTS` step attempts.
    work_per_point: f64,
    round_time: Duration,
}

/// What one submission did.
pub struct Observation {
    pub attempts: f64,
    /// The cost of everything but the step attempts, in units of a step attempt.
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

    /// Updates the estimates from one submission. It counts the work that was done, and not the work that was allowed, so a
    /// few stragglers can only make the device seem slower than it is.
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

    /// The most slots that a dispatch may serve, if each costs as much as `cost` step attempts.
    pub fn width(self, cost: f64) -> usize {
        ((self.work / cost) as usize).max(MIN_WIDTH)
    }

    /// The total step attempts allowed in one round, in a submission of `rounds` rounds.
    pub fn attempts(self, rounds: usize) -> u32 {
        (self.work as u32).min(MAX_SUBMISSION_ATTEMPTS / rounds as u32)
    }

    pub fn max_points(self) -> usize {
        self.width(self.work_per_point)
    }

    /// The number of rounds for the next submission. `closing` counts the rounds since points stopped arriving, and is
    /// `None` while they still arrive.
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
            assert!(
                u32::try_from(offered).is_ok(),
                "{offered} attempts in {rounds} rounds of {width} threads"
            );
        }
    }
}
