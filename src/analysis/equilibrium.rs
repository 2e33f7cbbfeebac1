//! Rest points of an autonomous flow, and whether a trajectory tends to one.

use nalgebra::Complex;

use super::criteria::{
    LEAST_APPROACH, MOST_TANGENT_RATIO, RATE_TOLERANCE, REST_ITERATIONS, SLOW, STRIDE, VANISHED_SHARE,
};
use super::integrator::{Integrator, NEGLIGIBLE_SHARE, eigenvalues};
use crate::compiler::Kind;
use crate::record::Trajectory;

/// A step of Newton's method below this has converged.
const CONVERGED: f64 = 1e-11;
const ITERATIONS: usize = 3 * REST_ITERATIONS;
/// A rest point within this share of a guard's extent is on it.
pub const ON_GUARD: f64 = 1e-9;

#[derive(Clone)]
pub struct Equilibrium<'s> {
    pub trajectory: Trajectory<'s>,
    /// Within the free coordinates, by falling real part. One that is only rounding is exactly zero.
    pub eigenvalues: Vec<Complex<f64>>,
    /// Each pinned population's rate of growth from nothing.
    pub invasions: Vec<(usize, f64)>,
    /// The size of the flow's Jacobian.
    pub fastest: f64,
}

/// How a stretch of a trajectory has gone towards a rest point.
#[derive(Clone, Copy, PartialEq)]
pub enum Tendency {
    Unrelated,
    /// It spirals in, but not yet so that it surely goes on.
    Nearing,
    /// With this exponent.
    Arrived(f64),
}

impl Equilibrium<'_> {
    /// The real part of the leading eigenvalue.
    pub fn exponent(&self) -> f64 {
        let rates =
            self.eigenvalues.iter().map(|value| value.re).chain(self.invasions.iter().map(|(_, rate)| *rate));
        rates.fold(f64::NEG_INFINITY, f64::max)
    }

    /// The mode that lasts longest, apart from conserved quantities.
    pub fn slowest(&self) -> Complex<f64> {
        self.eigenvalues.iter().copied().find(|value| *value != Complex::default()).unwrap_or_default()
    }
}

