//! Integration of a trajectory one window at a time: through the `--transient` pulses, the `--record` pulses and beyond.

use super::history::{History, MARKED_GROWTH};
use crate::expr::{Flag, Real, Truth, Value};
use crate::language::{Variable, bundle, choose};
use crate::methods::point::{Point, general_direction};
use crate::record::{Doubt, Field, Mode};

/// The default of `--transient`: the number of section pulses that are discarded.
pub const TRANSIENT: usize = 128;
/// The default of `--record`: the number of section pulses that are measured after the transient.
pub const RECORD: usize = 256;
/// The first window's length, in pulses. It is short because most cycles show early.
const FIRST_WINDOW: f64 = 8.0;
/// The `--record` pulses are split into this many windows, so that steady growth can be told from a burst.
pub const RECORD_WINDOWS: usize = 4;
/// A point with no verdict is followed until a window is at least this long.
pub const LONGEST_WINDOW: usize = 2048;
/// A return counts only while the log norm is below this. A chaotic trajectory also returns, but its tangent grows meanwhile.
const RETURN_GROWTH: f64 = 1.0;
/// A fading population's weight in the return distance: too small to hide a return, but nonzero so that none seems exact.
const FADING_WEIGHT: f64 = 1e-15;
/// A fading population whose logarithm is below this is assumed not to recover, so the `Range` doubt is dropped.
const SUNKEN_LOG: f64 = -40.0;

/// What one window showed.
#[derive(Clone, Copy)]
pub struct Window<'g> {
    pub pulses: Real<'g>,
    pub elapsed: Real<'g>,
    pub log_norm: Real<'g>,
    /// The number of pulses from the window's start to its closest return.
    pub return_lag: Real<'g>,
    pub return_distance: Real<'g>,
    /// Whether the window comes after the transient.
    pub is_measured: Flag<'g>,
    /// Whether errors grow so much that the trajectory is only a statistical sample of its attractor.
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

    /// Integrates the transient's first few pulses without a tangent, and then initialises the tangent and the history.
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

        // Reduce angles to their principal values, since whole turns would cost precision.
        (0..p.system.layout.states).for_each(|i| p.set_coordinate(i, p.principal(i, p.coordinate(i))));
        // Sliding can project the tangent to zero, and it is then seeded again.
        p.when(
            p.all(p.tangent().into_iter().chain([p.get(Field::Shift)]).map(|entry| entry.eq(0.0))),
            || seed_tangent(p),
        );
        // A transient that looks chaotic needs no tangent, since the later windows will show any cycle. With a card budget
        // the tangent is kept: the longest thread sets the time, so a second kind of segment would cost more than it saves.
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
        // Grazing does not matter in a sample. A switched trajectory that has not settled in its transient also counts as
        // one. If a cycle is found later, its own segments show whether it grazes.
        let is_sample =
            log_norm.gt(MARKED_GROWTH) | skips_tangent | is_measured & p.flag(p.system.layout.surfaces > 0);
        p.excuse_if(is_sample, Doubt::Grazing);
        // A population's underflow matters only if it recovers, and the doubt is then raised again.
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
        // The length is odd, or the windows would hide the fluctuation of the tangent along a long period-doubled cycle.
        let after_record = (2.0 * self.last_length.get() + 1.0).max(FIRST_WINDOW);
        is_measured.select(record_left.gt(0.0).select(in_record, after_record), in_transient)
    }

    /// Whether the `--record` pulses are over. Unless the user set their number, plain chaos ends them one window early.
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

    /// The number of section pulses since time zero. It is valid only after the transient.
    pub fn pulses(&self) -> Real<'g> {
        self.transient + self.history.get().growth.pulses
    }
}

pub fn seed_tangent(p: &Point) {
    let states = p.system.layout.states as f64;
    p.set_tangent(&p.per_state(|i| p.is_free(i).real() * (general_direction(i) / states)), 0.0);
}
