//! The parameters and results of a search for a cycle, and the steps that shooting and fixed-point iteration share.

use crate::engine::RECURRED;
use crate::expr::{Flag, Real, Truth, Value};
use crate::language::{Label, Variable, bundle, choose};
use crate::methods::linear::{Dominant, LOG_OF_ZERO};
use crate::methods::point::{Instant, Point, Snapshot};
use crate::record::{Doubt, Field, Mode, NEVER, Status};

const MAX_ITERATIONS: f64 = 40.0;
/// The radius of a global search.
const WIDEST_RADIUS: f64 = 60.0;
/// A cycle of timed pulses must last a whole number of forcing periods, to within this fraction of a period.
pub const IN_PHASE: f64 = 1e-4;
/// A residual below this fraction of the tolerance is only noise, and further iterations would not reduce it.
pub const NOISY_RESIDUAL: f64 = 0.1;
/// A cycle that returns to within this many tolerances after fewer pulses has that lower order.
const SAME_CYCLE: f64 = 10.0;
/// A guess with the error e returns to within about 2e at the cycle's true order. The test allows at least this multiple of e.
const RETURN_ROOM: f64 = 4.0;
/// Cycles above this order are doubted in f32. Their periodic windows may be so narrow that rounding moves a multiplier by
/// several per cent.
const MAX_F32_ORDER: f64 = 16.0;

/// The parameters of a search for a cycle.
#[derive(Clone, Copy)]
pub struct Search<'g> {
    pub order: Real<'g>,
    /// The greatest distance from the start at which the cycle may lie.
    pub radius: Real<'g>,
    /// Whether populations that converge slowly may move farther than `radius`.
    pub lets_drift: Flag<'g>,
    pub max_iterations: Real<'g>,
    /// Whether the start is on a trajectory, and only a cycle that attracts this trajectory is wanted.
    pub must_attract: Flag<'g>,
    /// Whether the search ends if Pᵏ changes a population's sign, so that twice the order can be tried. If not, it continues
    /// from the image.
    pub ends_at_flip: Flag<'g>,
    /// Whether the start itself must repeat, without any correction. This is how neutral cycles are found.
    pub is_exact: Flag<'g>,
}
bundle!(Search { order, radius, lets_drift, max_iterations, must_attract, ends_at_flip, is_exact });

impl<'g> Search<'g> {
    /// A global search: for a cycle of this order, stable or not, that may lie far from the start.
    pub fn global(p: &Point<'g>, order: Real<'g>) -> Self {
        let (no, radius, max_iterations) = (p.flag(false), p.real(WIDEST_RADIUS), p.real(MAX_ITERATIONS));
        Self {
            order,
            radius,
            lets_drift: no,
            max_iterations,
            must_attract: no,
            ends_at_flip: no,
            is_exact: no,
        }
    }
}

/// A Floquet multiplier, as the logarithm of its modulus and its direction on the unit circle.
#[derive(Clone, Copy)]
pub struct Multiplier<'g> {
    pub log: Real<'g>,
    pub re: Real<'g>,
    pub im: Real<'g>,
}
bundle!(Multiplier { log, re, im });

impl<'g> Multiplier<'g> {
    pub fn new(log: Real<'g>, direction: Dominant<'g>) -> Self {
        let (modulus, is_zero) = (direction.modulus(), direction.modulus().eq(0.0));
        Self {
            log,
            re: is_zero.select(1.0, direction.re / modulus),
            im: is_zero.select(0.0, direction.im / modulus),
        }
    }

    /// The largest in modulus of this multiplier and those of pinned populations, which are the exponentials of `logs`.
    pub fn with_invasions(self, logs: impl IntoIterator<Item = Real<'g>>) -> Self {
        let positive = |log: Real<'g>| Self::new(log, Dominant::real(Real::constant(log.context(), 1.0)));
        logs.into_iter().fold(self, |leading, log| choose(log.gt(leading.log), positive(log), leading))
    }
}

/// What is known of a cycle, beside its state.
#[derive(Clone, Copy)]
pub struct Cycle<'g> {
    pub order: Real<'g>,
    pub period: Real<'g>,
    /// The leading Floquet multiplier.
    pub multiplier: Multiplier<'g>,
}
bundle!(Cycle { order, period, multiplier });

