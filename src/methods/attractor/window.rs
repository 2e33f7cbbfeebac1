//! Follows a trajectory through its transient and its record, one window at a time.

use super::history::{History, MARKED_GROWTH};
use crate::expr::{Flag, Real, Truth, Value};
use crate::language::{Variable, bundle, choose};
use crate::methods::point::{Point, general_direction};
use crate::record::{Doubt, Field, Mode};

/// Section pulses that are dropped, and then measured, unless the user says otherwise.
pub const TRANSIENT: usize = 128;
pub const RECORD: usize = 256;
/// The windows begin at this many pulses, and double. Most cycles show early.
const FIRST_WINDOW: f64 = 8.0;
/// The record is cut into this many, so that steady growth can be told from a burst.
pub const RECORD_WINDOWS: usize = 4;
/// A point with no verdict is followed until a window is at least this long.
pub const LONGEST_WINDOW: usize = 2048;
/// A return is close only while the log norm is below this. Chaos comes near every state of its own, but grows on the way.
const RETURN_GROWTH: f64 = 1.0;
/// A fading population's weight in a return: too light to hide one, but not zero, or it would seem exact.
const FADING_WEIGHT: f64 = 1e-15;
/// A fading population below this is taken to be out of range for good.
const SUNKEN_LOG: f64 = -40.0;

/// What one window showed.
#[derive(Clone, Copy)]
pub struct Window<'g> {
    pub pulses: Real<'g>,
    pub elapsed: Real<'g>,
    pub log_norm: Real<'g>,
    /// The closest return to its start.
    pub return_lag: Real<'g>,
    pub return_distance: Real<'g>,
    /// It is past the transient.
    pub is_measured: Flag<'g>,
    /// Errors grow so much that the trajectory is only a sample, and another would do as well.
    pub is_sample: Flag<'g>,
}
bundle!(Window { pulses, elapsed, log_norm, return_lag, return_distance, is_measured, is_sample });

pub struct Windows<'a, 'g> {
    p: &'a Point<'g>,
    transient: f64,
    record: usize,
    transient_left: Variable<'g, Real<'g>>,
    last_length: Variable<'g, Real<'g>>,
    pub history: Variable<'g, History<'g>>,
}

impl<'a, 'g> Windows<'a, 'g> {
    pub fn new(p: &'a Point<'g>) -> Self {
        let (transient, record) =
            (p.settings.transient.unwrap_or(TRANSIENT) as f64, p.settings.record.unwrap_or(RECORD));
        let [transient_left, last_length] = [(); 2].map(|()| p.declare(&p.real(0.0)));
        Self { p, transient, record, transient_left, last_length, history: p.declare(&History::new(p)) }
    }

    /// Goes through the first few pulses, without a tangent.
    pub fn begin(&self) {
        let (p, opening) = (self.p, self.transient.min(FIRST_WINDOW));
        if opening > 0.0 {
            p.integrate(Mode::Plain, opening);
        }
        seed_tangent(p);
        self.transient_left.set(p.real(self.transient - opening));
        self.last_length.set(p.real(FIRST_WINDOW));
        self.history.set(History::new(p));
    }

    /// Integrates the next window, and adds it to the history. The trajectory may end within it.
    pub fn next(&self) -> Window<'g> {
        let p = self.p;
        let is_measured = self.transient_left.get().eq(0.0);
        let pulses = p.keep(self.next_length(is_measured));
        self.last_length.set(pulses);
        self.transient_left.add(is_measured.select(0.0, -pulses));

        // Whole turns would cost the angles their digits.
        (0..p.system.layout.states).for_each(|i| p.set_coordinate(i, p.principal(i, p.coordinate(i))));
        // Sliding can leave nothing of a tangent.
        p.when(
            p.all(p.tangent().into_iter().chain([p.get(Field::Shift)]).map(|entry| entry.eq(0.0))),
            || seed_tangent(p),
        );
        // In the transient of what looks like chaos a tangent is wasted, since the record will show any cycle.
        // Where a card's time is that of its longest thread, a second kind of segment would cost more than it saves.
        let may_skip = p.flag(!p.specification.has_card_budget) & !is_measured;
        let skips_tangent = p.keep(may_skip & p.get(Field::LogNorm).gt(MARKED_GROWTH));
        let (history, begun) = (self.history.get(), p.now());
        p.set(Field::LogNorm, 0.0);
        p.watch_for_return(
            &p.per_state(|i| history.is_fading(p, i).select(FADING_WEIGHT, 1.0 / p.scale(i))),
            RETURN_GROWTH,
        );
        p.either(skips_tangent, || p.integrate(Mode::Plain, pulses), || p.integrate(Mode::Tangent, pulses));

        let (History { growth, trends }, log_norm, elapsed) =
            (self.history.get(), p.get(Field::LogNorm), p.time_since(begun));
        self.history.set(History {
            growth: choose(is_measured, growth.with_window(pulses, elapsed, log_norm), growth),
            trends: p.per_state(|i| trends[i].with_window(p, i, is_measured)),
        });
        // A switched trajectory that has not settled in its transient is a sample too. A cycle's own segments show if that grazes.
        let is_sample =
            log_norm.gt(MARKED_GROWTH) | skips_tangent | is_measured & p.flag(p.system.layout.surfaces > 0);
        p.excuse_if(is_sample, Doubt::Grazing);
        // A logarithm that is out of range matters only if its population comes back, and is then doubted again.
        let history = self.history.get();
        let is_sinking =
            |i: usize| !p.is_pinned(i) & p.coordinate(i).lt(SUNKEN_LOG) & history.is_fading(p, i);
        p.excuse_if(p.any((0..p.system.layout.logs).map(is_sinking)), Doubt::Range);
        let (return_lag, return_distance) = (p.get(Field::ReturnLag), p.get(Field::ReturnDistance));
        p.keep(Window { pulses, elapsed, log_norm, return_lag, return_distance, is_measured, is_sample })
    }

    fn next_length(&self, is_measured: Flag<'g>) -> Real<'g> {
        let (transient_left, record_left) =
            (self.transient_left.get(), self.record as f64 - self.history.get().growth.pulses);
        let in_transient = (self.transient - transient_left).max(FIRST_WINDOW).min(transient_left);
        let in_record = record_left.min(self.record.div_ceil(RECORD_WINDOWS) as f64);
        // Odd, or the windows would hide the wandering of a long period-doubled cycle's tangent.
        let after_record = (2.0 * self.last_length.get() + 1.0).max(FIRST_WINDOW);
        is_measured.select(record_left.gt(0.0).select(in_record, after_record), in_transient)
    }

    /// Whether the record is over. Plain chaos ends it one window early, unless the user has chosen it.
    pub fn has_record(&self) -> Flag<'g> {
        let growth = self.history.get().growth;
        let may_end_early =
            self.p.flag(self.p.settings.record.is_none()) & growth.windows.eq((RECORD_WINDOWS - 1) as f64);
        growth.pulses.ge(self.record as f64) | may_end_early & growth.is_plainly_chaotic()
    }

    pub fn is_last(&self) -> Flag<'g> {
        self.last_length.get().ge(LONGEST_WINDOW as f64)
            & self.history.get().growth.windows.gt(RECORD_WINDOWS as f64)
    }

    /// Since time zero, once the transient is over.
    pub fn pulses(&self) -> Real<'g> {
        self.transient + self.history.get().growth.pulses
    }
}

pub fn seed_tangent(p: &Point) {
    let states = p.system.layout.states as f64;
    p.set_tangent(&p.per_state(|i| p.is_free(i).real() * (general_direction(i) / states)), 0.0);
}
