//! Searches for a stable cycle that a trajectory is approaching, or that coexists with its attractor.

use super::history::{History, MARKED_GROWTH, NEUTRAL_GROWTH};
use super::window::Window;
use crate::expr::{Flag, Real, Truth, Value};
use crate::language::{Maybe, Procedure};
use crate::methods::cycle::{self, Cycle, Search};
use crate::methods::linear::LOG_OF_ZERO;
use crate::methods::point::Point;
use crate::record::{Field, NEVER};

/// The return distance below which a search for a cycle may start.
const CLOSE_RETURN: f64 = 0.02;
/// At a longer lag than this, a return must be very close or the tangent must contract, since a torus has many such returns.
const SHORT_LAG: f64 = 16.0;
/// The return distance that starts a search even at a long lag and without contraction.
const VERY_CLOSE_RETURN: f64 = 1e-4;
/// The search radius during the transient, and for refining a cycle from an earlier pass.
const EARLY_RADIUS: f64 = 0.05;
/// The search radius after the transient.
const LATE_RADIUS: f64 = 0.3;
/// In a period-doubling cascade, the true order may be up to this many times the closest return's lag.
const MAX_DOUBLING: f64 = 8.0;
/// The highest order at which a coexisting cycle is sought.
const MAX_COEXISTING_ORDER: f64 = 4.0;
/// The limit on Newton iterations at each order, in the search for a coexisting cycle.
const COEXISTING_ITERATIONS: f64 = 12.0;
/// If the forcing has no period, a cycle's mean interval between pulses must match the window's to about this fraction.
const EVEN_PACE: f64 = 1e-4;

/// The searches for stable cycles. A success leaves the record on the cycle, and a failure leaves it in an arbitrary state.
pub struct StableCycles<'a, 'g> {
    p: &'a Point<'g>,
    procedure: Procedure<'g, (Search<'g>, Real<'g>), Maybe<'g, Cycle<'g>>>,
}

impl<'a, 'g> StableCycles<'a, 'g> {
    pub fn new(p: &'a Point<'g>) -> Self {
        Self { p, procedure: Procedure::default() }
    }

