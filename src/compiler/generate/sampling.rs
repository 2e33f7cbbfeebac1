//! Generates the code that takes a sample for a bifurcation diagram at a section pulse.

use crate::compiler::angles::principal_angle;
use crate::compiler::dynamics::Dynamics;
use crate::compiler::needs::Sampling;
use crate::compiler::symbolic::Assignments;
use crate::expr::Expr;
use crate::record::Field;

/// An instant at which pulses fire.
pub struct Event<'a, 'g> {
    pub dynamics: &'a Dynamics<'g>,
    /// The coordinates before the pulses and after them, each followed by the signs.
    pub before: &'a [Expr<'g>],
    pub after: &'a [Expr<'g>],
}

impl Sampling {
    /// Writes `Sample`. On entry `Counted` says whether a section pulse fired, and on exit whether a sample was taken.
    pub fn take<'g>(self, event: &Event<'_, 'g>, values: &mut Assignments<'g>) {
        let (chart, graph) = (&event.dynamics.chart, event.dynamics.graph);
        let in_file_order = chart.in_file_order();
        let (is_sampled, draws_before) = match self.maxima {
            Some(state) => event.maximum_of(in_file_order[state]),
            None => (graph.constant(1.0), graph.constant(self.draws_before.into())),
        };
        let is_taken = values.get(Field::Counted).and(is_sampled);
        let as_drawn = |&i: &usize| match (self.is_logarithmic, i < chart.logs) {
            (true, true) => chart.sign(i).greater(0.0).select(chart.locked(i), f64::NAN),
            (true, false) => chart.locked(i).ln(),
            (false, _) => chart.value(i),
        };
        let outputs = event.dynamics.outputs_as_written.iter().copied();
        let drawn = (in_file_order.iter().map(|i| event.principal(*i, as_drawn(i))))
            .chain(outputs.clone().map(|output| if self.is_logarithmic { output.ln() } else { output }))
            .map(|value| event.on_both_sides(value));
        let mut sample: Vec<Expr> = drawn.map(|[before, after]| draws_before.select(before, after)).collect();
        if self.is_kept {
            let now = [Field::Time, Field::TimeLo].map(|field| values.get(field));
            let then = values.get_all(Field::Sampled, 2);
            let reported = in_file_order.iter().map(|&i| event.principal(i, chart.value(i))).chain(outputs);
            for side in 0..2 {
                sample.extend(reported.clone().map(|value| event.on_both_sides(value)[side]));
            }
            sample.push((now[0] - then[0]) + (now[1] - then[1]));
            values.set_from(Field::Sampled, 0, [0, 1].map(|part| is_taken.select(now[part], then[part])));
        }
        values.set_from(Field::Sample, 0, sample);
        values.set(Field::Counted, is_taken);
    }
}

impl<'g> Event<'_, 'g> {
    fn principal(&self, coordinate: usize, value: Expr<'g>) -> Expr<'g> {
        let is_angle = self.dynamics.chart.coordinates[coordinate].is_angle
            && value == self.dynamics.chart.locked(coordinate);
        if is_angle { principal_angle(value) } else { value }
    }

    /// The values of an expression before and after the pulses.
    fn on_both_sides(&self, expr: Expr<'g>) -> [Expr<'g>; 2] {
        [self.before, self.after].map(|state| self.dynamics.at_state(&[expr], state)[0])
    }

    /// Whether a coordinate has a local maximum at this event, and whether the maximum is its value before the pulses.
    fn maximum_of(&self, i: usize) -> (Expr<'g>, Expr<'g>) {
        let Dynamics { chart, as_written, thresholds, graph, .. } = self.dynamics;
        let [before, after] = self.on_both_sides(chart.value(i));
        let [was_rising, rises] = self.on_both_sides(self.dynamics.rise_of(as_written, i).greater(0.0));
        let is_peak_of_flow = graph.var(Field::Crossed.var(thresholds.len() - 1));
        let peaks_before = is_peak_of_flow.or(was_rising.and(after.less(before).or(!rises)));
        let jumps_up = after.greater(before);
        (jumps_up.select(!rises, peaks_before), !jumps_up)
    }
}
