//! The tangent vector, which solves the variational equation v′ = Jv, and the search for a close return.
//!
//! In `Y`, the tangent comes after the states and the auxiliary states. It is renormalised as in Benettin's method, and
//! `LogNorm` sums the logarithms of the factors.

use super::backend::{Backend, Flag, Real, branch};
use super::stepper::Stepper;
use crate::expr::{Truth, Value};
use crate::record::Doubt;
use crate::record::Field::{
    Count, Frequency, LogNorm, MaxLogNorm, ReferencePoint, ReferenceTime, ReferenceTimeLo, ReturnDistance,
    ReturnLag, Shift, Slope, Time, TimeLo, Weight, Z,
};

/// How the tangent v compares with the flow f at the step's end.
pub struct Alignment<B: Backend> {
    /// The tangent is nearly parallel to the flow, whose direction should be projected out.
    pub is_aligned: Flag<B>,
    /// The tangent's norm is out of range, and should be renormalised.
    pub is_extreme: Flag<B>,
    /// The inner product v·f.
    along: Real<B>,
    /// The squared speed f·f.
    speed: Real<B>,
}

impl<B: Backend> Stepper<'_, B> {
    /// The 1-norm of the tangent in `Z`.
    #[inline(always)]
    fn tangent_size(&self) -> Real<B> {
        let mut size = self.real(0.0);
        for i in self.layout.tracked..self.problem.width {
            size = size + self[(Z, i)].abs();
        }
        size
    }

    /// The tangent's contribution to the squared error norm. Where the state hardly moves, as at an equilibrium, only this
    /// term keeps the step short enough for the tangent.
    #[inline(always)]
    pub(super) fn tangent_error(&self) -> Real<B> {
        let mut missed = self.real(0.0);
        for i in self.layout.tracked..self.problem.width {
            missed = missed + self.local_error(i).abs();
        }
        let relative = missed
            / (self.tangent_size() + self.constants.tangent_floor)
                .mul_add(self.constants.tangent_rtol, self.constants.tiny);
        relative * relative
    }

    #[inline(always)]
    pub(super) fn alignment(&self) -> Alignment<B> {
        let (mut along, mut speed, mut square) = (self.real(0.0), self.real(0.0), self.real(0.0));
        for i in 0..self.problem.tangents {
            let (tangent, slope) = (self[(Z, self.layout.tracked + i)], self[(Slope, i)]);
            (along, speed, square) = (
                tangent.mul_add(slope, along),
                slope.mul_add(slope, speed),
                tangent.mul_add(tangent, square),
            );
        }
        let (constants, range) = (self.constants, self.constants.tangent_range.powi(2));
        let is_aligned = (along * along).gt((speed * square).mul_add(constants.aligned, constants.tiny));
        // Sliding can collapse the tangent to exactly zero, and it then cannot be renormalised.
        let is_gone = square.eq(0.0) & self.flag(self.layout.is_settled());
        let least = if self.problem.scheme().is_implicit() { 0.0 } else { 1.0 / range };
        let is_extreme = square.gt(range) | (square.lt(least) & !is_gone);
        Alignment {
            is_aligned: is_aligned & self.flag(self.problem.projects_tangent),
            is_extreme,
            along,
            speed,
        }
    }

    /// Renormalises the tangent at an event, or when its norm is out of range. Between events, a tangent that is nearly
    /// parallel to the flow is first projected across it, so that rounding does not swamp its transverse component.
    #[inline(always)]
    pub(super) fn normalise_tangent(&mut self, accepted: Flag<B>, is_event: Flag<B>) {
        if self.problem.tangents == 0 {
            return;
        }
        let alignment = self.alignment();
        let (is_aligned, tracked) = (accepted & alignment.is_aligned & !is_event, self.layout.tracked);
        let rescales = is_event | is_aligned | (accepted & alignment.is_extreme);
        branch!(self, rescales, {
            for i in 0..self.problem.tangents {
                let across = self[(Z, tracked + i)] - alignment.along / alignment.speed * self[(Slope, i)];
                self.assign(is_aligned, (Z, tracked + i), across);
            }
            let is_implicit = self.flag(self.problem.scheme().is_implicit());
            let min_size = (is_implicit & !is_event).select(1.0, self.constants.tiny);
            let size = rescales.select((self.tangent_size() + self[Shift].abs()).max(min_size), 1.0);
            let inverse = self.real(1.0) / size;
            for i in tracked..self.problem.width {
                self[(Z, i)] = self[(Z, i)] * inverse;
            }
            self[Shift] = self[Shift] * inverse;
            self[LogNorm] = self[LogNorm] + size.ln();
        });
    }

    /// At a section pulse, updates the closest return to the reference point. The distance is a weighted maximum norm, which
    /// includes the forcing's phase if that can vary. A later return must be at least 30% closer to replace an earlier one.
    #[inline(always)]
    pub(super) fn note_return(&mut self, counted: Flag<B>) {
        if self.problem.tangents == 0 || !self.layout.recurrence {
            return;
        }
        let mut distance = self.real(0.0);
        if self.layout.free_phase {
            let periods = ((self[Time] - self[ReferenceTime]).opaque()
                + (self[TimeLo] - self[ReferenceTimeLo]))
                * self[Frequency];
            distance = (periods - (periods + 0.5).floor()).abs();
        }
        for i in 0..self.layout.states {
            distance = distance.max((self[(Z, i)] - self[(ReferencePoint, i)]).abs() * self[(Weight, i)]);
        }
        // A chaotic trajectory has close returns too, but its tangent grows on the way to them.
        let contracts = self[LogNorm].lt(self[MaxLogNorm]);
        let is_nearest = counted
            & contracts
            & self[ReturnDistance].gt(self.constants.close)
            & distance.lt(self[ReturnDistance] * 0.7);
        self.assign(is_nearest, ReturnDistance, distance);
        self.assign(is_nearest, ReturnLag, self[Count]);
        // Only rounding can make an unstable trajectory repeat exactly.
        self.raise(counted & !contracts & distance.eq(0.0), Doubt::Rounding);
    }
}
