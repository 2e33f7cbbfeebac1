//! Where a trajectory ends up, in the plain cases: a clearly stable cycle, steady growth, a torus, or an end.
//!
//! It is followed in the same stretches as on the host, so that both see the same transients.

use super::cycle::{CycleSearch, Routes};
use super::history::{Growth, Levels};
use super::linear::LOG_OF_ZERO;
use super::rule::Rule;
use super::state::{Snapshot, TIME_PARTS};
use super::writer::{Exit, START, Writer};
use super::{iteration, newton};
use crate::analysis::attractor::general_direction;
use crate::analysis::criteria::*;
use crate::engine::{Doubt, Field, Forcing, Mode, NEVER, StageId, Status};
use crate::expr::{Expr, Var};
use crate::job::{Regime, Settings, Verdict};

/// In a cascade the nearest return may come at as little as the true order over this.
const MOST_DOUBLING: f64 = 8.0;

/// What a device calls a regime.
#[derive(Clone, Copy)]
pub enum Found {
    Periodic,
    Quasiperiodic,
    Chaotic,
    Undecided,
    Ended,
}

impl Found {
    const ALL: [Self; 5] = [Self::Periodic, Self::Quasiperiodic, Self::Chaotic, Self::Undecided, Self::Ended];

    fn code(self) -> f64 {
        self as u8 as f64
    }
}

/// A verdict's variables.
#[derive(Clone, Copy)]
pub struct VerdictVars {
    found: Var,
    status: Var,
    /// So many pulses took so long and grew the tangent by so much: a cycle's, or else the record's.
    pub pulses: Var,
    span: Var,
    growth: Var,
}

impl VerdictVars {
    pub const LENGTH: usize = 5;

    pub fn row(self) -> [Var; Self::LENGTH] {
        [self.found, self.status, self.pulses, self.span, self.growth]
    }

    pub fn is<'g>(self, rule: &Rule<'g>, found: Found) -> Expr<'g> {
        rule.get(self.found).equals(found.code())
    }

    /// The verdict that a row begins with, and the pulses in a unit of time.
    pub fn read(row: &[f64]) -> (Verdict, f64) {
        let [found, status, pulses, span, growth] =
            *row.first_chunk().expect("a row begins with its verdict");
        let regime = match Found::ALL[found as usize] {
            Found::Periodic => Regime::Periodic { order: pulses as usize, period: span },
            Found::Quasiperiodic => Regime::Quasiperiodic,
            Found::Chaotic => Regime::Chaotic,
            Found::Undecided => Regime::Undecided,
            Found::Ended => {
                let status = Status::ALL[status as usize];
                let rate = if status == Status::NoPulse { 0.0 } else { f64::NAN };
                return (Verdict { regime: Regime::Ended(status), exponent: f64::NAN }, rate);
            }
        };
        let growth = if growth < 0.5 * LOG_OF_ZERO { f64::NEG_INFINITY } else { growth };
        (Verdict { regime, exponent: growth / span }, pulses / span)
    }
}

/// Whether the rules can count the pulses that the settings ask for.
pub fn can_count(settings: &Settings) -> bool {
    settings.transient.unwrap_or(TRANSIENT) + settings.record.unwrap_or(RECORD) <= MOST_PULSES / 2
}

pub struct Attractor<'a, 'g> {
    writer: &'a Writer<'g>,
    pub verdict: VerdictVars,
    pub growth: Growth,
    pub levels: Vec<Levels>,
    /// The trajectory, while a search or a trial goes on from it.
    pub saved: Snapshot,
    saved_tangent: Vec<Var>,
    saved_doubt: Var,
    starting_doubt: Var,
    search: CycleSearch,
    /// Pulses up to the end of the stretch in hand, and in it; when it began; and what kind it is.
    pulses: Var,
    length: Var,
    begun: [Var; 2],
    is_measured: Var,
    skips_tangent: Var,
    /// How near the last stretch came to its start.
    distance: Var,
    /// The highest order that the search may double to, and the lowest whose cycle it has found flipped.
    highest_order: Var,
    lowest_flipped: Var,
    /// The search polishes the cycle that f32 found.
    is_polishing: Var,
    /// The order of the cycle near `saved` that a redo is to polish; zero if it must begin anew.
    order_to_polish: Var,
    stages: Stages,
}

