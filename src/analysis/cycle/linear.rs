//! The pulse-to-pulse map's Jacobian, from one segment for each direction.

use nalgebra::{Complex, ComplexField, DMatrix, DVector};

use super::multiplier::{Cycle, Multiplier};
use crate::analysis::criteria::IN_PHASE;
use crate::analysis::integrator::{Integrator, eigenvalues};
use crate::record::{Mode, Status, Trajectory};

/// The map over so many pulses, near a state. Unknowns are on their own scales.
pub struct LinearMap<'s> {
    pub end: Trajectory<'s>,
    pub order: usize,
    pub elapsed: f64,
    /// The coordinates that vary. Where pulses can fall at any phase of a forcing, time comes after them.
    pub free: Vec<usize>,
    pub scales: Vec<f64>,
    /// How far the end is from the start.
    pub residual: DVector<f64>,
    /// The Jacobian is this matrix times `exp(growth)`.
    shape: DMatrix<f64>,
    growth: f64,
    /// Each pinned coordinate's growth.
    transverse: Vec<(usize, f64)>,
    /// At a guard the flow's own direction maps to nothing, which is no multiplier.
    has_trivial_zero: bool,
}

/// Keeps a population that no longer affects itself from making Newton's matrix singular.
const REGULARISATION: f64 = 1e-13;

impl<'s> Integrator<'s> {
    pub fn free_coordinates(&self, trajectory: &Trajectory) -> Vec<usize> {
        self.system.active_coordinates().filter(|&i| !trajectory.is_pinned(i)).collect()
    }

    /// None if a segment fails.
    pub async fn linearise(&self, start: &Trajectory<'s>, order: usize) -> Option<LinearMap<'s>> {
        // The map does not vary in a coordinate that the pulse fixes, which saves that direction's segment.
        let mut free = self.free_coordinates(start);
        let fixed = free.extract_if(.., |i| Some(*i) == self.system.fixed_by_pulse).next();
        let mut scales: Vec<f64> = free.iter().map(|&i| start.scale(i)).collect();
        let (forcing, at_guard) = (self.forcing_period(start), !self.system.is_timed);
        scales.extend(forcing.filter(|_| at_guard));

        let mut start = start.clone();
        let pinned: Vec<usize> = (0..self.system.layout.logs).filter(|&i| start.is_pinned(i)).collect();
        for &i in &pinned {
            start.coordinates_mut()[i] = 0.0;
        }
        start.begin_segment(Some(order));
        start.reset_tangent();
        let mut trajectories = vec![start.clone(); scales.len().max(1)];
        for (unknown, trajectory) in trajectories.iter_mut().enumerate().take(scales.len()) {
            match free.get(unknown) {
                Some(&i) => trajectory.tangent_mut()[i] = 1.0,
                None => trajectory.set_time_shift(1.0),
            }
        }
        self.integrate_all(Mode::Tangent, &mut trajectories).await;
        if trajectories.iter().any(|trajectory| trajectory.status() != Status::Done) {
            return None;
        }

        let growth = trajectories.iter().map(|trajectory| trajectory.growth()).fold(f64::MIN, f64::max);
        let shape = DMatrix::from_fn(scales.len(), scales.len(), |row, column| {
            let trajectory = &trajectories[column];
            let entry = free.get(row).map_or(trajectory.time_shift(), |&i| trajectory.tangent()[i]);
            entry * (trajectory.growth() - growth).exp() * scales[column] / scales[row]
        });
        let end = trajectories.swap_remove(0);
        let elapsed = end.time() - start.time();
        let periods = forcing.map_or(0.0, |period| elapsed / period - (elapsed / period).round().max(1.0));
        if !at_guard && periods.abs() > IN_PHASE {
            return None;
        }
        let moved = |row: usize, _| {
            free.get(row).map_or(periods, |&i| (end.coordinates()[i] - start.coordinates()[i]) / scales[row])
        };
        let residual = DVector::from_fn(scales.len(), moved);
        let transverse = pinned
            .iter()
            .filter(|&&i| !self.system.coordinates[i].is_passive)
            .map(|&i| (i, end.coordinates()[i]))
            .collect();
        Some(LinearMap {
            end,
            order,
            elapsed,
            free,
            scales,
            residual,
            shape,
            growth,
            transverse,
            has_trivial_zero: at_guard && fixed.is_none(),
        })
    }
}

impl<'s> LinearMap<'s> {
    /// Newton's step, with the unknowns in `held` left where they are.
    pub fn newton_step(&self, held: &[usize]) -> Option<DVector<f64>> {
        let count = self.scales.len();
        let mut matrix =
            DMatrix::identity(count, count) * (1.0 + REGULARISATION) - &self.shape * self.growth.exp();
        let mut residual = self.residual.clone();
        for &unknown in held {
            matrix.row_mut(unknown).fill(0.0);
            (matrix[(unknown, unknown)], residual[unknown]) = (1.0, 0.0);
        }
        if count == 0 {
            return Some(residual);
        }
        matrix.lu().solve(&residual).filter(|step| step.iter().all(|entry| entry.is_finite()))
    }

    /// The multipliers within the free coordinates, largest first.
    pub fn free_multipliers(&self) -> Option<Vec<Multiplier>> {
        let multiplier = |value: Complex<f64>| match value.modulus() {
            0.0 => Multiplier::NONE,
            size => Multiplier { log: size.ln() + self.growth, direction: value / size, transverse: None },
        };
        let mut multipliers: Vec<Multiplier> = eigenvalues(&self.shape).into_iter().map(multiplier).collect();
        if multipliers.len() < self.scales.len() {
            return None;
        }
        sort(&mut multipliers);
        if self.has_trivial_zero {
            multipliers.pop();
        }
        Some(multipliers)
    }

    pub fn growth_of(&self, coordinate: usize) -> Option<f64> {
        self.transverse.iter().find(|(pinned, _)| *pinned == coordinate).map(|(_, growth)| *growth)
    }

    /// The cycle through `trajectory`, which is the start or as near it as makes no difference.
    pub fn into_cycle(self, mut trajectory: Trajectory<'s>) -> Option<Cycle<'s>> {
        let mut multipliers = self.free_multipliers()?;
        multipliers.extend(self.transverse.iter().map(|&(i, growth)| Multiplier::growth(growth, Some(i))));
        sort(&mut multipliers);
        trajectory.raise(self.end.doubt());
        trajectory.take_state_before(&self.end);
        Some(Cycle { trajectory, order: self.order, period: self.elapsed, multipliers })
    }
}

fn sort(multipliers: &mut [Multiplier]) {
    multipliers.sort_by(|a, b| b.log.total_cmp(&a.log).then(b.direction.im.total_cmp(&a.direction.im)));
}
