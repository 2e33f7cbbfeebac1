//! Orbits where the section is a line: one march up the ladder, which splits and solves as it goes.
//!
//! The march needs only the successor's sign and slope, so it probes at a looser tolerance, and looks again
//! wherever that leaves the sign in doubt. Roots are solved for at the full one.

use super::census::Census;
use super::cycle::CycleVars;
use super::ladder::Ladder;
use super::linear::{Dominant, logarithm};
use super::patience::Patience;
use super::period::ForcingPeriod;
use super::probe::Probe;
use super::rule::Rule;
use super::state::{Snapshot, TIME_PARTS};
use super::writer::{Exit, START, SegmentCall, Writer};
use crate::analysis::accuracy::Accuracy;
use crate::analysis::criteria::*;
use crate::analysis::orbits::{LineShape, probe_density};
use crate::compiler::Kind;
use crate::engine::StageId;
use crate::expr::{Expr, Var};
use crate::record::{Doubt, Field, Mode, NEVER, Status};

/// The march's tolerance is this many times the pass's, up to the loosest.
const LOOSENING: f64 = 100.0;
const LOOSEST_RTOL: f64 = 1e-4;
/// A point that needs more splits and iterations than this, for each probe of a rung, is unclear.
const MOST_EXTRA_PROBES: usize = 256;
/// A slope is capped at this many e-folds, so that the product of two stays in range.
const MOST_SLOPE_GROWTH: f64 = 30.0;
/// Of Newton's tries at a bracket, every so manyth is a plain halving.
const HALVING_TURN: f64 = 8.0;

struct Line<'a, 'g> {
    writer: &'a Writer<'g>,
    free: usize,
    level: Option<usize>,
    order: f64,
    density: usize,
    loose: Accuracy,
    census: Census,
    ladder: Ladder,
    /// On the section just before a pulse, ready to go but for the free coordinate.
    template: Snapshot,
    /// The place that is being probed, whether closely, and the probes beyond the ladder's so far.
    at: Var,
    is_close: Var,
    extra_probes: Var,
    /// The number of the ladder's last probe, and the width of the interval up to it.
    position: Var,
    whole_width: Var,
    /// The march has come as far as `behind`. While an interval is split, `ahead` is its upper end.
    behind: Probe<Var>,
    ahead: Probe<Var>,
    has_behind: Var,
    has_ahead: Var,
    /// The bracket that is being solved.
    low: Probe<Var>,
    high_at: Var,
    /// The free state stays at zero from there; and otherwise, or if it grows from nothing, it rises.
    stays_at_zero: Var,
    rises: Var,
    descents: Var,
    /// The trajectory itself has pulsed.
    has_pulsed: Var,
    patience: Patience,
    stages: Stages,
}

#[derive(Clone, Copy)]
struct Stages {
    loose_probe: SegmentCall,
    close_probe: SegmentCall,
    root_probe: SegmentCall,
    own_return: SegmentCall,
    again: StageId,
    resume: StageId,
    bracket: StageId,
}

