//! How much work a submission may hold, learnt from those so far.

use std::time::Duration;

/// Windows and AMD reset a GPU after two seconds, and macOS may kill a dispatch sooner.
const ROUND_TIME: Duration = Duration::from_millis(50);
const SUBMISSION_TIME: Duration = Duration::from_millis(100);
/// Loading and storing a slot costs a few turns, so a thread takes at least this many.
pub const LEAST_TURNS: usize = 8;
/// Points are let in only while each would still get this many turns in a round.
const USUAL_TURNS: f64 = 48.0;
/// Between rounds the threads that are still running close ranks.
pub const MOST_TURNS: usize = 128;
/// Points come in only between submissions, and a short-lived one lasts some twenty rounds.
const MOST_ROUNDS_WHILE_ADMITTING: usize = 4;
const MOST_ROUNDS: usize = 32;
/// Even the slowest adapter gets through so many threads in time.
const LEAST_WIDTH: usize = 64;
/// Operations that the slowest adapter gets through in a round.
const FIRST_OPERATIONS: f64 = 2e8;

#[derive(Clone, Copy)]
pub struct Pace {
    /// The turns, of all threads together, that fit in one round.
    turns: f64,
    round_time: Duration,
}

impl Pace {
    pub fn new(operations_per_turn: usize) -> Self {
        Self { turns: FIRST_OPERATIONS / operations_per_turn as f64, round_time: SUBMISSION_TIME }
    }

    /// The turns are those that were taken, not those that were allowed, and the time runs from before the
    /// submission to after its answer. So a few stragglers can only make the device seem slower than it is.
    pub fn observe(&mut self, turns: u32, rounds: usize, elapsed: Duration) {
        if turns > 0 {
            self.turns =
                f64::from(turns) * ROUND_TIME.div_duration_f64(elapsed.max(Duration::from_micros(1)));
            self.round_time = elapsed / rounds as u32;
        }
    }

    pub fn slow_down(&mut self) {
        *self = Self { turns: self.turns / 4.0, round_time: SUBMISSION_TIME };
    }

    pub fn turns(self) -> u32 {
        self.turns as u32
    }

    /// The most entries that a dispatch may serve, if each costs as much as so many turns.
    pub fn width(self, cost: f64) -> usize {
        ((self.turns / cost) as usize).max(LEAST_WIDTH)
    }

    pub fn most_points(self) -> usize {
        self.width(USUAL_TURNS)
    }

    pub fn rounds(self, is_admitting: bool) -> usize {
        let most = if is_admitting { MOST_ROUNDS_WHILE_ADMITTING } else { MOST_ROUNDS };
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
        for running in [20_000, 3, 3, 3, 3, 20_000] {
            let budget = (pace.turns() as usize / running).clamp(LEAST_TURNS, MOST_TURNS);
            let turns = running.min(pace.width(LEAST_TURNS as f64)) * budget;
            let elapsed = Duration::from_secs_f64(turns as f64 / TURNS_PER_SECOND + 1e-4);
            assert!(elapsed < ROUND_TIME + Duration::from_millis(1), "{elapsed:?} for {running} threads");
            pace.observe(turns as u32, 1, elapsed);
        }
        assert!(pace.most_points() > 15_000);
    }
}
