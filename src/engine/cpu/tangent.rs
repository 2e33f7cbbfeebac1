//! The tangent vector, which follows the tracked values in `Y`, and the search for a recurrence.

use fearless_simd::Simd;

use super::block::Block;
use super::lanes::{Lanes, Mask, Real};
use crate::record::Doubt;
use crate::record::Field::{
    Count, Frequency, LogNorm, MaxLogNorm, ReferencePoint, ReferenceTime, ReferenceTimeLo, ReturnDistance,
    ReturnLag, Shift, Slope, Time, TimeLo, Weight, Z,
};

pub struct Alignment<S: Simd, R: Real, const N: usize> {
    pub is_aligned: Mask<S, R, N>,
    pub is_extreme: Mask<S, R, N>,
    along: Lanes<S, R, N>,
    speed: Lanes<S, R, N>,
}

impl<S: Simd, R: Real, const N: usize> Block<'_, S, R, N> {
    #[inline(always)]
    fn tangent_size(&self) -> Lanes<S, R, N> {
        let mut size = self.all(0.0);
        for i in self.layout.tracked..self.kernel.width {
            size = size + self[(Z, i)].abs();
        }
        size
    }

    /// Where the state hardly moves, as at an equilibrium, only this keeps the tangent right.
    #[inline(always)]
    pub fn tangent_error(&self) -> Lanes<S, R, N> {
        let mut missed = self.all(0.0);
        for i in self.layout.tracked..self.kernel.width {
            missed = missed + self.local_error(i).abs();
        }
        let relative = missed
            / (self.tangent_size() + self.limits.tangent_floor)
                .mul_add(self.limits.tangent_rtol, self.limits.tiny);
        relative * relative
    }

    #[inline(always)]
    pub fn alignment(&self) -> Alignment<S, R, N> {
        let (mut along, mut speed, mut square) = (self.all(0.0), self.all(0.0), self.all(0.0));
        for i in 0..self.kernel.tangents {
            let (tangent, slope) = (self[(Z, self.layout.tracked + i)], self[(Slope, i)]);
            (along, speed, square) = (
                tangent.mul_add(slope, along),
                slope.mul_add(slope, speed),
                tangent.mul_add(tangent, square),
            );
        }
        let (limits, range) = (self.limits, self.limits.tangent_range.powi(2));
        let is_aligned = (along * along).gt((speed * square).mul_add(limits.aligned, limits.tiny));
        // Sliding can leave nothing of a tangent.
        let is_gone = square.eq(0.0) & self.every(self.layout.is_settled());
        let least = if self.kernel.is_implicit { 0.0 } else { 1.0 / range };
        let is_extreme = square.gt(range) | (square.lt(least) & !is_gone);
        Alignment {
            is_aligned: is_aligned & self.every(self.kernel.system.projects_tangent()),
            is_extreme,
            along,
            speed,
        }
    }

    /// Keeps the tangent's size in range, and keeps its part across the flow from drowning in its part along it.
    #[inline(always)]
    pub fn normalise_tangent(&mut self, accepted: Mask<S, R, N>, is_event: Mask<S, R, N>) {
        if self.kernel.tangents == 0 {
            return;
        }
        let alignment = self.alignment();
        let (is_aligned, tracked) = (accepted & alignment.is_aligned & !is_event, self.layout.tracked);
        for i in 0..self.kernel.tangents {
            let across = self[(Z, tracked + i)] - alignment.along / alignment.speed * self[(Slope, i)];
            self.assign(is_aligned, (Z, tracked + i), across);
        }
        let rescales = is_event | is_aligned | (accepted & alignment.is_extreme);
        let least = (self.every(self.kernel.is_implicit) & !is_event).select(1.0, self.limits.tiny);
        let size = rescales.select((self.tangent_size() + self[Shift].abs()).max(least), 1.0);
        let inverse = self.all(1.0) / size;
        for i in tracked..self.kernel.width {
            self[(Z, i)] = self[(Z, i)] * inverse;
        }
        self[Shift] = self[Shift] * inverse;
        self[LogNorm] = self[LogNorm] + size.logarithm();
    }

    #[inline(always)]
    pub fn note_recurrence(&mut self, counted: Mask<S, R, N>) {
        if self.kernel.tangents == 0 || !self.layout.recurrence {
            return;
        }
        let mut away = self.all(0.0);
        if self.layout.free_phase {
            let periods = ((self[Time] - self[ReferenceTime]) + (self[TimeLo] - self[ReferenceTimeLo]))
                * self[Frequency];
            away = (periods - (periods + 0.5).floor()).abs();
        }
        for i in 0..self.layout.states {
            away = away.max((self[(Z, i)] - self[(ReferencePoint, i)]).abs() * self[(Weight, i)]);
        }
        // Chaos comes near every state of its own, but stretches the tangent on the way.
        let contracts = self[LogNorm].lt(self[MaxLogNorm]);
        let is_nearest = counted
            & contracts
            & self[ReturnDistance].gt(self.limits.close)
            & away.lt(self[ReturnDistance] * 0.7);
        self.assign(is_nearest, ReturnDistance, away);
        self.assign(is_nearest, ReturnLag, self[Count]);
        self.raise(counted & !contracts & away.eq(0.0), Doubt::Rounding);
    }
}
