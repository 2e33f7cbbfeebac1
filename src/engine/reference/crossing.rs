//! Event location in the reference engine, by a safeguarded Newton iteration on the step size.
//!
//! No interpolant is used: each iterate takes the step again from its start.

use super::extrapolation::Point;
use super::stepper::Stepper;
use crate::expr::Dual;
use crate::record::Field::{Reach, Side};

const NOISE: f64 = 8.0 * f64::EPSILON;
/// A switch's guard that starts at zero is met at once, even if its slope there is negative by up to this fraction of its
/// rise over the step.
const SLIGHT_RETREAT: f64 = 1e-6;

/// A guard at one point: its value, its rate along the flow, and the magnitude of its terms, which sets its rounding level.
#[derive(Clone, Copy)]
pub struct Reading {
    pub value: f64,
    pub rate: f64,
    pub size: f64,
}

impl Reading {
    pub fn noise(self) -> f64 {
        NOISE * self.size
    }
}

/// An accepted step, truncated at the first guard that fires.
pub struct Passage {
    pub end: Point,
    /// The step size after truncation.
    pub taken: f64,
    /// The guards that fire at `end`.
    pub met: Vec<usize>,
}

impl Stepper<'_> {
    pub fn read_guards(&mut self, point: &Point) -> Vec<Reading> {
        self.model.place(Dual { value: point.time, rate: 1.0 }, &point.y, &point.slope);
        let outputs = self.model.evaluate(&self.model.programs.guards);
        let (values, sizes) = outputs.split_at(outputs.len() / 2);
        values
            .iter()
            .zip(sizes)
            .map(|(guard, size)| Reading { value: guard.value, rate: guard.rate, size: size.value })
            .collect()
    }

    /// The guards, signed so that each is negative on its present side.
    pub fn approaches(&mut self, point: &Point) -> Vec<Reading> {
        let mut guards = self.read_guards(point);
        for (guard, side) in guards.iter_mut().zip(&self.trajectory[Side]) {
            (guard.value, guard.rate) = (-side * guard.value, -side * guard.rate);
        }
        guards
    }

    /// Whether a crossing would fire the guard: its condition is false now, or it fires in both directions.
    pub fn is_armed(&self, guard: usize) -> bool {
        self.trajectory[Side][guard] < 0.0 || self.system.guard_traits[guard].both_ways
    }

    /// Sets `Side` for each guard. A pulse's guard that is at zero takes the side towards which it is moving, and a switch's
    /// guard always gets −1.
    pub fn find_sides(&mut self, start: &Point) {
        for (j, guard) in self.read_guards(start).into_iter().enumerate() {
            let on_surface = self.trajectory[Side][j] == 0.0 || guard.value.abs() <= guard.noise();
            let holds = if on_surface && guard.rate != 0.0 { guard.rate > 0.0 } else { guard.value >= 0.0 };
            self.trajectory[Side][j] =
                if holds && !self.system.guard_traits[j].is_switch { 1.0 } else { -1.0 };
        }
    }

    /// Tests a step against the guards, and truncates it at the first one that fires. Returns `None` if the step must be
    /// halved, because some guard is neither monotone over it nor well clear of zero.
    pub fn cross(&mut self, start: &Point, end: Point, h: f64) -> Option<Passage> {
        let ends: Vec<(Reading, Reading)> =
            self.approaches(start).into_iter().zip(self.approaches(&end)).collect();
        let is_immediate = |&j: &usize| {
            let ((from, to), traits) = (ends[j], self.system.guard_traits[j]);
            let change = to.value - from.value;
            let rises = change > 0.0
                && (to.rate > 0.0 || change > to.noise())
                && h * from.rate >= -SLIGHT_RETREAT * change;
            traits.is_switch && from.value >= 0.0 && rises || traits.is_exit && from.value > 0.0
        };
        let met: Vec<usize> = (0..ends.len()).filter(is_immediate).collect();
        if !met.is_empty() {
            return Some(Passage { end: start.clone(), taken: 0.0, met });
        }
        let mut crossing = Vec::new();
        for (j, (from, to)) in ends.into_iter().enumerate() {
            self.trajectory[Reach][j] = self.trajectory[Reach][j].max(from.value.abs());
            let (change, d0, d1) = (to.value - from.value, h * from.rate, h * to.rate);
            let (variation, noise) = (d0.abs() + d1.abs(), to.noise() + NOISE * self.trajectory[Reach][j]);
            // Fritsch and Carlson's sufficient condition for a monotone cubic.
            let is_monotone = d0 * change >= 0.0 && d1 * change >= 0.0 && d0.hypot(d1) <= 3.0 * change.abs();
            let is_clear = from.value.max(to.value) + 0.5 * variation < 0.0;
            if !is_monotone && !is_clear && variation > noise && h > 64.0 * f64::EPSILON * start.time.abs() {
                return None;
            }
            let changes_sign = self.system.guard_traits[j].is_switch && from.value < 0.0 && to.value > 0.0;
            if changes_sign || to.value >= from.value.max(0.0) && (d1 > 0.0 || change > noise) {
                crossing.push(j);
            }
        }
        let firing: Vec<usize> = crossing.iter().copied().filter(|&j| self.is_armed(j)).collect();
        if firing.is_empty() {
            crossing.into_iter().for_each(|j| self.trajectory[Side][j] *= -1.0);
            return Some(Passage { end, taken: h, met: firing });
        }
        Some(self.first_root(start, Passage { end, taken: h, met: firing }))
    }

    /// Truncates the step `past` at the first root of its firing guards, by Newton's method on the step size, safeguarded by
    /// bisection. The root stays bracketed between `short` and `past.taken`.
    fn first_root(&mut self, start: &Point, mut past: Passage) -> Passage {
        let (h, firing) = (past.taken, past.met.clone());
        let (mut short, mut length, mut point) = (0.0, h, past.end.clone());
        loop {
            let guards = self.approaches(&point);
            let rising = firing.iter().copied().filter(|&j| guards[j].rate > 0.0);
            let first =
                rising.map(|j| (j, -guards[j].value / guards[j].rate)).min_by(|a, b| a.1.total_cmp(&b.1));
            let is_root = |&(j, newton): &(usize, f64)| {
                newton.abs() <= 1e-14 * h || guards[j].value.abs() <= guards[j].noise()
            };
            let beyond: Vec<usize> = firing.iter().copied().filter(|&j| guards[j].value >= 0.0).collect();
            if let Some((j, _)) = first.filter(is_root) {
                let is_met = |&other: &usize| {
                    other == j || guards[other].rate > 0.0 && guards[other].value >= -guards[other].noise()
                };
                return Passage {
                    end: point,
                    taken: length,
                    met: firing.iter().copied().filter(is_met).collect(),
                };
            } else if beyond.is_empty() {
                short = length;
            } else {
                past = Passage { end: point, taken: length, met: beyond };
            }
            if past.taken - short <= 4.0 * f64::EPSILON * h {
                return past;
            }
            let newton =
                first.map(|(_, newton)| length + newton).filter(|next| short < *next && *next < past.taken);
            length = newton.unwrap_or(0.5 * (short + past.taken));
            point = self.end_of(start, length);
        }
    }
}
