//! What a search has found at one point, and the distinct orbits among that.

use crate::analysis::cycle::Cycle;
use crate::analysis::integrator::Integrator;
use crate::record::{Doubt, Trajectory};

pub struct Findings<'s> {
    /// Fixed points of the map over the order's pulses: some may be one orbit, or of a lower order.
    pub cycles: Vec<Cycle<'s>>,
    /// Orbits of order 1 with some population at zero.
    pub boundary_cycles: Vec<Cycle<'s>>,
    pub doubt: Doubt,
}

pub struct Census<'s> {
    /// Each orbit of exactly the order, on which no state is extinct.
    pub orbits: Vec<Cycle<'s>>,
    /// If there are orbits of order 1 with an extinct state, whether one of them is stable.
    pub semitrivial_is_stable: Option<bool>,
    pub doubt: Doubt,
}

impl<'s> Findings<'s> {
    pub fn none(doubt: Doubt) -> Self {
        Self { cycles: Vec::new(), boundary_cycles: Vec::new(), doubt }
    }

    pub async fn census(self, integrator: &Integrator<'s>) -> Census<'s> {
        let mut census = Census { orbits: Vec::new(), semitrivial_is_stable: None, doubt: self.doubt };
        let mut visited: Vec<Trajectory> = Vec::new();
        let marked = self.boundary_cycles.into_iter().map(|cycle| (cycle, true));
        for (cycle, is_boundary) in marked.chain(self.cycles.into_iter().map(|cycle| (cycle, false))) {
            if visited.iter().any(|known| integrator.are_one(known, &cycle.trajectory)) {
                continue;
            }
            if integrator.is_still(&cycle) {
                // Only f64 can tell it from a very small cycle.
                census.doubt = census.doubt.max(integrator.accuracy.rounding_doubt(f64::INFINITY));
            } else if integrator.extinct_on(&cycle).await != 0 {
                if cycle.order == 1 {
                    census.doubt = census.doubt.max(integrator.doubt_of(&cycle));
                    census.semitrivial_is_stable = census.semitrivial_is_stable.max(Some(cycle.is_stable()));
                }
            } else if !is_boundary && let Some(visits) = integrator.visits(&cycle).await {
                census.doubt = census.doubt.max(integrator.doubt_of(&cycle));
                visited.extend(visits);
                census.orbits.push(cycle);
            }
        }
        census
    }
}