/// None if the pulse stops the trajectory, which leaves nothing to solve for.
pub fn define(writer: &Writer, LineShape { free, level }: LineShape, is_at_rest: Var) -> Option<Census> {
    if writer.system.exact.stops.contains(&true) {
        return None;
    }
    let rtol = writer.accuracy.rtol;
    let loose = Accuracy { rtol: (LOOSENING * rtol).min(LOOSEST_RTOL).max(rtol), ..writer.accuracy };
    let [at_first_pulse, at_zero, probed, resume, bracket, solving, returned, again] = writer.declare();
    let to_first_pulse = writer.segment_at(loose.rtol, Mode::Tangent, at_first_pulse);
    let from_zero = writer.segment(Mode::Tangent, at_zero);
    let [at, is_close, extra_probes, position, whole_width, has_behind, has_ahead, high_at] =
        writer.variables();
    let [stays_at_zero, rises, descents, has_pulsed] = writer.variables();
    let line = Line {
        writer,
        free,
        level,
        order: writer.settings.order.unwrap_or(1) as f64,
        density: probe_density(writer.settings),
        loose,
        census: Census::define(writer, CycleVars::new(writer), ForcingPeriod::new(writer), resume),
        ladder: Ladder::new(writer, free),
        template: Snapshot::new(writer),
        at,
        is_close,
        extra_probes,
        position,
        whole_width,
        behind: Probe::new(writer),
        ahead: Probe::new(writer),
        has_behind,
        has_ahead,
        low: Probe::new(writer),
        high_at,
        stays_at_zero,
        rises,
        descents,
        has_pulsed,
        patience: Patience::new(writer, is_at_rest),
        stages: Stages {
            loose_probe: writer.segment_at(loose.rtol, Mode::Tangent, probed),
            close_probe: writer.segment(Mode::Tangent, probed),
            root_probe: writer.segment(Mode::Tangent, solving),
            own_return: writer.segment_at(loose.rtol, Mode::Tangent, returned),
            again,
            resume,
            bracket,
        },
    };
    writer.define(START, |rule| {
        rule.leave_if_doubted(writer.accuracy);
        line.begin(rule, to_first_pulse, writer.settings.patience.is_some());
    });
    writer.define(again, |rule| {
        rule.set(Field::Doubt, rule.get(line.census.doubt));
        line.begin(rule, to_first_pulse, true);
    });
    writer.define(at_first_pulse, |rule| line.lay_out(rule, from_zero));
    writer.define(at_zero, |rule| line.inspect_zero(rule));
    writer.define(probed, |rule| line.take_in_probe(rule));
    writer.define(resume, |rule| {
        rule.when(rule.get(has_ahead), |rule| {
            rule.set(has_ahead, 0.0);
            line.examine(rule, line.ahead.get(rule));
        });
        rule.when(!rule.get(has_ahead), |rule| line.climb(rule));
        line.probe(rule, line.stages.loose_probe, line.order);
    });
    writer.define(bracket, |rule| {
        let high = line.behind.get(rule);
        rule.set(high_at, high.at);
        rule.set(at, line.low.get(rule).cubic_root(high));
        line.probe(rule, line.stages.root_probe, line.order);
    });
    writer.define(solving, |rule| line.solve(rule));
    writer.define(returned, |rule| {
        let was_long =
            rule.get(Field::StepBudget).greater(rule.get(line.template.of(Field::StepBudget.var(0))));
        rule.go_to_if(rule.has_status(Status::Done).and(was_long), again);
        line.census.finish(rule);
    });
    Some(line.census)
}

