//! A stable cycle of a large model, by fixed-point iteration: x ← Pᵏ(x), until x repeats within the noise.
//!
//! One tangent is integrated with the state, which applies the power method to the monodromy matrix M. Three successive
//! images of the tangent give the leading multiplier, or complex pair.

use super::search::{Multiplier, NOISY_RESIDUAL, Root, Solver};
use crate::expr::{Real, Truth, Value};
use crate::methods::linear::{Dominant, logarithm};
use crate::record::Field;

/// The limit on iterations. A search that fails may be tried again after the trajectory's next window.
const MAX_ITERATIONS: f64 = 24.0;
/// The number of tangent images that give a multiplier. One more is taken first, since the tangent may start off the section.
const IMAGES: f64 = 3.0;

/// Iterates from the record's state and tangent, until both the state and the leading multiplier have converged.
pub fn solve<'g>(solver: &Solver<'_, 'g>) -> Root<'g> {
    let (p, accuracy) = (solver.p, solver.p.accuracy);
    p.require_host_if(solver.search.is_exact);
    let direction = || {
        let in_states =
            p.tangent().into_iter().enumerate().map(|(i, component)| p.is_free(i).select(component, 0.0));
        in_states.chain([p.get(Field::Shift)]).collect::<Vec<Real>>()
    };
    let (first, second) = (p.variable(direction()), p.variable(direction()));
    let (second_log_norm, previous_log) = (p.variable(p.real(0.0)), p.variable(p.real(0.0)));
    p.repeat(|iteration| {
        let guess = solver.next_guess(p.real(MAX_ITERATIONS));
        solver.apply_map(&guess);
        let (third, log_norm, time) = (direction(), p.get(Field::LogNorm), p.get(Field::Time));
        let moves =
            p.per_state(|i| p.is_free(i).select((p.coordinate(i) - guess.coordinates[i]) / p.scale(i), 0.0));
        let end = p.save();
        let image = solver.take_image(&guess, iteration);

        // Rescale the third vector, so that all three are successive images under M / exp(`second_log_norm`).
        let third_in_scale: Vec<Real> =
            third.iter().map(|&entry| entry * (log_norm - second_log_norm.get()).exp()).collect();
        let dominant = Dominant::of_images(&first.get(), &second.get(), &third_in_scale);
        let log = logarithm(dominant.modulus()) + second_log_norm.get();
        // At worst the error after n images decays as 1/n, and is then n times the last change. The time gives n.
        let change = (log - previous_log.get()).abs() + accuracy.float.epsilon();
        let dominant = Dominant { error: time / image.elapsed * change, ..dominant };
        first.set(second.get());
        second.set(third);
        second_log_norm.set(log_norm);
        previous_log.set(log);

        let residual = p.max_norm(moves.into_iter().chain([image.phase]));
        solver.failure.leave_if(residual.gt(solver.search.radius));
        let error = residual / (1.0 - log.min(-accuracy.margin()).exp());
        let has_settled = error.lt(accuracy.tolerance()) | residual.lt(NOISY_RESIDUAL * accuracy.tolerance());
        let has_multiplier = solver.iterations.get().gt(IMAGES) & dominant.is_sure(log, accuracy.noise());
        p.when(has_settled & has_multiplier, || {
            solver.accept(iteration, &image, (Multiplier::new(log, dominant), Vec::new()), error)
        });
        p.restore(&end);
    })
}