impl<'s> Integrator<'s> {
    /// By Newton's method, with the populations that are gone at zero. None if it lies beyond a guard.
    pub fn equilibrium_near(&self, start: &Trajectory<'s>) -> Option<Equilibrium<'s>> {
        let mut rest = start.clone();
        for i in self.gone(start) {
            rest.extinguish(i);
        }
        let free = self.free_coordinates(&rest);
        for _ in 0..ITERATIONS {
            let offset = self.linearise_flow(&rest).within(&free).offset()?;
            let (size, before) =
                (offset.iter().fold(0.0, |most: f64, entry| most.max(entry.abs())), rest.clone());
            for (&i, offset) in free.iter().zip(&offset) {
                let after =
                    before.coordinates()[i] - offset * (2.0 * STRIDE / size).min(1.0) * before.scale(i);
                let vanishes = self.system.coordinates[i].kind == Kind::Vanishing
                    && after.abs() < VANISHED_SHARE.powi(3) * before.scale(i);
                rest.coordinates_mut()[i] = if vanishes { 0.0 } else { after };
            }
            if size < CONVERGED {
                rest.widen_scales(&self.restart(start));
                return self.describe_rest(rest, &free);
            }
        }
        None
    }

    /// The rest point that a trajectory has reached, if it has.
    pub fn rest_at(&self, trajectory: &Trajectory<'s>) -> Option<Equilibrium<'s>> {
        let is_at_rest = self.system.is_autonomous()
            && self.is_at_rest(trajectory, &self.linearise_flow(trajectory), true);
        self.equilibrium_near(trajectory).filter(|_| is_at_rest)
    }

    fn describe_rest(&self, rest: Trajectory<'s>, free: &[usize]) -> Option<Equilibrium<'s>> {
        let whole = self.linearise_flow(&rest);
        let flow = whole.within(free);
        let (fastest, rates) = (flow.size(), self.rates(&rest));
        let cleaned = |part: f64| if part.abs() <= NEGLIGIBLE_SHARE * fastest { 0.0 } else { part };
        let mut values: Vec<Complex<f64>> = eigenvalues(&flow.jacobian)
            .into_iter()
            .map(|value| Complex::new(cleaned(value.re), cleaned(value.im)))
            .collect();
        if values.len() < free.len() || !flow.is_still() || self.drifts(&rest, &whole, free) {
            return None;
        }
        // The direction across a surface that is slid on is not neutral, but forgotten at once.
        for _ in 0..rest.slide_count() {
            if let Some(zero) = values.iter().position(|value| *value == Complex::default()) {
                values.remove(zero);
            }
        }
        values.sort_by(|a, b| b.re.total_cmp(&a.re).then(b.im.total_cmp(&a.im)));
        let pinned = self.system.active_coordinates().filter(|&i| rest.is_pinned(i));
        let invasions = pinned.map(|i| (i, rates[i])).collect();
        let is_within_switches =
            (self.system.guards.len()..self.system.layout.guards).all(|j| self.excess(&rest, j) <= ON_GUARD);
        is_within_switches.then_some(Equilibrium {
            trajectory: rest,
            eigenvalues: values,
            invasions,
            fastest,
        })
    }

    pub fn lies_on_section(&self, rest: &Trajectory) -> bool {
        self.system.section_surfaces().into_iter().any(|guard| self.excess(rest, guard).abs() <= ON_GUARD)
    }

    /// Whether no coordinate goes far in so long, at its present speed.
    pub fn is_slow(
        &self,
        trajectory: &Trajectory,
        interval: f64,
        is_excused: impl Fn(usize) -> bool,
    ) -> bool {
        let rates = self.rates(trajectory);
        let is_slow = |i: usize| is_excused(i) || (rates[i] * interval).abs() < SLOW * trajectory.scale(i);
        self.free_coordinates(trajectory).into_iter().all(is_slow)
    }

    /// The stretch began at the trajectory's anchor, and took so long.
    pub fn tendency(&self, trajectory: &Trajectory, rest: &Equilibrium, elapsed: f64) -> Tendency {
        let (free, rate) = (self.free_coordinates(&rest.trajectory), rest.slowest().re);
        let distance = |coordinates: &[f64]| {
            let apart = |&i: &usize| {
                self.system.principal(i, coordinates[i] - rest.trajectory.coordinates()[i])
                    / trajectory.scale(i)
            };
            free.iter().map(apart).fold(0.0, |most: f64, apart| most.max(apart.abs()))
        };
        let (now, growth) = (distance(trajectory.coordinates()), trajectory.growth());
        let approach = (now / distance(trajectory.anchor())).ln();
        let matches =
            |other: f64| approach < -LEAST_APPROACH && (other / approach - 1.0).abs() < RATE_TOLERANCE;
        // A conserved quantity keeps the tangent from shrinking.
        let is_self_similar = matches(growth) || rest.eigenvalues.contains(&Complex::default());
        // Pulses or switches that go on at rest may damp the state, where its flow does not.
        let drives = |j: usize| {
            self.system.guards.get(j).is_none_or(|guard| self.system.exact.changes_state[guard.pulse])
        };
        let is_driven = (0..self.system.layout.guards)
            .any(|j| drives(j) && self.excess(&rest.trajectory, j).abs() <= ON_GUARD);
        match () {
            () if rate < 0.0
                && (now < self.accuracy.repetition() || matches(rate * elapsed) && is_self_similar) =>
            {
                Tendency::Arrived(rest.exponent())
            }
            () if is_driven && matches(growth) => Tendency::Arrived(approach / elapsed),
            () if rate < 0.0 && approach < 0.0 && growth > MOST_TANGENT_RATIO * approach => Tendency::Nearing,
            () => Tendency::Unrelated,
        }
    }
}