    /// Whether a window came close enough to its start for [`Self::attracting`].
    pub fn has_close_return(&self, window: Window<'g>) -> Flag<'g> {
        let Window { return_lag, return_distance, log_norm, .. } = window;
        let is_telling =
            return_lag.le(SHORT_LAG) | log_norm.lt(-NEUTRAL_GROWTH) | return_distance.lt(VERY_CLOSE_RETURN);
        return_distance.lt(CLOSE_RETURN) & is_telling & log_norm.le(MARKED_GROWTH)
    }

    /// The cycle that a window's close return points to, if that attracts the trajectory.
    pub fn attracting(&self, window: Window<'g>) -> Maybe<'g, Cycle<'g>> {
        let radius = window.is_measured.select(LATE_RADIUS, EARLY_RADIUS);
        self.near(window.return_lag, radius, window.is_measured & window.return_lag.le(SHORT_LAG))
    }

    /// Refines the cycle of this order that an earlier pass found at the record's state.
    pub fn refined(&self, order: Real<'g>) -> Maybe<'g, Cycle<'g>> {
        self.near(order, self.p.real(EARLY_RADIUS), self.p.flag(true))
    }

    fn near(&self, order: Real<'g>, radius: Real<'g>, lets_drift: Flag<'g>) -> Maybe<'g, Cycle<'g>> {
        let search =
            Search { radius, lets_drift, must_attract: self.p.flag(true), ..Search::global(self.p, order) };
        self.find(search, MAX_DOUBLING * order)
    }

    /// Accepts the record's state as a cycle if it repeats without correction. This finds cycles that Newton's method cannot:
    /// neutral ones, and those whose forcing has no period.
    pub fn exact(&self, window: Window<'g>, history: &History<'g>) -> Maybe<'g, Cycle<'g>> {
        let (p, lag) = (self.p, window.return_lag);
        // The motion may be a slow spiral to an equilibrium with a conserved quantity, which only the host recognises.
        p.require_host_if(p.flag(p.system.can_pulse_at_equilibrium()));
        p.extinguish(&p.per_state(|i| history.has_fallen_far(p, i)));
        let Maybe { is_found, value: cycle } =
            self.find(Search { is_exact: p.flag(true), ..Search::global(p, lag) }, lag);
        let pace = window.elapsed / window.pulses / (cycle.period / cycle.order);
        let is_even = (pace - 1.0).abs().lt(EVEN_PACE + 1.0 / (window.pulses * window.pulses));
        Maybe { is_found: is_found & (p.allows_cycles() | is_even), value: cycle }
    }

    /// Whether to search for a coexisting cycle. On a one-dimensional section, chaos is assumed to exclude one of low order.
    pub fn may_coexist(&self, history: &History<'g>) -> Flag<'g> {
        let p = self.p;
        p.flag(cycle::dimension(p.system) > 1 && cycle::can_shoot(p))
            & p.allows_cycles()
            & history.dimension(p).gt(1.0)
    }

    /// Seeks a stable cycle of order 1, 2 or 4, by a global search from the record's state.
    pub fn coexisting(&self) -> Maybe<'g, Cycle<'g>> {
        let p = self.p;
        p.limit_steps(p.get(Field::StepBudget), p.flag(false));
        let search =
            Search { max_iterations: p.real(COEXISTING_ITERATIONS), ..Search::global(p, p.real(1.0)) };
        let found = self.find(search, p.real(MAX_COEXISTING_ORDER));
        p.lift_step_limit();
        found
    }

    fn find(&self, search: Search<'g>, max_order: Real<'g>) -> Maybe<'g, Cycle<'g>> {
        self.procedure
            .call(self.p, (search, max_order), |(search, max_order)| find_stable(self.p, search, max_order))
    }
}

/// Seeks a stable cycle. The order is doubled, up to `max_order`, while the cycle found is unstable by a flip (period
/// doubling). It is lowered if the cycle repeats sooner.
fn find_stable<'g>(p: &Point<'g>, search: Search<'g>, max_order: Real<'g>) -> Maybe<'g, Cycle<'g>> {
    let (start, was_absent) = (p.save(), p.per_state(|i| p.is_pinned(i)));
    let (order, lowest_flipped) = (p.variable(search.order), p.variable(p.real(NEVER)));
    p.attempt(|failure| {
        p.repeat(|stable| {
            let solution =
                cycle::find(p, Search { order: order.get(), ends_at_flip: p.flag(true), ..search });
            failure.leave_if(!solution.is_found & !solution.has_flipped);
            p.when(solution.is_found, || {
                let root = &solution.root;
                failure.leave_if(cycle::is_equilibrium(p, root.within_free));
                // Never go back to an order that has flipped: just past a flip, the doubled cycle's halves may seem equal.
                p.when(root.lower_order.gt(0.0) & root.lower_order.lt(lowest_flipped.get()), || {
                    order.set(root.lower_order);
                    stable.repeat();
                });
                // A population that was absent from the start cannot invade.
                let possible = root
                    .invasions
                    .iter()
                    .zip(&was_absent)
                    .map(|(&log, was_absent)| was_absent.select(LOG_OF_ZERO, log));
                let leading = root.within_free.multiplier.with_invasions(possible);
                stable
                    .give_if(leading.log.lt(search.is_exact.select(p.accuracy.margin(), 0.0)), root.cycle());
                failure.leave_if(leading.re.ge(0.0));
            });
            failure.leave_if((2.0 * order.get()).gt(max_order));
            lowest_flipped.set(lowest_flipped.get().min(order.get()));
            order.add(order.get());
            p.restore(&start);
        })
    })
}
