//! Counts the distinct orbits among the cycles that a search finds, and keeps the most stable.

use super::cycle::CycleVars;
use super::linear::largest;
use super::period::ForcingPeriod;
use super::rule::Rule;
use super::state::Snapshot;
use super::writer::{Exit, SegmentCall, Writer};
use crate::compiler::{Kind, principal_angle};
use crate::engine::StageId;
use crate::expr::{Expr, Var};
use crate::record::{Doubt, Field, Mode, NEVER, Status};

/// A point with more orbits than this, for each pulse of the order, is unclear.
const ORBITS_PER_ORDER: usize = 4;
const MOST_ORBITS: usize = 16;
/// A cycle that comes within so many resolutions of itself at a lower order is doubted.
const NEAR_MISS: f64 = 20.0;

pub struct Census {
    /// The stage that takes a cycle: the record is on it, and `cycle` and `is_boundary` describe it.
    pub consider: StageId,
    pub cycle: CycleVars,
    /// It was sought among the orbits of order 1 with some population at zero.
    pub is_boundary: Var,
    /// The greatest doubt so far.
    pub doubt: Var,
    pub orbits: Var,
    pub stable: Var,
    /// Whether there is an orbit of order 1 with an extinct state, and a stable one.
    pub semitrivial: [Var; 2],
    /// The most stable orbit, with its coordinates and then its signs.
    pub best: CycleVars,
    pub best_state: Vec<Var>,
    pub best_outputs: Vec<Var>,
}

/// The variables and stages of the work on one cycle.
struct Inspection<'a, 'g> {
    writer: &'a Writer<'g>,
    census: &'a Census,
    period: ForcingPeriod,
    order: usize,
    /// A place on the cycle, its doubt, and the pulses that have been gone from there.
    own: Vec<Var>,
    own_outputs: Vec<Var>,
    own_doubt: Var,
    pulses_on: Var,
    /// A place on each orbit so far.
    known: Vec<Vec<Var>>,
    /// The segment to the cycle's next pulse, if the order has more than one.
    to_next_pulse: Option<SegmentCall>,
    then: StageId,
}

impl Census {
    /// After each cycle the search goes on at `then`.
    pub fn define(writer: &Writer, cycle: CycleVars, period: ForcingPeriod, then: StageId) -> Self {
        let (system, order) = (writer.system, writer.settings.order.unwrap_or(1));
        let state_length = system.layout.states + system.layout.logs;
        let [is_boundary, doubt, orbits, stable, pulses_on, own_doubt] = writer.variables();
        let ([consider], best) = (writer.declare(), CycleVars::new(writer));
        let (semitrivial, best_state) = (writer.variables(), writer.array(state_length));
        let best_outputs = writer.array(system.layout.outputs);
        let census = Self {
            consider,
            cycle,
            is_boundary,
            doubt,
            orbits,
            stable,
            semitrivial,
            best,
            best_state,
            best_outputs,
        };
        let at_next_pulse = (order > 1).then(|| writer.declare::<1>()[0]);
        let inspection = Inspection {
            writer,
            census: &census,
            period,
            order,
            own: writer.array(state_length + 1),
            own_outputs: writer.array(system.layout.outputs),
            own_doubt,
            pulses_on,
            known: (0..(ORBITS_PER_ORDER * order).min(MOST_ORBITS))
                .map(|_| writer.array(state_length + 1))
                .collect(),
            to_next_pulse: at_next_pulse.map(|stage| writer.segment(Mode::Plain, stage)),
            then,
        };
        inspection.define_consider();
        if let Some(stage) = at_next_pulse {
            writer.define(stage, |rule| {
                let apart = inspection.distance_to(rule, &inspection.own) / writer.accuracy.resolution();
                let repeats_sooner = apart.less(1.0);
                rule.go_to_if((!rule.has_status(Status::Done)).or(repeats_sooner), then);
                // A steep map takes a root of lower order this far on its error alone.
                census.raise(rule, apart.less(NEAR_MISS) * Doubt::Marginal.code());
                inspection.visit(rule);
            });
        }
        census
    }

    pub fn reset(&self, rule: &mut Rule) {
        rule.set(self.doubt, rule.get(Field::Doubt));
        rule.clear(&[self.orbits, self.stable]);
        rule.clear(&self.semitrivial);
        rule.set(self.best.log, NEVER);
    }

    pub fn raise<'g>(&self, rule: &mut Rule<'g>, doubt: Expr<'g>) {
        rule.set(self.doubt, rule.get(self.doubt).max(doubt));
    }

    /// Ends the point's work if it is done, or if it is doubted and will be redone.
    pub fn finish_if<'g>(&self, rule: &mut Rule<'g>, is_done: Expr<'g>, writer: &Writer) {
        let doubt = rule.get(self.doubt);
        rule.when(is_done.or(rule.truth(writer.accuracy.is_redone).and(doubt.greater(0.0))), |rule| {
            self.finish(rule)
        });
    }

    pub fn finish(&self, rule: &mut Rule) {
        rule.set(Field::Doubt, rule.get(self.doubt));
        rule.go_to(Exit::Finished);
    }
}