#[derive(Clone, Copy)]
struct Stages {
    begin: StageId,
    judge: StageId,
    with_tangent: StageId,
    without_tangent: StageId,
    routes: Routes,
    /// The verdict is made. The record is on the attractor, or where the trajectory ended.
    then: StageId,
}

impl<'a, 'g> Attractor<'a, 'g> {
    /// Defines a flowchart from its start up to a verdict.
    pub fn define(writer: &'a Writer<'g>, then: StageId) -> Self {
        let states = writer.system.layout.states;
        let [begin, opened, stretched, judge, found, lost, flipped] = writer.declare();
        let [found_code, status, pulses, span, growth] = writer.variables();
        let verdict = VerdictVars { found: found_code, status, pulses, span, growth };
        let [saved_doubt, starting_doubt, pulses, length, is_measured, skips_tangent, distance] =
            writer.variables();
        let [highest_order, lowest_flipped, is_polishing, order_to_polish] = writer.variables();
        let (with_tangent, without_tangent) =
            (writer.segment(Mode::Tangent, stretched), writer.segment(Mode::Plain, stretched));
        let routes = Routes { found, lost, flipped };
        let this = Self {
            writer,
            verdict,
            growth: Growth::new(writer),
            levels: (0..states).map(|i| Levels::new(writer, i)).collect(),
            saved: Snapshot::new(writer),
            saved_tangent: writer.array(states + 2),
            saved_doubt,
            starting_doubt,
            search: CycleSearch::new(writer, true),
            pulses,
            length,
            begun: writer.variables(),
            is_measured,
            skips_tangent,
            distance,
            highest_order,
            lowest_flipped,
            is_polishing,
            order_to_polish,
            stages: Stages { begin, judge, with_tangent, without_tangent, routes, then },
        };
        if newton::is_large(writer.system) {
            iteration::define(writer, &this.search, routes);
        } else {
            newton::define(writer, &this.search, routes);
        }
        let opening = writer.segment(Mode::Plain, opened);
        writer.define(START, |rule| this.start(rule));
        writer.define(begin, |rule| {
            rule.restart(writer.settings);
            rule.set(Field::Doubt, rule.get(starting_doubt));
            rule.clear(&[is_polishing, order_to_polish]);
            rule.set(pulses, this.transient().min(FIRST_STRETCH as f64));
            rule.go_to_if(rule.get(pulses).equals(0.0), opened);
            rule.integrate(opening, rule.get(pulses));
        });
        writer.define(opened, |rule| this.after_opening(rule));
        writer.define(stretched, |rule| this.after_stretch(rule));
        writer.define(judge, |rule| this.judge(rule));
        writer.define(found, |rule| this.weigh_cycle(rule));
        writer.define(flipped, |rule| this.double_order(rule));
        writer.define(lost, |rule| this.go_on_without_cycle(rule));
        this
    }

    /// What a doubted point takes to its redo.
    pub fn carried(&self) -> Vec<Var> {
        [&[self.order_to_polish], &self.saved.copies[..]].concat()
    }

    fn transient(&self) -> f64 {
        self.writer.settings.transient.unwrap_or(TRANSIENT) as f64
    }

    fn record(&self) -> usize {
        self.writer.settings.record.unwrap_or(RECORD)
    }

    fn start(&self, rule: &mut Rule<'g>) {
        rule.set(self.starting_doubt, rule.get(Field::Doubt));
        if !self.writer.is_redo {
            rule.set(self.order_to_polish, 0.0);
        }
        rule.leave_if_doubted(self.writer.accuracy);
        self.search.period.check(rule);
        rule.when(rule.get(self.order_to_polish).greater(0.0), |rule| {
            self.saved.restore(rule);
            self.seed_tangent(rule);
            rule.set(self.is_polishing, 1.0);
            self.seek_cycle(
                rule,
                rule.get(self.order_to_polish),
                rule.number(EARLY_RADIUS),
                rule.truth(true),
            );
        });
        rule.go_to(self.stages.begin);
    }