impl<'g> Cycle<'g> {
    pub fn is_stable(self) -> Flag<'g> {
        self.multiplier.log.lt(0.0)
    }

    pub fn raise_doubts(self, p: &Point<'g>) {
        p.raise_if(p.is_f32() & self.order.gt(MAX_F32_ORDER), Doubt::Rounding);
        p.raise_if(self.multiplier.log.abs().lt(p.accuracy.margin()), Doubt::Marginal);
    }
}

#[derive(Clone)]
pub struct Solution<'g> {
    pub is_found: Flag<'g>,
    /// Whether the search failed because Pᵏ changed a population's sign.
    pub has_flipped: Flag<'g>,
    pub root: Root<'g>,
}
bundle!(Solution { is_found, has_flipped, root });

/// A fixed point of Pᵏ that a search has found. Its state is in the record.
#[derive(Clone)]
pub struct Root<'g> {
    /// The cycle, with the leading multiplier of the free coordinates only.
    pub within_free: Cycle<'g>,
    /// For each logarithmic coordinate, the logarithm of its multiplier if it is pinned and not passive; else `LOG_OF_ZERO`.
    pub invasions: Vec<Real<'g>>,
    /// The lower order at which the cycle repeats, or zero. It is always zero if the system does not record close returns.
    pub lower_order: Real<'g>,
    /// The fields of shooting's `Monodromy`, flattened: `log_size`, `is_live` and `shape`. Empty after fixed-point iteration.
    pub monodromy: Vec<Real<'g>>,
}
bundle!(Root { within_free, invasions, lower_order, monodromy });

impl<'g> Root<'g> {
    /// The cycle, with a leading multiplier that includes invasion by pinned populations.
    pub fn cycle(&self) -> Cycle<'g> {
        Cycle {
            multiplier: self.within_free.multiplier.with_invasions(self.invasions.clone()),
            ..self.within_free
        }
    }
}

/// The iterate x at the start of one iteration.
pub struct Guess<'g> {
    snapshot: Snapshot<'g>,
    pub coordinates: Vec<Real<'g>>,
    pub signs: Vec<Real<'g>>,
    pub time: Instant<'g>,
}

/// The image Pᵏ(x) of a guess x.
pub struct Image<'g> {
    pub coordinates: Vec<Real<'g>>,
    pub elapsed: Real<'g>,
    /// The difference between `elapsed` and the nearest positive whole number of forcing periods, in periods.
    pub phase: Real<'g>,
    peaks: Vec<Real<'g>>,
    step_budget: Real<'g>,
}

impl<'g> Image<'g> {
    /// Copies the peak magnitudes and the step budget from the end of the segment into the record, for the next guess.
    pub fn lend_scales(&self, p: &Point<'g>) {
        self.peaks.iter().enumerate().for_each(|(i, &peak)| p.set(Field::Peak.var(i), peak));
        p.set(Field::StepBudget, self.step_budget);
    }
}

/// One search in progress.
pub struct Solver<'a, 'g> {
    pub p: &'a Point<'g>,
    pub search: Search<'g>,
    pub failure: &'a Label<'g>,
    pub iterations: Variable<'g, Real<'g>>,
    has_flipped: Variable<'g, Flag<'g>>,
    /// The distance within which a return after fewer pulses shows that the cycle has a lower order.
    closeness: Variable<'g, Real<'g>>,
}

impl<'a, 'g> Solver<'a, 'g> {
    pub fn new(
        p: &'a Point<'g>,
        search: Search<'g>,
        failure: &'a Label<'g>,
        has_flipped: Variable<'g, Flag<'g>>,
    ) -> Self {
        let (iterations, closeness) =
            (p.variable(p.real(0.0)), p.variable(p.real(SAME_CYCLE * p.accuracy.tolerance())));
        Self { p, search, failure, iterations, has_flipped, closeness }
    }

