//! The places along a line at which the successor function is probed first.

use super::rule::Rule;
use super::writer::{Exit, Writer};
use crate::analysis::criteria::EDGE_HALVINGS;
use crate::analysis::orbits::{inner_reach, ladder_offsets};
use crate::expr::{Expr, Var};
use crate::record::Field;

/// The rungs at which a pulse can fire, with one more at each end where that ends.
pub struct Ladder {
    free: usize,
    offsets: &'static [f64],
    pub centre: Var,
    pub scale: Var,
    /// The numbers of the lowest and highest rung, and their places.
    pub ends: [Var; 2],
    end_places: [Var; 2],
}

impl Ladder {
    pub fn new(writer: &Writer, free: usize) -> Self {
        let offsets = ladder_offsets(writer.system.coordinates[free].kind);
        let [centre, scale] = writer.variables();
        Self { free, offsets, centre, scale, ends: writer.variables(), end_places: writer.variables() }
    }

    fn even_place<'g>(&self, rule: &Rule<'g>, rung: Expr<'g>) -> Expr<'g> {
        rule.get(self.centre) + rule.pick(rung, self.offsets.iter().copied()) * rule.get(self.scale)
    }

    fn rung_place<'g>(&self, rule: &Rule<'g>, rung: Expr<'g>) -> Expr<'g> {
        let at_end = |end: usize, other| {
            rung.equals(rule.get(self.ends[end])).select(rule.get(self.end_places[end]), other)
        };
        at_end(0, at_end(1, self.even_place(rule, rung)))
    }

    /// The place of a probe, where there are `density` of them from each rung to the next.
    pub fn place<'g>(&self, rule: &Rule<'g>, probe: Expr<'g>, density: usize) -> Expr<'g> {
        if density == 1 {
            return self.rung_place(rule, probe);
        }
        let rung = ((probe + 0.5) * (density as f64).recip()).floor();
        let (below, above) = (self.rung_place(rule, rung), self.rung_place(rule, rung + 1.0));
        below + (above - below) * ((probe - rung * density as f64) * (density as f64).recip())
    }

    pub fn is_inner<'g>(&self, rule: &Rule<'g>, at: Expr<'g>) -> Expr<'g> {
        (at - rule.get(self.centre)).abs().less(inner_reach(self.offsets) * rule.get(self.scale))
    }

    /// Whether the flow crosses the section at a place in the direction that fires.
    fn can_fire<'g>(&self, rule: &Rule<'g>, at: Expr<'g>) -> Expr<'g> {
        if rule.system.guards.first().is_none_or(|guard| guard.both_ways) {
            return rule.truth(true);
        }
        let speeds = rule.symbolic(&rule.system.exact.guard_speeds);
        rule.at_state(&speeds, |var| (var == Field::Z.var(self.free)).then_some(at))[0].greater(0.0)
    }

    /// Centres the ladder on the record, which is on the section. Says whether any rung can fire.
    pub fn erect<'g>(&self, rule: &mut Rule<'g>, scale: Expr<'g>) -> Expr<'g> {
        rule.set(self.centre, rule.coordinate(self.free));
        rule.set(self.scale, scale);
        let fires: Vec<Expr> = (0..self.offsets.len())
            .map(|k| self.can_fire(rule, self.even_place(rule, rule.number(k as f64))))
            .collect();
        let numbered = || fires.iter().enumerate();
        let lowest = numbered().rfold(rule.number(0.0), |other, (k, fires)| fires.select(k as f64, other));
        let highest = numbered().fold(rule.number(0.0), |other, (k, fires)| fires.select(k as f64, other));
        let count = rule.graph.sum(fires.clone());
        rule.go_to_if(count.greater(0.0).and(count.at_most(highest - lowest)), Exit::Unclear);

        let beyond = [(lowest - 1.0).max(0.0), (highest + 1.0).min((self.offsets.len() - 1) as f64)];
        for (end, inner) in [lowest, highest].into_iter().enumerate() {
            let (mut inside, mut outside) =
                (self.even_place(rule, inner), self.even_place(rule, beyond[end]));
            for _ in 0..EDGE_HALVINGS {
                let middle = 0.5 * (inside + outside);
                let fires = self.can_fire(rule, middle);
                (inside, outside) = (fires.select(middle, inside), fires.select(outside, middle));
            }
            rule.set(self.ends[end], beyond[end]);
            // Just outside, so that a root at the very edge is still bracketed.
            rule.set(self.end_places[end], outside);
        }
        count.greater(0.0)
    }
}