    fn seed_tangent(&self, rule: &mut Rule<'g>) {
        let states = rule.system.layout.states;
        let direction = (0..states).map(|i| rule.is_free(i) * (general_direction(i) / states as f64));
        rule.set_tangent(direction.collect(), 0.0);
    }

    /// Leaves with the verdict if the trajectory has ended.
    fn leave_if_ended(&self, rule: &mut Rule<'g>) {
        rule.when(!rule.has_status(Status::Done).or(rule.has_status(Status::AtEvent)), |rule| {
            rule.set(Field::Doubt, rule.doubt_of_ending(self.writer.accuracy));
            rule.set(self.verdict.status, rule.get(Field::Status));
            self.conclude(rule, Found::Ended);
        });
    }

    fn conclude(&self, rule: &mut Rule<'g>, found: Found) {
        rule.leave_if_doubted(self.writer.accuracy);
        rule.set(self.verdict.found, found.code());
        rule.go_to(self.stages.then);
    }

    fn after_opening(&self, rule: &mut Rule<'g>) {
        self.leave_if_ended(rule);
        self.seed_tangent(rule);
        self.growth.reset(rule);
        for levels in &self.levels {
            levels.reset(rule);
        }
        rule.set(self.length, FIRST_STRETCH as f64);
        self.begin_stretch(rule);
    }

    fn begin_stretch(&self, rule: &mut Rule<'g>) {
        let (done, record) = (rule.get(self.pulses), self.record());
        let (beyond, first) = (done - self.transient(), FIRST_STRETCH as f64);
        let is_measured = beyond.at_least(0.0);
        let in_record = (record as f64 - beyond).min(record.div_ceil(RECORD_STRETCHES) as f64);
        // Odd, or the stretches would hide the wandering of a long period-doubled cycle's tangent.
        let after_record = (2.0 * rule.get(self.length) + 1.0).max(first);
        let length = is_measured
            .select(beyond.less(record as f64).select(in_record, after_record), done.max(first).min(-beyond));
        rule.set(self.length, length);
        rule.add(self.pulses, length);
        rule.set(self.is_measured, is_measured);
        rule.copy(&self.begun, &TIME_PARTS);

        let components = rule.get_all(&rule.tangent()).into_iter().chain([rule.get(Field::Shift)]);
        rule.when(rule.graph.all(components.map(|component| component.equals(0.0))), |rule| {
            self.seed_tangent(rule)
        });
        // In the transient of what looks like chaos a tangent is wasted; the record will show any cycle.
        let skips_tangent = (!is_measured).and(rule.get(Field::Growth).greater(MARKED_GROWTH));
        rule.set(self.skips_tangent, skips_tangent);
        rule.set(Field::Growth, 0.0);
        let weight =
            |(i, levels): (usize, &Levels)| levels.is_fading(rule).select(FADING_WEIGHT, 1.0 / rule.scale(i));
        let weights: Vec<Expr> = self.levels.iter().enumerate().map(weight).collect();
        rule.watch_for_recurrence(&weights, self.search.period.get(rule), RETURN_GROWTH);
        rule.begin_segment(length);
        rule.when(skips_tangent, |rule| rule.enter(self.stages.without_tangent));
        rule.enter(self.stages.with_tangent);
    }

    fn after_stretch(&self, rule: &mut Rule<'g>) {
        let (is_measured, growth) = (rule.get(self.is_measured), rule.get(Field::Growth));
        for levels in &self.levels {
            levels.add_stretch(rule, is_measured);
        }
        self.excuse_doubts(rule);
        self.leave_if_ended(rule);
        rule.leave_if_doubted(self.writer.accuracy);
        rule.when(is_measured, |rule| {
            self.growth.add_stretch(rule, rule.get(self.length), rule.time_since(self.begun))
        });

        let (lag, distance) = (rule.get(Field::Lag), rule.get(Field::Gap));
        rule.set(self.distance, distance);
        let is_short = lag.at_most(SHORT_LAG as f64);
        let is_hint =
            distance.less(HINT).and(is_short.or(growth.less(-NEUTRAL_GROWTH)).or(distance.less(SHARP_HINT)));
        rule.go_to_if(
            !is_hint.and(growth.at_most(MARKED_GROWTH)).and(self.search.period.allows_cycles(rule)),
            self.stages.judge,
        );
        self.seek_cycle(rule, lag, is_measured.select(LATE_RADIUS, EARLY_RADIUS), is_measured.and(is_short));
    }

