//! Orbits of a small model: Newton's method from the same starts as the host takes, one after another.

use std::f64::consts::PI;

use super::census::Census;
use super::cycle::{CycleSearch, Routes};
use super::newton;
use super::rule::Rule;
use super::state::Snapshot;
use super::writer::{Exit, START, SegmentCall, Writer};
use crate::analysis::attractor::general_direction;
use crate::analysis::criteria::{LOG_DEPTH, LOG_SPREAD, STRIDES, WIDEST_RADIUS};
use crate::analysis::orbits::{extinction_sets, scattered_draws};
use crate::engine::StageId;
use crate::expr::{Expr, Var};
use crate::record::{Field, Mode, NEVER, Status};

/// The starts are tables in a rule, which must not grow without bound.
const MOST_DRAWS: usize = 512;

struct Scatter<'a, 'g> {
    writer: &'a Writer<'g>,
    search: CycleSearch,
    census: Census,
    /// The number of the next start: those on the trajectory, then the scattered ones, then the extinct sets.
    start: Var,
    /// The trajectory at its first pulse, or at time zero if it has none; and at its latest.
    first: Snapshot,
    latest: Snapshot,
    has_pulsed: Var,
    /// The range of each coordinate on the trajectory, and its last size there.
    ranges: Vec<[Var; 3]>,
    draws: Vec<Vec<f64>>,
    extinct_sets: Vec<Vec<usize>>,
    /// The segments along the trajectory and onto the section, and the stage that chooses a start.
    along: SegmentCall,
    onto_section: SegmentCall,
    next: StageId,
}

/// None if the model or the search is too large.
pub fn define(writer: &Writer) -> Option<Census> {
    let system = writer.system;
    let draws = scattered_draws(system, writer.settings);
    if newton::is_large(system) || draws.len() > MOST_DRAWS {
        return None;
    }
    let [on_trajectory, on_section, found, next] = writer.declare();
    let search = CycleSearch::new(writer, false);
    newton::define(writer, &search, Routes { found, lost: next, flipped: next });
    let [start, has_pulsed] = writer.variables();
    let scatter = Scatter {
        writer,
        census: Census::define(writer, search.cycle, search.period, next),
        search,
        start,
        first: Snapshot::new(writer),
        latest: Snapshot::new(writer),
        has_pulsed,
        ranges: (0..system.layout.states).map(|_| writer.variables()).collect(),
        draws,
        extinct_sets: extinction_sets(system, |i| system.can_ever_die(i)),
        // The trajectory gives the starts their patience, and a tangent may need more steps.
        along: writer.segment(if system.is_timed { Mode::Plain } else { Mode::Tangent }, on_trajectory),
        onto_section: writer.segment(Mode::Plain, on_section),
        next,
    };
    writer.define(START, |rule| scatter.begin(rule));
    writer.define(on_trajectory, |rule| scatter.start_on_trajectory(rule));
    writer.define(next, |rule| scatter.choose_start(rule));
    writer.define(on_section, |rule| {
        rule.go_to_if(!rule.has_status(Status::Done), next);
        scatter.solve(rule);
    });
    writer.define(found, |rule| {
        for invasion in rule.get_all(&scatter.search.invasions) {
            scatter.search.cycle.include_growth(rule, invasion);
        }
        rule.go_to(scatter.census.consider);
    });
    Some(scatter.census)
}

const ON_TRAJECTORY: f64 = (STRIDES.len() + 1) as f64;

