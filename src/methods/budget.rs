//! The step budget, and the rule that escalates it.
//!
//! A segment has a budget of steps for each section pulse or, if it has a *deadline* (an end time), for the whole way there.
//! A *stall* occurs when the budget is spent. The rule then takes the first of these cases that applies:
//!
//! 1. The state is at a stable equilibrium, so the segment ends.
//! 2. The steps are stiffness-limited and many remain, so the implicit method takes over.
//! 3. The budget has reached its limit, or the *pace* (the progress per step) shows that it will, so the segment ends.
//! 4. The budget doubles, and the trajectory keeps it for its later pulses.

use super::accuracy::Stepping;
use super::flow;
use super::point::Point;
use crate::engine::Exit;
use crate::expr::{Flag, Real, Truth, Value};
use crate::language::bundle;
use crate::record::{Doubt, Field, NEVER, Status};

/// The implicit method costs more, so it takes over only if more than this many explicit steps may remain.
const STIFF_STEPS: f64 = 1536.0;
/// If the tangent's log norm has changed by less than this per step, the steps count as spent on a fast decay.
const DECAY_PER_STEP: f64 = -0.05;
/// A state that moves by less than this many tolerances in a step may be at an equilibrium that only the host recognises.
const MOTIONLESS: f64 = 10.0;
/// A point that may be at an unrecognised equilibrium is sent to host analysis once it has spent this many steps.
const MOTIONLESS_STEPS: f64 = 2048.0;
/// A segment ends early if its pace predicts this many times its step limit. This factor applies until the `--patience`
/// steps are spent, since an early pace may mislead.
const EARLY_ALLOWANCE: f64 = 100.0;
/// The factor that replaces `EARLY_ALLOWANCE` once the `--patience` steps are spent.
const LATE_ALLOWANCE: f64 = 2.0;
/// An equilibrium counts as on a guard, not beyond it, within this many machine epsilons of the guard's magnitude.
const ON_GUARD: f64 = 64.0;

/// How far a segment has come.
#[derive(Clone, Copy)]
struct Progress<'g> {
    steps: Real<'g>,
    pulses: Real<'g>,
    /// The time until the deadline, or else until the next timed section pulse; [`NEVER`] if there is neither.
    time_left: Real<'g>,
}
bundle!(Progress { steps, pulses, time_left });

