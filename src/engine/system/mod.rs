//! Compiles a model for the engines: chooses coordinates, sorts pulses into guards and clocks, and
//! generates the routines that hold everything a kernel knows of the model.

mod chart;
mod clocks;
mod dynamics;
mod forcing;
mod hazard;
mod hoist;
mod phases;
mod routines;
mod sampling;

pub use chart::{Coordinate, Kind};
pub use clocks::Clock;
pub use forcing::{Forcing, ForcingPeriods};
pub use routines::{Routine, Routines};
pub use sampling::Sampling;

use super::layout::{Field, Layout, Mode};
use super::method::Method;
use super::status::Status;
use super::tableau::STAGES;
use super::trajectory::{NEVER, Trajectory};
use crate::error::Result;
use crate::expr::{Expr, Graph, Program, Unary, Var};
use crate::scenario::Model;
use dynamics::Dynamics;
use hoist::Hoister;
use phases::Phases;

/// The operations in a turn that are not the flow's: for each integrated value, and besides.
const OPERATIONS_PER_VALUE: usize = 60;
const OPERATIONS_BESIDES: usize = 200;

/// What a study wants of the engines. What it does not ask for costs nothing.
#[derive(Clone, Debug, Default)]
pub struct Needs {
    /// The pulses that are counted.
    pub section: Vec<usize>,
    /// A clock that ends the trajectory. It is clock 0.
    pub until: bool,
    /// A clock with which a study can set off the section's pulse. It is the last clock.
    pub kick: bool,
    pub before: bool,
    pub tangent: bool,
    pub recurrence: bool,
    pub statistics: bool,
    pub sampling: Option<Sampling>,
}

/// A guard, as far as engines and studies need to know it.
#[derive(Clone, Copy, Debug)]
pub struct GuardInfo {
    pub pulse: usize,
    pub both_ways: bool,
    /// The one coordinate that the guard compares with a fixed level, if it is that simple.
    pub level_of: Option<usize>,
}

/// The model as plain functions of `Z`, `Sign`, `Input` and time, with no derivatives and no lowering.
pub struct Exact {
    pub flow: Program,
    /// Each guard's value, then each guard's size.
    pub guards: Program,
    /// How fast each guard changes along the flow. This alone uses symbolic derivatives, and the reference
    /// does not use it.
    pub guard_speeds: Program,
    pub conditions: Program,
    /// For each pulse, the coordinates after it and then the signs.
    pub resets: Vec<Program>,
    pub stops: Vec<bool>,
    /// For each pulse, the guards that it may move.
    pub moves: Vec<Vec<usize>>,
    /// What each shadow restarts from at a pulse.
    pub shadows: Program,
    /// The time from each clock's present due time to its next, given `Passed`.
    pub intervals: Program,
    pub longest_step: Program,
    /// Divisors that would lose their meaning in underflow.
    pub divisors: Program,
}

impl Exact {
    /// The programs that a trajectory's course depends on.
    pub fn expressions(&self) -> impl Iterator<Item = &Program> {
        [&self.flow, &self.guards, &self.conditions].into_iter().chain(&self.resets)
    }
}

pub struct System {
    pub needs: Needs,
    pub layout: Layout,
    pub coordinates: Vec<Coordinate>,
    /// The coordinate of each state, in the file's order.
    pub in_file_order: Vec<usize>,
    /// How many names are swept.
    pub swept: usize,
    pub guards: Vec<GuardInfo>,
    pub clocks: Vec<Clock>,
    pub forcing: Forcing,
    pub exact: Exact,
    /// A coordinate that is the same after every pulse, as a harvested state at its threshold is.
    pub fixed_by_pulse: Option<usize>,
    /// The equations or guards jump as the state varies, which tangents do not see.
    pub has_switches: bool,
    /// The model computes the same with a population that is far down as with one that has underflowed.
    pub tolerates_depth: bool,
    /// The values that a record starts with, apart from zeros.
    pub initial: Vec<(Var, Initial)>,
    /// Functions of the swept values, one for each `Input`.
    pub(super) inputs: Vec<Program>,
    has_extreme_constant: bool,
    routines: [Option<Routines>; Mode::ALL.len()],
}

