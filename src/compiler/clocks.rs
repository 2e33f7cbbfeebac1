//! Everything that happens at a known time. A clock counts down, and a step never passes its due time.

use std::ops::Deref;

use super::needs::Needs;
use crate::expr::{Binary, Expr, Graph, Unary};
use crate::record::{Field, NEVER};
use crate::scenario::{Equations, Timing};

#[derive(Clone, Copy, Debug, Default)]
pub struct Clock {
    /// The pulse that it sets off. Other clocks only end a step, or the trajectory.
    pub pulse: Option<usize>,
    /// Its element of `Passed`, if it works through a list of times or is counted.
    pub list: Option<usize>,
    /// An equation or a trigger jumps when it is due.
    pub is_switch: bool,
}

pub struct Timetable<'g> {
    pub info: Clock,
    pub first: Expr<'g>,
    /// From each due time to the next. The last one repeats.
    pub intervals: Vec<Expr<'g>>,
    /// True at a point whose period is not above zero.
    pub stalls: Expr<'g>,
}

impl<'g> Timetable<'g> {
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

    /// Is due at `offset + k * period` for those k from 1 that do not lie before time zero.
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

    /// `part` of the interval that follows the present due time.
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

/// The deadline, the pulses' clocks, and the switches' clocks.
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

    pub fn lists(&self) -> usize {
        self.iter().filter(|clock| clock.info.list.is_some()).count()
    }

    /// The number of a switch's clock. Switches at the same times share one.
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

    /// How often a clock has been due.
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

    pub fn is_later(&self, clock: usize, other: usize) -> Expr<'g> {
        let ([leading, trailing], [other_leading, other_trailing]) =
            (self.parts_of_wait(clock), self.parts_of_wait(other));
        (leading - other_leading).greater(other_trailing - trailing)
    }
}
