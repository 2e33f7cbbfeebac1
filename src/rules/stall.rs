//! What becomes of a segment that has run out of steps: it goes on, its pulses have ceased, or it is unclear.

use super::linear::{LARGEST_DENSE, Matrix, high_power, largest, matrix, solve};
use super::rule::Rule;
use super::writer::{Exit, STALLED, Writer};
use crate::analysis::accuracy::{Accuracy, ROUNDING_STEPS, Stepping};
use crate::analysis::attractor::general_direction;
use crate::analysis::criteria::{
    FIRST_STEPS, FOLLOWING_LIMIT, STABILITY_LIMIT, STIFF_STEPS, STIFFNESS_RATIO,
};
use crate::compiler::Kind;
use crate::engine::{SEGMENT, SUCCESSOR};
use crate::expr::{Expr, Var};
use crate::job::Settings;
use crate::record::{Doubt, Field, NEVER, Status};

/// A segment with an end in sight goes on unjudged for so many steps: to a given time, and to a timed pulse.
const STEPS_TO_A_TIME: f64 = 1_048_576.0;
const STEPS_TO_A_PULSE: f64 = 16_384.0;
/// A state that has hardly moved for so many steps, and is not plainly at rest, is for the host to judge.
const MOTIONLESS_STEPS: f64 = 2048.0;
/// Hardly, here, is this many tolerances in a step.
const MOTIONLESS: f64 = 10.0;
/// The 4,096th power of a step's map shows a decay that is thousands of times slower than the fastest.
const STABILITY_SQUARINGS: usize = 12;
const CLEAR_DECAY: f64 = -1e-3;
/// The 32nd power's size is near enough to tell a stiff step from a free one.
const STIFFNESS_SQUARINGS: usize = 5;
/// The power method's iterations: those that find the fastest mode, and as many that measure it.
const POWER_ITERATIONS: usize = 4;

/// Defines the rule. Where the pulses have ceased, it sets `is_at_rest`.
pub fn define(writer: &Writer, is_at_rest: Option<Var>) {
    writer.define(STALLED, |rule| {
        let then = rule.get(SUCCESSOR);
        if rule.system.needs.until {
            return go_on_to_a_time(rule, writer.settings, writer.accuracy);
        }
        // Without patience, a segment was meant to end when its steps did.
        let spent = rule.get(Field::StepBudget);
        rule.when(spent.equals(0.0), |rule| rule.go_to_chosen(then));

        let cease = |rule: &mut Rule<'_>, at_rest: bool| {
            rule.set(Field::Status, Status::NoPulse.code());
            rule.when(rule.has_doubt(Doubt::Rounding), |rule| rule.set(Field::Doubt, Doubt::None.code()));
            if let Some(is_at_rest) = is_at_rest {
                rule.set(is_at_rest, rule.truth(at_rest));
            }
        };
        let is_open_ended = next_section_time(rule).greater(0.5 * NEVER);
        let patience = rule.get(Field::PatienceLimit).min(writer.settings.step_limit());
        // A search's start needs no reason for going nowhere.
        let is_impatient = rule.get(Field::PatienceLimit).less(writer.settings.patience_limit());
        rule.when(is_open_ended, |rule| {
            if rule.system.is_timed {
                cease(rule, false);
                return rule.go_to_chosen(then);
            }
            let flow = LinearFlow::new(rule, writer.accuracy);
            if rule.system.is_autonomous() {
                rule.when(flow.is_at_rest(rule, writer.accuracy), |rule| {
                    cease(rule, true);
                    rule.go_to_chosen(then);
                });
                rule.go_to_if(
                    flow.is_motionless(writer.accuracy).and(spent.at_least(MOTIONLESS_STEPS)),
                    Exit::Unclear,
                );
            }
            // One that hardly moves may be at rest, which only the host can tell from stiff.
            let may_rest = rule.truth(rule.system.is_autonomous()).and(flow.is_motionless(writer.accuracy));
            leave_if_stiff(rule, writer.accuracy, (!is_impatient).and(!may_rest));
            let is_implicit = rule.truth(writer.accuracy.stepping == Stepping::Implicit);
            rule.when(
                spent.at_least(patience).and(is_impatient.or(is_implicit).or(flow.steps_freely(rule))),
                |rule| {
                    cease(rule, false);
                    rule.go_to_chosen(then);
                },
            );
        });
        let is_long = next_section_time(rule).greater(STIFF_STEPS * rule.get(Field::Step));
        leave_if_stiff(rule, writer.accuracy, (!is_open_ended).and(is_long).and(!is_impatient));
        let limit = is_open_ended.select(patience, STEPS_TO_A_PULSE.min(writer.settings.step_limit()));
        rule.go_to_if(spent.at_least(limit), Exit::Unclear);
        let allowed = (2.0 * spent).min(limit);
        let piles_up = writer.accuracy.rounding_doubt(f64::INFINITY);
        rule.raise_if(allowed.greater(ROUNDING_STEPS), piles_up);
        rule.set(Field::StepBudget, allowed);
        resume(rule, allowed - spent);
    });
}

