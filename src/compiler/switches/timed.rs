//! Switches at known times. Each has a clock whose due times are computed in f64, so that a short window keeps its length.
//!
//! Their modes follow from the clocks alone, and so stay correct when a study shifts a trajectory in time.

use crate::compiler::clocks::{Clocks, Timetable};
use crate::compiler::symbolic::{affine_in_part, are_equal, is_fixed};
use crate::expr::{Binary, Expr, Graph};
use crate::record::{Field, NEVER};
use crate::scenario::TIME;

/// A time within this fraction of a sawtooth's period from a reset counts as coinciding with the reset.
const AT_THE_END: f64 = 1e-14;
/// Double-float clocks in f32 cannot resolve a one-off window narrower than this fraction of the time at which it occurs.
const NARROW_WINDOW: f64 = 1e-8;
/// The corresponding limit for a periodic window, as a fraction of its period.
const NARROW_REPEATED_WINDOW: f64 = 1e-6;

/// A sawtooth in time, as in `mod(t, T)`. It resets at `first` and then every `interval`; `Elapsed` is the time since then.
#[derive(Clone)]
pub struct Sawtooth<'g> {
    pub name: String,
    pub clock: usize,
    pub first: Expr<'g>,
    pub interval: Expr<'g>,
}

/// Rewrites discontinuous functions of time in terms of clocks and sawteeth.
pub struct Timeline<'a, 'g> {
    graph: &'g Graph,
    clocks: &'a mut Clocks<'g>,
    pub sawteeth: Vec<Sawtooth<'g>>,
    /// For each `floor` of time, its sawtooth and the number of times that the sawtooth has reset.
    counts: Vec<(usize, Expr<'g>)>,
}

impl<'a, 'g> Timeline<'a, 'g> {
    pub fn new(graph: &'g Graph, clocks: &'a mut Clocks<'g>) -> Self {
        Self { graph, clocks, sawteeth: Vec::new(), counts: Vec::new() }
    }

    fn elapsed(&self, sawtooth: usize) -> Expr<'g> {
        self.graph.var(Field::Elapsed.var(sawtooth))
    }

    /// Finds or adds the sawtooth that resets where `slope * t + intercept` is a multiple of `period`, and returns its
    /// index. Its first reset is strictly after time zero.
    fn sawtooth(&mut self, [slope, intercept]: [Expr<'g>; 2], period: Expr<'g>, name: &str) -> usize {
        let stands = slope.equals(0.0);
        let interval = stands.select(NEVER, (period / slope).abs().binary(Binary::Min, NEVER));
        let due = stands.select(0.0, (-intercept / slope).binary(Binary::Mod, interval));
        let first = due.less(AT_THE_END * interval).select(interval, due);
        let is_same = |sawtooth: &Sawtooth<'g>| {
            are_equal(sawtooth.first, first) && are_equal(sawtooth.interval, interval)
        };
        self.sawteeth.iter().position(is_same).unwrap_or_else(|| {
            let clock = self.clocks.for_switch(Timetable::repeating(first, interval));
            self.sawteeth.push(Sawtooth { name: name.into(), clock, first, interval });
            self.sawteeth.len() - 1
        })
    }

    /// Expresses `mod(slope * t + intercept, period)` by a sawtooth's elapsed time.
    pub fn remainder(&mut self, line: [Expr<'g>; 2], period: Expr<'g>, name: &str) -> Expr<'g> {
        let ([slope, intercept], sawtooth) = (line, self.sawtooth(line, period, name));
        let from = (slope * period).greater(0.0).select(0.0, period);
        slope * self.elapsed(sawtooth) + slope.equals(0.0).select(intercept.binary(Binary::Mod, period), from)
    }

