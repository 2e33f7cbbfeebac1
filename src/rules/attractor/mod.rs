//! Where a trajectory ends up, in the plain cases: a rest point, a clearly stable cycle, steady growth, a torus, or an end.
//!
//! It is followed in the same stretches as on the host, so that both see the same transients.

mod cycles;
mod resting;
mod zeno;

use super::cycle::{CycleSearch, Routes};
use super::history::{Growth, Levels};
use super::rest::{self, RestSearch};
use super::rule::Rule;
use super::state::{Snapshot, TIME_PARTS};
use super::verdict::{Found, VerdictVars};
use super::writer::{Exit, START, SegmentCall, Writer};
use super::{iteration, newton};
use crate::analysis::attractor::general_direction;
use crate::analysis::criteria::*;
use crate::compiler::Forcing;
use crate::engine::StageId;
use crate::expr::{Expr, Var};
use crate::job::Settings;
use crate::record::{Doubt, Field, Mode, Status};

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
    pub search: CycleSearch,
    /// None where the pulses cannot cease at rest, or the model is large.
    rest: Option<RestSearch>,
    /// A segment that runs out of steps says here whether it is at rest.
    pub is_at_rest: Var,
    has_ceased: Var,
    has_sought_rival: Var,
    has_rival: Var,
    /// The time that the last stretch took, once a distant focus is sought from its end; else zero.
    circling_time: Var,
    /// That search found a stable cycle which the pulses so far are too few to reach.
    may_be_spiralling: Var,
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
    /// Or else `saved` is where the pulses piled up, which a redo is to confirm.
    has_zeno_ending: Var,
    /// The e-folds by which the windows so far have magnified an earlier error, at most.
    error_growth: Var,
    stages: Stages,
}

#[derive(Clone, Copy)]
struct Stages {
    begin: StageId,
    judge: StageId,
    with_tangent: SegmentCall,
    without_tangent: SegmentCall,
    routes: Routes,
    /// The verdict is made. The record is on the attractor, or where the trajectory ended.
    then: StageId,
}

