//! A stable cycle of a large model: the map is repeated until the state recurs within the noise.
//!
//! One tangent goes along. Three successive images of it give the leading multiplier, or pair.

use super::cycle::{CycleSearch, Routes};
use super::linear::{Dominant, largest, logarithm};
use super::rule::Rule;
use super::writer::Writer;
use crate::analysis::criteria::NOISY_RESIDUAL;
use crate::expr::{Expr, Var};
use crate::record::{Field, Mode, Status};

/// A cycle that is not reached by then will be tried again after the trajectory's next stretch.
const ITERATIONS: usize = 24;
/// The first image is left out: a tangent that began off the section has no multiplier.
const IMAGES: f64 = 3.0;

/// Defines the search's `iterate`. The record's tangent is the trajectory's.
pub fn define(writer: &Writer, search: &CycleSearch, routes: Routes) {
    let [after_segment] = writer.declare();
    let segment = writer.segment(Mode::Tangent, after_segment);
    let length = writer.system.layout.states + 1;
    let (first, second, [second_growth]) = (writer.array(length), writer.array(length), writer.variables());

    writer.define(search.iterate, |rule| {
        search.count_iteration(rule, ITERATIONS, routes);
        search.start_from_guess(rule);
        rule.set(Field::LogNorm, 0.0);
        rule.integrate(segment, rule.get(search.order));
    });
    writer.define(after_segment, |rule| {
        rule.go_to_if(!rule.has_status(Status::Done), routes.lost);
        search.check_signs_and_phase(rule, routes);
        let (third, growth) = (direction(rule), rule.get(Field::LogNorm));
        // On the scale at which the second image has the first one's length.
        let third_in_scale = third.iter().map(|&entry| entry * (growth - rule.get(second_growth)).exp());
        let leading = Dominant::of_images(
            &rule.get_all(&first),
            &rule.get_all(&second),
            &third_in_scale.collect::<Vec<_>>(),
        );
        let log = logarithm(leading.modulus()) + rule.get(second_growth);
        // At worst the error falls as one over the count of images, and is then that many times its last change.
        let images = rule.get(Field::Time) / rule.time_since(search.guess.time());
        let change = (log - rule.get(search.cycle.log)).abs() + writer.accuracy.float.epsilon();
        let leading = Dominant { error: images * change, ..leading };
        search.cycle.set_multiplier(rule, log, leading);
        rule.copy(&first, &second);
        rule.set_all(&second, third);
        rule.set(second_growth, growth);

        let moved =
            |i: usize| (rule.coordinate(i) - rule.get(search.guess.of(Field::Y.var(i)))) / rule.scale(i);
        let moves = (0..rule.system.layout.states).map(|i| rule.is_free(i).select(moved(i), 0.0));
        let residual = largest(rule.graph, moves.chain([search.phase(rule)]));
        let error = residual / (1.0 - log.min(-writer.accuracy.margin()).exp());
        let tolerance = writer.accuracy.tolerance();
        let has_settled = error.less(tolerance).or(residual.less(NOISY_RESIDUAL * tolerance));
        let has_multiplier =
            rule.get(search.iterations).greater(IMAGES).and(leading.is_sure(log, writer.accuracy.noise()));
        rule.go_to_if(residual.greater(rule.get(search.radius)), routes.lost);
        rule.when(!has_settled.and(has_multiplier), |rule| search.iterate_from_here(rule));
        let image = search.turn_back(rule);
        search.accept(rule, &image, error, routes);
    });
}

/// The tangent within the free coordinates, and in time.
fn direction<'g>(rule: &Rule<'g>) -> Vec<Expr<'g>> {
    let component = |(i, var): (usize, Var)| rule.is_free(i).select(rule.get(var), 0.0);
    rule.tangent().into_iter().enumerate().map(component).chain([rule.get(Field::Shift)]).collect()
}
