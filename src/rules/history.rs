//! What the stretches of a trajectory have shown so far, in a space that does not grow with their number.

use super::rule::Rule;
use super::writer::Writer;
use crate::analysis::criteria::*;
use crate::compiler::Kind;
use crate::expr::{Expr, Var};
use crate::record::{Field, NEVER};

/// The tangent's growth over the stretches after the transient.
pub struct Growth {
    pub stretches: Var,
    pub pulses: Var,
    pub elapsed: Var,
    pub total: Var,
    least: Var,
    /// Of the last three, the latest first.
    latest: [Var; 3],
}

impl Growth {
    pub fn new(writer: &Writer) -> Self {
        let [stretches, pulses, elapsed, total, least] = writer.variables();
        Self { stretches, pulses, elapsed, total, least, latest: writer.variables() }
    }

    pub fn reset(&self, rule: &mut Rule) {
        rule.clear(&[self.stretches, self.pulses, self.elapsed, self.total]);
        rule.clear(&self.latest);
        rule.set(self.least, NEVER);
    }

    pub fn add_stretch<'g>(&self, rule: &mut Rule<'g>, pulses: Expr<'g>, elapsed: Expr<'g>) {
        let growth = rule.get(Field::LogNorm);
        rule.add(self.stretches, 1.0);
        rule.add(self.pulses, pulses);
        rule.add(self.elapsed, elapsed);
        rule.add(self.total, growth);
        rule.set(self.least, rule.get(self.least).min(growth));
        rule.copy(&self.latest, &[Field::LogNorm.var(0), self.latest[0], self.latest[1]]);
    }

    /// All but the last stretch of the record have steadily shown twice what chaos needs.
    pub fn is_plainly_chaotic<'g>(&self, rule: &Rule<'g>) -> Expr<'g> {
        let is_due = rule.get(self.stretches).equals((RECORD_STRETCHES - 1) as f64);
        is_due
            .and(rule.get(self.least).greater(MARKED_GROWTH))
            .and(rule.get(self.total).greater(PLAIN_GROWTH))
    }

    /// Enough for chaos, and sustained in the last stretch, which had so many pulses.
    pub fn is_chaotic<'g>(&self, rule: &Rule<'g>, last_pulses: Expr<'g>) -> Expr<'g> {
        let total = rule.get(self.total);
        let is_sustained =
            (rule.get(self.latest[0]) / last_pulses).greater(SUSTAINED_SHARE * total / rule.get(self.pulses));
        total.greater(CHAOTIC_GROWTH).and(is_sustained)
    }

    /// Whether the last stretch, which is twice as long as the one before, has shrunk the tangent about twice as much.
    pub fn has_contracted_steadily<'g>(&self, rule: &Rule<'g>) -> Expr<'g> {
        let [last, earlier] = [0, 1].map(|k| rule.get(self.latest[k]));
        (last - 2.0 * earlier).abs().less(-0.5 * last)
    }

    pub fn is_neutral<'g>(&self, rule: &Rule<'g>, may_contract: Expr<'g>) -> Expr<'g> {
        let is_small = |growth: Expr<'g>| {
            growth.less(NEUTRAL_GROWTH).and(may_contract.or(growth.greater(-NEUTRAL_GROWTH)))
        };
        let [a, b, c] = self.latest.map(|growth| rule.get(growth));
        let (least, most) = (a.min(b).min(c), a.max(b).max(c));
        let swings = (least * most).less(0.0).and(most.max(-least).less(MARKED_GROWTH));
        rule.graph.all([a, b, c].map(is_small)).or(swings)
    }
}

/// One coordinate at the ends of the stretches; a vanishing state's level is the logarithm of its recent size.
pub struct Levels {
    coordinate: usize,
    level: Var,
    has_fallen: Var,
    /// A population at a new low, after two marked falls. It would hide a recurrence of the others.
    is_fading: Var,
    has_moved: Var,
    /// Since the transient: its first level, and the stretches in which it did not fall, and did not rise.
    origin: Var,
    rises: Var,
    sinks: Var,
}

