//! The roots of the displacement d(s) = Pᵏ(s) − s on a line, by one scan up a bracketing grid.
//!
//! An interval is halved while its Hermite cubic could hide roots. Each change of sign is then solved by Newton's
//! method, safeguarded by bisection. The scan needs only d's sign and slope, so it probes at a looser tolerance, and
//! again at the full one where that leaves the sign in doubt.

use super::grid::{self, Grid};
use super::line::Line;
use super::probe::Probe;
use crate::compiler::Kind;
use crate::expr::{Flag, Real, Truth, Value};
use crate::job::Settings;
use crate::language::{Label, Maybe, Procedure, Variable, bundle};
use crate::methods::cycle::{Cycle, Multiplier};
use crate::methods::point::Point;
use crate::record::{Doubt, Field, Mode, Status};

/// The spacing, in e-folds, of the further probes that extend a population's grid downwards.
const DESCENT: f64 = 16.0;
/// The most probes that extend a population's grid downwards.
const MAX_DESCENTS: f64 = 40.0;
/// A scan ends with a doubt if its halvings and root iterations exceed this number times the grid's density.
const MAX_EXTRA_PROBES: usize = 1024;
/// The scan skips a known root at zero, leaving a gap of this fraction of the line's scale on each side.
const BESIDE_ZERO: f64 = 1e-6;
/// Within this fraction of the line's scale from zero, a small and flat d is not doubted as a tangency.
const NEAR_ZERO: f64 = 1e-4;
/// A probe at which d is zero within the tolerance, with a slope below this, may lie between two roots or none.
const TANGENT_SLOPE: f64 = 0.1;
/// A root is accepted if |d| < tolerance × |d′|, with the slope |d′| capped at this value.
const STEEPEST_SLOPE: f64 = 10.0;
/// The iteration stops once its bracket is narrower than this fraction of the tolerance.
const CLOSED_BRACKET: f64 = 0.1;
/// One in this many iterations is a plain bisection, which guarantees that the bracket shrinks.
const BISECTION_INTERVAL: f64 = 8.0;

pub fn max_roots(settings: &Settings) -> usize {
    (32 * grid::density(settings)).min(1024)
}

/// Finds the roots on a line. `on_root` records the code to run whenever the record is on a root, and its flag says whether
/// that is the root at zero population. `on_doubts` receives the doubts that the scan raises.
pub fn scan<'g>(line: &Line<'_, 'g>, on_doubts: &dyn Fn(Real<'g>), on_root: &dyn Fn(Cycle<'g>, Flag<'g>)) {
    let p = line.p;
    p.block(|end| {
        let (grid, extra_probes) = (Grid::new(line), p.variable(p.real(0.0)));
        Scan { p, line, grid, on_doubts, on_root, end, extra_probes, procedure: Procedure::default() }.run()
    });
    p.lift_step_limit();
}

struct Scan<'a, 'g> {
    p: &'a Point<'g>,
    line: &'a Line<'a, 'g>,
    grid: Grid<'a, 'g>,
    on_doubts: &'a dyn Fn(Real<'g>),
    on_root: &'a dyn Fn(Cycle<'g>, Flag<'g>),
    end: &'a Label<'g>,
    extra_probes: Variable<'g, Real<'g>>,
    procedure: Procedure<'g, Real<'g>, Probe<'g>>,
}

