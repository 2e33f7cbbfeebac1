//! What a pulse leaves behind for a bifurcation diagram.

use super::dynamics::Dynamics;
use crate::engine::Field;
use crate::expr::{Expr, Var};

/// A sample is the value of each state that is drawn, in the file's order. If samples are kept, each
/// state before the pulse follows, then each state after it, and the time since the last sample.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sampling {
    /// The states from before the pulse are drawn.
    pub draws_before: bool,
    /// Only this state's maxima are sampled. The last guard marks the smooth ones.
    pub maxima: Option<usize>,
    /// The drawn values are logarithms.
    pub is_logarithmic: bool,
    pub is_kept: bool,
}

/// An instant at which pulses fire.
pub(super) struct Event<'a, 'g> {
    pub dynamics: &'a Dynamics<'g>,
    /// The coordinates after the pulses, then the signs.
    pub after: &'a [Expr<'g>],
    /// Whether a section pulse is among them.
    pub counted: Expr<'g>,
}

impl Sampling {
    pub fn width(self, states: usize) -> usize {
        if self.is_kept { 3 * states + 1 } else { states }
    }

    /// Whether the event leaves a sample, and the assignments that make it.
    pub(super) fn take<'g>(self, event: &Event<'_, 'g>) -> (Expr<'g>, Vec<(Var, Expr<'g>)>) {
        let (dynamics, chart, graph) = (event.dynamics, &event.dynamics.chart, event.dynamics.graph);
        let in_file_order = chart.in_file_order();
        let (is_taken, draws_before) = match self.maxima {
            Some(state) => event.maximum_of(in_file_order[state]),
            None => (event.counted, graph.constant(self.draws_before.into())),
        };
        let as_drawn = |&i: &usize| match (self.is_logarithmic, i < chart.logs) {
            (true, true) => chart.sign(i).greater(0.0).select(chart.held(i), f64::NAN),
            (true, false) => chart.held(i).ln(),
            (false, _) => chart.value(i),
        };
        let drawn = in_file_order.iter().map(as_drawn);
        let mut sample: Vec<Expr> =
            drawn.map(|before| draws_before.select(before, event.afterwards(before))).collect();

        let mut assignments = Vec::new();
        if self.is_kept {
            let now = [Field::Time, Field::TimeRest].map(|field| graph.var(field.var(0)));
            let then = [0, 1].map(|part| graph.var(Field::Sampled.var(part)));
            let before: Vec<Expr> = in_file_order.iter().map(|&i| chart.value(i)).collect();
            sample.extend(&before);
            sample.extend(dynamics.at_state(&before, event.after));
            sample.push((now[0] - then[0]) + (now[1] - then[1]));
            assignments.extend([0, 1].map(|k| (Field::Sampled.var(k), is_taken.select(now[k], then[k]))));
        }
        assignments.extend(sample.into_iter().enumerate().map(|(i, value)| (Field::Sample.var(i), value)));
        (is_taken, assignments)
    }
}

impl<'g> Event<'_, 'g> {
    fn afterwards(&self, expr: Expr<'g>) -> Expr<'g> {
        self.dynamics.at_state(&[expr], self.after)[0]
    }

    /// Whether a coordinate has a maximum here, and whether that lies before the pulses.
    fn maximum_of(&self, i: usize) -> (Expr<'g>, Expr<'g>) {
        let Dynamics { chart, flow, guards, graph, .. } = self.dynamics;
        let (before, after) = (chart.value(i), self.afterwards(chart.value(i)));
        let was_rising = if i < chart.logs { flow[i] * chart.sign(i) } else { flow[i] }.greater(0.0);
        let falls = !self.afterwards(was_rising);
        let is_smooth_peak = graph.var(Field::Crossed.var(guards.len() - 1));
        let peaks_before = is_smooth_peak.or(was_rising.and(after.less(before).or(falls)));
        let jumps_up = after.greater(before);
        (self.counted.and(jumps_up.select(falls, peaks_before)), !jumps_up)
    }
}
