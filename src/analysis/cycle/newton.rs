//! Newton's method for a cycle, which lets populations die out on the way.

use nalgebra::DVector;

use super::linear::LinearMap;
use super::multiplier::{Cycle, Multiplier};
use crate::analysis::criteria::*;
use crate::analysis::integrator::{Integrator, evaluate};
use crate::compiler::Kind;
use crate::record::{NEVER, Trajectory};

#[derive(Clone, Copy)]
pub struct Search {
    /// How far from the start the cycle may lie.
    pub radius: f64,
    /// The start is on a trajectory, and only the cycle that attracts it will do.
    pub attracting: bool,
    pub lets_drift: bool,
    pub iterations: usize,
}

impl Search {
    pub const ANYWHERE: Self = Self::within(WIDEST_RADIUS);

    pub const fn within(radius: f64) -> Self {
        Self { radius, attracting: false, lets_drift: false, iterations: NEWTON_ITERATIONS }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Miss {
    /// A state changed its sign, so twice the order may do.
    Flipped,
    Lost,
}

impl<'s> Integrator<'s> {
    pub async fn newton(
        &self,
        start: &Trajectory<'s>,
        order: usize,
        search: Search,
    ) -> Result<Cycle<'s>, Miss> {
        let tolerance = self.accuracy.tolerance();
        let mut trajectory = start.clone();
        let (mut travel, mut first_log) = (0.0, None);
        let (mut stalls, mut previous_size) = (0, f64::INFINITY);
        // Each population that has been pinned, with the rate at which it was falling then.
        let mut pinned: Vec<(usize, f64)> = Vec::new();
        for _ in 0..search.iterations {
            let map = self.linearise(&trajectory, order).await.ok_or(Miss::Lost)?;
            if map.end.signs() != trajectory.signs() {
                let is_revived = pinned.iter().any(|&(i, _)| !map.end.is_pinned(i));
                if search.attracting || is_revived {
                    return Err(if is_revived { Miss::Lost } else { Miss::Flipped });
                }
                trajectory = map.end;
                continue;
            }
            if let Some(i) = self.system.fixed_by_pulse {
                let moved = std::mem::replace(&mut trajectory.coordinates_mut()[i], map.end.coordinates()[i])
                    - map.end.coordinates()[i];
                if moved.abs() > tolerance * trajectory.scale(i) {
                    continue;
                }
            }
            let log = *first_log.get_or_insert_with(|| {
                map.free_multipliers().and_then(|all| Some(all.first()?.log)).unwrap_or(f64::MIN)
            });
            if search.attracting && log > REPELLING {
                return Err(Miss::Lost);
            }
            let (step, dying) = self.step_with_extinctions(&map).ok_or(Miss::Lost)?;
            // A step would slide along a family of cycles, or to the centre of tori, and off the trajectory's own.
            let is_neutral = |leading: &Multiplier| {
                leading.log.abs() < NEUTRAL_MULTIPLIER * tolerance
                    && !(leading.is_real() && leading.direction.re < 0.0)
            };
            if search.attracting
                && dying.is_empty()
                && map.free_multipliers().is_some_and(|all| all.first().is_some_and(is_neutral))
            {
                return Err(Miss::Lost);
            }
            let size = if step.is_empty() { 0.0 } else { step.amax() };
            let is_noise = size < NOISY_STEP
                && map.residual.iter().all(|entry| entry.abs() < NOISY_RESIDUAL * tolerance);
            let has_converged = dying.is_empty() && (size < tolerance || is_noise);

            stalls +=
                usize::from(size > STALLED_RATIO * previous_size && size < STALLED_STEP && dying.is_empty());
            if stalls > MOST_STALLS && !has_converged {
                return Err(Miss::Lost);
            }
            previous_size = size;
            for unknown in dying {
                pinned.push((map.free[unknown], map.residual[unknown]));
                trajectory.signs_mut()[map.free[unknown]] = 0.0;
            }
            let drifts = search.lets_drift && log > SLOW_CONTRACTION;
            travel += self.take_step(&mut trajectory, &map, &(step * (STRIDE / size).min(1.0)), drifts);
            // A map that stretches at the start is not drawing the trajectory to this cycle.
            let radius = if search.attracting && log > STRETCHING {
                search.radius.min(STRETCHING)
            } else {
                search.radius
            };
            if travel > radius {
                return Err(Miss::Lost);
            }
            if has_converged {
                // A population still far from its limiting rate may yet settle above zero.
                let is_saturated = |&(i, rate): &(usize, f64)| {
                    map.growth_of(i).is_none_or(|limit| (rate - limit).abs() < SATURATED_SHARE * rate.abs())
                };
                let is_sure = !search.attracting || search.lets_drift || pinned.iter().all(is_saturated);
                return map.into_cycle(trajectory).filter(|_| is_sure).ok_or(Miss::Lost);
            }
        }
        Err(Miss::Lost)
    }

    /// Newton's step, and the unknowns that it would send to zero population.
    fn step_with_extinctions(&self, map: &LinearMap) -> Option<(DVector<f64>, Vec<usize>)> {
        let mut dying = Vec::new();
        loop {
            let step = map.newton_step(&dying)?;
            let is_runaway =
                |&unknown: &usize| map.residual[unknown] < 0.0 && step[unknown].abs() > RUNAWAY_STEP;
            let runaways = (0..map.free.len())
                .filter(is_runaway)
                .filter(|&unknown| self.can_die(map, map.free[unknown]));
            match runaways.max_by(|&a, &b| step[a].abs().total_cmp(&step[b].abs())) {
                Some(unknown) => dying.push(unknown),
                None => return Some((step, dying)),
            }
        }
    }

    /// Whether a coordinate is a logarithm that no pulse would raise from zero.
    fn can_die(&self, map: &LinearMap, coordinate: usize) -> bool {
        coordinate < self.system.layout.logs && self.stays_pinned(&map.end, coordinate)
    }

    pub fn stays_pinned(&self, trajectory: &Trajectory, coordinate: usize) -> bool {
        let mut pinned = trajectory.clone();
        pinned.signs_mut()[coordinate] = 0.0;
        let sign = self.system.layout.states + coordinate;
        self.system.exact.resets.iter().all(|reset| evaluate(reset, &pinned)[sign] == 0.0)
    }

    /// Moves the trajectory, and returns how far that counts as.
    fn take_step(
        &self,
        trajectory: &mut Trajectory,
        map: &LinearMap,
        step: &DVector<f64>,
        drifts: bool,
    ) -> f64 {
        let mut travel: f64 = 0.0;
        for (unknown, (&step, &scale)) in step.iter().zip(&map.scales).enumerate() {
            let Some(&i) = map.free.get(unknown) else {
                trajectory.set_time(trajectory.time() + step * scale);
                let intervals = evaluate(&self.system.exact.intervals, trajectory);
                for (clock, info) in self.system.clocks.iter().enumerate() {
                    let (wait, interval) = (trajectory.wait(clock) - step * scale, intervals[clock]);
                    // A switch's branch follows from its clock, which must therefore stay in step with the time.
                    let is_out = info.is_switch
                        && (wait / interval - 0.5).abs() > 0.5 + IN_PHASE
                        && wait < 0.5 * NEVER;
                    trajectory.set_wait(clock, if is_out { wait.rem_euclid(interval) } else { wait });
                }
                travel = travel.max(step.abs());
                continue;
            };
            let (kind, before) = (self.system.coordinates[i].kind, trajectory.coordinates()[i]);
            let after = before + step * scale;
            let vanishes = kind == Kind::Vanishing
                && after.abs()
                    < (VANISHED_SHARE * before.abs())
                        .max(self.accuracy.noise() * scale)
                        .max(self.accuracy.float.tiny());
            trajectory.coordinates_mut()[i] = if vanishes { 0.0 } else { after };
            let weight = if vanishes || (drifts && kind != Kind::Plain) { DRIFT_WEIGHT } else { 1.0 };
            travel = travel.max(weight * step.abs());
        }
        trajectory.take_scales(&map.end);
        travel
    }
}