#[derive(Clone, Copy)]
pub enum Initial {
    Constant(f64),
    Input(usize),
}

impl System {
    pub fn new(model: &Model, swept: &[&str], needs: Needs) -> Result<Self> {
        let graph = Graph::default();
        let equations = model.equations(&graph, swept)?;
        let mut phases = Phases::default();
        let dynamics = Dynamics::new(&graph, &equations, &needs, &mut phases);
        let mut hoister = Hoister::default();
        let wanted = [true, needs.tangent, needs.statistics, needs.sampling.is_some()];
        let routines = Mode::ALL.map(|mode| {
            wanted[mode as usize]
                .then(|| routines::generate(&dynamics, &needs, mode, &mut phases, &mut hoister))
        });
        let exact = dynamics.exact(&mut hoister);
        let forcing = Forcing::new(&dynamics, &mut hoister);
        let hoisted = |(var, value): (Var, _)| match Expr::value(value) {
            Some(constant) => (var, Initial::Constant(constant)),
            None => (var, Initial::Input(hoister.input_for(value))),
        };
        let initial = starting_values(&dynamics).into_iter().map(hoisted).collect();

        let layout = Layout {
            states: model.states.len(),
            logs: dynamics.chart.logs,
            tracked: dynamics.flow.len(),
            guards: dynamics.guards.len(),
            clocks: dynamics.clocks.len(),
            lists: dynamics.clocks.iter().filter(|clock| clock.info.list.is_some()).count(),
            pulses: if needs.before { model.pulses.len() } else { 0 },
            phases: phases.count(),
            inputs: hoister.count(),
            tangent: needs.tangent,
            statistics: needs.statistics,
            recurrence: needs.recurrence,
            free_phase: needs.recurrence && dynamics.has_free_phase(&needs),
            before: needs.before,
            sample: needs.sampling.map_or(0, |sampling| sampling.width(model.states.len())),
            ..Layout::default()
        }
        .arranged();
        Ok(Self {
            coordinates: dynamics.chart.coordinates.clone(),
            in_file_order: dynamics.chart.in_file_order(),
            swept: swept.len(),
            guards: dynamics.guards.iter().map(|guard| guard.info).collect(),
            clocks: dynamics.clocks.iter().map(|clock| clock.info).collect(),
            fixed_by_pulse: dynamics.fixed_by_pulse(),
            has_switches: dynamics.has_switches(),
            has_extreme_constant: hazard::has_extreme_constant(&dynamics),
            tolerates_depth: hazard::tolerates_depth(&dynamics),
            inputs: hoister.programs(),
            needs,
            layout,
            forcing,
            exact,
            initial,
            routines,
        })
    }

    /// The values of `Input` at a point with these swept values.
    pub fn inputs_at(&self, swept: &[f64]) -> Vec<f64> {
        let mut scratch = Vec::new();
        let mut inputs = Vec::with_capacity(self.inputs.len());
        for program in &self.inputs {
            inputs.extend(program.evaluate(&mut scratch, |var| swept[var.index]));
        }
        inputs
    }

