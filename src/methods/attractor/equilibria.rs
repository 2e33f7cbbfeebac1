//! Detection of convergence to an equilibrium. Either the pulses cease, or a spiral keeps crossing the section.

use super::history::{History, MARKED_GROWTH};
use super::verdict::{Found, Verdict};
use super::window::Window;
use crate::expr::{Flag, Real, Truth, Value};
use crate::language::{Label, Maybe, Procedure};
use crate::methods::equilibrium::{self, Equilibrium};
use crate::methods::flow;
use crate::methods::point::Point;
use crate::record::{Doubt, Field};

/// A state may be near an equilibrium if its scaled speed times the mean interval between pulses is below this.
const SLOW: f64 = 3.0;
/// The stricter limit that replaces `SLOW` if locating the equilibrium would send the point to host analysis.
const VERY_SLOW: f64 = 0.01;
/// The e-folds by which a trajectory must approach an attractor in one window, for its rate of approach to be trusted.
pub const MIN_APPROACH: f64 = 0.5;
/// A trajectory is in an attractor's linear region if it approaches at the attractor's own rate, to within this fraction.
pub const RATE_TOLERANCE: f64 = 0.2;
/// While a trajectory approaches an equilibrium, its log norm falls at most this many times as far as the logarithm of its
/// distance. The ratio is about 1 in the linear region, and 3 at a Hopf point.
const MAX_TANGENT_RATIO: f64 = 4.0;

/// The searches for equilibria. One that gives no verdict leaves the record in an arbitrary state.
pub struct Equilibria<'a, 'g> {
    p: &'a Point<'g>,
    procedure: Procedure<'g, (), Maybe<'g, Equilibrium<'g>>>,
}

impl<'a, 'g> Equilibria<'a, 'g> {
    pub fn new(p: &'a Point<'g>) -> Self {
        Self { p, procedure: Procedure::default() }
    }

    /// Gives the verdict on a trajectory whose pulses have ceased at an equilibrium.
    pub fn conclude_without_pulses(&self, decided: &Label<'g, Verdict<'g>>) {
        let p = self.p;
        if !flow::can_factorise(p) {
            return;
        }
        let Maybe { is_found, value: equilibrium } = self.find();
        p.require_host_if(!is_found);
        p.when(is_found, || decided.give(self.verdict(&equilibrium, equilibrium.exponent, p.flag(false))));
    }

    /// Whether a window ended slowly enough for [`Self::conclude_spiral`].
    pub fn may_be_near(&self, window: Window<'g>, history: &History<'g>) -> Flag<'g> {
        let p = self.p;
        let (rates, interval) = (p.evaluate(&p.system.exact.flow), window.elapsed / window.pulses);
        let limit = if flow::can_factorise(p) { SLOW } else { VERY_SLOW };
        let is_slow = |i: usize| {
            !p.is_free(i) | history.is_fading(p, i) | (rates[i] * interval).abs().lt(limit * p.scale(i))
        };
        p.flag(p.system.can_pulse_at_equilibrium())
            & p.all(p.per_state(is_slow))
            & window.log_norm.lt(MARKED_GROWTH)
    }

    /// Gives the verdict if the trajectory has converged to an equilibrium on the section, judging by its distance or its rate
    /// of approach over the window. Otherwise returns whether it is still approaching one.
    pub fn conclude_spiral(
        &self,
        window: Window<'g>,
        is_last: Flag<'g>,
        decided: &Label<'g, Verdict<'g>>,
    ) -> Flag<'g> {
        let (p, system) = (self.p, self.p.system);
        if !flow::can_factorise(p) {
            p.require_host_if(p.flag(true));
            return p.flag(false);
        }
        let (end, scales) = (p.per_state(|i| p.coordinate(i)), p.keep(p.per_state(|i| p.scale(i))));
        let Maybe { is_found, value: equilibrium } = self.find();
        let is_candidate = is_found & is_on_section(p, &equilibrium);
        let distance = |from: &[Real<'g>]| {
            p.max_norm(p.per_state(|i| {
                p.is_free(i).select(p.principal(i, from[i] - p.coordinate(i)) / scales[i], 0.0)
            }))
        };
        let approach =
            (distance(&end) / distance(&p.per_state(|i| p.get(Field::ReferencePoint.var(i))))).ln();
        let matches =
            |other: Real<'g>| approach.lt(-MIN_APPROACH) & (other / approach - 1.0).abs().lt(RATE_TOLERANCE);
        let (rate, shrinks_alike) = (equilibrium.spectrum.slowest_re, matches(window.log_norm));
        // A conserved quantity keeps the tangent from shrinking.
        let is_linear = matches(rate * window.elapsed) & (shrinks_alike | equilibrium.spectrum.has_zero);
        let has_arrived = rate.lt(0.0) & (distance(&end).lt(p.accuracy.repetition()) | is_linear);
        // Pulses or switches that keep firing at the equilibrium may damp the state even if the flow does not.
        let drives =
            |j: &usize| system.guards.get(*j).is_none_or(|guard| system.exact.changes_state[guard.pulse]);
        let is_driven = p.any((0..system.layout.guards).filter(drives).map(|j| equilibrium.is_on_guard[j]));
        let is_damped_by_events = !has_arrived & is_driven & shrinks_alike;
        let is_nearing = rate.lt(0.0) & approach.lt(0.0) & window.log_norm.gt(MAX_TANGENT_RATIO * approach);
        p.when(is_candidate & (has_arrived | is_damped_by_events | is_nearing & is_last), || {
            // The approach is too slow to confirm, as it is near a Hopf point.
            p.raise_if(!has_arrived & !is_damped_by_events, Doubt::Marginal);
            let exponent = is_damped_by_events.select(approach / window.elapsed, equilibrium.exponent);
            decided.give(self.verdict(&equilibrium, exponent, is_damped_by_events));
        });
        is_candidate & is_nearing
    }

    fn find(&self) -> Maybe<'g, Equilibrium<'g>> {
        self.procedure.call(self.p, (), |()| equilibrium::find(self.p))
    }

    /// The verdict for an equilibrium, which is `EquilibriumOnSection` if section pulses keep firing during the approach.
    fn verdict(&self, equilibrium: &Equilibrium<'g>, exponent: Real<'g>, is_driven: Flag<'g>) -> Verdict<'g> {
        let p = self.p;
        // Crossings continue if the approach oscillates, if events drive it, or by rounding in three or more dimensions.
        let can_cross = equilibrium.spectrum.slowest_im.is_nonzero()
            | p.count(p.per_state(|i| p.is_free(i))).gt(2.0)
            | is_driven;
        let goes_on = p.flag(p.system.counts_maxima()) | is_on_section(p, equilibrium) & can_cross;
        // A spiral that has nearly converged grazes its section at every turn, so that doubt is dropped.
        p.excuse_if(goes_on | is_on_section(p, equilibrium) & !p.is_f32(), Doubt::Grazing);
        p.raise_if(exponent.abs().lt(equilibrium.spectrum.uncertainty), Doubt::Marginal);
        let verdict = Verdict::new(p, Found::EquilibriumOffSection, [p.real(0.0), p.real(1.0), exponent]);
        verdict.or_if(goes_on, Found::EquilibriumOnSection)
    }
}

fn is_on_section<'g>(p: &Point<'g>, equilibrium: &Equilibrium<'g>) -> Flag<'g> {
    p.any(p.system.section_surfaces().into_iter().map(|j| equilibrium.is_on_guard[j]))
}
