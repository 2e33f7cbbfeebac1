//! The orbit set: the distinct orbits among the roots that a search finds, and the most stable of them.

use crate::expr::{Flag, Real, Truth, Value};
use crate::language::{Label, Procedure, Variable, bundle, choose};
use crate::methods::cycle::{self, Cycle, Multiplier, Place};
use crate::methods::point::Point;
use crate::record::{Doubt, NEVER};

/// Without host analysis, the set's capacity is this many orbits for each pulse of the order.
const ORBITS_PER_ORDER: usize = 4;
/// The cap on the set's capacity without host analysis.
const MAX_ORBITS_ON_CARD: usize = 16;
/// A cycle is doubted if it returns to within this many resolutions of its start after fewer pulses than its order.
const NEAR_MISS: f64 = 20.0;

#[derive(Clone)]
pub struct Orbit<'g> {
    period: Real<'g>,
    multiplier: Multiplier<'g>,
    /// The coordinates, signs and outputs just after a section pulse.
    pub values: Vec<Real<'g>>,
}
bundle!(Orbit { period, multiplier, values });

#[derive(Clone)]
pub struct Summary<'g> {
    /// The number of orbits of exactly the requested order on which no state is extinct.
    pub orbits: Real<'g>,
    /// The number of the counted orbits that are stable.
    pub stable: Real<'g>,
    /// Whether there is a *semitrivial* orbit: one of order 1 with an extinct state.
    pub has_semitrivial: Flag<'g>,
    pub has_stable_semitrivial: Flag<'g>,
    pub most_stable: Orbit<'g>,
}
bundle!(Summary { orbits, stable, has_semitrivial, has_stable_semitrivial, most_stable });

pub struct OrbitSet<'a, 'g> {
    p: &'a Point<'g>,
    summary: Variable<'g, Summary<'g>>,
    /// The doubts of the whole search. The record holds only those of the current segment.
    doubts: Variable<'g, Real<'g>>,
    /// One section point of each orbit found so far.
    places: Vec<Variable<'g, Place<'g>>>,
    on_orbit: &'a dyn Fn(),
    procedure: Procedure<'g, (Cycle<'g>, Flag<'g>), ()>,
}

impl<'a, 'g> OrbitSet<'a, 'g> {
    pub fn new(p: &'a Point<'g>, max_roots: usize, on_orbit: &'a dyn Fn()) -> Self {
        let on_card = (ORBITS_PER_ORDER * p.settings.order.unwrap_or(1)).min(MAX_ORBITS_ON_CARD);
        let capacity = if p.specification.has_host { max_roots } else { on_card };
        let (zero, no) = (p.real(0.0), p.flag(false));
        let multiplier = Multiplier { log: p.real(NEVER), re: zero, im: zero };
        let most_stable =
            Orbit { period: zero, multiplier, values: values(p).iter().map(|_| zero).collect() };
        let summary = Summary {
            orbits: zero,
            stable: zero,
            has_semitrivial: no,
            has_stable_semitrivial: no,
            most_stable,
        };
        let places = (0..capacity).map(|_| p.declare(&Place::of_record(p))).collect();
        Self {
            p,
            summary: p.variable(summary),
            doubts: p.variable(p.doubts()),
            places,
            on_orbit,
            procedure: Procedure::default(),
        }
    }

    /// Adds doubts to those of the search. If there are any and the point will be redone, it leaves the program here.
    pub fn add_doubts(&self, doubts: Real<'g>) {
        let p = self.p;
        self.doubts.set(self.doubts.get().union(doubts));
        p.when(p.flag(p.accuracy.is_redone) & doubts.gt(0.0), || {
            p.set_doubts(self.doubts.get());
            p.redo_if_doubted();
        });
    }

    /// Adds the root that the record is on, if it is a new orbit. With `is_boundary`, it counts only as a semitrivial orbit.
    pub fn offer(&self, cycle: Cycle<'g>, is_boundary: Flag<'g>) {
        self.procedure.call(self.p, (cycle, is_boundary), |(cycle, is_boundary)| {
            let doubts = self.p.block(|done| self.consider(cycle, is_boundary, done));
            self.add_doubts(doubts);
        });
    }

    /// Returns the summary, and puts the doubts of the whole search into the record.
    pub fn finish(self) -> Summary<'g> {
        self.p.set_doubts(self.doubts.get());
        self.summary.get()
    }

    /// Enters a root in the summary, unless it is an equilibrium, a known orbit, a cycle of lower order, or one of order
    /// above 1 with an extinct state. Returns the doubts that the root adds to the point.
    fn consider(&self, cycle: Cycle<'g>, is_boundary: Flag<'g>, done: &Label<'g, Real<'g>>) -> Real<'g> {
        let (p, no_doubt) = (self.p, self.p.real(0.0));
        // Only f64 can tell an equilibrium from a very small cycle.
        done.give_if(cycle::is_equilibrium(p, cycle), p.is_f32().real() * Doubt::Rounding.code());
        cycle.raise_doubts(p);
        let (doubts, has_extinct) = (p.doubts(), p.any(cycle::extinct_states(p, cycle.order)));
        p.when(has_extinct & cycle.order.eq(1.0), || {
            let summary = self.summary.get();
            let has_stable_semitrivial = summary.has_stable_semitrivial | cycle.is_stable();
            self.summary.set(Summary { has_semitrivial: p.flag(true), has_stable_semitrivial, ..summary });
            done.give(doubts);
        });
        done.give_if(has_extinct | is_boundary | self.has_record(), no_doubt);

        let orbit = p.keep(Orbit { period: cycle.period, multiplier: cycle.multiplier, values: values(p) });
        let place = p.keep(Place::of_record(p));
        let near_miss = p.variable(no_doubt);
        let is_new = p.attempt(|failure| {
            cycle::go_round(p, p.real(p.settings.order.unwrap_or(1) as f64), failure, |distance| {
                // A steep map can amplify the error of a root of lower order to this distance.
                near_miss.set(distance.lt(NEAR_MISS).select(Doubt::Marginal.code(), near_miss.get()));
                failure.leave_if(self.has_record());
            })
        });
        done.give_if(!is_new.is_found, near_miss.get());

        let summary = self.summary.get();
        let is_full = summary.orbits.ge(self.places.len() as f64);
        p.require_host_if(is_full);
        done.give_if(is_full, p.real(Doubt::Marginal.code()));
        for (k, kept) in self.places.iter().enumerate() {
            kept.set(choose(summary.orbits.eq(k as f64), place.clone(), kept.get()));
        }
        let is_most_stable = cycle.multiplier.log.lt(summary.most_stable.multiplier.log);
        self.summary.set(Summary {
            orbits: summary.orbits + 1.0,
            stable: summary.stable + cycle.is_stable().real(),
            most_stable: choose(is_most_stable, orbit, summary.most_stable.clone()),
            ..summary
        });
        (self.on_orbit)();
        doubts.union(near_miss.get())
    }

    /// Whether the record is at the place of a known orbit.
    fn has_record(&self) -> Flag<'g> {
        let (p, orbits) = (self.p, self.summary.get().orbits);
        p.any(
            self.places
                .iter()
                .enumerate()
                .map(|(k, place)| orbits.gt(k as f64) & place.get().resolutions_away(p).lt(1.0)),
        )
    }
}

fn values<'g>(p: &Point<'g>) -> Vec<Real<'g>> {
    [p.per_state(|i| p.coordinate(i)), p.signs(), p.evaluate(&p.system.exact.outputs)].concat()
}
