//! Equilibria of an autonomous flow, by Newton's method on f(x) = 0.

use super::flow::{self, Spectrum};
use super::point::Point;
use crate::compiler::Kind;
use crate::expr::{Flag, Real, Truth, Value};
use crate::language::{Label, Maybe, bundle};
use crate::record::{Field, NEVER};

/// The longest scaled Newton step. A longer one is damped to this length.
const MAX_STEP: f64 = 2.0;

#[derive(Clone)]
pub struct Equilibrium<'g> {
    pub spectrum: Spectrum<'g>,
    /// The greatest real part of an eigenvalue, including the invasion rates of pinned populations.
    pub exponent: Real<'g>,
    /// For each guard, whether the equilibrium lies on its surface.
    pub is_on_guard: Vec<Flag<'g>>,
}
bundle!(Equilibrium { spectrum, exponent, is_on_guard });

/// Moves the record to an equilibrium by damped Newton iteration, with negligible populations set to zero. Fails if that
/// does not converge, or ends beyond a switching surface. Returns, for each guard, whether the equilibrium lies on it.
pub fn locate<'g>(p: &Point<'g>, failure: &Label<'g>) -> Vec<Flag<'g>> {
    let (layout, tolerance) = (&p.system.layout, p.accuracy.tolerance());
    p.extinguish(&p.negligible());
    // At a double root each iteration only halves the error.
    let (max_iterations, iterations) = (-tolerance.log2(), p.variable(p.real(0.0)));
    p.repeat(|converged| {
        let (offset, has_equilibrium) = flow::offset(p, &p.per_state(|i| p.is_free(i)));
        let scales = p.per_state(|i| p.scale(i));
        let size = p.max_norm(p.per_state(|i| offset[i] / scales[i]));
        iterations.add(1.0);
        failure.leave_if(
            !p.sum(offset.clone()).is_finite() | size.ge(NEVER) | iterations.get().gt(max_iterations),
        );
        for i in 0..layout.states {
            let after = p.coordinate(i) - offset[i] * (MAX_STEP / size.max(MAX_STEP));
            let vanishes = p.flag(p.kind(i) == Kind::Vanishing) & after.abs().lt(tolerance * scales[i]);
            p.set_coordinate(i, vanishes.select(0.0, after));
        }
        failure.leave_if(size.lt(tolerance) & !has_equilibrium);
        converged.leave_if(size.lt(tolerance));
    });
    // The remembered peaks of vanishing states decay with them, so each scale is raised to at least its initial value.
    for i in layout.logs..layout.states {
        let peak = Field::Peak.var(i - layout.logs);
        p.set(peak, p.get(peak).max(p.initial_scale(i)));
    }
    let (guards, slack) = (flow::guard_values(p), p.accuracy.repetition());
    failure.leave_if(
        p.any(guards[p.system.guards.len()..].iter().map(|&[value, extent]| value.gt(slack * extent))),
    );
    guards.into_iter().map(|[value, extent]| value.abs().le(slack * extent)).collect()
}

/// Locates an equilibrium, and computes its linear stability.
pub(super) fn find<'g>(p: &Point<'g>) -> Maybe<'g, Equilibrium<'g>> {
    p.attempt(|failure| {
        let is_on_guard = p.keep(locate(p, failure));
        let spectrum = flow::spectrum(p);
        p.require_host_if(!spectrum.is_found);
        failure.leave_if(!spectrum.is_found);
        let rates = p.evaluate(&p.system.exact.flow);
        let with_invasion = |max: Real<'g>, i: usize| p.is_pinned(i).select(max.max(rates[i]), max);
        Equilibrium {
            spectrum,
            exponent: p.system.active_coordinates().fold(spectrum.abscissa, with_invasion),
            is_on_guard,
        }
    })
}