fn resume<'g>(rule: &mut Rule<'g>, steps: Expr<'g>) {
    rule.set(Field::StepsLeft, steps);
    rule.set(Field::Status, Status::Running.code());
    rule.go_to_chosen(rule.get(SEGMENT));
}

fn go_on_to_a_time(rule: &mut Rule, settings: &Settings, accuracy: Accuracy) {
    let limit = settings.step_limit().min(if accuracy.is_redone { ROUNDING_STEPS } else { STEPS_TO_A_TIME });
    let (spent, time) = (rule.get(Field::Steps), rule.get(Field::Time));
    let share_done = (time / (time + rule.wait(0))).max(rule.get(Field::Count) / rule.get(Field::Goal));
    leave_if_stiff(rule, accuracy, spent.greater(share_done * (spent + STIFF_STEPS)));
    let is_early = spent.less(FIRST_STEPS.min(limit));
    rule.go_to_if(!spent.less(share_done.min(1.0) * limit).or(is_early), Exit::Unclear);
    let allowed = if accuracy.stepping.watches() { (8.0 * spent).min(limit) } else { rule.number(limit) };
    resume(rule, allowed - spent);
}

/// Leaves if stability limits the steps, as the power method on the Jacobian shows.
fn leave_if_stiff<'g>(rule: &mut Rule<'g>, accuracy: Accuracy, would_pay: Expr<'g>) {
    if accuracy.stepping != Stepping::UntilStiff {
        return;
    }
    let (states, step) = (rule.system.layout.states, rule.get(Field::Step));
    let mut vector: Vec<Expr> =
        (0..states).map(|i| rule.is_free(i) * rule.scale(i) * general_direction(i)).collect();
    let mut growth = rule.number(1.0);
    for iteration in 0..2 * POWER_ITERATIONS {
        let image = rule.derive_along(&rule.system.exact.flow, &vector);
        let size =
            largest(rule.graph, (0..states).map(|i| rule.is_free(i).select(image[i] / rule.scale(i), 0.0)));
        vector = (0..states)
            .map(|i| rule.is_free(i).and(size.greater(0.0)).select(image[i] / size, 0.0))
            .collect();
        if iteration >= POWER_ITERATIONS {
            growth = growth * (size * step);
        }
    }
    let rates = rule.evaluate(&rule.system.exact.flow);
    let movement = (0..states).map(|i| rule.is_free(i).select(rates[i] * step / rule.scale(i), 0.0));
    let limit = stiff_step(largest(rule.graph, movement));
    rule.go_to_if(would_pay.and(growth.ln().greater(POWER_ITERATIONS as f64 * limit.ln())), Exit::Stiff);
}

/// The fastest rate times the step, above which that rate limits a step in which the states move so far.
fn stiff_step(movement: Expr<'_>) -> Expr<'_> {
    (STIFFNESS_RATIO * movement).max(FOLLOWING_LIMIT).min(STABILITY_LIMIT)
}

/// The time until a counted pulse is next due.
fn next_section_time<'g>(rule: &Rule<'g>) -> Expr<'g> {
    rule.system.section_clocks().map(|clock| rule.wait(clock)).fold(rule.number(NEVER), Expr::min)
}

/// The flow over one step, with each coordinate on its own scale.
struct LinearFlow<'g> {
    gone: Vec<Expr<'g>>,
    /// Zero for those that are gone or passive.
    movement: Vec<Expr<'g>>,
    /// None for a large model.
    jacobian: Option<Matrix<'g>>,
}

