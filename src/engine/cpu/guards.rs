//! Finds where a step crosses a guard. shaders/guards.wgsl explains the method.

use fearless_simd::Simd;

use super::block::Block;
use super::control::FAILED;
use super::lanes::{Lanes, Mask, Real};
use crate::compiler::GuardTraits;
use crate::record::Doubt;
use crate::record::Field::{
    Crossed, Dt, FromRate, FromValue, Rate, Reach, Side, Size, Slope, Time, Trial, Value, Z,
};

pub struct Crossings<S: Simd, R: Real, const N: usize> {
    /// Unset where the step must be halved.
    pub clear: Mask<S, R, N>,
    /// The share of the step at which the first pulse falls; above 1 if there is none.
    pub share: Lanes<S, R, N>,
    /// A guard changes by more than its rates explain, as `floor` and `mod` can.
    jumps: Mask<S, R, N>,
    grazes: Mask<S, R, N>,
    /// A switch must change where the step begins.
    is_immediate: Mask<S, R, N>,
}

impl<S: Simd, R: Real, const N: usize> Block<'_, S, R, N> {
    /// The lanes in which some guard's hull comes near zero. The others need no closer look.
    #[inline(always)]
    pub fn nears_guard(&self) -> Mask<S, R, N> {
        let mut nears = self.every(false);
        for j in 0..self.layout.guards {
            let towards = -self[(Side, j)];
            let third = towards * self[Trial] * (1.0 / 3.0);
            let (g0, g1) = (towards * self[(FromValue, j)], towards * self[(Value, j)]);
            let top = g0
                .max(third.mul_add(self[(FromRate, j)], g0))
                .max(g1)
                .max((-third).mul_add(self[(Rate, j)], g1));
            let mut is_near = top.ge(self.extent(j) * -(self.grazing_band(j) + self.limits.noise));
            // A state may rest on a switch for long.
            if self.traits(j).is_switch {
                is_near = is_near & (top.gt(0.0) | !g0.eq(g1) | self[(Rate, j)].is_set());
            }
            nears = nears | is_near;
        }
        nears
    }

    #[inline(always)]
    pub fn extent(&self, j: usize) -> Lanes<S, R, N> {
        self[(Size, j)] + self[(Reach, j)]
    }

    #[inline(always)]
    fn traits(&self, j: usize) -> GuardTraits {
        self.kernel.system.guard_traits[j]
    }

    #[inline(always)]
    fn grazing_band(&self, j: usize) -> f64 {
        if self.traits(j).is_switch { self.limits.switch_grazing_band } else { self.limits.grazing_band }
    }

    /// Two switches may lie closer together than the rounding of their reach, and must still be told apart.
    #[inline(always)]
    fn noise_at_root(&self, j: usize) -> Lanes<S, R, N> {
        (if self.traits(j).is_switch { self[(Size, j)] } else { self.extent(j) }) * self.limits.noise
    }

    /// A condition that holds must first fail; only `==` fires both ways.
    #[inline(always)]
    pub fn is_armed(&self, j: usize) -> Mask<S, R, N> {
        self[(Side, j)].lt(0.0) | self.every(self.traits(j).both_ways)
    }

    /// On its surface, a guard is on the side that it is heading for.
    #[inline(always)]
    pub fn find_sides(&mut self, lanes: Mask<S, R, N>) {
        let thresholds = self.kernel.system.guards.len();
        for j in thresholds..self.layout.guards {
            self.assign(lanes, (Side, j), -1.0);
        }
        for j in 0..thresholds {
            let (value, rate) = (self[(Value, j)], self[(Rate, j)]);
            let on_surface = self[(Side, j)].eq(0.0) | value.abs().le(self[(Size, j)] * self.limits.noise);
            let lead = (on_surface & rate.is_set()).select(rate, value);
            self.assign(lanes, (Side, j), lead.ge(0.0).select(1.0, -1.0));
        }
    }

    /// Leaves in `Crossed` a 1 for each guard that fires, a 2 if at once, and a -1 if it is only armed again.
    #[inline(always)]
    pub fn find_crossings(&mut self) -> Crossings<S, R, N> {
        let mut crossings = Crossings {
            clear: self.every(true),
            share: self.all(2.0),
            jumps: self.every(false),
            grazes: self.every(false),
            is_immediate: self.every(false),
        };
        for j in 0..self.layout.guards {
            // Signed so that the guard starts at or below zero, and crosses upwards.
            let towards = -self[(Side, j)];
            let overlap = (towards * self[(FromValue, j)]).max(0.0);
            let (g0, g1) = (towards * self[(FromValue, j)] - overlap, towards * self[(Value, j)] - overlap);
            let (d0, d1) =
                (towards * self[Trial] * self[(FromRate, j)], towards * self[Trial] * self[(Rate, j)]);
            let noise = self.extent(j) * self.limits.noise;

            let (traits, mut is_immediate) = (self.traits(j), self.every(false));
            let mut crosses = g1.ge(0.0) & (d1.gt(0.0) | (g1 - g0).gt(noise));
            if traits.is_switch {
                let is_overdue = overlap.gt(0.0) & self.every(traits.is_exit);
                crosses = crosses | (g0.lt(0.0) & g1.gt(0.0)) | is_overdue;
                is_immediate = is_overdue | (crosses & g0.eq(0.0) & d0.ge(g1 * -self.limits.slight_retreat));
                crossings.is_immediate = crossings.is_immediate | is_immediate;
            }
            let (second, third) = (d0.mul_add(1.0 / 3.0, g0), d1.mul_add(-1.0 / 3.0, g1));
            let is_ambiguous =
                (crosses & second.gt(noise) & third.lt(-noise)) | (!crosses & second.max(third).gt(noise));
            let fires = crosses & self.is_armed(j);
            // The parabola through the step's end turns round within a blur of zero.
            let bend = d1 - d0;
            let grazes = (g1 * bend * 2.0 - d1 * d1)
                .abs()
                .lt(self.extent(j) * bend.abs() * (2.0 * self.grazing_band(j)));
            // One that only starts from rest, as after sliding, has not turned.
            let turns =
                d1.lt(0.0) & d0.gt(d1 * if traits.is_switch { -self.limits.slight_retreat } else { 0.0 });

            crossings.clear = crossings.clear & !is_ambiguous;
            crossings.grazes = crossings.grazes | (grazes & self.every(traits.can_graze) & (fires | turns));
            crossings.jumps =
                crossings.jumps | (fires & (g1 - g0).gt((d0.abs() + d1.abs()).mul_add(4.0, noise)));
            self[(Crossed, j)] = fires.select(is_immediate.real() + 1.0, -crosses.real());
            if fires.any() {
                crossings.share =
                    fires.select(crossings.share.min(self.cubic_root([g0, g1, d0, d1])), crossings.share);
            }
        }
        let immediate = crossings.is_immediate;
        if self.layout.surfaces > 0 && immediate.any() {
            crossings.clear = crossings.clear | immediate;
            crossings.grazes = crossings.grazes & !immediate;
            crossings.share = immediate.select(0.0, crossings.share);
            for j in 0..self.layout.guards {
                self.assign(immediate & self[(Crossed, j)].lt(2.0), (Crossed, j), 0.0);
            }
        }
        crossings
    }

    #[inline(always)]
    fn cubic_root(&self, [g0, g1, d0, d1]: [Lanes<S, R, N>; 4]) -> Lanes<S, R, N> {
        let (c2, c3) = ((g1 - g0) * 3.0 - d0 * 2.0 - d1, d0 + d1 - (g1 - g0) * 2.0);
        let mut s = -g0 / (g1 - g0).max(self.limits.tiny);
        for _ in 0..2 {
            let rise = s.mul_add(s.mul_add(c3 * 3.0, c2 * 2.0), d0).max(self.limits.tiny);
            s = (s - s.mul_add(s.mul_add(s.mul_add(c3, c2), d0), g0) / rise).max(0.0).min(1.0);
        }
        s
    }

    /// Moves the step's end to the first root, and leaves in `Crossed` the guards that are met there.
    /// Gives the lanes in which the cubic's root was near enough to the guard's own.
    #[inline(always)]
    pub fn locate(&mut self, lanes: Mask<S, R, N>, crossings: &Crossings<S, R, N>) -> Mask<S, R, N> {
        let is_bisected = !crossings.is_immediate
            & self[Trial].le(self[Time].abs()
                * crossings.jumps.select(self.limits.jump_resolution, 4.0 * self.limits.singular_step));
        self.interpolate((lanes & !is_bisected).select(crossings.share, 1.0));
        self.run(&self.kernel.evaluate_guards);
        let limit = self[Trial] * self.limits.correction_limit;
        let mut correction = self.all(FAILED);
        for j in 0..self.layout.guards {
            let rise = -self[(Side, j)] * self[(Rate, j)];
            let newton = self[(Side, j)] * self[(Value, j)] / rise;
            let is_zero = self[(Value, j)].abs().le(self.noise_at_root(j));
            let wanted = (is_zero & newton.abs().gt(limit)).select(0.0, newton);
            correction =
                (self[(Crossed, j)].gt(0.0) & rise.gt(0.0)).select(correction.min(wanted), correction);
        }
        let found = lanes & correction.abs().le(limit) & !crossings.is_immediate;
        let correction = found.select(correction.max(-self[Dt]), 0.0);
        self[Dt] = self[Dt] + correction;
        for i in 0..self.kernel.width {
            self.assign(found, (Z, i), correction.mul_add(self[(Slope, i)], self[(Z, i)]));
        }
        for j in 0..self.layout.guards {
            self.assign(found, (Value, j), correction.mul_add(self[(Rate, j)], self[(Value, j)]));
            let (beyond, noise) = (-self[(Side, j)] * self[(Value, j)], self.noise_at_root(j));
            let is_met = beyond.gt(noise) | (beyond.ge(-noise) & (self[(Side, j)] * self[(Rate, j)]).lt(0.0));
            self.assign(found & !is_met, (Crossed, j), 0.0);
        }
        self.raise(
            lanes & is_bisected & !found & self.every(self.limits.jump_resolution > self.limits.rtol),
            Doubt::Grazing,
        );
        found | (lanes & (is_bisected | crossings.is_immediate))
    }

    /// Takes note of what an accepted step saw. After an event the sides are found afresh.
    #[inline(always)]
    pub fn note_crossings(
        &mut self,
        accepted: Mask<S, R, N>,
        crossings: &Crossings<S, R, N>,
        meets_guard: Mask<S, R, N>,
    ) {
        self.raise(accepted & crossings.grazes, Doubt::Grazing);
        for j in 0..self.layout.guards {
            self.assign(accepted & !meets_guard & self[(Crossed, j)].is_set(), (Side, j), -self[(Side, j)]);
        }
    }
}
