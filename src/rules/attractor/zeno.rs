//! The redo of a chaotic trajectory whose pulses piled up in f32.
//!
//! From the initial state, f64 would follow another sample of the chaos, which says nothing about this ending and
//! may miss it. So f64 goes on from the last state of f32, and begins anew only if the pulses do not pile up there.

use super::Attractor;
use crate::analysis::criteria::MARKED_GROWTH;
use crate::record::{Doubt, Field, Mode, Status};
use crate::rules::rule::Rule;

/// Enough for bounces that keep 85% of their speed to shrink from the rounding of f32 to that of f64.
const CONFIRMING_PULSES: f64 = 64.0;

impl<'g> Attractor<'_, 'g> {
    /// After each window. In f32, readies the state at which pulses have piled up for the redo.
    pub(super) fn carry_zeno_ending(&self, rule: &mut Rule<'g>) {
        // The pile-up contracts the last window's tangent, and its bounces graze, so neither counts against it.
        let is_sample = self.is_sample(rule).or(rule.get(self.error_growth).greater(MARKED_GROWTH));
        let is_sound = rule.has_doubt(Doubt::None).or(rule.has_doubt(Doubt::Grazing));
        let is_redone = rule.truth(self.writer.accuracy.is_redone);
        rule.when(is_redone.and(rule.has_status(Status::Zeno)).and(is_sample).and(is_sound), |rule| {
            self.saved.save(rule);
            rule.set(self.has_zeno_ending, 1.0);
        });
        rule.set(self.error_growth, (rule.get(self.error_growth) + rule.get(Field::LogNorm)).max(0.0));
    }

    /// At the start of a redo.
    pub(super) fn confirm_zeno_ending(&self, rule: &mut Rule<'g>) {
        let [ended] = self.writer.declare();
        self.writer.define(ended, |rule| {
            rule.when(rule.has_status(Status::Zeno), |rule| self.leave_if_ended(rule));
            rule.go_to(self.stages.begin);
        });
        rule.when(rule.get(self.has_zeno_ending), |rule| {
            self.saved.restore(rule);
            rule.integrate(self.writer.segment(Mode::Plain, ended), CONFIRMING_PULSES);
        });
    }
}