    fn excuse_doubts(&self, rule: &mut Rule<'g>) {
        // A logarithm that is out of range matters only if its population comes back, and is then doubted again.
        let is_sinking = |i: usize| {
            (!rule.is_pinned(i)).and(rule.coordinate(i).less(SUNKEN_LOG)).and(self.levels[i].is_fading(rule))
        };
        let is_deep =
            rule.has_doubt(Doubt::Range).and(rule.graph.any((0..rule.system.layout.logs).map(is_sinking)));
        // Where errors grow markedly, a trajectory is only a sample, and one that grazes is as good as another.
        // So is one that has not settled by the end of its transient: a cycle's own segments show if that grazes.
        let is_sample = rule
            .get(Field::Growth)
            .greater(MARKED_GROWTH)
            .or(rule.get(self.skips_tangent))
            .or(rule.get(self.is_measured).and(rule.truth(rule.system.layout.surfaces > 0)));
        let is_excused = is_deep.or(rule.has_doubt(Doubt::Grazing).and(is_sample));
        rule.when(is_excused, |rule| rule.set(Field::Doubt, rule.get(self.starting_doubt)));
    }

    fn tangent_and_growth(rule: &Rule<'g>) -> Vec<Var> {
        [rule.tangent(), vec![Field::Shift.var(0), Field::Growth.var(0)]].concat()
    }

    fn seek_cycle(&self, rule: &mut Rule<'g>, order: Expr<'g>, radius: Expr<'g>, lets_drift: Expr<'g>) {
        self.saved.save(rule);
        rule.copy(&self.saved_tangent, &Self::tangent_and_growth(rule));
        rule.set(self.saved_doubt, rule.get(Field::Doubt));
        rule.set(self.highest_order, MOST_DOUBLING * order);
        rule.set(self.lowest_flipped, NEVER);
        self.search.begin(rule, order, radius, lets_drift);
    }

    fn seek_again(&self, rule: &mut Rule<'g>, order: Expr<'g>) {
        self.search.begin(rule, order, rule.get(self.search.radius), rule.get(self.search.lets_drift));
    }

    fn weigh_cycle(&self, rule: &mut Rule<'g>) {
        let (search, cycle, routes) = (&self.search, self.search.cycle, self.stages.routes);
        let lower = rule.get(search.lower_order);
        // The halves of a doubled cycle may lie too close to be told apart, but only the true cycle is stable.
        rule.when(lower.greater(0.0).and(lower.less(rule.get(self.lowest_flipped))), |rule| {
            self.seek_again(rule, lower)
        });
        // A population that was absent from the start cannot invade.
        let invasions = rule.get_all(&search.invasions);
        for (i, &invasion) in invasions.iter().enumerate() {
            let was_absent = rule.get(self.saved.of(Field::Sign.var(i))).equals(0.0);
            cycle.include_growth(rule, was_absent.select(LOG_OF_ZERO, invasion));
        }
        let is_unstable = rule.get(cycle.log).at_least(0.0);
        rule.go_to_if(is_unstable.and(rule.get(cycle.re).less(0.0)), routes.flipped);
        rule.go_to_if(is_unstable, routes.lost);

        for invasion in invasions {
            cycle.include_growth(rule, invasion);
        }
        let order = rule.get(search.order);
        cycle.raise_doubt(rule, order, self.writer.accuracy);
        rule.set(Field::Doubt, rule.get(Field::Doubt).max(rule.get(self.saved_doubt)));
        rule.copy(
            &[self.verdict.pulses, self.verdict.span, self.verdict.growth],
            &[search.order, cycle.period, cycle.log],
        );
        self.saved.save(rule);
        rule.set(self.order_to_polish, order);
        self.conclude(rule, Found::Periodic);
    }