    /// The trajectory at time zero of a point with these inputs.
    pub fn start(&self, inputs: &[f64]) -> Trajectory<'_> {
        let mut trajectory = Trajectory::zeroed(&self.layout);
        trajectory[Field::Input].copy_from_slice(inputs);
        for &(var, initial) in &self.initial {
            trajectory[Field::of(var)][var.index] = match initial {
                Initial::Constant(value) => value,
                Initial::Input(input) => inputs[input],
            };
        }
        trajectory
    }

    /// Whether some number at a point is too large or too small to compute with in f32.
    #[inline]
    pub fn exceeds_f32(&self, inputs: &[f64]) -> bool {
        self.has_extreme_constant || inputs.iter().any(|&input| hazard::is_extreme(input))
    }

    /// Whether an equation jumps at some known time.
    pub fn switches_in_time(&self) -> bool {
        self.clocks.iter().skip(self.needs.until.into()).any(|clock| clock.pulse.is_none())
    }

    /// The coordinates that take part in a cycle.
    pub fn active_coordinates(&self) -> impl Iterator<Item = usize> + Clone {
        (0..self.coordinates.len()).filter(|&i| !self.coordinates[i].is_passive)
    }

    /// The clocks that set off a counted pulse.
    pub fn section_clocks(&self) -> impl Iterator<Item = usize> {
        let is_counted = |&clock: &usize| {
            self.clocks[clock].pulse.is_some_and(|pulse| self.needs.section.contains(&pulse))
        };
        (0..self.clocks.len()).filter(is_counted)
    }

    /// The first clock that sets off the first counted pulse, if that pulse is timed.
    pub fn section_clock(&self) -> Option<usize> {
        let section = self.needs.section.first()?;
        self.clocks.iter().position(|clock| clock.pulse == Some(*section))
    }

    pub fn is_autonomous(&self) -> bool {
        matches!(self.forcing, Forcing::None)
    }

    /// The guard of the first counted pulse, unless that pulse is timed.
    pub fn section_guard(&self) -> Option<usize> {
        self.guards.iter().position(|guard| Some(&guard.pulse) == self.needs.section.first())
    }

    /// Whether a logarithm might stay at zero through all pulses, at some point.
    pub fn can_ever_die(&self, coordinate: usize) -> bool {
        let graph = Graph::default();
        self.exact.resets.iter().all(|reset| {
            let sign = graph.thaw(reset)[self.layout.states + coordinate];
            let from_zero = chart::at_zero(&graph, &[sign], |var| var == Field::Sign.var(coordinate))[0];
            from_zero.value().is_none_or(|sign| sign == 0.0)
        })
    }

    /// Roughly, for one step attempt.
    pub fn operations_per_turn(&self, method: Method) -> usize {
        let flow = self.routines(method).flow.program.nodes.len();
        (STAGES - 1) * flow
            + OPERATIONS_PER_VALUE * self.layout.used(Field::Y, method.mode)
            + OPERATIONS_BESIDES
    }

    /// Whether tangents may be freed of the flow's direction, which the next section removes anyway.
    pub(super) fn projects_tangent(&self) -> bool {
        self.is_autonomous() && self.layout.states > 1
    }

    /// The factor by which a tracked value's peak fades in a step.
    pub(super) fn peak_memory(&self, tracked: usize) -> f64 {
        if self.coordinates.get(tracked).is_some_and(|coordinate| coordinate.kind == Kind::Vanishing) {
            0.5
        } else {
            1.0
        }
    }

    pub(super) fn routines(&self, method: Method) -> Routines {
        let routines = self.routines[method.mode as usize].as_ref();
        routines.expect("a study uses only the modes that it asked for").lowered(method)
    }
}

fn starting_values<'g>(dynamics: &Dynamics<'g>) -> Vec<(Var, Expr<'g>)> {
    let constant = |value| dynamics.graph.constant(value);
    let runs = dynamics.graph.any(dynamics.clocks.iter().map(|clock| clock.stalls));
    let mut values = vec![
        (Field::Status.var(0), runs.select(Status::Zeno.code(), Status::AtEvent.code())),
        (Field::Goal.var(0), constant(NEVER)),
    ];
    for (i, &initial) in dynamics.initial.iter().enumerate() {
        values.push((Field::Y.var(i), initial));
        match dynamics.initial_signs.get(i) {
            Some(&sign) => values.push((Field::Sign.var(i), sign)),
            None => values.push((Field::Peak.var(i - dynamics.chart.logs), initial.abs())),
        }
    }
    for guard in 0..dynamics.guards.len() {
        values.extend([(Field::Side.var(guard), constant(-1.0)), (Field::Last.var(guard), constant(-NEVER))]);
    }
    for (i, clock) in dynamics.clocks.iter().enumerate() {
        let [leading, rest] = in_two_parts(clock.first);
        values.extend([(Field::Wait.var(i), leading), (Field::WaitRest.var(i), rest)]);
    }
    values
}

/// A fixed value as two numbers that an f32 kernel can hold.
fn in_two_parts(value: Expr<'_>) -> [Expr<'_>; 2] {
    let leading = value.unary(Unary::Single);
    [leading, value - leading]
}