impl<'g> Scatter<'_, 'g> {
    fn begin(&self, rule: &mut Rule<'g>) {
        rule.leave_if_doubted(self.writer.accuracy);
        self.search.period.check(rule);
        rule.go_to_if(!self.search.period.allows_cycles(rule), Exit::Unclear);
        self.census.reset(rule);
        rule.restart(self.writer.settings);
        rule.clear(&[self.start, self.has_pulsed, self.census.is_boundary]);
        self.keep_as_first(rule);
        self.widen_ranges(rule);
        self.follow_trajectory(rule, rule.number(1.0));
    }

    fn follow_trajectory(&self, rule: &mut Rule<'g>, pulses: Expr<'g>) {
        if !rule.system.is_timed {
            let direction = (0..rule.system.layout.states).map(|i| rule.number(general_direction(i)));
            rule.set_tangent(direction.collect(), 0.0);
        }
        rule.integrate(self.along, pulses);
    }

    fn keep_as_first(&self, rule: &mut Rule<'g>) {
        self.first.save(rule);
        for &[least, most, _] in &self.ranges {
            rule.set(least, NEVER);
            rule.set(most, -NEVER);
        }
    }

    fn widen_ranges(&self, rule: &mut Rule<'g>) {
        for (i, &[least, most, size]) in self.ranges.iter().enumerate() {
            let here = rule.is_pinned(i).select(0.0, rule.coordinate(i));
            rule.set(least, rule.get(least).min(here));
            rule.set(most, rule.get(most).max(here));
            rule.set(size, rule.scale(i));
        }
    }

    fn start_on_trajectory(&self, rule: &mut Rule<'g>) {
        rule.when(!rule.has_status(Status::Done), |rule| {
            self.census.raise(rule, rule.doubt_of_ending(self.writer.accuracy));
            rule.set(self.start, ON_TRAJECTORY);
            rule.go_to(self.next);
        });
        rule.when(!rule.get(self.has_pulsed), |rule| self.keep_as_first(rule));
        rule.set(self.has_pulsed, 1.0);
        rule.add(self.start, 1.0);
        self.widen_ranges(rule);
        self.latest.save(rule);
        rule.shorten_patience(self.writer.settings);
        self.solve(rule);
    }

    fn solve(&self, rule: &mut Rule<'g>) {
        let order =
            rule.get(self.census.is_boundary).select(1.0, self.writer.settings.order.unwrap_or(1) as f64);
        self.search.begin(rule, order, WIDEST_RADIUS, rule.truth(false));
    }

    fn choose_start(&self, rule: &mut Rule<'g>) {
        let start = rule.get(self.start);
        let (draw, set) = (start - ON_TRAJECTORY, start - (ON_TRAJECTORY + self.draws.len() as f64));
        self.census.finish_if(rule, set.at_least(self.extinct_sets.len() as f64), self.writer);
        rule.set(Field::Doubt, 0.0);
        rule.when(draw.less(0.0), |rule| {
            self.latest.restore(rule);
            rule.set(Field::PatienceLimit, self.writer.settings.patience_limit());
            self.follow_trajectory(rule, rule.pick(start - 1.0, STRIDES.map(|stride| stride as f64)));
        });
        rule.add(self.start, 1.0);
        self.first.restore(rule);
        rule.when(rule.get(self.has_pulsed), |rule| {
            rule.copy(&[Field::StepBudget.var(0)], &[self.latest.of(Field::StepBudget.var(0))])
        });
        rule.shorten_patience(self.writer.settings);
        let is_boundary = set.at_least(0.0);
        rule.set(self.census.is_boundary, is_boundary);
        rule.when(!is_boundary, |rule| self.scatter(rule, draw));
        rule.when(is_boundary, |rule| self.extinguish(rule, set));

        // Any state will do at a timed pulse; one that has been moved must first go on to a guard.
        let is_timed = rule.truth(rule.system.is_timed);
        rule.when(is_timed.and(rule.get(self.has_pulsed)), |rule| self.solve(rule));
        for j in 0..rule.system.layout.guards {
            rule.set(Field::Side.var(j), -1.0);
        }
        rule.integrate(self.onto_section, 1.0);
    }

    fn scatter(&self, rule: &mut Rule<'g>, draw: Expr<'g>) {
        for (k, i) in rule.system.active_coordinates().enumerate() {
            let offset = rule.pick(draw, self.draws.iter().map(|draws| draws[k]));
            let [least, most, size] = self.ranges[i].map(|var| rule.get(var));
            if rule.is_log(i) {
                rule.set(Field::Sign.var(i), rule.is_pinned(i).select(1.0, rule.get(Field::Sign.var(i))));
                rule.set(Field::Y.var(i), 0.5 * (least.max(most - LOG_DEPTH) + most) + LOG_SPREAD * offset);
            } else if rule.system.coordinates[i].is_angle {
                rule.set(Field::Y.var(i), most + PI * offset);
            } else {
                rule.set(Field::Y.var(i), 0.5 * (least + most) + offset * (0.5 * (most - least) + size));
            }
        }
    }

    /// A population that some pulse would raise again at this point is left as it is.
    fn extinguish(&self, rule: &mut Rule<'g>, set: Expr<'g>) {
        let dies = |i: usize| {
            let is_member = rule.pick(set, self.extinct_sets.iter().map(|set| f64::from(set.contains(&i))));
            is_member.and(rule.truth(!rule.is_log(i)).or(rule.can_die(i)))
        };
        let dying: Vec<Expr> = (0..rule.system.layout.states).map(dies).collect();
        rule.go_to_if(!rule.graph.any(dying.clone()), self.next);
        for (i, dies) in dying.into_iter().enumerate() {
            rule.when(dies, |rule| rule.extinguish(i));
        }
    }
}
