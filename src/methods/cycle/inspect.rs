//! Tests of whether a fixed point of the Poincaré map is an equilibrium, a cycle of lower order, or one with extinct states.

use super::search::Cycle;
use crate::compiler::Kind;
use crate::expr::{Flag, Real, Truth, Value};
use crate::language::{Label, bundle};
use crate::methods::point::Point;
use crate::record::{Mode, Status};

/// A cycle counts as an equilibrium if its scaled speed times its period is less than this many tolerances.
const MIN_AMPLITUDE: f64 = 10.0;

/// A point of the section.
#[derive(Clone)]
pub struct Place<'g> {
    pub coordinates: Vec<Real<'g>>,
    pub signs: Vec<Real<'g>>,
    /// The phase of the forcing, in periods.
    phase: Real<'g>,
}
bundle!(Place { coordinates, signs, phase });

impl<'g> Place<'g> {
    pub fn of_record(p: &Point<'g>) -> Self {
        let phase = p.forcing_period().gt(0.0).select(p.time() / p.forcing_period(), 0.0);
        Self { coordinates: p.per_state(|i| p.coordinate(i)), signs: p.signs(), phase }
    }

    /// The distance from this place to the record's state, in units of the resolution. Below 1, they count as the same root.
    pub fn resolutions_away(&self, p: &Point<'g>) -> Real<'g> {
        let here = Self::of_record(p);
        let apart = |i: usize| p.principal(i, here.coordinates[i] - self.coordinates[i]) / p.scale(i);
        let signs = here.signs.iter().zip(&self.signs).map(|(&here, &there)| here - there);
        let phase = here.phase - self.phase;
        let differences = p.per_state(|i| p.is_free(i).select(apart(i), 0.0)).into_iter().chain(signs);
        p.max_norm(differences.chain([phase - phase.round()])) / p.accuracy.resolution()
    }
}

/// Whether the cycle that the record is on is only an equilibrium on the section, which is a fixed point too.
pub fn is_equilibrium<'g>(p: &Point<'g>, cycle: Cycle<'g>) -> Flag<'g> {
    let system = p.system;
    if !system.can_pulse_at_equilibrium() {
        return p.flag(false);
    }
    // A vanishing state's scale decays with the oscillation, so the largest present or initial scale is used for it instead.
    let widest =
        |i: usize| if p.is_log(i) { p.scale(i) } else { p.scale(i).max(p.initial_coordinate(i).abs()) };
    let largest = p.max_norm(p.per_state(|i| p.is_free(i).real() * widest(i)));
    let rates = p.evaluate(&system.exact.flow);
    p.all(system.active_coordinates().map(|i| {
        let scale = if p.kind(i) == Kind::Vanishing { largest } else { p.scale(i) };
        p.is_pinned(i) | (rates[i] * cycle.period).abs().lt(MIN_AMPLITUDE * p.accuracy.tolerance() * scale)
    }))
}

/// For each coordinate, whether it is zero all round the cycle that the record is on.
pub fn extinct_states<'g>(p: &Point<'g>, order: Real<'g>) -> Vec<Flag<'g>> {
    let is_zero = p.per_state(|i| p.is_zero(i));
    // Another pulse, or the flow, may raise a state that the section finds at zero.
    let may_rise = |i: usize| p.flag(!p.is_log(i) || p.system.exact.resets.len() > 1) & is_zero[i];
    let go_round = || {
        let (saved, doubts) = (p.save(), p.doubts());
        p.begin_statistics();
        p.integrate(Mode::Statistics, order);
        p.restore(&saved);
        p.set_doubts(doubts);
        p.per_state(|i| p.has_stayed_zero(i))
    };
    p.either(p.any(p.per_state(may_rise)), go_round, || is_zero.clone())
}

/// Integrates from one section pulse of a cycle to each of the others, and passes `visit` the distance from the first, in
/// resolutions. Fails if a segment fails, or if the cycle repeats before `order` pulses.
pub fn go_round<'g>(p: &Point<'g>, order: Real<'g>, failure: &Label<'g>, visit: impl FnOnce(Real<'g>)) {
    p.when(order.gt(1.0), || {
        let first = Place::of_record(p);
        p.for_each(order - 1.0, |_, _| {
            p.integrate(Mode::Plain, 1.0);
            let distance = first.resolutions_away(p);
            failure.leave_if(!p.has(Status::Done) | distance.lt(1.0));
            visit(distance);
        });
    });
}