impl<'g> Line<'_, 'g> {
    fn kind(&self) -> Kind {
        self.writer.system.coordinates[self.free].kind
    }

    fn begin(&self, rule: &mut Rule<'g>, to_first_pulse: SegmentCall, is_patient: bool) {
        self.patience.reset(rule, is_patient);
        self.census.reset(rule);
        rule.restart(self.writer.settings);
        rule.set_tangent((0..rule.system.layout.states).map(|i| rule.truth(i == self.free)).collect(), 0.0);
        rule.integrate(to_first_pulse, 1.0);
    }

    /// Makes the template and the ladder, and probes at zero.
    fn lay_out(&self, rule: &mut Rule<'g>, from_zero: SegmentCall) {
        let (free, has_pulsed) = (self.free, rule.has_status(Status::Done));
        rule.go_to_if(rule.truth(self.level.is_none()).and(!has_pulsed), Exit::Unclear);
        rule.set(self.has_pulsed, has_pulsed);
        rule.when(!has_pulsed, |rule| rule.restart(self.writer.settings));
        rule.when(!rule.get(self.patience.is_full), |rule| rule.shorten_patience(self.writer.settings));
        let scale_after = rule.scale(free);
        rule.when(has_pulsed, |rule| {
            rule.set(Field::Y.var(free), rule.get(Field::Before.var(free)));
            for i in 0..rule.system.layout.logs {
                rule.set(Field::Sign.var(i), rule.get(Field::SignBefore.var(i)));
            }
        });
        let scale = if rule.is_log(free) { rule.number(1.0) } else { scale_after.max(rule.scale(free)) };
        if let Some(level) = self.level {
            place_on_guard(rule, level);
            rule.set(Field::Side, 1.0);
            rule.set(Field::LastCrossing, -NEVER);
        }
        rule.when(rule.is_pinned(free), |rule| {
            rule.set(Field::Sign.var(free), 1.0);
            rule.set(Field::Y.var(free), 0.0);
        });
        rule.clear(&TIME_PARTS);
        self.template.save(rule);

        let can_fire = self.ladder.erect(rule, scale);
        let [lowest, highest] = self.ladder.ends.map(|end| rule.get(end) * self.density as f64);
        rule.set(self.position, can_fire.select(lowest - 1.0, highest));
        rule.clear(&[self.has_behind, self.has_ahead, self.is_close, self.extra_probes, self.stays_at_zero]);
        rule.set(self.descents, MOST_DESCENTS as f64);
        rule.go_to_if(rule.truth(self.kind() == Kind::Plain), self.stages.resume);
        rule.extinguish(free);
        self.kick(rule);
        rule.integrate(from_zero, 1.0);
    }

    /// Applies the pulse to the record, and to a tangent along the line.
    fn kick(&self, rule: &mut Rule<'g>) {
        let (layout, reset) = (&rule.system.layout, &rule.system.exact.resets[0]);
        let (after, slopes) = (rule.evaluate(reset), rule.derive(reset, self.free));
        let state =
            (0..layout.states).map(|i| Field::Y.var(i)).chain((0..layout.logs).map(|i| Field::Sign.var(i)));
        rule.set_all(&state.collect::<Vec<_>>(), after);
        rule.set_tangent(slopes[..layout.states].to_vec(), 0.0);
        rule.set(Field::Doubt, Doubt::None.code());
        rule.set(Field::Status, Status::AtEvent.code());
    }

    fn probe(&self, rule: &mut Rule<'g>, segment: SegmentCall, pulses: f64) {
        self.template.restore(rule);
        rule.set(Field::Y.var(self.free), rule.get(self.at));
        self.kick(rule);
        rule.begin_segment(pulses);
        rule.when(rule.get(self.is_close).and(rule.truth(segment == self.stages.loose_probe)), |rule| {
            rule.enter(self.stages.close_probe)
        });
        rule.enter(segment);
    }

    /// The successor function's slope, as its logarithm and its direction.
    fn multiplier(&self, rule: &Rule<'g>) -> (Expr<'g>, Expr<'g>) {
        let states = rule.system.layout.states;
        let direction = rule.get(Field::Before.var(states + self.free));
        (logarithm(direction.abs()) + rule.get(Field::Before.var(2 * states)), direction)
    }

    fn read_probe(&self, rule: &Rule<'g>) -> Probe<Expr<'g>> {
        let (free, states, at) = (self.free, rule.system.layout.states, rule.get(self.at));
        let keeps_sign = match rule.is_log(free) {
            true => rule
                .get(Field::SignBefore.var(free))
                .equals(rule.get(self.template.of(Field::Sign.var(free)))),
            false => rule.truth(true),
        };
        let has_returned = rule.has_status(Status::Done).and(keeps_sign);
        let [successor, direction, growth] =
            [free, states + free, 2 * states].map(|k| rule.get(Field::Before.var(k)));
        let slope = direction * growth.min(MOST_SLOPE_GROWTH).exp() - 1.0;
        Probe {
            at,
            excess: has_returned.select(successor - at, 0.0),
            slope: has_returned.select(slope, 0.0),
            has_returned,
        }
    }

    fn offer_cycle(&self, rule: &mut Rule<'g>, (log, direction): (Expr<'g>, Expr<'g>), is_boundary: bool) {
        let cycle = self.census.cycle;
        cycle.set_multiplier(rule, log, Dominant::real(direction));
        rule.set(cycle.period, rule.get(Field::Time) + rule.get(Field::TimeLo));
        rule.set(self.census.is_boundary, rule.truth(is_boundary));
        rule.go_to(self.census.consider);
    }

    /// Looks for the orbit on which the free state is zero.
    fn inspect_zero(&self, rule: &mut Rule<'g>) {
        let (free, before) = (self.free, rule.get(Field::Before.var(self.free)));
        rule.go_to_if(!rule.has_status(Status::Done), self.stages.resume);
        let (stays, multiplier) = match self.kind() {
            Kind::Log => (
                rule.is_pinned(free).and(rule.get(Field::SignBefore.var(free)).equals(0.0)),
                (before, rule.number(1.0)),
            ),
            _ => (rule.coordinate(free).equals(0.0).and(before.equals(0.0)), self.multiplier(rule)),
        };
        rule.set(self.stays_at_zero, stays);
        rule.set(self.rises, (!stays).or(before.greater(0.0)));
        rule.set(self.descents, 0.0);
        rule.go_to_if(!stays, self.stages.resume);
        self.offer_cycle(rule, multiplier, true);
    }

    fn take_in_probe(&self, rule: &mut Rule<'g>) {
        let (probe, scale, accuracy) =
            (self.read_probe(rule), rule.get(self.ladder.scale), self.writer.accuracy);
        let has_ended =
            [Status::Done, Status::NoPulse, Status::Stopped].map(|status| rule.has_status(status));
        self.patience.note_probe(rule, accuracy, self.ladder.is_inner(rule, probe.at));
        let has_failed = !rule.graph.any(has_ended);
        let is_near = |accuracy: Accuracy| {
            probe.has_returned.and(probe.excess.abs().less(accuracy.tolerance() * scale))
        };
        let looks_again = (!rule.get(self.is_close)).and(is_near(self.loose).or(has_failed));
        rule.set(self.is_close, looks_again);
        rule.when(!looks_again, |rule| {
            // Far probes graze and dip as they like; that matters only if f32 then loses one.
            self.census.raise(rule, has_failed * rule.doubt_of_ending(accuracy));
            let is_tangent = is_near(accuracy)
                .and(probe.slope.abs().less(TANGENT_SLOPE))
                .and(probe.at.abs().greater(NEAR_ZERO * scale));
            self.census.raise(rule, is_tangent * Doubt::Marginal.code());

            // Far enough down, the excess has the sign of the population's growth from nothing.
            let may_descend =
                rule.truth(self.kind() == Kind::Log).and(rule.get(self.descents).less(MOST_DESCENTS as f64));
            let is_first = !rule.get(self.has_behind);
            let descends = is_first
                .and(may_descend)
                .and(probe.has_returned)
                .and(!probe.excess.greater(0.0).equals(rule.get(self.rises)));
            rule.when(descends, |rule| {
                rule.set(self.position, rule.get(self.ladder.ends[0]) * self.density as f64 - 1.0);
                rule.add(self.descents, 1.0);
                rule.add(self.at, -DESCENT);
            });
            rule.when(!descends, |rule| {
                rule.when(is_first, |rule| self.behind.set(rule, probe));
                rule.set(self.has_behind, 1.0);
                let is_whole = !rule.get(self.has_ahead);
                rule.when(is_whole, |rule| rule.set(self.whole_width, probe.at - rule.get(self.behind.at)));
                self.examine(rule, probe);
                rule.when(!rule.get(self.has_ahead), |rule| self.climb(rule));
            });
        });
        self.probe(rule, self.stages.loose_probe, self.order);
    }

    /// A march that found no stable orbit may have given up the probes that would have returned.
    fn question_patience(&self, rule: &mut Rule<'g>) {
        rule.go_to_if(rule.get(self.patience.was_hindered), self.stages.again);
        // Their patience came from the way to the first pulse, which may be far shorter than a return.
        rule.when(rule.get(self.has_pulsed).and(rule.get(self.patience.has_given_up)), |rule| {
            rule.set(Field::PatienceLimit, self.writer.settings.patience_limit());
            rule.set(self.at, rule.get(self.ladder.centre));
            self.probe(rule, self.stages.own_return, 1.0);
        });
    }

    /// Chooses the middle of the interval up to a probe, or else moves on to that probe.
    fn examine(&self, rule: &mut Rule<'g>, probe: Probe<Expr<'g>>) {
        let (behind, has_ahead) = (self.behind.get(rule), rule.get(self.has_ahead));
        let splits = behind.may_hide_roots(probe, rule.get(self.whole_width));
        rule.when(splits, |rule| {
            self.count_extra_probe(rule);
            rule.when(!has_ahead, |rule| self.ahead.set(rule, probe));
            rule.set(self.has_ahead, 1.0);
            rule.set(self.at, 0.5 * (behind.at + probe.at));
        });
        rule.when(!splits, |rule| {
            self.behind.set(rule, probe);
            rule.when(behind.brackets(probe), |rule| {
                self.low.set(rule, behind);
                rule.go_to(self.stages.bracket);
            });
            rule.go_to_if(has_ahead, self.stages.resume);
        });
    }

    fn count_extra_probe(&self, rule: &mut Rule<'g>) {
        rule.add(self.extra_probes, 1.0);
        rule.go_to_if(
            rule.get(self.extra_probes).greater((MOST_EXTRA_PROBES * self.density) as f64),
            Exit::Unclear,
        );
    }

    /// Chooses the ladder's next place, or finishes at its top.
    fn climb(&self, rule: &mut Rule<'g>) {
        let next = rule.get(self.position) + 1.0;
        let is_over = next.greater(rule.get(self.ladder.ends[1]) * self.density as f64);
        let has_none = rule.get(self.census.stable).equals(0.0);
        rule.when(is_over.and(has_none).and(!rule.get(self.patience.is_full)), |rule| {
            self.question_patience(rule)
        });
        self.census.finish_if(rule, is_over, self.writer);
        let (place, from) = (self.ladder.place(rule, next, self.density), rule.get(self.behind.at));
        rule.set(self.at, place);
        // The root at zero is known, so the march stops just short of it, and begins anew just beyond.
        let beside = BESIDE_ZERO * rule.get(self.ladder.scale);
        let has_zero = rule.truth(self.kind() == Kind::Vanishing).and(rule.get(self.stays_at_zero));
        let passes_zero =
            has_zero.and(rule.get(self.has_behind)).and(from.less(0.0)).and(place.greater(-beside));
        rule.when(passes_zero, |rule| {
            rule.set(self.has_behind, from.less(-beside));
            rule.set(self.at, from.less(-beside).select(-beside, beside));
        });
        rule.set(self.position, next - passes_zero);
    }

    /// Newton's method within a bracket. There is no root if the sign changes across a jump.
    fn solve(&self, rule: &mut Rule<'g>) {
        let (probe, low) = (self.read_probe(rule), self.low.get(rule));
        let (tolerance, high_at) =
            (self.writer.accuracy.tolerance() * rule.get(self.ladder.scale), rule.get(self.high_at));
        let (error, steepness) = (probe.excess.abs(), probe.slope.abs());
        let is_closed = (high_at - low.at).less(CLOSED_BRACKET * tolerance);
        let is_root = error
            .less(tolerance * steepness.min(STEEPEST_SLOPE))
            .or(is_closed.and(error.less(tolerance * steepness.max(1.0))));
        rule.when(probe.has_returned.and(is_root), |rule| {
            self.offer_cycle(rule, self.multiplier(rule), false)
        });
        rule.go_to_if(is_closed, self.stages.resume);
        rule.go_to_if(!probe.has_returned, Exit::Unclear);

        self.count_extra_probe(rule);
        let is_low = probe.excess.greater(0.0).equals(low.excess.greater(0.0));
        let (low_at, high_at) = (is_low.select(probe.at, low.at), is_low.select(high_at, probe.at));
        rule.set_all(&[self.low.at, self.high_at], [low_at, high_at]);
        let (newton, turn) =
            (probe.at - probe.excess / probe.slope, rule.get(self.extra_probes) * HALVING_TURN.recip());
        let is_inside = low_at.less(newton).and(newton.less(high_at)).and(turn.greater(turn.floor()));
        rule.set(self.at, is_inside.select(newton, 0.5 * (low_at + high_at)));
        self.probe(rule, self.stages.root_probe, self.order);
    }
}

/// Sets a coordinate to the level of the one guard, which is linear in it.
fn place_on_guard(rule: &mut Rule, level: usize) {
    let guards = &rule.system.exact.guards;
    rule.set(Field::Y.var(level), 0.0);
    if rule.is_log(level) {
        rule.set(Field::Sign.var(level), 1.0);
        rule.set(Field::Sign.var(level), rule.derive(guards, level)[0].equals(0.0).select(-1.0, 1.0));
    }
    let (value, slope) = (rule.evaluate(guards)[0], rule.derive(guards, level)[0]);
    rule.go_to_if(slope.equals(0.0), Exit::Unclear);
    rule.set(Field::Y.var(level), -value / slope);
}
