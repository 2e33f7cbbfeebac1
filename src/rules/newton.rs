//! Newton's method for a cycle of a small model, with one segment for each column of the Jacobian.

use super::cycle::{CycleSearch, Routes};
use super::linear::{Dominant, LARGEST_DENSE, LOG_OF_ZERO, Matrix, largest, logarithm, matrix, solve};
use super::rule::Rule;
use super::writer::{Exit, SegmentCall, Writer};
use crate::analysis::criteria::*;
use crate::compiler::{Kind, System};
use crate::expr::{Expr, Float, Var};
use crate::record::{Doubt, Field, Mode, NEVER, Status};

/// Keeps a population that no longer affects itself from making the matrix singular.
const REGULARISATION: f64 = 1e-9;
/// The Jacobian's size is capped at this many e-folds, so that its square stays in range.
const MOST_GROWTH: f64 = 30.0;
/// Stands for a step so long that any other is shorter.
const NO_STEP: f64 = 1e30;
/// Noise is taken to move a root by no more than this.
const MOST_BLUR: f64 = 2e-3;
/// From these orders on, in one dimension and in more, a cycle may be so sharply bent that f32's noise moves its multiplier.
const LEAST_BENT_ORDERS: [f64; 2] = [7.0, 3.0];
/// It is doubted if so many noises would move the logarithm by this share of itself, or of a tenth.
const NOISES: f64 = 10.0;
const MOST_LOG_ERROR: f64 = 0.01;

/// What is solved for.
#[derive(Clone, Copy)]
enum Unknown {
    Coordinate(usize),
    /// Where pulses can fall at any phase of a forcing.
    Time,
}

/// The dimension of the map from one section pulse to the next.
pub fn dimension(system: &System) -> usize {
    unknowns(system).len() - usize::from(!system.is_timed && system.fixed_by_pulse.is_none())
}

/// The map does not vary in a coordinate that the pulse fixes, which saves that direction's segment.
fn unknowns(system: &System) -> Vec<Unknown> {
    let coordinates = system.active_coordinates().filter(|&i| Some(i) != system.fixed_by_pulse);
    let has_time = !system.is_autonomous() && !system.is_timed;
    coordinates.map(Unknown::Coordinate).chain(has_time.then_some(Unknown::Time)).collect()
}

/// Whether a model has too many unknowns for a device to hold their Jacobian.
pub fn is_large(system: &System) -> bool {
    unknowns(system).len() > LARGEST_DENSE
}

struct Newton<'a, 'g> {
    writer: &'a Writer<'g>,
    search: &'a CycleSearch,
    routes: Routes,
    unknowns: Vec<Unknown>,
    segment: SegmentCall,
    /// The column in hand; then each column's direction, and its growth.
    column: Var,
    images: Vec<Vec<Var>>,
    growths: Vec<Var>,

    travel: Var,
    stalls: Var,
    previous_size: Var,
    /// For each logarithm that has been pinned on the way, the rate at which it was falling; else zero.
    falls: Vec<Var>,
}

/// Defines the search's `iterate`.
pub fn define(writer: &Writer, search: &CycleSearch, routes: Routes) {
    let unknowns = unknowns(writer.system);
    let [after_column, after_columns] = writer.declare();
    let [column, travel, stalls, previous_size] = writer.variables();
    let newton = Newton {
        writer,
        search,
        routes,
        segment: writer.segment(Mode::Tangent, after_column),
        column,
        images: unknowns.iter().map(|_| writer.array(unknowns.len())).collect(),
        growths: writer.array(unknowns.len()),
        unknowns,
        travel,
        stalls,
        previous_size,
        falls: writer.array(writer.system.layout.logs),
    };
    writer.define(search.iterate, |rule| {
        rule.when(rule.get(search.iterations).equals(0.0), |rule| {
            rule.clear(&[travel, stalls]);
            rule.clear(&newton.falls);
            rule.set(previous_size, NO_STEP);
        });
        search.count_iteration(rule, NEWTON_ITERATIONS, routes);
        newton.take_column(rule, newton.next_column(rule, rule.number(-1.0)));
    });
    writer.define(after_column, |rule| {
        rule.go_to_if(!rule.has_status(Status::Done), routes.lost);
        newton.keep_column(rule);
        let next = newton.next_column(rule, rule.get(column));
        rule.go_to_if(next.at_least(newton.unknowns.len() as f64), after_columns);
        newton.take_column(rule, next);
    });
    writer.define(after_columns, |rule| newton.step(rule));
}