/// Records the handler that runs at every stall, and decides among the four cases in this module's description.
pub fn define_escalation<'g>(p: &Point<'g>) {
    let (system, settings, stepping) = (p.system, p.settings, p.accuracy.stepping);
    // A kernel counts steps in floating point, which is exact only up to about 1/ε.
    let max_count = 1.0 / p.accuracy.float.epsilon();
    let previous = p.declare(&progress(p, p.flag(false)));
    let end_if = |test, status: Status| {
        p.when(test, || {
            p.set(Field::Status, status.code());
            p.end_segment();
        })
    };
    p.on_stall(|| {
        let has_deadline = if system.needs.until { p.wait(0).lt(0.5 * NEVER) } else { p.flag(false) };
        let spent = has_deadline.select(p.granted.get(), p.get(Field::StepBudget));
        // A budget of zero marks a segment that is meant to end after a fixed number of steps.
        end_if(spent.eq(0.0), Status::OutOfSteps);
        let (now, earlier, limit) = (progress(p, has_deadline), previous.get(), p.limit.get());
        // An open-ended segment has no known time for its end or next pulse. `is_start` marks one start of a search.
        let (is_open_ended, is_start) = (now.time_left.gt(0.5 * NEVER), limit.steps.lt(0.5 * NEVER));
        // Accumulated rounding error does not affect the verdict that the pulses have ceased, so that doubt is dropped.
        let cease_if = |test, status: Status| {
            p.excuse_if(test, Doubt::Rounding);
            end_if(test, status);
        };
        cease_if(is_open_ended & p.flag(system.is_timed), Status::NoPulse);

        // Case 1. Without host analysis, a system with a deadline skips the test, since the implicit method reaches it too.
        let may_need_host = p.flag(system.is_autonomous() && !p.specification.has_host) & !is_start;
        if system.is_autonomous()
            && flow::can_factorise(p)
            && (p.specification.has_host || !system.needs.until)
        {
            let is_at_equilibrium = is_at_equilibrium(p, has_deadline);
            p.when(is_at_equilibrium & has_deadline, || skip_to_deadline(p));
            cease_if(is_at_equilibrium, Status::AtEquilibrium);
        }
        let moving =
            p.negligible().into_iter().enumerate().map(|(i, is_negligible)| p.is_free(i) & !is_negligible);
        let is_motionless =
            flow::movement(p, &moving.collect::<Vec<_>>()).lt(MOTIONLESS * p.accuracy.tolerance());
        let may_be_at_equilibrium = may_need_host & is_open_ended & (is_motionless | p.is_implicit());
        p.require_host_if(may_be_at_equilibrium & spent.ge(MOTIONLESS_STEPS));

        let is_stiff = if stepping == Stepping::Implicit {
            p.flag(false)
        } else {
            flow::is_stiffness_limited(p) & !p.is_implicit()
        };
        // A start whose limit yields to stiffness gets the usual limit while it is implicit or follows a fast decay.
        let is_waited_for = limit.yields_to_stiffness & (p.is_implicit() | has_decayed_fast(p, spent));
        let usual = settings.steps_without_pulse();
        let if_open_ended = is_waited_for.select(usual, limit.steps.min(usual));
        let max_steps =
            is_open_ended.select(if_open_ended, limit.steps.max(usual)).min(settings.step_limit());
        let max_steps = has_deadline.select(max_steps, max_steps.min(2.0 * max_count));

        let needs_more_than = |steps: Real<'g>| steps_to_come_exceed(p, [earlier, now], has_deadline, steps);
        let has_pace = !is_open_ended
            & now.steps.gt(p.steps_at_stall.get())
            & (has_deadline | now.pulses.eq(earlier.pulses));
        // The pace is trusted for a stiff segment or a start. Otherwise it is trusted only late, and only if no pulse can
        // stop the trajectory, since such a pulse may come at any time.
        let is_pace_sure =
            is_stiff | is_start | spent.ge(usual) & p.flag(!system.exact.stops.contains(&true));
        let allowance = spent.lt(usual).select(EARLY_ALLOWANCE, LATE_ALLOWANCE);
        let is_over =
            spent.ge(max_steps) | has_pace & is_pace_sure & needs_more_than(allowance * max_steps - spent);

        let is_long = is_open_ended | has_far_to_go(p, now, has_deadline, spent);
        let goes_implicit =
            is_stiff & (!is_start & is_long & !may_be_at_equilibrium | is_waited_for & is_over);
        match stepping {
            Stepping::UntilStiff => p.when(goes_implicit, || p.leave(Exit::Stiff)),
            Stepping::Switching => p.set(Field::IsImplicit, (p.is_implicit() | goes_implicit).real()),
            Stepping::Explicit | Stepping::Implicit => {}
        }

        let has_switched =
            goes_implicit & p.flag(stepping == Stepping::Switching) & spent.lt(settings.step_limit());
        p.when(is_over & !has_switched, || {
            end_if(is_start, Status::Abandoned);
            p.require_host_if(may_need_host & (is_stiff | is_motionless));
            cease_if(is_open_ended & !is_stiff, Status::NoPulse);
            // If stiffness does not explain the number of steps, rounding in f32 may be the cause.
            p.raise_if(p.is_f32() & !is_stiff, Doubt::Rounding);
            end_if(p.flag(true), Status::Stiff);
        });

        let granted = spent.min(max_steps - spent).min(max_count).max(1.0);
        p.raise_if(p.is_too_long(spent + granted) & !has_deadline | p.is_too_long(spent), Doubt::Rounding);
        p.when(!is_open_ended & !is_start & p.is_too_long(spent), || p.redo_if_doubted());
        p.granted.set(spent + granted);
        p.set(Field::StepBudget, has_deadline.select(0.0, spent + granted));
        p.set(Field::StepsLeft, granted);
        p.set(Field::Status, Status::Running.code());
        previous.set(now);
        p.steps_at_stall.set(has_switched.select(NEVER, now.steps));
    });
}

fn progress<'g>(p: &Point<'g>, has_deadline: Flag<'g>) -> Progress<'g> {
    let next_pulse = p.system.section_clocks().map(|clock| p.wait(clock)).fold(p.real(NEVER), Value::min);
    let time_left =
        if p.system.needs.until { has_deadline.select(p.wait(0), next_pulse) } else { next_pulse };
    Progress { steps: p.get(Field::Steps), pulses: p.get(Field::Count), time_left }
}

