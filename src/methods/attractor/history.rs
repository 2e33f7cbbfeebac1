//! What the windows of a trajectory have shown so far, in a space that does not grow with their number.

use crate::compiler::Kind;
use crate::expr::{Flag, Real, Truth, Value};
use crate::language::bundle;
use crate::methods::point::Point;
use crate::record::NEVER;

/// A window in which the log norm has risen this much is not nearing a cycle. On a torus it moves to and fro by less.
pub const MARKED_GROWTH: f64 = 6.0;
/// Neutral motion changes the log norm by less than this in a window.
pub const NEUTRAL_GROWTH: f64 = 2.5;
/// Chaos must raise it by this much in all, and by twice that to end its record early.
const CHAOTIC_GROWTH: f64 = 12.0;
/// The last window must grow at this fraction of the mean rate, or the chaos was a transient.
const SUSTAINED: f64 = 0.3;
/// A state whose own growth is this fraction of the tangent's is running away, which is no chaos.
const RUNAWAY: f64 = 0.5;

/// A population that has fallen by this much in each of two windows is fading.
const FADING_FALL: f64 = 0.1;
/// One that has fallen by this much, and in every window, may be dying out.
const STEADY_FALL: f64 = 1.0;
/// So may one that has fallen by this much, with a rise in less than this fraction of the windows.
const TERMINAL_FALL: f64 = 20.0;
const RARE_RISES: f64 = 0.25;

/// The tangent's growth over the windows after the transient.
#[derive(Clone, Copy)]
pub struct Growth<'g> {
    pub windows: Real<'g>,
    pub pulses: Real<'g>,
    pub elapsed: Real<'g>,
    pub total: Real<'g>,
    /// In one window: the least, and that of the last three, the latest first.
    min: Real<'g>,
    latest: [Real<'g>; 3],
}
bundle!(Growth { windows, pulses, elapsed, total, min, latest });

impl<'g> Growth<'g> {
    pub fn none(p: &Point<'g>) -> Self {
        let zero = p.real(0.0);
        Self {
            windows: zero,
            pulses: zero,
            elapsed: zero,
            total: zero,
            min: p.real(NEVER),
            latest: [zero; 3],
        }
    }

    pub fn with_window(self, pulses: Real<'g>, elapsed: Real<'g>, log_norm: Real<'g>) -> Self {
        Self {
            windows: self.windows + 1.0,
            pulses: self.pulses + pulses,
            elapsed: self.elapsed + elapsed,
            total: self.total + log_norm,
            min: self.min.min(log_norm),
            latest: [log_norm, self.latest[0], self.latest[1]],
        }
    }

    /// Every window has grown markedly, and together they show twice what chaos needs.
    pub fn is_plainly_chaotic(self) -> Flag<'g> {
        self.min.gt(MARKED_GROWTH) & self.total.gt(2.0 * CHAOTIC_GROWTH)
    }

    /// Enough for chaos, and sustained in the last window, which had so many pulses.
    pub fn is_chaotic(self, last_pulses: Real<'g>) -> Flag<'g> {
        self.total.gt(CHAOTIC_GROWTH)
            & (self.latest[0] / last_pulses).gt(SUSTAINED * self.total / self.pulses)
    }

    /// Whether the last window, which is twice as long as the one before, has shrunk the tangent about twice as much.
    pub fn has_contracted_steadily(self) -> Flag<'g> {
        (self.latest[0] - 2.0 * self.latest[1]).abs().lt(-0.5 * self.latest[0])
    }

    /// Whether the last three windows show a zero exponent, or with `may_contract` a negative one too.
    pub fn is_neutral(self, may_contract: Flag<'g>) -> Flag<'g> {
        let [a, b, c] = self.latest;
        let (min, max) = (a.min(b).min(c), a.max(b).max(c));
        let oscillates = (min * max).lt(0.0) & max.max(-min).lt(MARKED_GROWTH);
        oscillates | max.lt(NEUTRAL_GROWTH) & (may_contract | min.gt(-NEUTRAL_GROWTH))
    }
}

/// One coordinate at the ends of the windows. A vanishing state's level is the logarithm of its recent size.
#[derive(Clone, Copy)]
pub struct Trend<'g> {
    level: Real<'g>,
    has_fallen: Flag<'g>,
    /// A population that has fallen in the last two windows. It would hide a close return of the others.
    pub is_fading: Flag<'g>,
    has_moved: Flag<'g>,
    /// Since the transient: its first level, and the windows in which it did not fall, and did not rise.
    origin: Real<'g>,
    rises: Real<'g>,
    falls: Real<'g>,
}
bundle!(Trend { level, has_fallen, is_fading, has_moved, origin, rises, falls });

