//! Event location by cubic Hermite interpolation of the guards.
//!
//! Over a step, each guard is approximated by the cubic that matches its value and rate at both ends. That cubic lies
//! within the convex hull of its four Bézier control points, which therefore reveal a guard that may cross zero and return
//! within the step. Such a step is halved until each guard is crossed once or not at all. The cubic's root is then
//! corrected by one Newton step on the guard itself.

use super::backend::{Backend, Flag, Real, branch};
use super::control::FAILED;
use super::stepper::Stepper;
use crate::compiler::GuardTraits;
use crate::expr::{Truth, Value};
use crate::record::Doubt;
use crate::record::Field::{
    Crossed, Dt, FromRate, FromValue, GuardRate, GuardSize, GuardValue, Reach, Side, Slope, Theta, Time,
    Trial, Z,
};

/// The outcome of testing an attempted step against all guards.
pub struct Crossings<B: Backend> {
    /// No guard's cubic could hide further roots. Where this is false, the step must be halved.
    pub is_clear: Flag<B>,
    /// The fraction θ of the step at which the first guard fires, or a value above 1 if none does.
    pub theta: Real<B>,
    /// A firing guard changes by more than its rates explain, so it is taken to be discontinuous, like `floor` or `mod`.
    jumps: Flag<B>,
    /// A guard has an extremum within the grazing band around zero.
    grazes: Flag<B>,
    /// A switch must change its mode at the very start of the step.
    is_immediate: Flag<B>,
}

