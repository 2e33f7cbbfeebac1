//! The two ways to a rest point: a spiral that crosses the section for ever, and pulses that cease.

use super::Attractor;
use crate::analysis::criteria::*;
use crate::compiler::{Kind, principal_angle};
use crate::engine::StageId;
use crate::expr::Expr;
use crate::record::{Doubt, Field};
use crate::rules::linear::largest;
use crate::rules::rest::RestSearch;
use crate::rules::rule::Rule;
use crate::rules::verdict::Found;
use crate::rules::writer::Exit;

/// A large model's state that moves by less than this between two pulses is left to the host.
const ALL_BUT_STILL: f64 = 0.01;

impl<'g> Attractor<'_, 'g> {
    /// After a stretch. Goes to `hinted` unless the state may be near rest.
    pub(super) fn look_for_rest(&self, rule: &mut Rule<'g>, hinted: StageId) {
        let rates = rule.evaluate(&rule.system.exact.flow);
        let interval = rule.time_since(self.begun) / rule.get(self.length);
        let limit = if self.rest.is_some() { SLOW } else { ALL_BUT_STILL };
        let is_slow = self.levels.iter().enumerate().map(|(i, levels)| {
            (!rule.is_free(i))
                .or(levels.is_fading(rule))
                .or((rates[i] * interval).abs().less(limit * rule.scale(i)))
        });
        rule.go_to_if(!rule.graph.all(is_slow).and(rule.get(Field::LogNorm).less(MARKED_GROWTH)), hinted);
        self.seek_rest(rule, false);
    }

    pub(super) fn seek_rest(&self, rule: &mut Rule<'g>, has_ceased: bool) {
        let Some(rest) = &self.rest else { return rule.go_to(Exit::Unclear) };
        rule.set(self.has_ceased, rule.truth(has_ceased));
        self.saved.save(rule);
        rest.begin(rule);
    }

    pub(super) fn go_on_without_rest(&self, rule: &mut Rule<'g>, hinted: StageId) {
        rule.go_to_if(rule.get(self.has_ceased), Exit::Unclear);
        self.saved.restore(rule);
        rule.go_to(hinted);
    }

    /// The record is on the rest point, and the trajectory's state is saved.
    pub(super) fn weigh_rest(&self, rule: &mut Rule<'g>, rest: &RestSearch, missed: StageId) {
        let (system, graph, accuracy) = (rule.system, rule.graph, self.writer.accuracy);
        let guards = rule.evaluate(&system.exact.guards);
        let slack = |j: usize| {
            accuracy.repetition() * (guards[system.layout.guards + j] + rule.get(Field::Reach.var(j)))
        };
        let is_on_section =
            graph.any(system.section_surfaces().into_iter().map(|j| guards[j].abs().at_most(slack(j))));
        let is_beyond_switch =
            graph.any((system.guards.len()..system.layout.guards).map(|j| guards[j].greater(slack(j))));
        // A swing, or rounding in a third dimension, goes on crossing a section that the point lies on.
        let dimension = graph.sum((0..system.layout.states).map(|i| rule.is_free(i)));
        let can_cross = rule.get(rest.im).abs().greater(0.0).or(dimension.greater(2.0));
        let goes_on = rule.truth(system.counts_maxima()).or(is_on_section.and(can_cross));
        let conclude = |rule: &mut Rule<'g>| {
            rule.when(goes_on, |rule| self.conclude_at_rest(rule, rest, Found::Equilibrium));
            self.conclude_at_rest(rule, rest, Found::Resting);
        };
        rule.when(rule.get(self.has_ceased), conclude);
        if !system.can_pulse_at_rest() {
            return rule.go_to(Exit::Unclear);
        }
        rule.go_to_if((!is_on_section).or(is_beyond_switch), missed);

        let now = self.distance_from_rest(rule, |i| rule.get(self.saved.of(Field::Y.var(i))));
        let approach = (now / self.distance_from_rest(rule, |i| rule.get(Field::ReferencePoint.var(i)))).ln();
        let matches = |other: Expr<'g>| {
            approach.less(-LEAST_APPROACH).and((other / approach - 1.0).abs().less(RATE_TOLERANCE))
        };
        let (rate, growth) = (rule.get(rest.re), rule.get(Field::LogNorm));
        let is_linear = matches(rate * rule.time_since(self.begun)).and(matches(growth));
        rule.when(rate.less(0.0).and(now.less(accuracy.repetition()).or(is_linear)), conclude);
        // Pulses or switches that go on at rest may damp the state, where its flow does not.
        let is_driven = system.layout.is_settled() || system.exact.changes_state.contains(&true);
        rule.go_to_if(rule.truth(is_driven).and(matches(growth)), Exit::Unclear);
        rule.go_to_if(
            !rate.less(0.0).and(approach.less(0.0)).and(growth.greater(MOST_TANGENT_RATIO * approach)),
            missed,
        );
        rule.go_to_if(self.is_last_stretch(rule), Exit::Unclear);
        self.saved.restore(rule);
        self.begin_stretch(rule);
    }

    /// On the scales that the trajectory has at its end.
    fn distance_from_rest(&self, rule: &Rule<'g>, coordinate: impl Fn(usize) -> Expr<'g>) -> Expr<'g> {
        let apart = |i: usize| {
            let (apart, own) = (coordinate(i) - rule.coordinate(i), rule.system.coordinates[i]);
            let scale = if own.kind == Kind::Log {
                rule.scale(i)
            } else {
                rule.scale(i).max(rule.get(self.saved.of(Field::Y.var(i))).abs())
            };
            rule.is_free(i).select(if own.is_angle { principal_angle(apart) } else { apart } / scale, 0.0)
        };
        largest(rule.graph, (0..rule.system.layout.states).map(apart))
    }

    fn conclude_at_rest(&self, rule: &mut Rule<'g>, rest: &RestSearch, found: Found) {
        let exponent = rest.exponent(rule);
        // Every swing of a spiral that has all but ended grazes its section.
        rule.when(rule.has_doubt(Doubt::Grazing).and(rule.truth(found == Found::Equilibrium)), |rule| {
            rule.set(Field::Doubt, rule.get(self.starting_doubt))
        });
        rule.raise_if(
            exponent.abs().less(self.writer.accuracy.repetition() * rule.get(rest.fastest)),
            Doubt::Marginal,
        );
        rule.set_all(
            &[self.verdict.pulses, self.verdict.span, self.verdict.growth],
            [rule.number(0.0), rule.number(1.0), exponent],
        );
        self.conclude(rule, found);
    }
}