    /// Expresses `floor(slope * t + intercept)` by a sawtooth's count of resets.
    pub fn floor(&mut self, line: [Expr<'g>; 2], name: &str) -> Expr<'g> {
        let ([slope, intercept], sawtooth) = (line, self.sawtooth(line, self.graph.constant(1.0), name));
        let Sawtooth { clock, first, interval, .. } = self.sawteeth[sawtooth];
        let count = self.clocks.count_of(clock);
        if !self.counts.contains(&(sawtooth, count)) {
            self.counts.push((sawtooth, count));
        }
        (slope * (first - 0.5 * interval) + intercept).floor() + slope.sign() * count
    }

    pub fn has_counts(&self) -> bool {
        !self.counts.is_empty()
    }

    /// Rewrites a sum of the form `t - T*floor(t/T)` as a sawtooth, so that the model is recognised as periodic.
    pub fn as_sawtooth(&self, sum: Expr<'g>) -> Option<Expr<'g>> {
        let [per_time, rest] = affine_in_part(sum, self.graph.var(TIME))?;
        self.counts.iter().find_map(|&(sawtooth, count)| {
            let ([per_count, rest], Sawtooth { first, interval, .. }) =
                (affine_in_part(rest, count)?, &self.sawteeth[sawtooth]);
            are_equal(-per_count, per_time * *interval)
                .then(|| per_time * self.elapsed(sawtooth) + (per_time * (*first - *interval) + rest))
        })
    }

    /// Rewrites the argument of `mod(floor(t/T), n)` so that the model is recognised as periodic. The unbounded count in it
    /// is replaced by the count modulo n, which is computed from two sawteeth of periods T and nT.
    pub fn with_cyclic_count(
        &mut self,
        argument: Expr<'g>,
        period: Expr<'g>,
        name: &str,
    ) -> Option<Expr<'g>> {
        let (sawtooth, count, cycle) = self.counts.iter().find_map(|&(sawtooth, count)| {
            let [per_count, rest] = affine_in_part(argument, count)?;
            let is_unit = are_equal(per_count.abs(), self.graph.constant(1.0));
            let cycle = period.value().filter(|cycle| is_unit && is_fixed(rest) && cycle.fract() == 0.0)?;
            Some((sawtooth, count, cycle.abs()))
        })?;
        let Sawtooth { first, interval, .. } = self.sawteeth[sawtooth];
        let long = self.sawtooth([self.graph.constant(1.0), interval - first], cycle * interval, name);
        let [long, short] = [long, sawtooth].map(|sawtooth| self.clocks.wait(self.sawteeth[sawtooth].clock));
        Some(argument.replaced(count, cycle - 1.0 - ((long - short) / interval).round()))
    }

    /// Adds a clock that is due once, at `time`. Returns its index, and whether that time has passed.
    pub fn once(&mut self, time: Expr<'g>) -> (usize, Expr<'g>) {
        let clock = self.clocks.for_switch(Timetable::once(None, time.greater(0.0).select(time, NEVER)));
        (clock, time.less(0.5 * NEVER).and(self.clocks.wait(clock).greater(0.5 * NEVER)))
    }

    /// Adds a clock that is due `delay` after each reset of a sawtooth. Returns its index, and whether that delay has
    /// passed since the last reset.
    pub fn within(&mut self, sawtooth: usize, delay: Expr<'g>) -> (usize, Expr<'g>) {
        let Sawtooth { clock: drop, first, interval, .. } = self.sawteeth[sawtooth];
        let slack = AT_THE_END * interval;
        let (is_early, is_late) = (delay.at_most(slack), delay.at_least(interval - slack));
        let due = first - interval + delay;
        let inside = due.greater(slack).select(due, due + interval);
        let is_never = delay.less(-slack).or(delay.greater(interval + slack));
        let due = is_never.select(NEVER, is_early.or(is_late).select(first, inside));
        let clock = self.clocks.for_switch(Timetable::repeating(due, interval));
        (clock, is_early.select(1.0, is_late.select(0.0, self.clocks.is_later(clock, drop))))
    }
}

/// Whether two switches lie so close in time that f32 would blur the window between them.
pub fn has_narrow_window<'g>(graph: &'g Graph, clocks: &Clocks<'g>) -> Expr<'g> {
    let switches: Vec<&Timetable> = clocks.iter().filter(|clock| clock.info.is_switch).collect();
    let is_narrow = |a: &Timetable<'g>, b: &Timetable<'g>| {
        let (gap, interval) = ((a.first - b.first).abs(), a.intervals[0]);
        let (gap, span, fraction) = match interval.value() == Some(NEVER) {
            true => (gap, a.first, NARROW_WINDOW),
            false => (gap.min((interval - gap).abs()), interval, NARROW_REPEATED_WINDOW),
        };
        gap.less(fraction * span).and(gap.greater(AT_THE_END * span))
    };
    let pairs = switches.iter().enumerate().flat_map(|(k, a)| switches[..k].iter().map(move |b| (*a, *b)));
    graph.any(pairs.filter(|(a, b)| a.intervals == b.intervals).map(|(a, b)| is_narrow(a, b)))
}
