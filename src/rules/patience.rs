//! What a march along a line remembers of the probes that it gave up, to tell whether it must be repeated.

use super::rule::Rule;
use super::writer::Writer;
use crate::analysis::accuracy::{Accuracy, Stepping};
use crate::analysis::criteria::HINDERING_DECAY;
use crate::expr::{Expr, Var};
use crate::record::{Field, Status};

pub struct Patience {
    /// Probes get all the patience that a trajectory gets, as they do in a second march.
    pub is_full: Var,
    /// Some probe has been given up,
    pub has_given_up: Var,
    /// and an inner one while a fast decay held it back.
    pub was_hindered: Var,
    /// The last probe has come to rest.
    is_at_rest: Var,
}

impl Patience {
    pub fn new(writer: &Writer, is_at_rest: Var) -> Self {
        let [is_full, has_given_up, was_hindered] = writer.variables();
        Self { is_full, has_given_up, was_hindered, is_at_rest }
    }

    pub fn reset(&self, rule: &mut Rule, is_full: bool) {
        rule.set(self.is_full, rule.truth(is_full));
        rule.clear(&[self.has_given_up, self.was_hindered]);
    }

    /// Takes note of how the probe in the record has ended.
    pub fn note_probe<'g>(&self, rule: &mut Rule<'g>, accuracy: Accuracy, is_inner: Expr<'g>) {
        let is_given_up = rule.has_status(Status::NoPulse).and(!rule.get(self.is_at_rest));
        let is_held_back = (rule.truth(accuracy.stepping == Stepping::Implicit))
            .or(rule.get(Field::LogNorm).less(HINDERING_DECAY * rule.get(Field::StepBudget)));
        let is_hindered = is_given_up.and(is_held_back).and(is_inner);
        rule.set(self.has_given_up, rule.get(self.has_given_up).or(is_given_up));
        rule.set(self.was_hindered, rule.get(self.was_hindered).or(is_hindered));
    }
}