/// Whether more than `steps` steps remain, extrapolating from the progress between two stalls. With a deadline, neither
/// the deadline nor the segment's last pulse may be reached within those steps.
fn steps_to_come_exceed<'g>(
    p: &Point<'g>,
    [earlier, now]: [Progress<'g>; 2],
    has_deadline: Flag<'g>,
    steps: Real<'g>,
) -> Flag<'g> {
    let (repetitions, time_gained) = (steps / (now.steps - earlier.steps), earlier.time_left - now.time_left);
    let pulses_exceed = (p.get(Field::Goal) - now.pulses).gt(repetitions * (now.pulses - earlier.pulses));
    time_gained.ge(0.0) & now.time_left.gt(repetitions * time_gained) & (!has_deadline | pulses_exceed)
}

/// Whether more than `STIFF_STEPS` steps remain, at the present step size and, with a deadline, the present pulse rate.
fn has_far_to_go<'g>(p: &Point<'g>, now: Progress<'g>, has_deadline: Flag<'g>, spent: Real<'g>) -> Flag<'g> {
    let pulses_are_far = (p.get(Field::Goal) - now.pulses).gt(STIFF_STEPS * now.pulses / spent);
    now.time_left.gt(STIFF_STEPS * p.get(Field::Step)) & (!has_deadline | pulses_are_far)
}

fn has_decayed_fast<'g>(p: &Point<'g>, spent: Real<'g>) -> Flag<'g> {
    if p.system.needs.tangent { p.get(Field::LogNorm).lt(DECAY_PER_STEP * spent) } else { p.flag(false) }
}

/// Whether the state is within the tolerance of a stable equilibrium that lies beyond no guard. Dying populations
/// and running totals need not be constant, unless their values at a deadline are wanted.
fn is_at_equilibrium<'g>(p: &Point<'g>, has_deadline: Flag<'g>) -> Flag<'g> {
    let (system, tolerance, saved) = (p.system, p.accuracy.tolerance(), p.save());
    let (rates, negligible) = (p.evaluate(&system.exact.flow), p.negligible());
    let is_frozen = p.all(p.per_state(|i| !p.is_free(i) | rates[i].eq(0.0)));
    let stands_still = |i: usize| p.is_pinned(i) | (rates[i] * p.wait(0)).abs().le(tolerance * p.scale(i));
    let totals =
        (0..system.layout.states).filter(|&i| system.needs.until && system.coordinates[i].is_passive);
    let totals_stand_still = !has_deadline | p.all(totals.map(stands_still));
    let dying = p.per_state(|i| negligible[i] & !has_deadline & !p.is_pinned(i));
    // If the model divides by a vanishing quantity, two dying populations may still affect the flow through their ratio.
    let may_steer = p.flag(!system.exact.divisors.outputs.is_empty()) & p.count(dying.clone()).gt(1.0);
    let is_candidate = p.keep(totals_stand_still & !may_steer);

    p.extinguish(&dying);
    let (offset, has_equilibrium) = flow::offset(p, &p.per_state(|i| p.is_free(i) & !dying[i]));
    let is_near = has_equilibrium & p.max_norm(p.per_state(|i| offset[i] / p.scale(i))).lt(tolerance);
    let is_stable = flow::is_stable(p, &p.per_state(|i| p.is_free(i))) | is_frozen;
    for (i, &offset) in offset.iter().enumerate() {
        p.set_coordinate(i, p.coordinate(i) - offset);
    }
    let (mut is_beyond, mut grazes) = (p.flag(false), p.flag(false));
    // Guards that detect a maximum are skipped, since every equilibrium lies on them.
    let guards = flow::guard_values(p).into_iter().enumerate();
    for (j, [value, extent]) in
        guards.filter(|&(j, _)| system.guards.get(j).is_none_or(|guard| !guard.is_peak))
    {
        let clearance = p.get(Field::Side.var(j)) * value;
        is_beyond = is_beyond | clearance.lt(-ON_GUARD * p.accuracy.float.epsilon() * extent);
        grazes = grazes | p.flag(j < system.guards.len()) & clearance.lt(p.accuracy.repetition() * extent);
    }
    p.restore(&saved);
    let is_at_equilibrium = is_candidate & is_near & is_stable & !is_beyond;
    p.raise_if(is_at_equilibrium & grazes & p.is_f32(), Doubt::Grazing);
    is_at_equilibrium
}

/// Advances the time to the deadline without changing the state, and ends the segment as `Done`.
fn skip_to_deadline(p: &Point) {
    let [time, lo] = p.now().hi.double_float_sum(p.now().lo + p.get(Field::WaitLo), p.get(Field::Wait));
    p.set(Field::Time, time);
    p.set(Field::TimeLo, lo);
    p.set(Field::Wait, NEVER);
    p.set(Field::Steps, 0.0);
    p.set(Field::Status, Status::Done.code());
    p.end_segment();
}
