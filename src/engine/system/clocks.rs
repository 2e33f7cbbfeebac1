//! Everything that happens at a known time. A clock counts down, and a step never passes its due time.

use super::Needs;
use super::hoist::is_fixed;
use super::phases::affine_in;
use crate::engine::{Field, NEVER};
use crate::expr::{Binary, Expr, Graph, Node, Unary, Var};
use crate::scenario::{Equations, TIME, Timing};

#[derive(Clone, Copy, Debug, Default)]
pub struct Clock {
    /// The pulse that it sets off. Other clocks only end a step, or the trajectory.
    pub pulse: Option<usize>,
    /// Its element of `Passed`, if it works through a list of times.
    pub list: Option<usize>,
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
    fn once(pulse: Option<usize>, time: Expr<'g>) -> Self {
        let graph = time.graph;
        let first = time.less(0.0).select(NEVER, time.binary(Binary::Min, NEVER));
        Self {
            info: Clock { pulse, list: None },
            first,
            intervals: vec![graph.constant(NEVER)],
            stalls: graph.constant(0.0),
        }
    }

    /// Is due at `offset + k * period` for those k from 1 that do not lie before time zero.
    fn every(pulse: Option<usize>, period: Expr<'g>, offset: Expr<'g>) -> Self {
        let first = offset + period * (-(offset / period).unary(Unary::Floor)).binary(Binary::Max, 1.0);
        let (first, interval) = (first.binary(Binary::Min, NEVER), period.binary(Binary::Min, NEVER));
        Self {
            info: Clock { pulse, list: None },
            first,
            intervals: vec![interval],
            stalls: 1.0 - period.greater(0.0),
        }
    }

    fn list(graph: &'g Graph, pulse: usize, list: usize, mut times: Vec<f64>) -> Self {
        times.sort_by(f64::total_cmp);
        let gaps = times.windows(2).map(|pair| (pair[1] - pair[0]).min(NEVER)).chain([NEVER]);
        let info = Clock { pulse: Some(pulse), list: Some(list) };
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

pub fn timetables<'g>(graph: &'g Graph, equations: &Equations<'g>, needs: &Needs) -> Vec<Timetable<'g>> {
    let never = graph.constant(NEVER);
    let mut clocks: Vec<Timetable> = needs.until.then(|| Timetable::once(None, never)).into_iter().collect();
    let mut lists = 0;
    for (pulse, terms) in equations.pulses.iter().enumerate() {
        match &terms.timing {
            Timing::Crossing(_) => {}
            Timing::Every { period, offset } => clocks.push(Timetable::every(Some(pulse), *period, *offset)),
            Timing::At(times) => {
                // A swept time may fall anywhere among the others, so it has a clock of its own.
                let swept = times.iter().filter(|time| time.value().is_none());
                clocks.extend(swept.map(|time| Timetable::once(Some(pulse), *time)));
                let known: Vec<f64> = times.iter().filter_map(|time| time.value()).collect();
                if !known.is_empty() {
                    clocks.push(Timetable::list(graph, pulse, lists, known));
                    lists += 1;
                }
            }
        }
    }
    clocks.extend(graph.reachable(&equations.rates).into_iter().filter_map(switch_times));
    clocks.extend(needs.kick.then(|| Timetable::once(needs.section.first().copied(), never)));
    clocks
}

/// The times at which an equation jumps. Without a clock there, a long step could pass over a short dose.
fn switch_times(expr: Expr<'_>) -> Option<Timetable<'_>> {
    let graph = expr.graph;
    let switch = match expr.node() {
        Node::Binary(op, a, b) if op.compares() => a - b,
        Node::Unary(Unary::Sign, a) => a,
        Node::Unary(Unary::Floor, a) => return passing(a, graph.constant(0.0), graph.constant(1.0)),
        Node::Binary(Binary::Mod, a, period) => return passing(a, graph.constant(0.0), period),
        _ => return None,
    };
    if let Some([slope, intercept]) = affine_in(switch, TIME) {
        return Some(Timetable::once(None, slope.equals(0.0).select(NEVER, -intercept / slope)));
    }
    const SAWTOOTH: Var = Var { family: "sawtooth", index: 0 };
    let mut teeth = Vec::new();
    let marked = graph.rewrite(&[switch], |node| match node {
        Node::Binary(Binary::Mod, a, period) if !is_fixed(a) => {
            teeth.push((a, period));
            Some(graph.var(SAWTOOTH))
        }
        _ => None,
    });
    let ([slope, intercept], [(argument, period)]) = (affine_in(marked[0], SAWTOOTH)?, &teeth[..]) else {
        return None;
    };
    passing(*argument, -intercept / slope, *period)
}

/// A clock for the times when `argument`, if it grows evenly with time, is `level` plus whole periods.
fn passing<'g>(argument: Expr<'g>, level: Expr<'g>, period: Expr<'g>) -> Option<Timetable<'g>> {
    let [slope, intercept] = affine_in(argument, TIME).filter(|_| is_fixed(period))?;
    let interval = slope.equals(0.0).select(NEVER, (period / slope).abs());
    let first = slope.equals(0.0).select(0.0, ((level - intercept) / slope).binary(Binary::Mod, interval));
    Some(Timetable::every(None, interval, first - interval))
}