impl<B: Backend> Stepper<'_, B> {
    /// The lanes in which some guard's Bézier control points come near zero or pass it. The others contain no crossing.
    #[inline(always)]
    pub(super) fn nears_guard(&self) -> Flag<B> {
        let mut nears = self.flag(false);
        for j in 0..self.layout.guards {
            let towards = -self[(Side, j)];
            let third = towards * self[Trial] * (1.0 / 3.0);
            let (g0, g1) = (towards * self[(FromValue, j)], towards * self[(GuardValue, j)]);
            let top = g0
                .max(third.mul_add(self[(FromRate, j)], g0))
                .max(g1)
                .max((-third).mul_add(self[(GuardRate, j)], g1));
            let mut is_near = top.ge(self.extent(j) * -(self.grazing_band(j) + self.constants.noise));
            // A state may rest on a switching surface for many steps, which need not count as near a crossing.
            if self.traits(j).is_switch {
                is_near = is_near & (top.gt(0.0) | !g0.eq(g1) | self[(GuardRate, j)].is_nonzero());
            }
            nears = nears | is_near;
        }
        nears
    }

    /// The scale of guard `j`: the magnitude of its terms, plus the largest magnitude that the guard itself has had.
    #[inline(always)]
    pub(super) fn extent(&self, j: usize) -> Real<B> {
        self[(GuardSize, j)] + self[(Reach, j)]
    }

    #[inline(always)]
    fn traits(&self, j: usize) -> GuardTraits {
        self.problem.guard_traits[j]
    }

    #[inline(always)]
    fn grazing_band(&self, j: usize) -> f64 {
        if self.traits(j).is_switch {
            self.constants.switch_grazing_band
        } else {
            self.constants.grazing_band
        }
    }

    /// The rounding level below which guard `j` counts as zero at a root. For a switch this omits `Reach`, because two
    /// surfaces may lie closer together than the rounding error of that value and must still be told apart.
    #[inline(always)]
    fn noise_at_root(&self, j: usize) -> Real<B> {
        (if self.traits(j).is_switch { self[(GuardSize, j)] } else { self.extent(j) }) * self.constants.noise
    }

    /// Whether a crossing of guard `j` would fire it. Its condition must be false now, unless it is an `==`, which fires in
    /// both directions.
    #[inline(always)]
    pub(super) fn is_armed(&self, j: usize) -> Flag<B> {
        self[(Side, j)].lt(0.0) | self.flag(self.traits(j).both_ways)
    }

    /// Sets `Side` for each guard after an event. A pulse's guard that is at zero takes the side towards which it is moving.
    /// A switch's guard always gets −1, so it is always armed.
    #[inline(always)]
    pub(super) fn find_sides(&mut self, lanes: Flag<B>) {
        let thresholds = self.problem.thresholds;
        for j in thresholds..self.layout.guards {
            self.assign(lanes, (Side, j), -1.0);
        }
        for j in 0..thresholds {
            let (value, rate) = (self[(GuardValue, j)], self[(GuardRate, j)]);
            let on_surface =
                self[(Side, j)].eq(0.0) | value.abs().le(self[(GuardSize, j)] * self.constants.noise);
            let lead = (on_surface & rate.is_nonzero()).select(rate, value);
            self.assign(lanes, (Side, j), lead.ge(0.0).select(1.0, -1.0));
        }
    }

    /// Tests the attempted step against every guard. Sets `Crossed` to 1 for a guard that fires within the step, 2 for one
    /// that fires at its very start, −1 for one that crosses zero without firing and is thereby rearmed, and otherwise 0.
    #[inline(always)]
    pub(super) fn find_crossings(&mut self) -> Crossings<B> {
        let mut crossings = Crossings::<B> {
            is_clear: self.flag(true),
            theta: self.real(2.0),
            jumps: self.flag(false),
            grazes: self.flag(false),
            is_immediate: self.flag(false),
        };
        self[Theta] = crossings.theta;
        for j in 0..self.layout.guards {
            // The guard is signed and offset so that it starts at or below zero and crosses upwards. Then g0 and g1 are
            // its values at the step's ends, and d0 and d1 its derivatives with respect to θ.
            let towards = -self[(Side, j)];
            let overlap = (towards * self[(FromValue, j)]).max(0.0);
            let (g0, g1) =
                (towards * self[(FromValue, j)] - overlap, towards * self[(GuardValue, j)] - overlap);
            let (d0, d1) =
                (towards * self[Trial] * self[(FromRate, j)], towards * self[Trial] * self[(GuardRate, j)]);
            let noise = self.extent(j) * self.constants.noise;

            let (traits, mut is_immediate) = (self.traits(j), self.flag(false));
            let mut crosses = g1.ge(0.0) & (d1.gt(0.0) | (g1 - g0).gt(noise));
            if traits.is_switch {
                let is_overdue = overlap.gt(0.0) & self.flag(traits.is_exit);
                crosses = crosses | (g0.lt(0.0) & g1.gt(0.0)) | is_overdue;
                is_immediate =
                    is_overdue | (crosses & g0.eq(0.0) & d0.ge(g1 * -self.constants.slight_retreat));
                crossings.is_immediate = crossings.is_immediate | is_immediate;
            }
            // The two inner Bézier control points.
            let (second, third) = (d0.mul_add(1.0 / 3.0, g0), d1.mul_add(-1.0 / 3.0, g1));
            let is_ambiguous =
                (crosses & second.gt(noise) & third.lt(-noise)) | (!crosses & second.max(third).gt(noise));
            let fires = crosses & self.is_armed(j);
            // Grazing: the parabola with the end's value and slope, and the step's mean curvature, has its extremum
            // g1 − d1² / (2 bend) within the grazing band around zero.
            let bend = d1 - d0;
            let grazes = (g1 * bend * 2.0 - d1 * d1)
                .abs()
                .lt(self.extent(j) * bend.abs() * (2.0 * self.grazing_band(j)));
            // The guard has a maximum within the step. A switch's guard that starts from rest, as after sliding, has none.
            let turns =
                d1.lt(0.0) & d0.gt(d1 * if traits.is_switch { -self.constants.slight_retreat } else { 0.0 });

            crossings.is_clear = crossings.is_clear & !is_ambiguous;
            crossings.grazes = crossings.grazes | (grazes & self.flag(traits.can_graze) & (fires | turns));
            crossings.jumps =
                crossings.jumps | (fires & (g1 - g0).gt((d0.abs() + d1.abs()).mul_add(4.0, noise)));
            self[(Crossed, j)] = fires.select(is_immediate.real() + 1.0, -crosses.real());
            branch!(self, fires, {
                self.assign(fires, Theta, self[Theta].min(self.cubic_root([g0, g1, d0, d1])));
            });
        }
        crossings.theta = self[Theta];
        let immediate = crossings.is_immediate;
        if self.layout.surfaces > 0 {
            crossings.is_clear = crossings.is_clear | immediate;
            crossings.grazes = crossings.grazes & !immediate;
            crossings.theta = immediate.select(0.0, crossings.theta);
            for j in 0..self.layout.guards {
                self.assign(immediate & self[(Crossed, j)].lt(2.0), (Crossed, j), 0.0);
            }
        }
        crossings
    }

    /// The root θ of the Hermite cubic with end values `g0`, `g1` and end slopes `d0`, `d1`: the secant estimate, refined by
    /// two Newton steps and clamped to the step.
    #[inline(always)]
    fn cubic_root(&self, [g0, g1, d0, d1]: [Real<B>; 4]) -> Real<B> {
        let (c2, c3) = ((g1 - g0) * 3.0 - d0 * 2.0 - d1, d0 + d1 - (g1 - g0) * 2.0);
        let mut s = -g0 / (g1 - g0).max(self.constants.tiny);
        for _ in 0..2 {
            let rise = s.mul_add(s.mul_add(c3 * 3.0, c2 * 2.0), d0).max(self.constants.tiny);
            s = (s - s.mul_add(s.mul_add(s.mul_add(c3, c2), d0), g0) / rise).max(0.0).min(1.0);
        }
        s
    }

    /// Moves the step's end back to the first root, by interpolation and one Newton step on the guard. `Crossed` keeps only
    /// the guards that are met there. Returns the lanes in which the event is located: the Newton correction was small, the
    /// step is too short to halve again, or the event is at the step's start.
    #[inline(always)]
    pub(super) fn locate(&mut self, lanes: Flag<B>, crossings: &Crossings<B>) -> Flag<B> {
        let is_bisected = !crossings.is_immediate
            & self[Trial].le(self[Time].abs()
                * crossings.jumps.select(self.constants.jump_resolution, 4.0 * self.constants.singular_step));
        self.interpolate((lanes & !is_bisected).select(crossings.theta, 1.0));
        self.run(self.problem.calls.evaluate_guards);
        let limit = self[Trial] * self.constants.correction_limit;
        let mut correction = self.real(FAILED);
        for j in 0..self.layout.guards {
            let rise = -self[(Side, j)] * self[(GuardRate, j)];
            let newton = self[(Side, j)] * self[(GuardValue, j)] / rise;
            let is_zero = self[(GuardValue, j)].abs().le(self.noise_at_root(j));
            let wanted = (is_zero & newton.abs().gt(limit)).select(0.0, newton);
            correction =
                (self[(Crossed, j)].gt(0.0) & rise.gt(0.0)).select(correction.min(wanted), correction);
        }
        let found = lanes & correction.abs().le(limit) & !crossings.is_immediate;
        let correction = found.select(correction.max(-self[Dt]), 0.0);
        self[Dt] = self[Dt] + correction;
        for i in 0..self.problem.width {
            self.assign(found, (Z, i), correction.mul_add(self[(Slope, i)], self[(Z, i)]));
        }
        for j in 0..self.layout.guards {
            self.assign(
                found,
                (GuardValue, j),
                correction.mul_add(self[(GuardRate, j)], self[(GuardValue, j)]),
            );
            let (beyond, noise) = (-self[(Side, j)] * self[(GuardValue, j)], self.noise_at_root(j));
            let is_met =
                beyond.gt(noise) | (beyond.ge(-noise) & (self[(Side, j)] * self[(GuardRate, j)]).lt(0.0));
            self.assign(found & !is_met, (Crossed, j), 0.0);
        }
        self.raise(
            lanes & is_bisected & !found & self.flag(self.constants.jump_resolution > self.constants.rtol),
            Doubt::Grazing,
        );
        found | (lanes & (is_bisected | crossings.is_immediate))
    }

    /// After an accepted step, raises the grazing doubt if due, and flips `Side` for the guards that were crossed without
    /// firing. The sides of lanes that meet a guard are left to `find_sides`.
    #[inline(always)]
    pub(super) fn note_crossings(
        &mut self,
        accepted: Flag<B>,
        crossings: &Crossings<B>,
        meets_guard: Flag<B>,
    ) {
        self.raise(accepted & crossings.grazes, Doubt::Grazing);
        for j in 0..self.layout.guards {
            self.assign(
                accepted & !meets_guard & self[(Crossed, j)].is_nonzero(),
                (Side, j),
                -self[(Side, j)],
            );
        }
    }
}
