//! Periodic orbits: fixed points of the map from one section pulse to a later one.

mod linear;
mod multiplier;
mod newton;

pub use multiplier::{Cycle, Multiplier};
pub use newton::{Miss, Search};

use super::accuracy::LONGEST_F32_CYCLE;
use super::criteria::LEAST_SWING;
use super::integrator::Integrator;
use crate::compiler::Kind;
use crate::expr::Float;
use crate::record::{Doubt, Mode, Status, Trajectory};

/// A cycle that comes this near itself at a lower order may be that order's cycle.
const NEAR_ITSELF: f64 = 0.01;

/// The smallest prime factors' cofactors: the orders that a cycle of this order might really have.
fn greatest_divisors(order: usize) -> impl Iterator<Item = usize> {
    (2..=order)
        .filter(move |&p| order.is_multiple_of(p) && (2..p).all(|q| p % q != 0))
        .map(move |p| order / p)
}

impl<'s> Integrator<'s> {
    /// The largest difference between two trajectories at the section, in any state or in the forcing's phase.
    pub fn distance(&self, a: &Trajectory, b: &Trajectory) -> f64 {
        if a.signs() != b.signs() {
            return f64::INFINITY;
        }
        let periods = self.forcing_period(a).map_or(0.0, |period| (a.time() - b.time()) / period);
        let apart = |i: usize| {
            self.system.principal(i, a.coordinates()[i] - b.coordinates()[i]).abs()
                / a.scale(i).max(b.scale(i))
        };
        self.free_coordinates(a).into_iter().map(apart).fold((periods - periods.round()).abs(), f64::max)
    }

    pub fn are_one(&self, a: &Trajectory, b: &Trajectory) -> bool {
        self.distance(a, b) < self.accuracy.resolution()
    }

    /// Whether a cycle is only a rest point on the section, which is a fixed point of the map too.
    pub fn is_still(&self, cycle: &Cycle) -> bool {
        let (trajectory, free) = (&cycle.trajectory, self.free_coordinates(&cycle.trajectory));
        let start = self.restart(trajectory);
        let at_start =
            |i: usize| if i < self.system.layout.logs { 0.0 } else { start.coordinates()[i].abs() };
        let largest = free.iter().map(|&i| trajectory.scale(i).max(at_start(i))).fold(0.0, f64::max);
        let rates = self.rates(trajectory);
        let is_still = |&i: &usize| {
            // The scale of a state that can vanish has faded with the swing.
            let scale = if self.system.coordinates[i].kind == Kind::Vanishing {
                largest
            } else {
                trajectory.scale(i)
            };
            (rates[i] * cycle.period).abs() < LEAST_SWING * self.accuracy.tolerance() * scale
        };
        self.system.can_pulse_at_rest() && free.iter().all(is_still)
    }

    /// The doubt that a cycle earns.
    pub fn doubt_of(&self, cycle: &Cycle) -> Doubt {
        let is_marginal = cycle.leading().log.abs() < self.accuracy.margin();
        let is_delicate = self.accuracy.float == Float::F32 && cycle.order > LONGEST_F32_CYCLE;
        cycle.trajectory.doubt().max(match () {
            () if is_marginal => Doubt::Marginal,
            () if is_delicate => Doubt::Rounding,
            () => Doubt::None,
        })
    }

    /// A stable cycle, at the least order at which it is one. The cycles of a cascade lie too close
    /// together to be told apart by distance, but only the true one is stable.
    pub async fn at_least_order(&self, mut cycle: Cycle<'s>) -> Cycle<'s> {
        'shorter: loop {
            for order in greatest_divisors(cycle.order) {
                let mut later = cycle.trajectory.clone();
                if !self.advance_pulses(Mode::Plain, &mut later, order).await
                    || self.distance(&cycle.trajectory, &later) > NEAR_ITSELF
                {
                    continue;
                }
                let is_same = self.distance(&cycle.trajectory, &later) < self.accuracy.tolerance();
                match self.newton(&cycle.trajectory, order, Search::within(NEAR_ITSELF)).await {
                    Ok(shorter)
                        if shorter.is_stable()
                            || is_same && shorter.leading().log < cycle.leading().log.max(0.0) =>
                    {
                        cycle = shorter;
                        continue 'shorter;
                    }
                    _ => {}
                }
            }
            return cycle;
        }
    }

    /// The cycle at each of its section pulses; none if it repeats sooner than its order says.
    pub async fn visits(&self, cycle: &Cycle<'s>) -> Option<Vec<Trajectory<'s>>> {
        let mut visits = vec![cycle.trajectory.clone()];
        let mut trajectory = cycle.trajectory.clone();
        for _ in 1..cycle.order {
            if !self.advance_pulses(Mode::Plain, &mut trajectory, 1).await
                || self.are_one(&cycle.trajectory, &trajectory)
            {
                return None;
            }
            visits.push(trajectory.clone());
        }
        Some(visits)
    }

    /// The states that are zero all round a cycle, as bits in the file's order.
    pub async fn extinct_on(&self, cycle: &Cycle<'s>) -> u64 {
        let coordinates = &self.system.coordinates;
        let is_zero = |&i: &usize| match coordinates[i].kind {
            Kind::Log => cycle.trajectory.is_pinned(i),
            Kind::Vanishing => cycle.trajectory.value(i) == 0.0 && !coordinates[i].is_passive,
            Kind::Plain => false,
        };
        let mut zero: Vec<usize> = (0..coordinates.len()).filter(is_zero).collect();
        // Another pulse, or the flow, may raise a state that the section finds at zero.
        let stays = |&i: &usize| coordinates[i].kind == Kind::Log && self.system.exact.resets.len() == 1;
        if !zero.iter().all(stays) {
            let mut trajectory = cycle.trajectory.clone();
            trajectory.begin_statistics();
            self.advance_pulses(Mode::Statistics, &mut trajectory, cycle.order).await;
            zero.retain(|&i| trajectory.extremes(i) == [0.0; 2]);
        }
        self.as_bits(&zero)
    }

    pub fn as_bits(&self, coordinates: &[usize]) -> u64 {
        coordinates.iter().fold(0, |bits, &i| bits | 1 << self.system.coordinates[i].state)
    }

    /// Where in the forcing's period a trajectory is, in turns.
    pub fn phase_of(&self, trajectory: &Trajectory) -> f64 {
        self.forcing_period(trajectory).map_or(0.0, |period| {
            ((trajectory.time() - self.time_origin(trajectory)) / period).rem_euclid(1.0)
        })
    }

    /// The point with these swept values, put at the state of a trajectory that had other values or needs.
    pub fn start_from(&self, swept: &[f64], from: &Trajectory, phase: f64) -> Trajectory<'s> {
        let mut trajectory = self.start(swept);
        trajectory.take_state(from);
        if let Some(period) =
            self.forcing_period(&trajectory).filter(|_| trajectory.status() == Status::AtEvent)
        {
            let (origin, turns) = (self.time_origin(&trajectory), 1.0 + phase);
            // A timed section must stay on one of its pulses, however rounding has moved the phase.
            let on_pulse = self.system.is_timed;
            let mut probe = trajectory.clone();
            self.set_clocks_to(&mut probe, origin);
            let interval = self.system.section_clock().filter(|_| on_pulse).map(|clock| probe.wait(clock));
            self.set_clocks_to(
                &mut trajectory,
                origin + interval.map_or(turns * period, |each| (turns * period / each).round() * each),
            );
        }
        trajectory
    }
}
