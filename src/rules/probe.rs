//! The successor function at places on a line, and what two such probes say of the roots between them.

use super::rule::Rule;
use super::writer::Writer;
use crate::analysis::criteria::{EDGE_REACH, EDGE_SPLITS, MONOTONE_SPLITS, MOST_EDGE_SPLITS, SPLITS};
use crate::expr::{Expr, Var};

/// The cubic's root is only Newton's first guess.
const CUBIC_HALVINGS: usize = 12;

#[derive(Clone, Copy)]
pub struct Probe<T> {
    pub at: T,
    /// The successor less the place, and the slope of that. Both are zero unless the trajectory returned.
    pub excess: T,
    pub slope: T,
    pub has_returned: T,
}

impl Probe<Var> {
    pub fn new(writer: &Writer) -> Self {
        let [at, excess, slope, has_returned] = writer.variables();
        Self { at, excess, slope, has_returned }
    }

    pub fn get<'g>(self, rule: &Rule<'g>) -> Probe<Expr<'g>> {
        let [at, excess, slope, has_returned] =
            [self.at, self.excess, self.slope, self.has_returned].map(|var| rule.get(var));
        Probe { at, excess, slope, has_returned }
    }

    pub fn set<'g>(self, rule: &mut Rule<'g>, probe: Probe<Expr<'g>>) {
        rule.set_all(
            &[self.at, self.excess, self.slope, self.has_returned],
            [probe.at, probe.excess, probe.slope, probe.has_returned],
        );
    }
}

impl<'g> Probe<Expr<'g>> {
    /// Whether the cubic to a later probe, with room to spare, could have more roots than their signs show.
    /// They lie in an interval of the ladder that was so wide before it was split.
    pub fn may_hide_roots(self, later: Self, whole_width: Expr<'g>) -> Expr<'g> {
        let (a, b, width) = (self, later, later.at - self.at);
        let is_within = |splits: usize| width.greater(whole_width * (1.5 * 0.5f64.powi(splits as i32)));
        let hull = [a.excess, a.excess + 0.5 * width * a.slope, b.excess - 0.5 * width * b.slope, b.excess];
        let changes = hull.windows(2).map(|pair| (pair[0].greater(0.0) - pair[1].greater(0.0)).abs());
        let is_monotone = [a.slope * b.slope, a.slope * (b.excess - a.excess), a.excess * b.excess]
            .map(|product| product.greater(0.0));
        let is_settled = width.graph.all(is_monotone).and(!is_within(MONOTONE_SPLITS));
        let wavers = width.graph.sum(changes).greater(1.0).and(is_within(SPLITS)).and(!is_settled);
        let has_edge = !a.has_returned.equals(b.has_returned);
        // A probe that has not returned has zeros.
        let (excess, rise) = (a.excess + b.excess, (a.slope - b.slope) * width);
        let heads_for_root = (excess * (excess + EDGE_REACH * rise)).less(0.0);
        has_edge.select(
            heads_for_root.select(is_within(MOST_EDGE_SPLITS), is_within(EDGE_SPLITS)),
            a.has_returned.and(wavers),
        )
    }

    pub fn brackets(self, later: Self) -> Expr<'g> {
        let crosses = self
            .excess
            .at_most(0.0)
            .and(later.excess.greater(0.0))
            .or(self.excess.at_least(0.0).and(later.excess.less(0.0)));
        self.has_returned.and(later.has_returned).and(crosses)
    }

    pub fn cubic_root(self, later: Self) -> Expr<'g> {
        let (width, rise) = (later.at - self.at, later.excess - self.excess);
        let (d0, d1) = (width * self.slope, width * later.slope);
        let mut share = width.graph.constant(0.5);
        for halving in 0..CUBIC_HALVINGS {
            let excess = self.excess
                + share * (d0 + share * (3.0 * rise - 2.0 * d0 - d1 + share * (d0 + d1 - 2.0 * rise)));
            let step = 0.25 * 0.5f64.powi(halving as i32);
            share = share + (excess * rise).less(0.0).select(step, -step);
        }
        self.at + width * share
    }
}
