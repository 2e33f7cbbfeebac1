//! The cycles that a trajectory on its way may be nearing.

use super::Approach;
use crate::analysis::criteria::*;
use crate::analysis::cycle::{Cycle, Miss, Search};

/// With no period in the forcing, a cycle's pulses must keep their mean interval to this share.
const EVEN_PACE: f64 = 1e-4;

impl<'s> Approach<'_, 's> {
    /// The cycle that the last stretch's recurrence points to, if it attracts the trajectory.
    pub(super) async fn settle(&mut self, is_late: bool, has_record: bool) -> Option<Cycle<'s>> {
        let (integrator, recurrence) = (self.integrator, self.trajectory.recurrence());
        let (lag, gap) = (recurrence.lag, recurrence.distance);
        let (growth, is_short) = (self.trajectory.growth(), lag <= SHORT_LAG);
        let is_hint = gap < HINT && (is_short || growth < -NEUTRAL_GROWTH || gap < SHARP_HINT);
        if !is_hint || growth > MARKED_GROWTH || integrator.accuracy.will_redo(self.trajectory.doubt()) {
            return None;
        }
        let search = Search {
            radius: if is_late { LATE_RADIUS } else { EARLY_RADIUS },
            attracting: true,
            lets_drift: is_late && is_short,
            ..Search::ANYWHERE
        };
        for order in [lag, 2 * lag].into_iter().filter(|_| self.can_repeat()) {
            match Box::pin(integrator.newton(&self.trajectory, order, search)).await {
                Ok(cycle) if integrator.is_still(&cycle) => break,
                Ok(cycle) => {
                    // A population that was absent from the start cannot invade.
                    let mut live = cycle
                        .multipliers
                        .iter()
                        .filter(|m| m.transverse.is_none_or(|i| !self.trajectory.is_pinned(i)));
                    match live.next() {
                        Some(leading) if leading.log >= 0.0 && leading.direction.re < 0.0 => {}
                        Some(leading) if leading.log >= 0.0 => break,
                        _ => return Some(Box::pin(integrator.at_least_order(cycle)).await),
                    }
                }
                Err(Miss::Flipped) => {}
                Err(Miss::Lost) => break,
            }
        }
        if has_record && gap < integrator.accuracy.repetition() {
            Box::pin(self.exact_cycle(lag)).await
        } else {
            None
        }
    }

    /// A stable cycle of low order, wherever Newton's method finds one from here. Where one dimension has
    /// such a cycle, it has no chaos beside it.
    pub(super) async fn stable_cycle_nearby(&self) -> Option<Cycle<'s>> {
        let (search, mut order) = (Search { iterations: RIVAL_ITERATIONS, ..Search::ANYWHERE }, 1);
        let mut start = self.trajectory.clone();
        self.integrator.shorten_patience(&mut start, &self.trajectory);
        while order <= RIVAL_ORDER && self.can_repeat() && self.dimension() > 1 {
            match self.integrator.newton(&start, order, search).await {
                Ok(cycle) if self.integrator.is_still(&cycle) => break,
                Ok(cycle) if cycle.is_stable() => return Some(cycle),
                Ok(cycle) if cycle.leading().direction.re < 0.0 => order *= 2,
                _ => break,
            }
        }
        None
    }

    /// A cycle that is so weakly damped that the trajectory still circles it from afar, at its rate.
    pub(super) async fn distant_focus(&self) -> Option<Cycle<'s>> {
        let last = self.measured.last().filter(|last| last.growth < -LEAST_APPROACH)?;
        let cycle = self.stable_cycle_nearby().await?;
        let expected = cycle.leading().log / cycle.period * last.elapsed;
        ((last.growth - expected).abs() < LEAST_APPROACH - RATE_TOLERANCE * expected).then_some(cycle)
    }

    /// Whether there is a stable cycle that so many pulses are too few to reach.
    pub(super) async fn may_be_spiralling(&self, pulses: usize) -> bool {
        self.stable_cycle_nearby().await.is_some_and(|cycle| {
            let log = cycle.leading().log;
            log < -self.integrator.accuracy.tolerance() && log * pulses as f64 > -ARRIVAL * cycle.order as f64
        })
    }

    /// A cycle that is neutral, or whose forcing has no period: Newton cannot find it, but it does repeat.
    async fn exact_cycle(&self, lag: usize) -> Option<Cycle<'s>> {
        let mut trajectory = self.trajectory.clone();
        for i in self.dying(true) {
            trajectory.extinguish(i);
        }
        let map = self.integrator.linearise(&trajectory, lag).await?;
        let repeats = map.end.signs() == trajectory.signs()
            && map.residual.iter().all(|entry| entry.abs() < self.integrator.accuracy.repetition());
        let is_steady = self.can_repeat() || self.has_even_pace(map.elapsed / lag as f64);
        map.into_cycle(trajectory)
            .filter(|cycle| repeats && is_steady && cycle.leading().log < self.integrator.accuracy.margin())
    }

    fn has_even_pace(&self, interval: f64) -> bool {
        self.measured.last().is_some_and(|last| {
            (last.elapsed / last.pulses / interval - 1.0).abs() < EVEN_PACE + 1.0 / last.pulses.powi(2)
        })
    }
}
