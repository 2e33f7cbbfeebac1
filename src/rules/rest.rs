//! A rest point of a small model: Newton's method on the flow, and then its leading eigenvalue.

use super::linear::{Dominant, LARGEST_DENSE, Matrix, dot, high_power, largest, matrix, solve};
use super::rule::Rule;
use super::writer::{Exit, Writer};
use crate::analysis::attractor::general_direction;
use crate::analysis::criteria::{REST_ITERATIONS, STRIDE};
use crate::compiler::{Kind, System};
use crate::engine::StageId;
use crate::expr::{Expr, Var};
use crate::record::Field;

/// The flow's map over this share of its fastest time is squared so often, which leaves only the modes that last.
const SHORT_TIME: f64 = 0.1;
const SQUARINGS: f64 = 22.0;

pub fn is_small(system: &System) -> bool {
    system.layout.states <= LARGEST_DENSE
}

pub struct RestSearch {
    iterate: StageId,
    count: Var,
    /// The leading eigenvalue within the free coordinates, and the size of the Jacobian.
    pub re: Var,
    pub im: Var,
    pub fastest: Var,
}

impl RestSearch {
    /// At `found` the record is on the rest point.
    pub fn define(writer: &Writer, found: StageId, missed: StageId) -> Self {
        let ([iterate, linearise, square, conclude], states) =
            (writer.declare(), writer.system.layout.states);
        let [count, re, im, fastest] = writer.variables();
        let [jacobian, power]: [Vec<Vec<Var>>; 2] =
            [(); 2].map(|()| (0..states).map(|_| writer.array(states)).collect());
        writer.define(iterate, |rule| {
            let rates = rule.evaluate(&rule.system.exact.flow);
            let movement = (0..states).map(|i| vec![rule.is_free(i).select(rates[i] / rule.scale(i), 0.0)]);
            let offset = solve(&scaled_jacobian(rule, |rule, i| rule.scale(i)), &movement.collect()).concat();
            let size = largest(rule.graph, offset.clone());
            rule.add(count, 1.0);
            rule.go_to_if(!size.less(1e30).and(rule.get(count).at_most(REST_ITERATIONS as f64)), missed);
            for (i, offset) in offset.into_iter().enumerate() {
                let (scale, share) = (rule.scale(i), 2.0 * STRIDE / size.max(2.0 * STRIDE));
                let after = rule.coordinate(i) - offset * share * scale;
                let can_vanish = rule.truth(rule.system.coordinates[i].kind == Kind::Vanishing);
                rule.set(
                    Field::Y.var(i),
                    can_vanish.and(after.abs().less(writer.accuracy.tolerance() * scale)).select(0.0, after),
                );
            }
            rule.go_to_if(size.less(writer.accuracy.tolerance()), linearise);
            rule.go_to(iterate);
        });
        writer.define(linearise, |rule| {
            // States that have faded together have no scales left to compare them on.
            let flow = scaled_jacobian(rule, |rule, i| match rule.system.coordinates[i].kind {
                Kind::Vanishing => rule.scale(i).max(rule.initial_scale(i)),
                _ => rule.scale(i),
            });
            let entries = (0..states).flat_map(|i| (0..states).map(move |j| (i, j)));
            let size = largest(rule.graph, entries.map(|(i, j)| rule.is_free(i).select(flow[i][j], 0.0)));
            rule.go_to_if(!size.greater(0.0), Exit::Unclear);
            let flow =
                matrix(states, |i, j| rule.is_free(i).select(flow[i][j] / size, flow[i][j] * states as f64));
            let [implicit, explicit] = [-0.5, 0.5]
                .map(|half| matrix(states, |i, j| rule.truth(i == j) + half * SHORT_TIME * flow[i][j]));
            rule.set_all(&power.concat(), solve(&implicit, &explicit).concat());
            rule.set_all(&jacobian.concat(), flow.concat());
            rule.set(fastest, size);
            rule.set(count, 0.0);
            rule.go_to(square);
        });
        writer.define(square, |rule| {
            rule.set_all(&power.concat(), high_power(&read(rule, &power), 1).0.concat());
            rule.add(count, 1.0);
            rule.go_to_if(rule.get(count).less(SQUARINGS), square);
            rule.go_to(conclude);
        });
        writer.define(conclude, |rule| {
            let times = |vars: &[Vec<Var>], vector: &[_]| -> Vec<Expr> {
                read(rule, vars).iter().map(|row| dot(row, vector)).collect()
            };
            let lasting =
                times(&power, &(0..states).map(|i| rule.number(general_direction(i))).collect::<Vec<_>>());
            let image = times(&jacobian, &lasting);
            let leading = Dominant::of_images(&lasting, &image, &times(&jacobian, &image));
            rule.go_to_if(!leading.is_clear, Exit::Unclear);
            rule.set_all(&[re, im], [leading.re, leading.im].map(|part| part * rule.get(fastest)));
            rule.go_to(found);
        });
        Self { iterate, count, re, im, fastest }
    }

    /// Begins from the record's state, with the populations that are gone at zero.
    pub fn begin(&self, rule: &mut Rule) {
        for (i, is_gone) in rule.gone().into_iter().enumerate() {
            rule.when(is_gone, |rule| rule.extinguish(i));
        }
        rule.set(self.count, 0.0);
        rule.go_to(self.iterate);
    }

    /// The real part of the leading eigenvalue, the pinned populations' included.
    pub fn exponent<'g>(&self, rule: &Rule<'g>) -> Expr<'g> {
        let rates = rule.evaluate(&rule.system.exact.flow);
        let logs = rule.system.active_coordinates().filter(|&i| rule.is_log(i));
        logs.fold(rule.get(self.re), |most, i| rule.is_pinned(i).select(most.max(rates[i]), most))
    }
}

fn read<'g>(rule: &Rule<'g>, vars: &[Vec<Var>]) -> Matrix<'g> {
    vars.iter().map(|row| rule.get_all(row)).collect()
}

/// With each coordinate on a scale. One that is not free decays by itself.
fn scaled_jacobian<'g>(rule: &Rule<'g>, scale: impl Fn(&Rule<'g>, usize) -> Expr<'g>) -> Matrix<'g> {
    let states = rule.system.layout.states;
    let columns: Matrix = (0..states).map(|column| rule.derive(&rule.system.exact.flow, column)).collect();
    matrix(states, |i, j| {
        rule.is_free(i)
            .and(rule.is_free(j))
            .select(columns[j][i] * (scale(rule, j) / scale(rule, i)), -rule.truth(i == j))
    })
}
