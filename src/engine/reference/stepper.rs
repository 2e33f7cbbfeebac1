//! The reference engine's adaptive integrator: step-size control, error measurement and the bookkeeping of accepted steps.

use super::crossing::Passage;
use super::extrapolation::{self, Point};
use super::functions::Functions;
use super::implicit;
use crate::compiler::{Kind, System};
use crate::engine::Tuning;
use crate::engine::stepping::IMPLICIT_TANGENT_FLOOR;
use crate::expr::{Dual, Float};
use crate::record::Field::{
    self, LogNorm, Max, Min, Peak, Shift, Step, Steps, StepsLeft, Time, TimeLo, Wait, WaitLo, Y,
};
use crate::record::{Cause, Doubt, Mode, NEVER, Status, Trajectory};

pub struct Stepper<'a> {
    pub system: &'a System,
    pub tuning: Tuning,
    pub mode: Mode,
    pub model: Functions<'a>,
    pub trajectory: Trajectory<'a, &'a mut [f64]>,
    /// Where a segment in `Mode::Sampling` stores its samples.
    pub samples: &'a mut [f64],
}

impl Stepper<'_> {
    /// Integrates one segment: takes steps until it reaches its goal, fails or spends its step budget.
    pub fn integrate(mut self) {
        while matches!(self.trajectory.status(), Status::AtEvent | Status::Running) {
            if self.trajectory.status() == Status::AtEvent {
                self.settle(Cause::Start);
            }
            self.model.load(self.trajectory.record());
            let mut start = self.here();
            if self.trajectory.status() == Status::AtEvent {
                start = self.resume_after_event(start);
            }
            if self.trajectory.get(StepsLeft) <= 0.0 {
                return self.trajectory.set_status(Status::OutOfSteps);
            }
            self.trajectory[StepsLeft][0] -= 1.0;
            self.trajectory[Steps][0] += 1.0;
            self.attempt(start);
        }
    }

    fn here(&mut self) -> Point {
        let width = self.trajectory.layout.used(Y, self.mode);
        Point::new(&mut self.model, self.trajectory.time(), self.trajectory[Y][..width].to_vec())
    }

    /// Prepares the first step after an event. Converts the tangent's time component `Shift` into a displacement along the
    /// flow, finds the guards' sides, and chooses or limits the step size. Returns the updated start.
    fn resume_after_event(&mut self, mut start: Point) -> Point {
        if self.mode == Mode::Tangent {
            let shift = std::mem::take(&mut self.trajectory[Shift][0]);
            self.trajectory
                .tangent_mut()
                .iter_mut()
                .zip(&start.slope)
                .for_each(|(tangent, slope)| *tangent -= slope * shift);
            start = self.here();
        }
        self.find_sides(&start);
        let tracked = 0..self.trajectory.layout.tracked;
        let pace = tracked.map(|i| start.slope[i].abs() / self.scale(i, &start, &start)).fold(0.0, f64::max);
        let planned = self.trajectory.get(Step);
        if planned == 0.0 {
            self.trajectory.set(Step, self.tuning.fixed_step.unwrap_or(0.01 / pace.max(1.0)));
        } else if self.trajectory.is_implicit() && self.tuning.fixed_step.is_none() {
            // A long implicit step would damp out the fast transient after an event, unnoticed by the error estimate.
            self.trajectory.set(Step, planned.min((0.01 / pace).max(1e-18 * start.time.abs())));
        }
        self.trajectory.set_status(Status::Running);
        start
    }

    /// The end of a step of size `h` from `start`, without error control.
    pub fn end_of(&mut self, start: &Point, h: f64) -> Point {
        match self.trajectory.is_implicit() {
            true => implicit::step(start, &mut self.model, h).end,
            false => start.step(&mut self.model, h).0,
        }
    }

    /// Attempts one step, accepts it as far as its first event or rejects it, and sets the next step size.
    fn attempt(&mut self, mut start: Point) {
        let is_implicit = self.trajectory.is_implicit();
        let planned = self.trajectory.get(Step);
        let longest = self.model.evaluate(&self.model.programs.longest_step)[0]
            .value
            .min(self.tuning.max_step.unwrap_or(1e18));
        let h = (0..self.trajectory.layout.clocks)
            .map(|clock| self.trajectory.wait(clock).max(0.0))
            .fold(planned.min(longest), f64::min);
        let (end, mut errors) = if is_implicit {
            let step = implicit::step(&start, &mut self.model, h);
            start.slope = step.first_slope;
            (step.end, step.error)
        } else {
            start.step(&mut self.model, h)
        };
        let start = &start;
        let mut error = self.measure(&errors, start, &end);
        // Discount the error that rounding in the rates explains, since shorter steps cannot remove it.
        if error > 1.0 && error.is_finite() && !is_implicit {
            for (error, rounding) in errors.iter_mut().zip(self.model.rounding_of_rates(start.time, &start.y))
            {
                *error = (error.abs() - h * rounding).max(0.0);
            }
            error = self.measure(&errors, start, &end);
        }
        let power = if is_implicit { implicit::ERROR_POWER } else { extrapolation::ERROR_POWER };
        let factor = (0.8 * error.powf(-1.0 / power)).clamp(0.1, 4.0);
        let mut next = h * factor;
        if error <= 1.0 {
            next = self.tuning.fixed_step.unwrap_or(if h < planned { next.max(planned) } else { next });
            match self.cross(start, end, h) {
                Some(passage) => {
                    if !passage.met.is_empty() && self.tuning.fixed_step.is_none() {
                        next = next.min((20.0 * passage.taken).clamp(0.1 * h, h));
                    }
                    self.accept(start, passage, h);
                }
                None => next = 0.5 * h,
            }
        }
        self.trajectory.set(Step, next);
        let singular = if is_implicit { 1e-20 } else { 1e-15 };
        if self.trajectory.status() == Status::Running && next < singular * start.time.abs() + 1e-100 {
            self.trajectory.set_status(Status::Diverged);
        }
    }

    /// The error scale of state or auxiliary state `i`: 1 for a logarithm, and otherwise its largest magnitude at the step's
    /// ends or a hundredth of its peak, plus atol / rtol.
    fn scale(&self, i: usize, start: &Point, end: &Point) -> f64 {
        let Some(plain) = i.checked_sub(self.trajectory.layout.logs) else { return 1.0 };
        let floor = match self.trajectory[Peak][plain] {
            0.0 => 1e-3,
            peak => 0.01 * peak,
        };
        start.y[i].abs().max(end.y[i].abs()).max(floor)
            + self.tuning.atol / self.tuning.rtol
            + Float::F64.tiny()
    }

    /// The weighted maximum norm of `error`, scaled so that 1 is the tolerance, or the step's `coarseness` if that is larger.
    /// It is infinite if any value is not finite.
    fn measure(&mut self, error: &[f64], start: &Point, end: &Point) -> f64 {
        let guards_hold = self.read_guards(end).iter().all(|guard| guard.value.is_finite());
        if !guards_hold || !end.y.iter().chain(&end.slope).chain(error).all(|value| value.is_finite()) {
            return f64::INFINITY;
        }
        if self.tuning.fixed_step.is_some() {
            return 0.0;
        }
        let (layout, tracked) = (self.trajectory.layout, self.trajectory.layout.tracked);
        let floor = if self.trajectory.is_implicit() { IMPLICIT_TANGENT_FLOOR } else { 0.0 };
        let tangent_size = floor + end.y[tracked..].iter().map(|value| value.abs()).sum::<f64>();
        let scale = |i: usize| match (i.checked_sub(tracked), self.mode) {
            (None, _) => self.scale(i, start, end),
            (Some(_), Mode::Tangent) => 10.0 * tangent_size + Float::F64.tiny(),
            (Some(k), _) if k >= layout.reported() => f64::INFINITY,
            (Some(k), _) if k >= layout.states => {
                let [first, last] = [start, end].map(|point| point.slope[i + 2 * layout.outputs]);
                // An output that grows from zero like a root of t has the same relative error at every step size, so a very
                // short first step is exempt.
                let is_short = end.time - start.time < 1e-9 * start.time.abs();
                let unknown = if is_short { NEVER } else { 1e-3 };
                let size = last.max(if first == 0.0 { unknown } else { first });
                10.0 * (end.y[i].abs() + (end.time - start.time) * size) + Float::F64.tiny()
            }
            (Some(state), _) => {
                let peak = state
                    .checked_sub(self.trajectory.layout.logs)
                    .map_or(0.0, |plain| self.trajectory[Peak][plain]);
                let typical = self.trajectory[Max][state].max(-self.trajectory[Min][state]).max(0.01 * peak);
                10.0 * (end.y[i].abs()
                    + (end.time - start.time) * if typical == 0.0 { 1e-3 } else { typical })
                    + Float::F64.tiny()
            }
        };
        let largest = error.iter().enumerate().map(|(i, error)| error.abs() / scale(i)).fold(0.0, f64::max);
        (largest / self.tuning.rtol).max(self.coarseness(start, end))
    }

    /// How far the step moves the arguments of the narrow terms. Above 1, it could skip over such a term and is rejected.
    fn coarseness(&mut self, start: &Point, end: &Point) -> f64 {
        let guards = self.trajectory.layout.guards;
        for (point, [value, rate]) in
            [(start, [Field::FromValue, Field::FromRate]), (end, [Field::GuardValue, Field::GuardRate])]
        {
            self.model.place(Dual { value: point.time, rate: 1.0 }, &point.y, &point.slope);
            for (k, argument) in
                self.model.evaluate(&self.model.programs.narrow_terms).into_iter().enumerate()
            {
                self.model.assign(value.var(guards + k), argument.value.into());
                self.model.assign(rate.var(guards + k), argument.rate.into());
            }
        }
        self.model.set(Field::Trial, &[end.time - start.time]);
        self.model.evaluate(&self.model.programs.coarseness)[0].value
    }

    /// Advances the trajectory to the end of `passage`, and handles any event there. `h` is the attempted step size.
    fn accept(&mut self, start: &Point, passage: Passage, h: f64) {
        let end = &passage.end;
        if self.mode == Mode::Statistics {
            self.update_extremes(start, end, passage.taken);
        }
        self.trajectory[Y][..end.y.len()].copy_from_slice(&end.y);
        self.add_in_two([Time, TimeLo], 0, passage.taken);
        (0..self.trajectory.layout.clocks)
            .for_each(|clock| self.add_in_two([Wait, WaitLo], clock, -passage.taken));
        let logs = self.trajectory.layout.logs;
        for i in (logs..self.trajectory.layout.tracked).filter(|&i| end.y[i] != 0.0) {
            let peak = &mut self.trajectory[Peak][i - logs];
            *peak = end.y[i].abs().max(*peak * self.system.peak_memory(i)).max(Float::F64.min_scale());
        }
        let failure = self.check_range(end);
        if !self.handle_event(&passage, h) && self.mode == Mode::Tangent {
            self.project_tangent(&end.slope);
            // The implicit method lets a decaying tangent stay small, so that it stops limiting the step size.
            if !self.trajectory.is_implicit()
                || self.trajectory.tangent().iter().any(|value| value.abs() > 1.0)
            {
                self.rescale_tangent();
            }
        }
        if let Some(status) = failure {
            self.trajectory.set_status(status);
        }
    }

    /// Adds `term` to a double-float by compensated summation, so that rounding does not accumulate in the time or a clock.
    pub fn add_in_two(&mut self, [leading, rest]: [Field; 2], index: usize, term: f64) {
        let before = self.trajectory[leading][index];
        let (large, small) = if before.abs() >= term.abs() { (before, term) } else { (term, before) };
        self.trajectory[leading][index] = large + small;
        self.trajectory[rest][index] += small - ((large + small) - large);
    }

    /// Raises the `Range` doubt if a vanishing state nears underflow. Returns the status that ends the trajectory if a
    /// population overflows or a divisor underflows.
    fn check_range(&mut self, end: &Point) -> Option<Status> {
        let is_tiny = |value: f64| value != 0.0 && value.abs() < Float::F64.tiny();
        let mut vanishing = self
            .system
            .coordinates
            .iter()
            .zip(&end.y)
            .filter(|(coordinate, _)| coordinate.kind == Kind::Vanishing);
        if vanishing.any(|(_, &value)| is_tiny(value)) {
            self.trajectory.raise(Doubt::Range);
        }
        if (0..self.trajectory.layout.logs)
            .any(|i| !self.trajectory.is_pinned(i) && end.y[i] > Float::F64.max_exponent())
        {
            return Some(Status::Diverged);
        }
        self.model.place(end.time.into(), &end.y, &[]);
        self.model
            .evaluate(&self.model.programs.divisors)
            .iter()
            .any(|divisor| is_tiny(divisor.value))
            .then_some(Status::Underflow)
    }

    /// Projects the flow's direction out of the tangent in an autonomous system, where only the transverse component matters.
    fn project_tangent(&mut self, slope: &[f64]) {
        let flow = &slope[..self.trajectory.layout.states];
        let dot = |other: &[f64]| flow.iter().zip(other).map(|(a, b)| a * b).sum::<f64>();
        if self.system.projects_tangent() && dot(flow) > Float::F64.tiny() {
            let fraction = dot(self.trajectory.tangent()) / dot(flow);
            self.trajectory
                .tangent_mut()
                .iter_mut()
                .zip(flow)
                .for_each(|(tangent, flow)| *tangent -= fraction * flow);
        }
    }

    /// Normalises the tangent, including `Shift`, to unit 1-norm, and adds the logarithm of the old norm to `LogNorm`.
    pub fn rescale_tangent(&mut self) {
        let size = self.trajectory.tangent().iter().map(|value| value.abs()).sum::<f64>()
            + self.trajectory.get(Shift).abs();
        let size = size.max(Float::F64.tiny());
        self.trajectory.tangent_mut().iter_mut().for_each(|value| *value /= size);
        self.trajectory[Shift][0] /= size;
        self.trajectory[LogNorm][0] += size.ln();
    }

    /// Updates the extremes of each state and measured output over a step of size `taken`.
    fn update_extremes(&mut self, start: &Point, end: &Point, taken: f64) {
        let layout = self.trajectory.layout;
        for i in 0..layout.states + layout.measured_outputs() {
            // An output is the slope of its integral.
            let of = |point: &Point| match i < layout.states {
                true => (point.y[i], point.slope[i]),
                false => (point.slope[layout.tracked + i], point.slope[layout.tracked + i + layout.outputs]),
            };
            let mut seen = vec![of(start).0, of(end).0];
            // If the rate changes sign within the step, locate the extremum by false position on the rate.
            let (mut early, mut late) = ((0.0, of(start).1), (taken, of(end).1));
            while early.1 * late.1 < 0.0 && seen.len() < 8 {
                let offset = early.0 + (late.0 - early.0) * early.1 / (early.1 - late.1);
                let (value, rate) = of(&self.end_of(start, offset));
                *(if rate * early.1 > 0.0 { &mut early } else { &mut late }) = (offset, rate);
                seen.push(value);
            }
            if i < layout.logs {
                let lowest = if self.trajectory.is_pinned(i) {
                    -NEVER
                } else {
                    seen.iter().copied().fold(NEVER, f64::min)
                };
                self.trajectory[Field::MinLog][i] = self.trajectory[Field::MinLog][i].min(lowest);
            }
            for value in seen.into_iter().map(|held| self.model.state_from_coordinate(i, held)) {
                self.trajectory[Min][i] = self.trajectory[Min][i].min(value);
                self.trajectory[Max][i] = self.trajectory[Max][i].max(value);
            }
        }
    }
}
