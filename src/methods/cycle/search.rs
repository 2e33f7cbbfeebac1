//! What a search for a cycle is asked and what it answers, and the steps that its two methods share.

use crate::engine::RECURRED;
use crate::expr::{Flag, Real, Truth, Value};
use crate::language::{Label, Variable, bundle, choose};
use crate::methods::linear::{Dominant, LOG_OF_ZERO};
use crate::methods::point::{Instant, Point, Snapshot};
use crate::record::{Doubt, Field, Mode, NEVER, Status};

const MAX_ITERATIONS: f64 = 40.0;
/// A search for any cycle at all may go this far from its start.
const WIDEST_RADIUS: f64 = 60.0;
/// A timed cycle must last whole periods of the forcing, to this fraction of one.
pub const IN_PHASE: f64 = 1e-4;
/// Near a multiplier of 1, a residual of this fraction of the tolerance is only noise.
pub const NOISY_RESIDUAL: f64 = 0.1;
/// A cycle that returns within so many tolerances at a lower order is that order's cycle.
const SAME_CYCLE: f64 = 10.0;
/// A guess that is off by some distance returns at its true order within about twice that. This leaves room.
const RETURN_ROOM: f64 = 4.0;
/// A longer cycle's window may be so narrow that f32's rounding moves its multiplier by several per cent.
const MAX_F32_ORDER: f64 = 16.0;

#[derive(Clone, Copy)]
pub struct Search<'g> {
    pub order: Real<'g>,
    /// How far from the start the cycle may lie, and whether slow populations may drift farther.
    pub radius: Real<'g>,
    pub lets_drift: Flag<'g>,
    pub max_iterations: Real<'g>,
    /// The start is on a trajectory, and only the cycle that attracts it will do.
    pub must_attract: Flag<'g>,
    /// A state that changes its sign ends the search, since twice the order may do. Otherwise the search goes on from there.
    pub ends_at_flip: Flag<'g>,
    /// The start itself must repeat, and is not corrected. A neutral cycle is found only so.
    pub is_exact: Flag<'g>,
}
bundle!(Search { order, radius, lets_drift, max_iterations, must_attract, ends_at_flip, is_exact });

impl<'g> Search<'g> {
    /// For a cycle of this order, stable or not, however far from the start.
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

    /// The greater of this and some pinned populations' multipliers, which are positive.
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
    /// The leading one.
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
    /// It was not found, since a state changed its sign.
    pub has_flipped: Flag<'g>,
    pub root: Root<'g>,
}
bundle!(Solution { is_found, has_flipped, root });

#[derive(Clone)]
pub struct Root<'g> {
    /// Its multiplier leaves the pinned populations out.
    pub within_free: Cycle<'g>,
    /// For each logarithm, the logarithm of its multiplier if it is pinned and takes part in cycles.
    pub invasions: Vec<Real<'g>>,
    /// The lower order at which the cycle returns to itself, or zero. Only a system that watches for returns looks.
    pub lower_order: Real<'g>,
    /// If the method has the monodromy matrix: the logarithm of its size, a flag for each live unknown, and its shape.
    pub monodromy: Vec<Real<'g>>,
}
bundle!(Root { within_free, invasions, lower_order, monodromy });

impl<'g> Root<'g> {
    pub fn cycle(&self) -> Cycle<'g> {
        Cycle {
            multiplier: self.within_free.multiplier.with_invasions(self.invasions.clone()),
            ..self.within_free
        }
    }
}

/// The start of one iteration.
pub struct Guess<'g> {
    snapshot: Snapshot<'g>,
    pub coordinates: Vec<Real<'g>>,
    pub signs: Vec<Real<'g>>,
    pub time: Instant<'g>,
}

/// Where the map took a guess.
pub struct Image<'g> {
    pub coordinates: Vec<Real<'g>>,
    pub elapsed: Real<'g>,
    /// By how much it missed whole periods of the forcing, in periods.
    pub phase: Real<'g>,
    peaks: Vec<Real<'g>>,
    step_budget: Real<'g>,
}

impl<'g> Image<'g> {
    /// Passes on what the segment has learnt of the states' sizes and of the steps between pulses.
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
    /// A return this near, at a lower order, shows that the cycle has that order.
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

    /// Takes the record's state as the next guess, unless there have been too many.
    pub fn next_guess(&self, max_iterations: Real<'g>) -> Guess<'g> {
        let p = self.p;
        self.failure.leave_if(self.iterations.get().ge(max_iterations));
        self.iterations.add(1.0);
        // From zero, a pinned logarithm ends the segment at the logarithm of its multiplier.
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
        // What the trajectory met on its way to a guess is nothing to the cycle that is found from it.
        p.set_doubts(p.real(0.0));
        p.set(Field::LogNorm, 0.0);
        if p.system.layout.recurrence {
            p.watch_for_return(&p.per_state(|i| RECURRED / (self.closeness.get() * p.scale(i))), NEVER);
        }
        p.integrate(Mode::Tangent, self.search.order);
        self.failure.leave_if(!p.has(Status::Done));
    }

    /// Reads the image from the record, and puts the record back at the guess. An image with other signs than the
    /// guess ends the search, or is the next guess.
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

    /// From now on, a return at a lower order is seen though the guess be off by so much.
    pub fn allow_for(&self, error: Real<'g>) {
        self.closeness.set(self.closeness.get().max(2.0 * RETURN_ROOM * error));
    }

    /// Ends the search with a root. The last segment began `error` away from it.
    pub fn accept(
        &self,
        iteration: &Label<'g, Root<'g>>,
        image: &Image<'g>,
        (multiplier, monodromy): (Multiplier<'g>, Vec<Real<'g>>),
        error: Real<'g>,
    ) {
        let (p, order, mut lower_order) = (self.p, self.search.order, self.p.real(0.0));
        if p.system.layout.recurrence {
            // That segment may have missed a return at a lower order, so one more looks less closely.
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