impl<'a, 'g> Attractor<'a, 'g> {
    /// Defines a flowchart from its start up to a verdict.
    pub fn define(writer: &'a Writer<'g>, then: StageId) -> Self {
        let states = writer.system.layout.states;
        let [begin, opened, stretched, judge, found, lost, flipped] = writer.declare();
        let system = writer.system;
        let [is_at_rest, has_ceased, has_sought_rival, has_rival, circling_time, may_be_spiralling] =
            writer.variables();
        let rest_routes =
            (system.is_autonomous() && !system.is_timed && rest::is_small(system)).then(|| writer.declare());
        let hinted = system.can_pulse_at_rest().then(|| writer.declare::<1>()[0]);
        let [saved_doubt, starting_doubt, pulses, length, is_measured, skips_tangent, distance] =
            writer.variables();
        let [highest_order, lowest_flipped, is_polishing, order_to_polish, has_zeno_ending, error_growth] =
            writer.variables();
        let (with_tangent, without_tangent) =
            (writer.segment(Mode::Tangent, stretched), writer.segment(Mode::Plain, stretched));
        let routes = Routes { found, lost, flipped };
        let this = Self {
            writer,
            verdict: VerdictVars::new(writer),
            rest: rest_routes.map(|[found, missed]| RestSearch::define(writer, found, missed)),
            is_at_rest,
            has_ceased,
            has_sought_rival,
            has_rival,
            circling_time,
            may_be_spiralling,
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
            has_zeno_ending,
            error_growth,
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
            rule.clear(&[
                is_polishing,
                order_to_polish,
                has_sought_rival,
                has_rival,
                circling_time,
                may_be_spiralling,
                error_growth,
            ]);
            rule.set(pulses, this.transient().min(FIRST_STRETCH as f64));
            rule.go_to_if(rule.get(pulses).equals(0.0), opened);
            rule.integrate(opening, rule.get(pulses));
        });
        writer.define(opened, |rule| this.after_opening(rule));
        writer.define(stretched, |rule| {
            this.after_stretch(rule);
            match hinted {
                Some(hinted) => this.look_for_rest(rule, hinted),
                None => this.follow_hint(rule),
            }
        });
        if let Some(hinted) = hinted {
            writer.define(hinted, |rule| this.follow_hint(rule));
        }
        if let (Some([found, missed]), Some(rest)) = (rest_routes, &this.rest) {
            writer.define(found, |rule| this.weigh_rest(rule, rest, missed));
            writer
                .define(missed, |rule| this.go_on_without_rest(rule, hinted.unwrap_or(Exit::Unclear.into())));
        }
        writer.define(judge, |rule| this.judge(rule));
        writer.define(found, |rule| this.weigh_cycle(rule));
        writer.define(flipped, |rule| this.double_order(rule));
        writer.define(lost, |rule| this.go_on_without_cycle(rule));
        this
    }

    /// What a doubted point takes to its redo.
    pub fn carried(&self) -> Vec<Var> {
        [&[self.order_to_polish, self.has_zeno_ending], &self.saved.copies[..]].concat()
    }

    fn transient(&self) -> f64 {
        self.writer.settings.transient.unwrap_or(TRANSIENT) as f64
    }

    fn record(&self) -> usize {
        self.writer.settings.record.unwrap_or(RECORD)
    }

    fn start(&self, rule: &mut Rule<'g>) {
        rule.set(self.starting_doubt, rule.get(Field::Doubt));
        rule.set(Field::PatienceLimit, self.writer.settings.patience_limit());
        if !self.writer.is_redo {
            rule.clear(&[self.order_to_polish, self.has_zeno_ending]);
        }
        rule.leave_if_doubted(self.writer.accuracy);
        self.search.period.check(rule);
        if self.writer.is_redo {
            self.confirm_zeno_ending(rule);
        }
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
            rule.when(rule.has_status(Status::NoPulse).and(rule.get(self.is_at_rest)), |rule| {
                self.seek_rest(rule, true)
            });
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
        rule.unwind();

        let components = rule.get_all(&rule.tangent()).into_iter().chain([rule.get(Field::Shift)]);
        rule.when(rule.graph.all(components.map(|component| component.equals(0.0))), |rule| {
            self.seed_tangent(rule)
        });
        // In the transient of what looks like chaos a tangent is wasted; the record will show any cycle.
        // Where a card's time is that of its longest thread, a second kind of segment would cost more than it saves.
        let may_skip = rule.truth(!self.writer.has_card_budget).and(!is_measured);
        let skips_tangent = may_skip.and(rule.get(Field::LogNorm).greater(MARKED_GROWTH));
        rule.set(self.skips_tangent, skips_tangent);
        rule.set(Field::LogNorm, 0.0);
        let weight =
            |(i, levels): (usize, &Levels)| levels.is_fading(rule).select(FADING_WEIGHT, 1.0 / rule.scale(i));
        let weights: Vec<Expr> = self.levels.iter().enumerate().map(weight).collect();
        rule.watch_for_recurrence(&weights, self.search.period.get(rule), RETURN_GROWTH);
        rule.begin_segment(length);
        rule.when(skips_tangent, |rule| rule.enter(self.stages.without_tangent));
        rule.enter(self.stages.with_tangent);
    }

    fn after_stretch(&self, rule: &mut Rule<'g>) {
        let is_measured = rule.get(self.is_measured);
        for levels in &self.levels {
            levels.add_stretch(rule, is_measured);
        }
        self.excuse_doubts(rule);
        self.carry_zeno_ending(rule);
        self.leave_if_ended(rule);
        rule.leave_if_doubted(self.writer.accuracy);
        rule.when(is_measured, |rule| {
            self.growth.add_stretch(rule, rule.get(self.length), rule.time_since(self.begun))
        });

        rule.set(self.distance, rule.get(Field::ReturnDistance));
    }

    /// Where errors grow markedly, a trajectory is only a sample, and one that grazes is as good as another.
    /// So is one that has not settled by the end of its transient: a cycle's own segments show if that grazes.
    fn is_sample(&self, rule: &Rule<'g>) -> Expr<'g> {
        rule.get(Field::LogNorm)
            .greater(MARKED_GROWTH)
            .or(rule.get(self.skips_tangent))
            .or(rule.get(self.is_measured).and(rule.truth(rule.system.layout.surfaces > 0)))
    }

    fn excuse_doubts(&self, rule: &mut Rule<'g>) {
        // A logarithm that is out of range matters only if its population comes back, and is then doubted again.
        let is_sinking = |i: usize| {
            (!rule.is_pinned(i)).and(rule.coordinate(i).less(SUNKEN_LOG)).and(self.levels[i].is_fading(rule))
        };
        let is_deep =
            rule.has_doubt(Doubt::Range).and(rule.graph.any((0..rule.system.layout.logs).map(is_sinking)));
        let is_excused = is_deep.or(rule.has_doubt(Doubt::Grazing).and(self.is_sample(rule)));
        rule.when(is_excused, |rule| rule.set(Field::Doubt, rule.get(self.starting_doubt)));
    }

    fn is_last_stretch(&self, rule: &Rule<'g>) -> Expr<'g> {
        let is_beyond_record = rule.get(self.growth.stretches).greater(RECORD_STRETCHES as f64);
        rule.get(self.length).at_least(LONGEST_STRETCH as f64).and(is_beyond_record)
    }

    /// Of the map from one section pulse to the next, without the populations that are dying out.
    fn dimension(&self, rule: &Rule<'g>) -> Expr<'g> {
        let counts = |(i, levels): (usize, &Levels)| rule.is_free(i).and(!levels.is_fading(rule));
        rule.graph.sum(self.levels.iter().enumerate().map(counts))
            - rule.truth(rule.system.is_autonomous() && !rule.system.is_timed)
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
        let is_last = self.is_last_stretch(rule);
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
        // A map of an interval has no quasiperiodic motion.
        let has_room = rule
            .truth(rule.system.may_wrap || rule.system.layout.free_phase)
            .or(self.dimension(rule).greater(1.0));
        // Where one dimension has a stable cycle of low order, it has no chaos beside it.
        let may_have_rival = rule
            .truth(newton::dimension(rule.system) > 1 && !newton::is_large(rule.system))
            .and(self.search.period.allows_cycles(rule))
            .and(self.dimension(rule).greater(1.0));
        let is_torus = is_neutral
            .and(has_room)
            .and(distance.less(TORUS_RETURN))
            .and(!any(&|levels| levels.is_drifting(rule, stretches)));

        rule.when(has_record, |rule| {
            rule.when(repeats.and(rule.get(Field::LogNorm).at_most(MARKED_GROWTH)), |rule| {
                // What is neutral to f32 is mostly just near a bifurcation.
                rule.raise_if(!is_blind, Doubt::Marginal);
                rule.leave_if_doubted(accuracy);
                rule.go_to(Exit::Unclear);
            });
            rule.copy(
                &[self.verdict.pulses, self.verdict.span, self.verdict.growth],
                &[growth.pulses, growth.elapsed, growth.total],
            );
            rule.when(
                is_chaotic.and(!is_last).and(may_have_rival).and(!rule.get(self.has_sought_rival)),
                |rule| self.seek_rival(rule),
            );
            let is_sure = is_last.or(!awaits_fall.or(rule.get(self.has_rival)));
            rule.when(is_chaotic.and(is_sure), |rule| self.conclude(rule, Found::Chaotic));
            // It may be circling a weakly damped cycle from afar.
            let contracts =
                rule.get(Field::LogNorm).less(-LEAST_APPROACH).and(self.growth.has_contracted_steadily(rule));
            let has_looked = rule.get(self.circling_time).greater(0.0);
            rule.when(is_last.and(may_have_rival).and(contracts.or(is_torus)).and(!has_looked), |rule| {
                rule.set(self.circling_time, rule.time_since(self.begun));
                self.seek_rival(rule);
            });
            let is_torus = is_torus.and(!rule.get(self.may_be_spiralling));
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
