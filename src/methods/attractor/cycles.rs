//! The stable cycle that a trajectory is nearing, or that coexists with it.

use super::history::{History, MARKED_GROWTH, NEUTRAL_GROWTH};
use super::window::Window;
use crate::expr::{Flag, Real, Truth, Value};
use crate::language::{Maybe, Procedure};
use crate::methods::cycle::{self, Cycle, Search};
use crate::methods::linear::LOG_OF_ZERO;
use crate::methods::point::Point;
use crate::record::{Field, NEVER};

/// A return this close is worth a search.
const CLOSE_RETURN: f64 = 0.02;
/// Motion on a torus comes that close at many long lags. Beyond this lag a return must be very close, or contract.
const SHORT_LAG: f64 = 16.0;
const VERY_CLOSE_RETURN: f64 = 1e-4;
/// How far from a trajectory its cycle may lie: in the transient, and after it.
const EARLY_RADIUS: f64 = 0.05;
const LATE_RADIUS: f64 = 0.3;
/// In a period-doubling cascade, the true order may be up to this many times the closest return's lag.
const MAX_DOUBLING: f64 = 8.0;
/// A coexisting cycle is sought up to this order, with so many iterations at each.
const MAX_COEXISTING_ORDER: f64 = 4.0;
const COEXISTING_ITERATIONS: f64 = 12.0;
/// With no period in the forcing, a cycle's pulses must keep their mean interval to this fraction.
const EVEN_PACE: f64 = 1e-4;

/// If a search finds a cycle, the record is on it. If not, the record is anywhere.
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

    /// The cycle of this order that an earlier pass found at the record's state.
    pub fn refined(&self, order: Real<'g>) -> Maybe<'g, Cycle<'g>> {
        self.near(order, self.p.real(EARLY_RADIUS), self.p.flag(true))
    }

    fn near(&self, order: Real<'g>, radius: Real<'g>, lets_drift: Flag<'g>) -> Maybe<'g, Cycle<'g>> {
        let search =
            Search { radius, lets_drift, must_attract: self.p.flag(true), ..Search::global(self.p, order) };
        self.find(search, MAX_DOUBLING * order)
    }

    /// A cycle that is neutral, or whose forcing has no period. Newton's method cannot find it, but it does repeat.
    pub fn exact(&self, window: Window<'g>, history: &History<'g>) -> Maybe<'g, Cycle<'g>> {
        let (p, lag) = (self.p, window.return_lag);
        // It may be a slow spiral to an equilibrium with a conserved quantity, which only the host recognises.
        p.require_host_if(p.flag(p.system.can_pulse_at_equilibrium()));
        p.extinguish(&p.per_state(|i| history.has_fallen_far(p, i)));
        let Maybe { is_found, value: cycle } =
            self.find(Search { is_exact: p.flag(true), ..Search::global(p, lag) }, lag);
        let pace = window.elapsed / window.pulses / (cycle.period / cycle.order);
        let is_even = (pace - 1.0).abs().lt(EVEN_PACE + 1.0 / (window.pulses * window.pulses));
        Maybe { is_found: is_found & (p.allows_cycles() | is_even), value: cycle }
    }

    /// Where one dimension has a stable cycle of low order, it has no chaos beside it.
    pub fn may_coexist(&self, history: &History<'g>) -> Flag<'g> {
        let p = self.p;
        p.flag(cycle::dimension(p.system) > 1 && cycle::can_shoot(p))
            & p.allows_cycles()
            & history.dimension(p).gt(1.0)
    }

    /// A stable cycle of low order, wherever a global search from the record's state finds one.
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

/// Doubles the order while the cycle that is found has lost its stability by a flip, and lowers it if the cycle
/// repeats sooner.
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
                // The halves of a doubled cycle may lie too close to be told apart, but only the true cycle is stable.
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
