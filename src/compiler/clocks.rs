//! Everything that happens at a known time. A clock counts down, and a step never passes its due time.

use std::ops::Deref;

use super::needs::Needs;
use crate::expr::{Binary, Expr, Graph, Unary};
use crate::record::{Field, NEVER};
use crate::scenario::{Equations, Timing};

#[derive(Clone, Copy, Debug, Default)]
pub struct Clock {
    /// The pulse that the clock fires. A clock without one only ends a step, or the trajectory.
    pub pulse: Option<usize>,
    /// The element of `Passed` that counts how often the clock has been due, if it has a list of times or its count is read.
    pub list: Option<usize>,
    /// An equation or a trigger is discontinuous at the clock's due times.
    pub is_switch: bool,
}

/// The times at which a clock is due, as fixed expressions.
pub struct Timetable<'g> {
    pub info: Clock,
    pub first: Expr<'g>,
    /// The time from each due time to the next. The last interval repeats.
    pub intervals: Vec<Expr<'g>>,
    /// True at a grid point where the period is not positive, so that time could not advance.
    pub stalls: Expr<'g>,
}

impl<'g> Timetable<'g> {
    /// A clock that is due once, or never if `time` is negative.
    pub fn once(pulse: Option<usize>, time: Expr<'g>) -> Self {
        let graph = time.graph;
        let first = time.less(0.0).select(NEVER, time.binary(Binary::Min, NEVER));
        Self {
            info: Clock { pulse, ..Clock::default() },
            first,
            intervals: vec![graph.constant(NEVER)],
            stalls: graph.constant(0.0),
        }
    }

    pub fn repeating(first: Expr<'g>, interval: Expr<'g>) -> Self {
        Self { info: Clock::default(), first, intervals: vec![interval], stalls: !interval.greater(0.0) }
    }

    /// A clock that is due at `offset + k * period` for k = 1, 2, …, skipping any times before zero.
    fn every(pulse: Option<usize>, period: Expr<'g>, offset: Expr<'g>) -> Self {
        let first = offset + period * (-(offset / period).unary(Unary::Floor)).binary(Binary::Max, 1.0);
        let (first, interval) = (first.binary(Binary::Min, NEVER), period.binary(Binary::Min, NEVER));
        Self {
            info: Clock { pulse, ..Clock::default() },
            first,
            intervals: vec![interval],
            stalls: 1.0 - period.greater(0.0),
        }
    }

    fn list(graph: &'g Graph, pulse: usize, list: usize, mut times: Vec<f64>) -> Self {
        times.sort_by(f64::total_cmp);
        let gaps = times.windows(2).map(|pair| (pair[1] - pair[0]).min(NEVER)).chain([NEVER]);
        let info = Clock { pulse: Some(pulse), list: Some(list), is_switch: false };
        Self {
            info,
            intervals: gaps.map(|gap| graph.constant(gap)).collect(),
            ..Self::once(None, graph.constant(times[0]))
        }
    }

    /// Selects, by the count in `Passed`, the interval that follows the current due time, with `part` applied to it.
    pub fn next_interval(&self, part: impl Fn(Expr<'g>) -> Expr<'g>) -> Expr<'g> {
        let passed = self.first.graph.var(Field::Passed.var(self.info.list.unwrap_or(0)));
        let choices =
            self.intervals.iter().enumerate().rev().map(|(count, interval)| (count as f64, part(*interval)));
        choices
            .reduce(|(_, later), (count, this)| (count, passed.equals(count).select(this, later)))
            .expect("one interval")
            .1
    }
}

/// All clocks of a system, in order: the deadline if there is one, the pulses' clocks, and the switches' clocks.
pub struct Clocks<'g> {
    graph: &'g Graph,
    all: Vec<Timetable<'g>>,
}

impl<'g> Deref for Clocks<'g> {
    type Target = [Timetable<'g>];

    fn deref(&self) -> &Self::Target {
        &self.all
    }
}

impl<'g> Clocks<'g> {
    pub fn new(graph: &'g Graph, equations: &Equations<'g>, needs: &Needs) -> Self {
        let deadline = needs.until.then(|| Timetable::once(None, graph.constant(NEVER)));
        let mut clocks = Self { graph, all: deadline.into_iter().collect() };
        for (pulse, terms) in equations.pulses.iter().enumerate() {
            match &terms.timing {
                Timing::Crossing(_) | Timing::Condition(_) => {}
                Timing::Every { period, offset } => {
                    clocks.all.push(Timetable::every(Some(pulse), *period, *offset))
                }
                Timing::At(times) => {
                    // A swept time may fall anywhere among the others, so it has a clock of its own.
                    let swept = times.iter().filter(|time| time.value().is_none());
                    clocks.all.extend(swept.map(|time| Timetable::once(Some(pulse), *time)));
                    let known: Vec<f64> = times.iter().filter_map(|time| time.value()).collect();
                    if !known.is_empty() {
                        clocks.all.push(Timetable::list(graph, pulse, clocks.lists(), known));
                    }
                }
            }
        }
        clocks
    }

    /// The number of clocks that have an element of `Passed`.
    pub fn lists(&self) -> usize {
        self.iter().filter(|clock| clock.info.list.is_some()).count()
    }

    /// Adds a clock for a timed switch and returns its index. Switches with the same timetable share a clock.
    pub fn for_switch(&mut self, mut times: Timetable<'g>) -> usize {
        times.info.is_switch = true;
        let is_same = |known: &Timetable<'g>| {
            known.info.is_switch && known.first == times.first && known.intervals == times.intervals
        };
        self.iter().position(is_same).unwrap_or_else(|| {
            self.all.push(times);
            self.all.len() - 1
        })
    }

    /// The number of times that a clock has been due. The clock is given an element of `Passed` if it has none.
    pub fn count_of(&mut self, clock: usize) -> Expr<'g> {
        let next = self.lists();
        self.graph.var(Field::Passed.var(*self.all[clock].info.list.get_or_insert(next)))
    }

    fn parts_of_wait(&self, clock: usize) -> [Expr<'g>; 2] {
        [Field::Wait, Field::WaitLo].map(|part| self.graph.var(part.var(clock)))
    }

    /// The time from the start of the step until a clock is due.
    pub fn wait(&self, clock: usize) -> Expr<'g> {
        let [leading, trailing] = self.parts_of_wait(clock);
        leading + trailing
    }

    /// Whether `clock` is next due later than `other`, compared in double-float precision.
    pub fn is_later(&self, clock: usize, other: usize) -> Expr<'g> {
        let ([leading, trailing], [other_leading, other_trailing]) =
            (self.parts_of_wait(clock), self.parts_of_wait(other));
        (leading - other_leading).greater(other_trailing - trailing)
    }
}