impl<'g> Trend<'g> {
    pub fn new(p: &Point<'g>, i: usize) -> Self {
        let (level, zero, no) = (level(p, i), p.real(0.0), p.flag(false));
        Self { level, has_fallen: !no, is_fading: no, has_moved: no, origin: level, rises: zero, falls: zero }
    }

    pub fn with_window(self, p: &Point<'g>, i: usize, is_measured: Flag<'g>) -> Self {
        let now = level(p, i);
        let has_fallen = p.flag(p.is_population(i)) & now.lt(self.level - FADING_FALL);
        Self {
            level: now,
            has_fallen,
            is_fading: has_fallen & self.has_fallen,
            has_moved: p.is_free(i) & !now.eq(self.level),
            origin: is_measured.select(self.origin, now),
            rises: self.rises + (is_measured & now.ge(self.level)).real(),
            falls: self.falls + (is_measured & now.le(self.level)).real(),
        }
    }

    fn fall(self) -> Real<'g> {
        self.origin - self.level
    }
}

fn level<'g>(p: &Point<'g>, i: usize) -> Real<'g> {
    if p.kind(i) == Kind::Vanishing { p.scale(i).ln() } else { p.coordinate(i) }
}

#[derive(Clone)]
pub struct History<'g> {
    pub growth: Growth<'g>,
    /// One for each coordinate.
    pub trends: Vec<Trend<'g>>,
}
bundle!(History { growth, trends });

impl<'g> History<'g> {
    pub fn new(p: &Point<'g>) -> Self {
        Self { growth: Growth::none(p), trends: p.per_state(|i| Trend::new(p, i)) }
    }

    pub fn is_fading(&self, p: &Point<'g>, i: usize) -> Flag<'g> {
        p.flag(p.is_population(i)) & self.trends[i].is_fading
    }

    /// A population that has fallen far, in nearly every window.
    pub fn has_fallen_far(&self, p: &Point<'g>, i: usize) -> Flag<'g> {
        let seldom_rises = self.trends[i].rises.lt(RARE_RISES * (self.growth.windows + 1.0));
        p.flag(p.is_population(i)) & p.is_free(i) & self.trends[i].fall().gt(TERMINAL_FALL) & seldom_rises
    }

    /// The same, or one that has fallen in every window.
    pub fn is_dying(&self, p: &Point<'g>, i: usize) -> Flag<'g> {
        let is_steady = self.trends[i].rises.eq(0.0) & self.trends[i].fall().gt(STEADY_FALL);
        self.has_fallen_far(p, i) | p.flag(p.is_population(i)) & p.is_free(i) & is_steady
    }

    /// Whether some coordinate is still on its way somewhere, and not to extinction.
    pub fn is_drifting(&self, p: &Point<'g>) -> Flag<'g> {
        let is_monotone = |trend: Trend<'g>| trend.rises.eq(0.0) | trend.falls.eq(0.0);
        p.any(p.per_state(|i| p.is_free(i) & is_monotone(self.trends[i]) & !self.has_fallen_far(p, i)))
    }

    /// Whether the tangent's growth is that of chaos. It also grows beside a state that runs away, and on an unstable
    /// cycle that rounding holds the state on.
    pub fn is_chaotic(&self, p: &Point<'g>, last_pulses: Real<'g>) -> Flag<'g> {
        let runs_away = |i: usize| {
            let trend = self.trends[i];
            let rise =
                if p.is_population(i) { -trend.fall() } else { (trend.level / trend.origin).abs().ln() };
            p.flag(!p.is_log(i)) & p.is_free(i) & rise.gt(RUNAWAY * self.growth.total)
        };
        let has_moved = p.any(self.trends.iter().map(|trend| trend.has_moved));
        self.growth.is_chaotic(last_pulses) & has_moved & !p.any(p.per_state(runs_away))
    }

    /// Of the Poincaré section, without the populations that are dying out.
    pub fn dimension(&self, p: &Point<'g>) -> Real<'g> {
        p.count(p.per_state(|i| p.is_free(i) & !self.is_fading(p, i)))
            - f64::from(p.system.is_autonomous() && !p.system.is_timed)
    }
}