impl<'g> Inspection<'_, 'g> {
    /// A rest point on the section is a fixed point of the map too. Only f64 can tell it from a very small cycle.
    fn pass_over_rest(&self, rule: &mut Rule<'g>) {
        let accuracy = self.writer.accuracy;
        rule.when(self.census.cycle.is_still(rule, accuracy), |rule| {
            self.census.raise(rule, rule.number(accuracy.rounding_doubt(f64::INFINITY).code()));
            rule.go_to(self.then);
        });
    }

    fn define_consider(&self) {
        let (writer, system) = (self.writer, self.writer.system);
        let states = 0..system.layout.states;
        let is_zero = |rule: &Rule<'g>, i: usize| match system.coordinates[i].kind {
            Kind::Vanishing => rule.is_free(i).and(rule.coordinate(i).equals(0.0)),
            _ => rule.is_pinned(i),
        };
        // Another pulse, or the flow, may raise a state that the section finds at zero.
        let may_rise = |&i: &usize| match system.coordinates[i].kind {
            Kind::Log => system.exact.resets.len() > 1,
            kind => kind == Kind::Vanishing,
        };
        let checked =
            states.clone().any(|i| may_rise(&i)).then(|| (writer.declare::<1>()[0], Snapshot::new(writer)));
        writer.define(self.census.consider, |rule| {
            if system.can_pulse_at_rest() {
                self.pass_over_rest(rule);
            }
            rule.set_all(&self.own, self.place(rule));
            rule.set_all(&self.own_outputs, rule.evaluate(&system.exact.outputs));
            self.census.cycle.raise_doubt(rule, self.order_of_cycle(rule), writer.accuracy);
            rule.set(self.own_doubt, rule.get(Field::Doubt));
            if let Some((stage, saved)) = &checked {
                rule.when(
                    rule.graph.any(states.clone().filter(may_rise).map(|i| is_zero(rule, i))),
                    |rule| {
                        saved.save(rule);
                        rule.begin_statistics();
                        rule.integrate(writer.segment(Mode::Statistics, *stage), self.order_of_cycle(rule));
                    },
                );
            }
            self.classify(rule, rule.graph.any(states.clone().map(|i| is_zero(rule, i))));
        });
        if let Some((stage, saved)) = &checked {
            writer.define(*stage, |rule| {
                saved.restore(rule);
                self.classify(rule, rule.graph.any(states.clone().map(|i| rule.has_stayed_zero(i))));
            });
        }
    }

    fn order_of_cycle(&self, rule: &Rule<'g>) -> Expr<'g> {
        rule.get(self.census.is_boundary).select(1.0, self.order as f64)
    }

    /// The record's coordinates, its signs, and the forcing's phase.
    fn place(&self, rule: &Rule<'g>) -> Vec<Expr<'g>> {
        let (layout, period) = (&rule.system.layout, self.period.get(rule));
        let phase = period.select((rule.get(Field::Time) + rule.get(Field::TimeLo)) / period, 0.0);
        let signs = (0..layout.logs).map(|i| rule.get(Field::Sign.var(i)));
        (0..layout.states).map(|i| rule.coordinate(i)).chain(signs).chain([phase]).collect()
    }

    fn is_at(&self, rule: &Rule<'g>, place: &[Var]) -> Expr<'g> {
        self.distance_to(rule, place).less(self.writer.accuracy.resolution())
    }

    fn distance_to(&self, rule: &Rule<'g>, place: &[Var]) -> Expr<'g> {
        let mut apart: Vec<Expr> =
            self.place(rule).into_iter().zip(place).map(|(here, &there)| here - rule.get(there)).collect();
        for (i, apart) in apart.iter_mut().enumerate().take(rule.system.layout.states) {
            let least = if rule.system.coordinates[i].is_angle { principal_angle(*apart) } else { *apart };
            *apart = rule.is_free(i).select(least / rule.scale(i), 0.0);
        }
        let phase = apart.pop().expect("a place has a phase");
        largest(rule.graph, apart.into_iter().chain([phase - phase.round()]))
    }

    fn classify(&self, rule: &mut Rule<'g>, has_extinct: Expr<'g>) {
        let census = self.census;
        rule.when(has_extinct.and(self.order_of_cycle(rule).equals(1.0)), |rule| {
            census.raise(rule, rule.get(self.own_doubt));
            let [exists, is_stable] = census.semitrivial;
            rule.set(exists, 1.0);
            rule.set(is_stable, rule.get(is_stable).or(rule.get(census.cycle.log).less(0.0)));
        });
        rule.go_to_if(has_extinct.or(rule.get(census.is_boundary)), self.then);
        rule.set(self.pulses_on, 0.0);
        self.visit(rule);
    }

    /// Goes round the cycle. It is a new orbit unless one of its pulses is on a known one.
    fn visit(&self, rule: &mut Rule<'g>) {
        let (census, orbits) = (self.census, rule.get(self.census.orbits));
        let is_known = |(k, place): (usize, &Vec<Var>)| orbits.greater(k as f64).and(self.is_at(rule, place));
        rule.go_to_if(rule.graph.any(self.known.iter().enumerate().map(is_known)), self.then);
        if let Some(segment) = self.to_next_pulse {
            rule.add(self.pulses_on, 1.0);
            rule.when(rule.get(self.pulses_on).less(self.order as f64), |rule| rule.integrate(segment, 1.0));
        }
        rule.go_to_if(orbits.at_least(self.known.len() as f64), Exit::Unclear);
        for (k, place) in self.known.iter().enumerate() {
            rule.when(orbits.equals(k as f64), |rule| rule.copy(place, &self.own));
        }
        let log = rule.get(census.cycle.log);
        census.raise(rule, rule.get(self.own_doubt));
        rule.add(census.orbits, 1.0);
        rule.add(census.stable, log.less(0.0));
        rule.when(log.less(rule.get(census.best.log)), |rule| {
            rule.copy(&census.best.all(), &census.cycle.all());
            rule.copy(&census.best_state, &self.own);
            rule.copy(&census.best_outputs, &self.own_outputs);
        });
        rule.go_to(self.then);
    }
}