    /// Takes the record's state as the next guess. The search fails if it has used all of `max_iterations`.
    pub fn next_guess(&self, max_iterations: Real<'g>) -> Guess<'g> {
        let p = self.p;
        self.failure.leave_if(self.iterations.get().ge(max_iterations));
        self.iterations.add(1.0);
        // A pinned coordinate that starts at zero ends the segment at the logarithm of its population's multiplier.
        (0..p.system.layout.logs)
            .for_each(|i| p.set_coordinate(i, p.is_pinned(i).select(0.0, p.coordinate(i))));
        Guess {
            snapshot: p.save(),
            coordinates: p.per_state(|i| p.coordinate(i)),
            signs: p.signs(),
            time: p.now(),
        }
    }

    /// Applies Pᵏ to the guess and to the record's tangent.
    pub fn apply_map(&self, guess: &Guess<'g>) {
        let p = self.p;
        p.restore(&guess.snapshot);
        // Doubts raised on the way to this guess do not apply to the cycle that is found from it.
        p.set_doubts(p.real(0.0));
        p.set(Field::LogNorm, 0.0);
        if p.system.layout.recurrence {
            p.watch_for_return(&p.per_state(|i| RECURRED / (self.closeness.get() * p.scale(i))), NEVER);
        }
        p.integrate(Mode::Tangent, self.search.order);
        self.failure.leave_if(!p.has(Status::Done));
    }

    /// Reads the image from the record, and restores the record to the guess. If a population's sign has changed, the search
    /// instead ends or, without `ends_at_flip`, continues with the image as its next guess.
    pub fn take_image(&self, guess: &Guess<'g>, iteration: &Label<'g, Root<'g>>) -> Image<'g> {
        let (p, layout) = (self.p, &self.p.system.layout);
        let (elapsed, period) = (p.time_since(guess.time), p.forcing_period());
        let phase = period.gt(0.0).select(elapsed / period - (elapsed / period).round().max(1.0), 0.0);
        self.failure.leave_if(p.flag(p.system.is_timed) & phase.abs().gt(IN_PHASE));
        p.when(p.any(p.signs().into_iter().zip(&guess.signs).map(|(now, &then)| !now.eq(then))), || {
            iteration.repeat_if(!self.search.ends_at_flip);
            self.has_flipped.set(p.flag(true));
            self.failure.leave();
        });
        let peaks = (0..layout.tracked - layout.logs).map(|i| p.get(Field::Peak.var(i))).collect();
        let coordinates = p.per_state(|i| p.coordinate(i));
        let image = Image { coordinates, elapsed, phase, peaks, step_budget: p.get(Field::StepBudget) };
        p.restore(&guess.snapshot);
        image
    }

    /// Widens the test for a return at a lower order, so that it allows for a guess that is wrong by `error`.
    pub fn allow_for(&self, error: Real<'g>) {
        self.closeness.set(self.closeness.get().max(2.0 * RETURN_ROOM * error));
    }

    /// Ends the search with a root, unless one more iteration is needed to check its order. `error` estimates the distance
    /// from the last guess to the root.
    pub fn accept(
        &self,
        iteration: &Label<'g, Root<'g>>,
        image: &Image<'g>,
        (multiplier, monodromy): (Multiplier<'g>, Vec<Real<'g>>),
        error: Real<'g>,
    ) {
        let (p, order, mut lower_order) = (self.p, self.search.order, self.p.real(0.0));
        if p.system.layout.recurrence {
            // With so large an error, the last segment may have missed a return at a lower order. Repeat with a wider test.
            p.when(order.gt(1.0) & (RETURN_ROOM * error).gt(self.closeness.get()), || {
                self.allow_for(error);
                iteration.repeat();
            });
            let (lag, distance) = (p.get(Field::ReturnLag), p.get(Field::ReturnDistance));
            lower_order = (distance.le(RECURRED) & lag.lt(order)).select(lag, 0.0);
        }
        let invasion = |i: usize| {
            (p.flag(!p.system.coordinates[i].is_passive) & p.is_pinned(i))
                .select(image.coordinates[i], LOG_OF_ZERO)
        };
        let invasions = (0..p.system.layout.logs).map(invasion).collect();
        iteration.give(Root {
            within_free: Cycle { order, period: image.elapsed, multiplier },
            invasions,
            lower_order,
            monodromy,
        });
    }
}
