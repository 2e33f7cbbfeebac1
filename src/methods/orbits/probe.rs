//! Probes of the displacement d(s) = Pᵏ(s) − s and its slope on a line, and tests for roots between two probes.

use crate::expr::{Flag, Real, Truth, Value};
use crate::language::bundle;

/// The most times that a grid interval is halved because its cubic may hide roots.
const MAX_SPLITS: i32 = 14;
/// The most halvings if d has the same sign at both ends and appears monotone.
const MONOTONE_SPLITS: i32 = 2;
/// An interval is always halved this many times towards an *edge*, beyond which trajectories do not return to the section.
const EDGE_SPLITS: i32 = 3;
/// The most halvings towards an edge, while d appears to be heading for a root.
const MAX_EDGE_SPLITS: i32 = 22;
/// Towards an edge, d is extrapolated with this multiple of its slope, since it often steepens there like a square root.
const EDGE_REACH: f64 = 4.0;
/// The number of bisections for the cubic's root, which is only the first guess for Newton's method.
const CUBIC_HALVINGS: i32 = 12;

#[derive(Clone, Copy)]
pub struct Probe<'g> {
    pub at: Real<'g>,
    /// The displacement d. It and its `slope` are zero unless the trajectory returned to the section.
    pub displacement: Real<'g>,
    pub slope: Real<'g>,
    pub has_returned: Flag<'g>,
}
bundle!(Probe { at, displacement, slope, has_returned });

impl<'g> Probe<'g> {
    /// Whether the interval up to the probe `later` should be halved. That is so if the control polygon of its Hermite cubic,
    /// with the slopes exaggerated by half, changes sign more than once, or if an edge is not yet resolved. `whole_width` is
    /// the grid interval's width before any halving, which limits the depth.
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
