//! A model and a method, in the form that the stepping code reads.

use super::constants::Constants;
use crate::compiler::{GuardTraits, System};
use crate::engine::method::{Method, Scheme};
use crate::expr::{Routine, Var};
use crate::record::{Field, Layout, MAX_SLOPES, Mode};

/// The operations in a step attempt that are not the model's: for each integrated value, and besides.
const OPERATIONS_PER_VALUE: usize = 60;
const OPERATIONS_BESIDES: usize = 200;

/// A position in [`Problem::routines`].
#[derive(Clone, Copy)]
pub struct RoutineId(pub usize);

pub struct Subroutine {
    pub routine: Routine,
    /// It runs for some lanes only, and may read what it assigns.
    pub is_masked: bool,
}

/// The compiler's [routines](crate::compiler::Routines), and those that the scheme makes of them.
pub(super) struct Calls {
    pub read_clock: RoutineId,
    /// The flow, into the first stage.
    pub first_slope: RoutineId,
    pub evaluate_guards: RoutineId,
    pub jump: RoutineId,
    pub settle: RoutineId,
    pub fire: RoutineId,
    pub take_sample: RoutineId,
    pub unshift_tangent: RoutineId,
    pub scheme: Vec<RoutineId>,
}

pub struct Problem {
    pub layout: Layout,
    pub method: Method,
    pub routines: Vec<Subroutine>,
    pub(super) calls: Calls,
    pub(super) constants: Constants,
    /// The length of `Y`, and how much of it is a tangent, integrals of states, and integrals of outputs.
    pub width: usize,
    pub(super) tangents: usize,
    pub(super) integrals: usize,
    pub(super) outputs: usize,
    /// The pulses' guards. The switches' follow them.
    pub(super) thresholds: usize,
    pub(super) guard_traits: Vec<GuardTraits>,
    pub(super) peak_memory: Vec<f64>,
    pub(super) reads_time: bool,
    pub(super) switches_in_time: bool,
    pub(super) has_deadline: bool,
    pub(super) projects_tangent: bool,
}

impl Problem {
    pub fn new(system: &System, method: Method) -> Self {
        let (layout, mode) = (&system.layout, method.mode);
        let model = system.routines(mode).lowered(method.float, method.allows_depth);
        let width = layout.used(Field::Y, mode);
        let mut routines = Vec::new();
        let mut add = |routine: &Routine, is_masked: bool| {
            routines.push(Subroutine { routine: routine.clone(), is_masked });
            RoutineId(routines.len() - 1)
        };
        let calls = Calls {
            scheme: method
                .scheme_routines(system, &model)
                .iter()
                .map(|routine| add(routine, false))
                .collect(),
            first_slope: add(&into_stage(&model.flow, 0, width), false),
            read_clock: add(&model.read_clock, false),
            evaluate_guards: add(&model.evaluate_guards, false),
            jump: add(&model.jump, true),
            settle: add(&model.settle, true),
            fire: add(&model.fire, true),
            take_sample: add(&model.take_sample, true),
            unshift_tangent: add(&model.unshift_tangent, true),
        };
        let is_time = |var: Var| matches!(Field::of(var), Field::Epoch | Field::Phase | Field::Elapsed);
        let states_in = |wanted: Mode| if mode == wanted { layout.states } else { 0 };
        Self {
            layout: layout.clone(),
            method,
            calls,
            constants: Constants::new(method, layout),
            width,
            tangents: states_in(Mode::Tangent),
            integrals: states_in(Mode::Statistics),
            outputs: if mode == Mode::Statistics { layout.measured_outputs() } else { 0 },
            thresholds: system.guards.len(),
            guard_traits: system.guard_traits.clone(),
            peak_memory: (0..layout.tracked).map(|i| system.peak_memory(i)).collect(),
            reads_time: routines.iter().any(|each| each.routine.program.variables().any(is_time)),
            switches_in_time: system.switches_in_time(),
            has_deadline: system.needs.until,
            projects_tangent: system.projects_tangent(),
            routines,
        }
    }

    #[inline(always)]
    pub(super) fn scheme(&self) -> Scheme {
        self.method.scheme
    }

    /// Roughly.
    pub fn operations_per_attempt(&self) -> usize {
        let size = |id: &RoutineId| self.routines[id.0].routine.program.nodes.len();
        self.calls.scheme.iter().map(size).sum::<usize>().max(MAX_SLOPES * size(&self.calls.first_slope))
            + OPERATIONS_PER_VALUE * self.width
            + OPERATIONS_BESIDES
    }
}

/// A flow that assigns to a row of `Stages` in place of `Slope`.
pub(super) fn into_stage(flow: &Routine, stage: usize, width: usize) -> Routine {
    let targets = flow.targets.iter().map(|slope| Field::Stages.var(stage * width + slope.index));
    Routine { program: flow.program.clone(), targets: targets.collect() }
}