impl Levels {
    pub fn new(writer: &Writer, coordinate: usize) -> Self {
        let [level, has_fallen, is_fading, has_moved, origin, rises, sinks] = writer.variables();
        Self { coordinate, level, has_fallen, is_fading, has_moved, origin, rises, sinks }
    }

    fn present<'g>(&self, rule: &Rule<'g>) -> Expr<'g> {
        let i = self.coordinate;
        if rule.system.coordinates[i].kind == Kind::Vanishing {
            rule.scale(i).ln()
        } else {
            rule.coordinate(i)
        }
    }

    pub fn reset(&self, rule: &mut Rule) {
        rule.set(self.level, self.present(rule));
        rule.set(self.origin, self.present(rule));
        rule.set(self.has_fallen, 1.0);
        rule.clear(&[self.is_fading, self.rises, self.sinks]);
    }

    pub fn add_stretch<'g>(&self, rule: &mut Rule<'g>, is_measured: Expr<'g>) {
        let (before, now) = (rule.get(self.level), self.present(rule));
        if rule.is_population(self.coordinate) {
            let has_fallen = now.less(before - FADING_FALL);
            rule.set(self.is_fading, has_fallen.and(rule.get(self.has_fallen)));
            rule.set(self.has_fallen, has_fallen);
        }
        rule.set(self.level, now);
        rule.set(self.has_moved, !now.equals(before));
        rule.set(self.origin, is_measured.select(rule.get(self.origin), now));
        rule.add(self.rises, is_measured.and(now.at_least(before)));
        rule.add(self.sinks, is_measured.and(now.at_most(before)));
    }

    pub fn is_fading<'g>(&self, rule: &Rule<'g>) -> Expr<'g> {
        rule.truth(rule.is_population(self.coordinate)).and(rule.get(self.is_fading))
    }

    pub fn has_moved<'g>(&self, rule: &Rule<'g>) -> Expr<'g> {
        rule.is_free(self.coordinate).and(rule.get(self.has_moved))
    }

    fn fall<'g>(&self, rule: &Rule<'g>) -> Expr<'g> {
        rule.get(self.origin) - rule.get(self.level)
    }

    fn is_live_population<'g>(&self, rule: &Rule<'g>) -> Expr<'g> {
        rule.truth(rule.is_population(self.coordinate)).and(rule.is_free(self.coordinate))
    }

    /// A population that has fallen far, in nearly all of so many stretches.
    fn has_fallen_far<'g>(&self, rule: &Rule<'g>, stretches: Expr<'g>) -> Expr<'g> {
        let seldom_rises = rule.get(self.rises).less(RISING_SHARE * (stretches + 1.0));
        self.is_live_population(rule).and(self.fall(rule).greater(TERMINAL_FALL)).and(seldom_rises)
    }

    /// The same, or one that has fallen in every stretch.
    pub fn is_dying<'g>(&self, rule: &Rule<'g>, stretches: Expr<'g>) -> Expr<'g> {
        let is_steady = rule.get(self.rises).equals(0.0).and(self.fall(rule).greater(STEADY_FALL));
        self.has_fallen_far(rule, stretches).or(self.is_live_population(rule).and(is_steady))
    }

    /// Still on its way somewhere, and not to extinction.
    pub fn is_drifting<'g>(&self, rule: &Rule<'g>, stretches: Expr<'g>) -> Expr<'g> {
        let is_monotone = rule.get(self.rises).equals(0.0).or(rule.get(self.sinks).equals(0.0));
        rule.is_free(self.coordinate).and(is_monotone).and(!self.has_fallen_far(rule, stretches))
    }

    /// A state that runs away stretches the tangent too.
    pub fn runs_away<'g>(&self, rule: &Rule<'g>, growth: Expr<'g>) -> Expr<'g> {
        let i = self.coordinate;
        let rise = if rule.is_population(i) {
            -self.fall(rule)
        } else {
            (rule.get(self.level) / rule.get(self.origin)).abs().ln()
        };
        rule.truth(!rule.is_log(i)).and(rule.is_free(i)).and(rise.greater(RUNAWAY_SHARE * growth))
    }
}