impl<'g> LinearFlow<'g> {
    /// For an implicit method, whose steps grow without end at rest, over one that an explicit method could take.
    fn new(rule: &Rule<'g>, accuracy: Accuracy) -> Self {
        let (system, mut step, gone) = (rule.system, rule.get(Field::Step), rule.gone());
        let (states, rates) = (system.layout.states, rule.evaluate(&system.exact.flow));
        let jacobian = (states <= LARGEST_DENSE).then(|| {
            let columns: Matrix = (0..states).map(|column| rule.derive(&system.exact.flow, column)).collect();
            let scaled =
                matrix(states, |row, column| columns[column][row] * (rule.scale(column) / rule.scale(row)));
            if accuracy.stepping == Stepping::Implicit {
                step = step.min(STABILITY_LIMIT / largest(rule.graph, scaled.concat()));
            }
            matrix(states, |row, column| scaled[row][column] * step)
        });
        let movement = |i: usize| rule.is_free(i).and(!gone[i]).select(rates[i] * step / rule.scale(i), 0.0);
        Self { movement: (0..states).map(movement).collect(), gone, jacobian }
    }

    fn is_motionless(&self, accuracy: Accuracy) -> Expr<'g> {
        largest(self.gone[0].graph, self.movement.clone()).less(MOTIONLESS * accuracy.tolerance())
    }

    /// Whether it is plainly not stability that limits the steps.
    fn steps_freely(&self, rule: &Rule<'g>) -> Expr<'g> {
        let Some(jacobian) = &self.jacobian else { return rule.truth(false) };
        let limit = stiff_step(largest(rule.graph, self.movement.clone()));
        high_power(jacobian, STIFFNESS_SQUARINGS).1.less(limit.ln())
    }

    /// Whether the state is within its tolerance of a stable equilibrium that lies well short of every guard.
    fn is_at_rest(&self, rule: &Rule<'g>, accuracy: Accuracy) -> Expr<'g> {
        let Some(jacobian) = &self.jacobian else { return rule.truth(false) };
        let (graph, system, states) = (rule.graph, rule.system, jacobian.len());
        let unit = |row: usize, column: usize| rule.truth(row == column);
        // A coordinate that is left out decays by itself.
        let among = |counts: &dyn Fn(usize) -> Expr<'g>| {
            matrix(states, |row, column| {
                counts(row).and(counts(column)).select(jacobian[row][column], -unit(row, column))
            })
        };
        let moving = among(&|i| rule.is_free(i).and(!self.gone[i]));
        let offset = solve(&moving, &self.movement.iter().map(|&entry| vec![entry]).collect());
        let is_near = largest(graph, offset.concat()).less(accuracy.tolerance());

        // The trapezoidal rule's map contracts exactly if the flow is stable.
        let live = among(&|i| rule.is_free(i).and(!self.gone[i].and(rule.truth(rule.is_log(i)))));
        let [implicit, explicit] =
            [-0.5, 0.5].map(|half| matrix(states, |i, j| unit(i, j) + half * live[i][j]));
        let is_stable = high_power(&solve(&implicit, &explicit), STABILITY_SQUARINGS).1.less(CLEAR_DECAY);

        let in_the_limit = |var: Var| {
            let i = (Field::Z.contains(var)).then_some(var.index)?;
            let zero = if system.coordinates[i].kind == Kind::Log { -NEVER } else { 0.0 };
            Some(self.gone[i].select(zero, rule.coordinate(i)))
        };
        let guards = rule.at_state(&rule.symbolic(&system.exact.guards), in_the_limit);
        let (values, sizes) = guards.split_at(system.layout.guards);
        let is_short =
            |j: usize| (rule.get(Field::Side.var(j)) * values[j]).greater(accuracy.repetition() * sizes[j]);

        // Two dying populations may still steer each other through their ratio.
        let dying = graph.sum((0..states).map(|i| self.gone[i].and(!rule.is_pinned(i))));
        let steer = rule.truth(!system.exact.divisors.outputs.is_empty()).and(dying.greater(1.0));
        graph.all([is_near, is_stable, !steer].into_iter().chain((0..values.len()).map(is_short)))
    }
}