impl<'g> Scan<'_, 'g> {
    /// Inspects the orbit at zero, extends a population's grid downwards if necessary, and searches each interval in turn.
    fn run(&self) {
        let (p, kind) = (self.p, self.p.kind(self.line.free));
        let zero = self.inspect_zero();
        self.end.leave_if(self.grid.is_empty);
        let [first, last] = self.grid.probes();
        let (behind, next) = (p.variable(self.probe(self.grid.place(first))), p.variable(first + 1.0));
        if kind == Kind::Log {
            // Descend until d has the sign of the population's growth rate at zero, as it must far enough down.
            p.for_each(zero.is_found.select(MAX_DESCENTS, 0.0), |_, deep_enough| {
                let (lowest, rises) = (behind.get(), zero.value.rises.real());
                deep_enough.leave_if(!lowest.has_returned | lowest.displacement.gt(0.0).real().eq(rises));
                behind.set(self.probe(lowest.at - DESCENT));
                next.set(first);
            });
        }
        let (has_root_at_zero, beside) = (
            p.flag(kind == Kind::Vanishing) & zero.is_found & zero.value.stays,
            BESIDE_ZERO * self.line.scale,
        );
        p.repeat(|done: &Label| {
            done.leave_if(next.get().gt(last));
            // The root at zero is known, so the scan stops just short of it, and begins anew just beyond.
            let (node, from) = (self.grid.place(next.get()), behind.get().at);
            let passes_zero = has_root_at_zero & from.lt(0.0) & node.gt(-beside);
            let begins_anew = p.keep(passes_zero & from.ge(-beside));
            next.add((!passes_zero).real());
            let ahead = self.probe(passes_zero.select(begins_anew.select(beside, -beside), node));
            p.when(!begins_anew, || self.search_interval(&behind, ahead));
            behind.set(ahead);
        });
    }

    /// Finds the roots between two probes, from the lower one up.
    fn search_interval(&self, behind: &Variable<'g, Probe<'g>>, ahead: Probe<'g>) {
        let p = self.p;
        let (whole_width, next) = (p.keep(ahead.at - behind.get().at), p.variable(ahead));
        p.repeat(|done: &Label| {
            p.when(behind.get().may_hide_roots(next.get(), whole_width), || {
                self.count_extra_probe();
                next.set(self.probe(0.5 * (behind.get().at + next.get().at)));
                done.repeat();
            });
            p.when(behind.get().brackets(next.get()), || {
                // If a probe inside the bracket does not return, a root may lie on either side of it, so both are searched.
                let last = self.solve(behind.get(), next.get());
                p.when(!last.has_returned, || {
                    next.set(last);
                    done.repeat();
                });
            });
            done.leave_if(next.get().at.ge(ahead.at));
            behind.set(next.get());
            next.set(ahead);
        });
    }

    /// Solves d = 0 in a bracket by Newton's method, safeguarded by bisection, and passes any root to `on_root`. There is
    /// none if d changes sign across a jump. The result is the probe that failed to reach the section, if any, or else `low`.
    fn solve(&self, low: Probe<'g>, high: Probe<'g>) -> Probe<'g> {
        let (p, tolerance) = (self.p, self.p.accuracy.tolerance() * self.line.scale);
        let (at, bracket) = (p.variable(low.cubic_root(high)), p.variable([low.at, high.at]));
        p.repeat(|done| {
            self.limit_steps(at.get());
            let (probe, [lower, upper]) = (self.line.probe(at.get(), p.flag(false)), bracket.get());
            let (residual, steepness) = (probe.displacement.abs(), probe.slope.abs());
            let is_closed = (upper - lower).lt(CLOSED_BRACKET * tolerance);
            let is_root = residual.lt(tolerance * steepness.min(STEEPEST_SLOPE))
                | is_closed & residual.lt(tolerance * steepness.max(1.0));
            p.when(probe.has_returned & is_root, || {
                (self.on_root)(self.line.cycle(p.settings.order.unwrap_or(1)), p.flag(false));
                done.give(low);
            });
            done.give_if(is_closed, low);
            self.count_extra_probe();
            done.give_if(!probe.has_returned, probe);

            let is_low = probe.displacement.gt(0.0).real().eq(low.displacement.gt(0.0).real());
            let [lower, upper] = [is_low.select(probe.at, lower), is_low.select(upper, probe.at)];
            let (newton, cycles) = (
                probe.at - probe.displacement / probe.slope,
                self.extra_probes.get() * BISECTION_INTERVAL.recip(),
            );
            bracket.set([lower, upper]);
            at.set(
                (lower.lt(newton) & newton.lt(upper) & cycles.gt(cycles.floor()))
                    .select(newton, 0.5 * (lower + upper)),
            );
        })
    }

    /// Probes at the loose tolerance, and again at the full one if the segment fails or d is too small to trust its sign.
    fn probe(&self, at: Real<'g>) -> Probe<'g> {
        let (p, line) = (self.p, self.line);
        self.procedure.call(p, at, |at| {
            self.limit_steps(at);
            let is_loose = p.variable(p.flag(true));
            p.repeat(|done| {
                let probe = line.probe(at, is_loose.get());
                line.learn_budget_if(probe.has_returned & self.grid.is_inner(at));
                let is_small =
                    |tolerance: f64| probe.has_returned & probe.displacement.abs().lt(tolerance * line.scale);
                let endings = [Status::Done, Status::NoPulse, Status::AtEquilibrium, Status::Abandoned];
                let has_failed = !p.any(endings.map(|status| p.has(status)));
                p.when(is_loose.get() & (is_small(line.loose.tolerance()) | has_failed), || {
                    is_loose.set(p.flag(false));
                    done.repeat();
                });
                // Distant probes often graze or underflow, so a probe's doubts are kept only if it failed in f32.
                p.doubt_ending();
                p.set_doubts((has_failed & p.is_f32()).select(p.doubts(), 0.0));
                let is_flat = probe.slope.abs().lt(TANGENT_SLOPE) & at.abs().gt(NEAR_ZERO * line.scale);
                p.raise_if(
                    is_small(p.accuracy.tolerance()) & is_flat | p.has(Status::Stiff),
                    Doubt::Marginal,
                );
                (self.on_doubts)(p.doubts());
                done.give(probe);
            })
        })
    }

    fn limit_steps(&self, at: Real<'g>) {
        self.p.limit_steps(self.line.budget.get(), self.grid.is_inner(at));
    }

    fn count_extra_probe(&self) {
        let p = self.p;
        self.extra_probes.add(1.0);
        p.when(self.extra_probes.get().gt((MAX_EXTRA_PROBES * grid::density(p.settings)) as f64), || {
            (self.on_doubts)(p.real(Doubt::Marginal.code()));
            self.end.leave();
        });
    }

    /// If the free coordinate is a population, follows it from zero for one return, and reports a root if it stays at zero.
    fn inspect_zero(&self) -> Maybe<'g, FromZero<'g>> {
        let (p, line, free) = (self.p, self.line, self.line.free);
        p.attempt(|failure| {
            failure.leave_if(p.flag(!p.is_population(free)));
            self.limit_steps(line.centre);
            line.move_to(line.centre);
            p.extinguish(&p.per_state(|i| p.flag(i == free)));
            line.apply_pulse();
            p.integrate(Mode::Tangent, 1.0);
            failure.leave_if(!p.has(Status::Done));
            let (before, mut cycle) = (p.get(Field::Before.var(free)), line.cycle(1));
            let mut was_zero = before.eq(0.0);
            if p.is_log(free) {
                cycle.multiplier = Multiplier { log: before, re: p.real(1.0), im: p.real(0.0) };
                was_zero = p.get(Field::SignBefore.var(free)).eq(0.0);
            }
            let stays = p.keep(p.is_zero(free) & was_zero);
            p.when(stays, || (self.on_root)(cycle, p.flag(true)));
            FromZero { stays, rises: !stays | before.gt(0.0) }
        })
    }
}

/// The fate of a population that starts at zero. It `stays` if it remains zero, and `rises` if it does not or could invade.
#[derive(Clone, Copy)]
struct FromZero<'g> {
    stays: Flag<'g>,
    rises: Flag<'g>,
}
bundle!(FromZero { stays, rises });
