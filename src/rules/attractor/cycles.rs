//! The search for the cycle that a recurrence hints at, or for one beside chaos, and what comes of it.

use super::Attractor;
use crate::analysis::criteria::*;
use crate::expr::{Expr, Var};
use crate::record::{Field, NEVER};
use crate::rules::linear::LOG_OF_ZERO;
use crate::rules::rule::Rule;
use crate::rules::verdict::Found;

/// In a cascade the nearest return may come at as little as the true order over this.
const MOST_DOUBLING: f64 = 8.0;

impl<'g> Attractor<'_, 'g> {
    pub(super) fn follow_hint(&self, rule: &mut Rule<'g>) {
        let (lag, distance, growth) =
            (rule.get(Field::ReturnLag), rule.get(Field::ReturnDistance), rule.get(Field::LogNorm));
        let (is_short, is_measured) = (lag.at_most(SHORT_LAG as f64), rule.get(self.is_measured));
        let is_hint =
            distance.less(HINT).and(is_short.or(growth.less(-NEUTRAL_GROWTH)).or(distance.less(SHARP_HINT)));
        rule.go_to_if(
            !is_hint.and(growth.at_most(MARKED_GROWTH)).and(self.search.period.allows_cycles(rule)),
            self.stages.judge,
        );
        self.seek_cycle(rule, lag, is_measured.select(LATE_RADIUS, EARLY_RADIUS), is_measured.and(is_short));
    }

    /// Chaos beside a stable cycle may be only a long way to that.
    pub(super) fn seek_rival(&self, rule: &mut Rule<'g>) {
        rule.set(self.has_sought_rival, 1.0);
        self.put_aside(rule, rule.number(RIVAL_ORDER as f64));
        rule.set(self.search.roams, 1.0);
        rule.shorten_patience(self.writer.settings);
        self.search.begin(rule, 1.0, WIDEST_RADIUS, rule.truth(false));
    }

    fn tangent_and_growth(rule: &Rule<'g>) -> Vec<Var> {
        [rule.tangent(), vec![Field::Shift.var(0), Field::LogNorm.var(0)]].concat()
    }

    fn put_aside(&self, rule: &mut Rule<'g>, highest_order: Expr<'g>) {
        self.saved.save(rule);
        rule.copy(&self.saved_tangent, &Self::tangent_and_growth(rule));
        rule.set(self.saved_doubt, rule.get(Field::Doubt));
        rule.set(self.highest_order, highest_order);
        rule.set(self.lowest_flipped, NEVER);
    }

    pub(super) fn seek_cycle(
        &self,
        rule: &mut Rule<'g>,
        order: Expr<'g>,
        radius: Expr<'g>,
        lets_drift: Expr<'g>,
    ) {
        self.put_aside(rule, MOST_DOUBLING * order);
        rule.set(self.search.roams, 0.0);
        self.search.begin(rule, order, radius, lets_drift);
    }

    fn seek_again(&self, rule: &mut Rule<'g>, order: Expr<'g>) {
        self.search.begin(rule, order, rule.get(self.search.radius), rule.get(self.search.lets_drift));
    }

    /// Whether the last stretch contracted at the rate of the cycle that has been found.
    fn is_distant_focus(&self, rule: &Rule<'g>) -> Expr<'g> {
        let (cycle, time) = (self.search.cycle, rule.get(self.circling_time));
        let growth = rule.get(*self.saved_tangent.last().expect("the growth is saved last"));
        let expected = rule.get(cycle.log) / rule.get(cycle.period) * time;
        let contracts = growth.less(-LEAST_APPROACH).and(self.growth.has_contracted_steadily(rule));
        time.greater(0.0)
            .and(contracts)
            .and((growth - expected).abs().less(LEAST_APPROACH - RATE_TOLERANCE * expected))
    }

    /// Whether the trajectory may be on a way to that cycle which takes more pulses than it has had.
    fn may_spiral_in(&self, rule: &Rule<'g>) -> Expr<'g> {
        let (log, order) = (rule.get(self.search.cycle.log), rule.get(self.search.order));
        rule.graph.all([
            rule.get(self.circling_time).greater(0.0),
            log.less(-self.writer.accuracy.tolerance()),
            (log * rule.get(self.pulses)).greater(-ARRIVAL * order),
        ])
    }

    pub(super) fn weigh_cycle(&self, rule: &mut Rule<'g>) {
        let (search, cycle, routes) = (&self.search, self.search.cycle, self.stages.routes);
        if rule.system.can_pulse_at_rest() {
            rule.go_to_if(cycle.is_still(rule, self.writer.accuracy), routes.lost);
        }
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
        rule.when(rule.get(search.roams).and(!self.is_distant_focus(rule)), |rule| {
            rule.set(self.may_be_spiralling, self.may_spiral_in(rule));
            rule.set(self.has_rival, 1.0);
            rule.go_to(routes.lost);
        });
        rule.set(Field::PatienceLimit, self.writer.settings.patience_limit());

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

    pub(super) fn double_order(&self, rule: &mut Rule<'g>) {
        let order = rule.get(self.search.order);
        let doubled = 2.0 * order;
        rule.go_to_if(doubled.greater(rule.get(self.highest_order)), self.stages.routes.lost);
        rule.set(self.lowest_flipped, rule.get(self.lowest_flipped).min(order));
        self.saved.restore(rule);
        self.seek_again(rule, doubled);
    }

    pub(super) fn go_on_without_cycle(&self, rule: &mut Rule<'g>) {
        rule.go_to_if(rule.get(self.is_polishing), self.stages.begin);
        rule.set(Field::PatienceLimit, self.writer.settings.patience_limit());
        self.saved.restore(rule);
        rule.copy(&Self::tangent_and_growth(rule), &self.saved_tangent);
        rule.set(Field::Doubt, rule.get(self.saved_doubt));
        rule.go_to(self.stages.judge);
    }
}