impl<'g> Newton<'_, 'g> {
    /// False for a population that is pinned in the guess.
    fn is_live(&self, rule: &Rule<'g>, unknown: Unknown) -> Expr<'g> {
        match unknown {
            Unknown::Coordinate(i) if rule.is_log(i) => {
                !rule.get(self.search.guess.of(Field::Sign.var(i))).equals(0.0)
            }
            _ => rule.truth(true),
        }
    }

    fn next_column(&self, rule: &Rule<'g>, after: Expr<'g>) -> Expr<'g> {
        let none = rule.number(self.unknowns.len() as f64);
        self.unknowns.iter().enumerate().rfold(none, |later, (k, &unknown)| {
            after.less(k as f64).and(self.is_live(rule, unknown)).select(k as f64, later)
        })
    }

    /// With no live unknown there is no column, and the segment only shows where the guess leads.
    fn take_column(&self, rule: &mut Rule<'g>, column: Expr<'g>) {
        self.search.start_from_guess(rule);
        let is_none = column.at_least(self.unknowns.len() as f64);
        let (mut direction, mut time_shift) = (vec![is_none; rule.system.layout.states], rule.number(0.0));
        for (k, unknown) in self.unknowns.iter().enumerate() {
            match *unknown {
                Unknown::Coordinate(i) => direction[i] = is_none + column.equals(k as f64),
                Unknown::Time => time_shift = column.equals(k as f64),
            }
        }
        rule.set(self.column, column);
        rule.set_tangent(direction, time_shift);
        rule.integrate(self.segment, rule.get(self.search.order));
    }

    fn keep_column(&self, rule: &mut Rule<'g>) {
        let component = |unknown: &Unknown| match *unknown {
            Unknown::Coordinate(i) => rule.tangent()[i],
            Unknown::Time => Field::Shift.var(0),
        };
        let image: Vec<Var> = self.unknowns.iter().map(component).collect();
        for k in 0..self.unknowns.len() {
            rule.when(rule.get(self.column).equals(k as f64), |rule| {
                rule.copy(&self.images[k], &image);
                rule.set(self.growths[k], rule.get(Field::LogNorm));
            });
        }
    }

    /// The Jacobian is the matrix times the exponential of the number.
    fn jacobian(&self, rule: &Rule<'g>, live: &[Expr<'g>], scales: &[Expr<'g>]) -> (Matrix<'g>, Expr<'g>) {
        let growths: Vec<Expr> =
            (0..live.len()).map(|k| live[k].select(rule.get(self.growths[k]), LOG_OF_ZERO)).collect();
        let growth = growths.iter().copied().fold(rule.number(LOG_OF_ZERO), Expr::max);
        let entry = |row: usize, column: usize| {
            let weight = (growths[column] - growth).exp() * scales[column];
            live[row].and(live[column]).select(rule.get(self.images[column][row]) * weight / scales[row], 0.0)
        };
        (matrix(live.len(), entry), growth)
    }

    /// Keeps the leading multiplier within the unknowns, and says whether that is clear.
    fn keep_multiplier(
        &self,
        rule: &mut Rule<'g>,
        shape: &Matrix<'g>,
        growth: Expr<'g>,
        live: &[Expr<'g>],
    ) -> Expr<'g> {
        // At a guard the flow's own direction maps to nothing, which is no multiplier.
        let trivial = !rule.system.is_timed && rule.system.fixed_by_pulse.is_none();
        let leading = match shape.len() {
            0 => Dominant::real(rule.number(0.0)),
            2 if trivial => Dominant::real(shape[0][0] + shape[1][1]),
            _ => Dominant::of(shape),
        };
        let has_any = rule.graph.sum(live.iter().copied()).greater(rule.truth(trivial));
        let log = has_any.select(logarithm(leading.modulus()) + growth, LOG_OF_ZERO);
        self.search.cycle.set_multiplier(rule, log, leading);
        leading.is_sure(log, self.writer.accuracy.noise()).or(!has_any)
    }

    /// The record is at the end of the last column's segment.
    fn step(&self, rule: &mut Rule<'g>) {
        let (search, graph, accuracy) = (self.search, rule.graph, self.writer.accuracy);
        let revived =
            self.falls.iter().enumerate().map(|(i, &fall)| rule.get(fall).less(0.0).and(!rule.is_pinned(i)));
        rule.go_to_if(graph.any(revived), self.routes.lost);
        search.check_signs_and_phase(rule, self.routes);
        let can_die: Vec<Expr> = (0..rule.system.layout.logs).map(|i| rule.can_die(i)).collect();
        let end = search.turn_back(rule);
        if let Some(i) = rule.system.fixed_by_pulse {
            let moved =
                (end.coordinates[i] - rule.coordinate(i)).abs().greater(accuracy.tolerance() * rule.scale(i));
            rule.set(Field::Y.var(i), end.coordinates[i]);
            rule.when(moved.and(!rule.is_pinned(i)), |rule| search.iterate_from_here(rule));
        }

        let live: Vec<Expr> = self.unknowns.iter().map(|&unknown| self.is_live(rule, unknown)).collect();
        let measure = |(unknown, live): (&Unknown, &Expr<'g>)| match *unknown {
            Unknown::Coordinate(i) => {
                (rule.scale(i), live.select((end.coordinates[i] - rule.coordinate(i)) / rule.scale(i), 0.0))
            }
            Unknown::Time => (search.period.get(rule), end.phase),
        };
        let (scales, residual): (Vec<Expr>, Vec<Expr>) = self.unknowns.iter().zip(&live).map(measure).unzip();
        let (shape, growth) = self.jacobian(rule, &live, &scales);
        let previous_log = rule.get(search.cycle.log);
        let is_clear = self.keep_multiplier(rule, &shape, growth, &live);
        let is_first = rule.get(search.first_log).equals(NEVER);
        let log = is_first.select(rule.get(search.cycle.log), rule.get(search.first_log));
        rule.set(search.first_log, log);
        rule.go_to_if(search.must_attract(rule).and(log.greater(REPELLING)), self.routes.lost);

        let size_of_map = growth.min(MOST_GROWTH).exp();
        let less_map = |row: usize, column: usize| {
            let unit = rule.truth(row == column);
            (unit - shape[row][column] * size_of_map) + unit * REGULARISATION
        };
        let step = solve(&matrix(live.len(), less_map), &residual.iter().map(|&entry| vec![entry]).collect())
            .concat();
        self.pin_runaway(rule, &step, &residual, &can_die);
        // A step would slide along a family of cycles, or to the centre of tori, and off the trajectory's own.
        let is_neutral = rule
            .get(search.cycle.log)
            .abs()
            .less(NEUTRAL_MULTIPLIER * accuracy.tolerance())
            .and(rule.get(search.cycle.re).greater(-1.0));
        rule.go_to_if(search.must_attract(rule).and(is_neutral), self.routes.lost);

        let size = largest(graph, step.clone());
        rule.go_to_if(!size.less(NO_STEP), self.routes.lost);
        let is_noise =
            size.less(NOISY_STEP).and(largest(graph, residual).less(NOISY_RESIDUAL * accuracy.tolerance()));
        let previous = rule.get(self.previous_size);
        let least_order = LEAST_BENT_ORDERS[usize::from(dimension(rule.system) > 1)];
        let may_be_bent =
            rule.truth(accuracy.float == Float::F32).and(rule.get(search.order).at_least(least_order));
        let has_converged =
            size.less(accuracy.tolerance()).or(is_noise).and((!may_be_bent).or(previous.less(NO_STEP)));
        rule.add(self.stalls, size.greater(STALLED_RATIO * previous).and(size.less(STALLED_STEP)));
        rule.go_to_if(
            rule.get(self.stalls).greater(MOST_STALLS as f64).and(!has_converged),
            self.routes.lost,
        );
        rule.set(self.previous_size, size);

        let drifts = rule.get(search.lets_drift).and(log.greater(SLOW_CONTRACTION));
        let share = STRIDE / size.max(STRIDE);
        let travel = self.take_step(
            rule,
            &step.iter().map(|&entry| entry * share).collect::<Vec<_>>(),
            &scales,
            drifts,
        );
        rule.add(self.travel, travel);
        let stretches = search.must_attract(rule).and(log.greater(STRETCHING));
        let radius = stretches.select(STRETCHING, rule.get(search.radius));
        rule.go_to_if(rule.get(self.travel).greater(radius), self.routes.lost);
        end.lend_scales(rule);
        // Near a multiplier of 1 noise moves the root far. Just before a flip, twice the true order has one.
        let gap = (1.0 - rule.get(search.cycle.re) * rule.get(search.cycle.log).min(0.0).exp()).abs();
        let blur = (accuracy.tolerance() / gap.max(accuracy.tolerance())).min(MOST_BLUR);
        rule.when(!has_converged, |rule| {
            search.allow_for(rule, blur);
            search.iterate_from_here(rule)
        });

        // A population still far from its limiting rate may yet settle above zero.
        let is_saturated = |(i, &fall): (usize, &Var)| {
            let fall = rule.get(fall);
            fall.equals(0.0).or((fall - end.coordinates[i]).abs().less(SATURATED_SHARE * fall.abs()))
        };
        let is_sure =
            rule.get(search.lets_drift).or(graph.all(self.falls.iter().enumerate().map(is_saturated)));
        rule.go_to_if(search.must_attract(rule).and(!is_sure), self.routes.lost);
        rule.go_to_if(!is_clear, Exit::Unclear);
        // The last two guesses show how fast the multiplier changes.
        let (log, noise) = (rule.get(search.cycle.log), size.max(NOISES * accuracy.noise()));
        let error = (log - previous_log).abs() * noise / previous.max(noise);
        rule.raise_if(may_be_bent.and(error.greater(MOST_LOG_ERROR * log.abs().max(0.1))), Doubt::Rounding);
        search.accept(rule, &end, size.max(blur), self.routes);
    }

    /// Pins the falling population that the step would move farthest, if that is very far, and begins again.
    fn pin_runaway(
        &self,
        rule: &mut Rule<'g>,
        step: &[Expr<'g>],
        residual: &[Expr<'g>],
        can_die: &[Expr<'g>],
    ) {
        let mortal = self.unknowns.iter().enumerate().filter_map(|(k, unknown)| match *unknown {
            Unknown::Coordinate(i) if rule.is_log(i) => Some((k, i)),
            _ => None,
        });
        let reach = |(k, i): (usize, usize)| {
            (k, i, can_die[i].and(residual[k].less(0.0)).select((step[k] * rule.scale(i)).abs(), 0.0))
        };
        let reaches: Vec<(usize, usize, Expr)> = mortal.map(reach).collect();
        let farthest = largest(rule.graph, reaches.iter().map(|&(_, _, reach)| reach));
        rule.when(farthest.greater(RUNAWAY_STEP), |rule| {
            for (k, i, reach) in reaches {
                rule.when(reach.equals(farthest), |rule| {
                    rule.set(self.falls[i], residual[k] * rule.scale(i));
                    rule.extinguish(i);
                });
            }
            rule.set(self.previous_size, NO_STEP);
            self.search.iterate_from_here(rule);
        });
    }

    /// Moves the trajectory, and returns how far that counts as.
    fn take_step(
        &self,
        rule: &mut Rule<'g>,
        step: &[Expr<'g>],
        scales: &[Expr<'g>],
        drifts: Expr<'g>,
    ) -> Expr<'g> {
        let mut travel = rule.number(0.0);
        for ((unknown, &step), &scale) in self.unknowns.iter().zip(step).zip(scales) {
            let Unknown::Coordinate(i) = *unknown else {
                rule.add(Field::TimeLo, step * scale);
                for (clock, interval) in rule.evaluate(&rule.system.exact.intervals).into_iter().enumerate() {
                    rule.add(Field::Wait.var(clock), -(step * scale));
                    // A switch's branch follows from its clock, which must therefore stay in step with the time.
                    let turns = rule.wait(clock) / interval;
                    let is_out =
                        (turns - 0.5).abs().greater(0.5 + IN_PHASE).and(rule.wait(clock).less(0.5 * NEVER));
                    let is_wound = rule.truth(rule.system.clocks[clock].is_switch).and(is_out);
                    rule.add(Field::Wait.var(clock), is_wound.select(-turns.floor() * interval, 0.0));
                }
                travel = travel.max(step.abs());
                continue;
            };
            let (kind, before) = (rule.system.coordinates[i].kind, rule.coordinate(i));
            let after = before + step * scale;
            let floor = (VANISHED_SHARE * before.abs())
                .max(self.writer.accuracy.noise() * scale)
                .max(self.writer.accuracy.float.tiny());
            let vanishes = rule.truth(kind == Kind::Vanishing).and(after.abs().less(floor));
            rule.set(Field::Y.var(i), vanishes.select(0.0, after));
            let is_light = vanishes.or(drifts.and(rule.truth(kind != Kind::Plain)));
            travel = travel.max(is_light.select(DRIFT_WEIGHT, 1.0) * step.abs());
        }
        travel
    }
}
