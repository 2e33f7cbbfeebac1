//! A fixed-size summary of a trajectory's windows so far: the tangent's growth, and the trend of each coordinate.

use crate::compiler::Kind;
use crate::expr::{Flag, Real, Truth, Value};
use crate::language::bundle;
use crate::methods::point::Point;
use crate::record::NEVER;

/// A rise of the log norm by more than this in one window rules out a nearby stable cycle. On a torus it fluctuates by less.
pub const MARKED_GROWTH: f64 = 6.0;
/// Neutral motion changes the log norm by less than this in a window.
pub const NEUTRAL_GROWTH: f64 = 2.5;
/// Chaos must raise the log norm by this much in total, and by twice as much to end the `--record` pulses early.
const CHAOTIC_GROWTH: f64 = 12.0;
/// In the last window the log norm must grow at this fraction of its mean rate or more, or the chaos was a transient.
const SUSTAINED: f64 = 0.3;
/// A state whose growth in e-folds exceeds this fraction of the tangent's is diverging, which does not count as chaos.
const RUNAWAY: f64 = 0.5;

/// A population is *fading* if it has fallen by more than this many e-folds in each of the last two windows.
const FADING_FALL: f64 = 0.1;
/// A population counts as dying if it has fallen in every window after the transient, and by this many e-folds in total.
const STEADY_FALL: f64 = 1.0;
/// A population has *fallen far* if it has dropped by this many e-folds since the transient, and has only rarely risen.
const TERMINAL_FALL: f64 = 20.0;
/// Rises are rare if they occur in less than about this fraction of the windows.
const RARE_RISES: f64 = 0.25;

/// The tangent's growth over the windows after the transient.
#[derive(Clone, Copy)]
pub struct Growth<'g> {
    pub windows: Real<'g>,
    pub pulses: Real<'g>,
    pub elapsed: Real<'g>,
    pub total: Real<'g>,
    /// The least change of the log norm in any one window.
    min: Real<'g>,
    /// The changes of the log norm in the last three windows, the latest first.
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

    /// Whether the log norm has grown markedly in every window, and in total by twice what chaos requires.
    pub fn is_plainly_chaotic(self) -> Flag<'g> {
        self.min.gt(MARKED_GROWTH) & self.total.gt(2.0 * CHAOTIC_GROWTH)
    }

    /// Whether the total growth is enough for chaos, and was sustained in the last window, whose length is `last_pulses`.
    pub fn is_chaotic(self, last_pulses: Real<'g>) -> Flag<'g> {
        self.total.gt(CHAOTIC_GROWTH)
            & (self.latest[0] / last_pulses).gt(SUSTAINED * self.total / self.pulses)
    }

    /// Whether the log norm fell about twice as far in the last window as in the previous one, which was half as long.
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

/// The trend of one coordinate's *level* at the ends of the windows. The level is the coordinate itself or, for a
/// vanishing state, the logarithm of its recent size.
#[derive(Clone, Copy)]
pub struct Trend<'g> {
    level: Real<'g>,
    has_fallen: Flag<'g>,
    /// Whether this is a population that fell in each of the last two windows. It would hide a close return of the others.
    pub is_fading: Flag<'g>,
    has_moved: Flag<'g>,
    /// The level at the end of the transient.
    origin: Real<'g>,
    /// The number of windows since the transient in which the level did not fall.
    rises: Real<'g>,
    /// The number of windows since the transient in which the level did not rise.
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

    /// Whether a free population has dropped by more than `TERMINAL_FALL`, and has fallen in most windows.
    pub fn has_fallen_far(&self, p: &Point<'g>, i: usize) -> Flag<'g> {
        let seldom_rises = self.trends[i].rises.lt(RARE_RISES * (self.growth.windows + 1.0));
        p.flag(p.is_population(i)) & p.is_free(i) & self.trends[i].fall().gt(TERMINAL_FALL) & seldom_rises
    }

    /// Whether a free population has fallen far, or has fallen in every window and by more than `STEADY_FALL` in total.
    pub fn is_dying(&self, p: &Point<'g>, i: usize) -> Flag<'g> {
        let is_steady = self.trends[i].rises.eq(0.0) & self.trends[i].fall().gt(STEADY_FALL);
        self.has_fallen_far(p, i) | p.flag(p.is_population(i)) & p.is_free(i) & is_steady
    }

    /// Whether some free coordinate, other than a population that has fallen far, has been monotone since the transient.
    pub fn is_drifting(&self, p: &Point<'g>) -> Flag<'g> {
        let is_monotone = |trend: Trend<'g>| trend.rises.eq(0.0) | trend.falls.eq(0.0);
        p.any(p.per_state(|i| p.is_free(i) & is_monotone(self.trends[i]) & !self.has_fallen_far(p, i)))
    }

    /// Whether the tangent's growth indicates chaos. Two other causes of growth are ruled out: a state that diverges, and an
    /// unstable cycle on which rounding holds the state.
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

    /// The dimension of the Poincaré section, without pinned and fading populations.
    pub fn dimension(&self, p: &Point<'g>) -> Real<'g> {
        p.count(p.per_state(|i| p.is_free(i) & !self.is_fading(p, i)))
            - f64::from(p.system.is_autonomous() && !p.system.is_timed)
    }
}
