//! A model and a method, in the form that the stepping code reads.

use super::constants::Constants;
use crate::compiler::{GuardTraits, System};
use crate::engine::method::{Method, Scheme};
use crate::expr::{Routine, Var};
use crate::record::{Field, Layout, MAX_SLOPES, Mode};

/// The estimated operations in a step attempt outside the model's routines: per integrated value, and a fixed overhead.
const OPERATIONS_PER_VALUE: usize = 60;
const OPERATIONS_BESIDES: usize = 200;

/// A position in [`Problem::routines`].
#[derive(Clone, Copy)]
pub struct RoutineId(pub usize);

pub struct Subroutine {
    pub routine: Routine,
    /// Whether the routine assigns only in selected lanes. Such a routine may also read the fields that it assigns.
    pub is_masked: bool,
}

/// The ids of the compiler's [routines](crate::compiler::Routines), and of those that the scheme builds from them.
pub(super) struct Calls {
    pub read_clock: RoutineId,
    /// Evaluates the flow into the first row of `Stages`.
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
    /// The length of the integrated vector `Y`.
    pub width: usize,
    /// The numbers of tangent components, integrals of states and integrals of outputs in `Y`. Each is zero if unused.
    pub(super) tangents: usize,
    pub(super) integrals: usize,
    pub(super) outputs: usize,
    /// The number of guards that belong to pulses. The switches' guards are numbered after them.
    pub(super) thresholds: usize,
    pub(super) guard_traits: Vec<GuardTraits>,
    /// The factor by which each coordinate's remembered peak decays in one step.
    pub(super) peak_memory: Vec<f64>,
    pub(super) reads_time: bool,
    /// Whether some switch changes at known times, and so has a clock.
    pub(super) switches_in_time: bool,
    /// Whether clock 0 ends the trajectory.
    pub(super) has_deadline: bool,
    /// Whether the flow's direction may be projected out of the tangent.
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

    /// A rough count of the arithmetic operations in one step attempt.
    pub fn operations_per_attempt(&self) -> usize {
        let size = |id: &RoutineId| self.routines[id.0].routine.program.nodes.len();
        self.calls.scheme.iter().map(size).sum::<usize>().max(MAX_SLOPES * size(&self.calls.first_slope))
            + OPERATIONS_PER_VALUE * self.width
            + OPERATIONS_BESIDES
    }
}

/// A copy of the routine `flow` that assigns to row `stage` of `Stages` instead of to `Slope`.
pub(super) fn into_stage(flow: &Routine, stage: usize, width: usize) -> Routine {
    let targets = flow.targets.iter().map(|slope| Field::Stages.var(stage * width + slope.index));
    Routine { program: flow.program.clone(), targets: targets.collect() }
}