    fn double_order(&self, rule: &mut Rule<'g>) {
        let order = rule.get(self.search.order);
        let doubled = 2.0 * order;
        rule.go_to_if(doubled.greater(rule.get(self.highest_order)), self.stages.routes.lost);
        rule.set(self.lowest_flipped, rule.get(self.lowest_flipped).min(order));
        self.saved.restore(rule);
        self.seek_again(rule, doubled);
    }

    fn go_on_without_cycle(&self, rule: &mut Rule<'g>) {
        rule.go_to_if(rule.get(self.is_polishing), self.stages.begin);
        self.saved.restore(rule);
        rule.copy(&Self::tangent_and_growth(rule), &self.saved_tangent);
        rule.set(Field::Doubt, rule.get(self.saved_doubt));
        rule.go_to(self.stages.judge);
    }

    /// A verdict from the tangent's growth, or else another stretch.
    fn judge(&self, rule: &mut Rule<'g>) {
        let (graph, growth, accuracy) = (rule.graph, &self.growth, self.writer.accuracy);
        let (length, stretches, distance) =
            (rule.get(self.length), rule.get(growth.stretches), rule.get(self.distance));
        let may_end_early =
            rule.truth(self.writer.settings.record.is_none()).and(growth.is_plainly_chaotic(rule));
        let has_record =
            rule.get(self.pulses).at_least(self.transient() + self.record() as f64).or(may_end_early);
        let is_last = length.at_least(LONGEST_STRETCH as f64).and(stretches.greater(RECORD_STRETCHES as f64));
        let any = |test: &dyn Fn(&Levels) -> Expr<'g>| graph.any(self.levels.iter().map(test));

        // A cycle may repeat though no search finds it: it is neutral, or the search cannot tell.
        let is_blind = rule.truth(newton::is_large(rule.system)).or(!self.search.period.allows_cycles(rule));
        let is_neutral_cycle = is_blind.or(rule.get(self.search.first_log).abs().less(accuracy.margin()));
        let repeats = distance.less(accuracy.repetition()).and(is_neutral_cycle);
        let runs_away = any(&|levels| levels.runs_away(rule, rule.get(growth.total)));
        // A trajectory that rests on an unstable cycle is only held there by rounding.
        let is_chaotic =
            growth.is_chaotic(rule, length).and(any(&|levels| levels.has_moved(rule))).and(!runs_away);
        // Only a long fall shows that a set of states which is not held as logarithms dies out.
        let logs = rule.system.layout.logs;
        let awaits_fall =
            graph.any(self.levels[logs..].iter().map(|levels| levels.is_dying(rule, stretches)));
        // Forcings with no common period make even a contracting response quasiperiodic.
        let is_forced = rule.truth(matches!(rule.system.forcing, Forcing::Periodic { .. }));
        let is_neutral = growth.is_neutral(rule, is_forced.and(!self.search.period.allows_cycles(rule)));
        let is_torus = is_neutral
            .and(distance.less(TORUS_RETURN))
            .and(!any(&|levels| levels.is_drifting(rule, stretches)));

        rule.when(has_record, |rule| {
            rule.when(repeats.and(rule.get(Field::Growth).at_most(MARKED_GROWTH)), |rule| {
                // What is neutral to f32 is mostly just near a bifurcation.
                rule.raise_if(!is_blind, Doubt::Marginal);
                rule.leave_if_doubted(accuracy);
                rule.go_to(Exit::Unclear);
            });
            rule.copy(
                &[self.verdict.pulses, self.verdict.span, self.verdict.growth],
                &[growth.pulses, growth.elapsed, growth.total],
            );
            rule.when(is_chaotic.and(is_last.or(!awaits_fall)), |rule| self.conclude(rule, Found::Chaotic));
            rule.when(is_last.and(is_torus), |rule| self.conclude(rule, Found::Quasiperiodic));
            rule.when(is_last, |rule| {
                rule.raise_if(rule.has_doubt(Doubt::None), Doubt::Marginal);
                // The host would follow it no farther, but its search for a large model's cycles is the stronger.
                rule.go_to_if(rule.truth(newton::is_large(rule.system)), Exit::Unclear);
                self.conclude(rule, Found::Undecided);
            });
        });
        self.begin_stretch(rule);
    }
}
