//! The displacement d(s) = P(s) − s at places s on a line, and what two such probes say of the roots between them.

use crate::expr::{Flag, Real, Truth, Value};
use crate::language::bundle;

/// How often an interval of the grid may be halved; and one that is monotone, or has an end that never returns.
const MAX_SPLITS: i32 = 14;
const MONOTONE_SPLITS: i32 = 2;
const EDGE_SPLITS: i32 = 3;
/// Where returns end, d often runs to its limit as a square root does. An interval with such an end is halved on, so
/// many times at most, while this many times the slope would take d to a root.
const MAX_EDGE_SPLITS: i32 = 22;
const EDGE_REACH: f64 = 4.0;
/// The cubic's root is only Newton's first guess.
const CUBIC_HALVINGS: i32 = 12;

#[derive(Clone, Copy)]
pub struct Probe<'g> {
    pub at: Real<'g>,
    /// d and its slope. Both are zero unless the trajectory returned.
    pub displacement: Real<'g>,
    pub slope: Real<'g>,
    pub has_returned: Flag<'g>,
}
bundle!(Probe { at, displacement, slope, has_returned });

impl<'g> Probe<'g> {
    /// Whether the Hermite cubic to a later probe, with room to spare, could have more roots than their signs show.
    /// They lie in an interval of the grid that was so wide before it was split.
    pub fn may_hide_roots(self, later: Self, whole_width: Real<'g>) -> Flag<'g> {
        let (a, b, width) = (self, later, later.at - self.at);
        let is_within = |splits: i32| width.gt(whole_width * (1.5 * 0.5f64.powi(splits)));
        let hull = [
            a.displacement,
            a.displacement + 0.5 * width * a.slope,
            b.displacement - 0.5 * width * b.slope,
            b.displacement,
        ];
        let [first, second, third] =
            [0, 1, 2].map(|k| (hull[k].gt(0.0).real() - hull[k + 1].gt(0.0).real()).abs());
        let rise = b.displacement - a.displacement;
        let is_monotone = (a.slope * b.slope).gt(0.0)
            & (a.slope * rise).gt(0.0)
            & (a.displacement * b.displacement).gt(0.0);
        let oscillates = (first + second + third).gt(1.0)
            & is_within(MAX_SPLITS)
            & (!is_monotone | is_within(MONOTONE_SPLITS));

        let has_edge = (a.has_returned | b.has_returned) & !(a.has_returned & b.has_returned);
        let (known, onward) = (a.displacement + b.displacement, (a.slope - b.slope) * width);
        let heads_for_root = (known * (known + EDGE_REACH * onward)).lt(0.0);
        let edge_is_unclear = is_within(EDGE_SPLITS) | heads_for_root & is_within(MAX_EDGE_SPLITS);
        has_edge & edge_is_unclear | a.has_returned & b.has_returned & oscillates
    }

    pub fn brackets(self, later: Self) -> Flag<'g> {
        let (a, b) = (self.displacement, later.displacement);
        self.has_returned & later.has_returned & (a.le(0.0) & b.gt(0.0) | a.ge(0.0) & b.lt(0.0))
    }

    /// The root of the Hermite cubic within a bracket, by bisection.
    pub fn cubic_root(self, later: Self) -> Real<'g> {
        let (width, rise) = (later.at - self.at, later.displacement - self.displacement);
        let (d0, d1) = (width * self.slope, width * later.slope);
        let mut s = Real::constant(width.context(), 0.5);
        for halving in 0..CUBIC_HALVINGS {
            let value =
                self.displacement + s * (d0 + s * (3.0 * rise - 2.0 * d0 - d1 + s * (d0 + d1 - 2.0 * rise)));
            let step = 0.25 * 0.5f64.powi(halving);
            s = s + (value * rise).lt(0.0).select(step, -step);
        }
        self.at + width * s
    }
}
