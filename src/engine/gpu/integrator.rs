//! Generates the functions that shaders/integrate.wgsl calls, by tracing the stepping code.

use super::tracer::{MemoryRow, Tracer};
use super::variant::Target;
use super::wgsl::Emitter;
use crate::compiler::System;
use crate::engine::flowchart::slot_offset;
use crate::engine::stepping::{Backend, Problem, Stepper};
use crate::engine::{Flowchart, Method};
use crate::expr::{Flag, Float, Graph, Real, Truth, Value, Var};
use crate::record::{Field, Mode, Status};

/// The WGSL of the private variables that hold the record; of `load` and `store`, which copy them from and to the slot; and
/// of `advance`, which makes a step attempt.
pub fn functions(system: &System, flowchart: &Flowchart, method: Method, target: Target) -> String {
    let (graph, problem, layout) = (Graph::default(), Problem::new(system, method), &system.layout);
    let name = |var: Var| format!("{}_{}", var.family, var.index);
    let in_slot = |var: Var| format!("slots[base + {}u]", slot_offset(layout, var));
    // The shader counts the steps itself, and an autonomous system's shift is always zero.
    let is_used = |field: Field| {
        field.is_recorded() && field != Field::Steps && !(field == Field::Shift && system.is_autonomous())
    };
    let stays_in_memory = |field: Field| target == Target::Card && field.is_for_events();
    let private = layout.elements(method.mode, |field| is_used(field) && !stays_in_memory(field));
    let changing = || private.iter().copied().filter(|&var| Field::of(var).is_mutable());

    let mut rows = vec![Real::constant(&graph, 0.0); layout.total_length()];
    for &var in &private {
        rows[layout.offset(var)] = Real(graph.var(var));
    }
    let in_memory = layout.elements(method.mode, |field| is_used(field) && stays_in_memory(field));
    let in_memory =
        in_memory.into_iter().map(|var| MemoryRow { row: layout.offset(var), place: in_slot(var) });
    let mut stepper =
        Stepper::new(Tracer::new(&graph, &problem, in_memory.collect(), &mut rows), &problem, rows);
    trace_advance(&mut stepper, flowchart, takes_two_attempts(&problem, target));
    let Stepper { backend: mut tracer, rows, .. } = stepper;
    tracer.store(changing().map(|var| (name(var), rows[layout.offset(var)].0)).collect());

    let mut emitter = Emitter::new(method.float, &name);
    private.iter().for_each(|&var| emitter.line(&format!("var<private> {}: real;", name(var))));
    emitter.open("fn load()");
    private.iter().for_each(|&var| emitter.line(&format!("{} = {};", name(var), in_slot(var))));
    emitter.close();
    emitter.open("fn store()");
    changing().for_each(|var| emitter.line(&format!("{} = {};", in_slot(var), name(var))));
    emitter.close();
    emitter.open("fn advance()");
    tracer.emit(&rows, &mut emitter);
    emitter.close();
    emitter.text
}

/// Whether `advance` makes a second step attempt after a quiet first one, before it handles events. Lavapipe executes every
/// branch whether or not a thread takes it, so it gains by reaching the event code half as often. That doubles the time to
/// compile, so only the smallest kernels do it.
fn takes_two_attempts(problem: &Problem, target: Target) -> bool {
    let Method { mode, float, .. } = problem.method;
    let is_small = matches!(mode, Mode::Plain | Mode::Sampling) && problem.layout.states <= 4;
    target == Target::Lavapipe && float == Float::F32 && is_small
}

/// Traces the body of `advance`: a step attempt, any event, and the storing of any sample.
///
/// The first slope is recomputed on every call, so that a resumed trajectory matches an uninterrupted one bit for bit. That
/// costs nothing extra where, in most calls, some thread of a lockstep group has had an event and needs it anyway.
fn trace_advance<'g>(stepper: &mut Stepper<'g, Tracer<'g>>, flowchart: &Flowchart, takes_two_attempts: bool) {
    stepper.begin_step();
    when(stepper, stepper.has(Status::Running), |stepper| {
        stepper.attempt();
        if takes_two_attempts {
            assert!(!flowchart.has_card_budget, "a second attempt could overrun a budget on a card");
            let is_finished = !stepper.finish_quiet_step();
            stepper.backend.store(vec![("extra_attempts".into(), is_finished.real().0)]);
            when(stepper, is_finished, |stepper| {
                stepper.read_clock();
                stepper.attempt();
            });
        }
        stepper.resolve();
        if stepper.problem.method.mode == Mode::Sampling {
            when(stepper, stepper[Field::Counted].is_nonzero(), keep_sample);
        }
    });
}

fn keep_sample<'g>(stepper: &mut Stepper<'g, Tracer<'g>>) {
    let sample = (0..stepper.layout.sample)
        .map(|i| (format!("slots[sample_place({i}u)]"), stepper[(Field::Sample, i)].0));
    let values =
        [("sample_number".into(), (stepper[Field::Count] - 1.0).0)].into_iter().chain(sample).collect();
    stepper.backend.store(values);
}

fn when<'g>(
    stepper: &mut Stepper<'g, Tracer<'g>>,
    condition: Flag<'g>,
    body: impl FnOnce(&mut Stepper<'g, Tracer<'g>>),
) {
    if stepper.backend.begin_branch(&mut stepper.rows, condition) {
        body(stepper);
        stepper.backend.end_branch(&mut stepper.rows);
    }
}
