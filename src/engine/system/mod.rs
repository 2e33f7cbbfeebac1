//! Compiles a model for the engines: chooses coordinates, sorts pulses into guards and clocks, and
//! generates the routines that hold everything a kernel knows of the model.

mod angles;
mod assignments;
mod chart;
mod clocks;
mod dynamics;
mod events;
mod exact;
mod forcing;
mod guard;
mod hazard;
mod hoist;
mod limits;
mod narrow;
mod phases;
mod rosenbrock;
mod routines;
mod sampling;
mod sparse;
mod switches;

pub use angles::{is_angle_of, principal_angle, whole_turns};
pub use chart::{Coordinate, Kind};
pub use clocks::Clock;
pub use exact::Exact;
pub use forcing::{Forcing, ForcingPeriods};
pub use guard::{GuardInfo, GuardTraits};
pub use phases::delicate_arithmetic;
pub use rosenbrock::StepRow;
pub use routines::{Routine, Routines};
pub use sampling::Sampling;
pub use switches::SwitchInfo;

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
    /// Each switching ends a segment. Only the reference does this.
    pub switchings: bool,
    pub tangent: bool,
    pub recurrence: bool,
    pub statistics: bool,
    pub outputs: Outputs,
    pub sampling: Option<Sampling>,
    /// The share by which the initial state is moved, to see whether nearby starts part.
    pub nudge: f64,
}

/// When a study reads the model's outputs.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Outputs {
    #[default]
    Unwanted,
    AtPulses,
    AtAnyTime,
    /// With the states' statistics.
    Measured,
}

pub struct System {
    pub needs: Needs,
    pub layout: Layout,
    pub coordinates: Vec<Coordinate>,
    /// The coordinate of each state, in the file's order.
    pub in_file_order: Vec<usize>,
    /// How many names are swept.
    pub swept: usize,
    /// The pulses' guards. The switches' follow them in the record and in `guard_traits`.
    pub guards: Vec<GuardInfo>,
    pub guard_traits: Vec<GuardTraits>,
    pub switches: Vec<SwitchInfo>,
    pub clocks: Vec<Clock>,
    pub forcing: Forcing,
    pub exact: Exact,
    /// A coordinate that is the same after every pulse, as a harvested state at its threshold is.
    pub fixed_by_pulse: Option<usize>,
    /// A clock sets off the section's pulse, or there is none.
    pub is_timed: bool,
    /// A map of one coordinate may be a map of the circle, and so quasiperiodic.
    pub may_wrap: bool,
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
        let mut equations = model.equations(&graph, swept)?;
        if needs.outputs == Outputs::Unwanted {
            equations.outputs.clear();
        }
        let mut phases = Phases::default();
        let dynamics = Dynamics::new(&graph, &equations, &needs, &mut phases);
        // A sample is then taken after the last round, when the state from before the first is gone.
        let needs =
            Needs { before: needs.before || dynamics.has_rounds() && needs.sampling.is_some(), ..needs };
        let mut hoister = Hoister::default();
        if dynamics.window_mark.value().is_none() {
            hoister.input_for(dynamics.window_mark);
        }
        let wanted = [true, needs.tangent, needs.statistics, needs.sampling.is_some()];
        // Before any routine reads the clock, all phases must be known.
        phases.rewrite(
            &graph,
            if needs.sampling.is_some_and(|sampling| sampling.maxima.is_some()) {
                &dynamics.as_written
            } else {
                &[]
            },
        );
        if needs.outputs == Outputs::Measured || needs.sampling.is_some() {
            phases.rewrite(&graph, &[&dynamics.outputs[..], &dynamics.outputs_as_written].concat());
        }
        let routines = Mode::ALL.map(|mode| {
            wanted[mode as usize]
                .then(|| routines::generate(&dynamics, &needs, mode, &mut phases, &mut hoister))
        });
        let exact = Exact::new(&dynamics, &mut hoister);
        let forcing = Forcing::new(&dynamics, &mut hoister);
        let hoisted = |(var, value): (Var, _)| match Expr::value(value) {
            Some(constant) => (var, Initial::Constant(constant)),
            None => (var, Initial::Input(hoister.input_for(value))),
        };
        let initial = starting_values(&dynamics).into_iter().map(hoisted).collect();

        let layout = Layout {
            states: model.states.len(),
            outputs: equations.outputs.len(),
            measures_outputs: needs.outputs == Outputs::Measured,
            logs: dynamics.chart.logs,
            tracked: dynamics.flow.len(),
            guards: dynamics.guards.len(),
            clocks: dynamics.clocks.len(),
            lists: dynamics.clocks.lists(),
            pulses: model.pulses.len(),
            has_rounds: dynamics.has_rounds(),
            wraps_angles: needs.tangent
                && dynamics.chart.coordinates.iter().any(|coordinate| coordinate.is_angle),
            switches: dynamics.switches.count(),
            surfaces: dynamics.switches.surfaces.len(),
            stairs: dynamics.switches.surfaces.iter().filter(|surface| surface.stairs.is_some()).count(),
            slides: dynamics.switches.slides(),
            teeth: dynamics.switches.teeth.len(),
            narrow_terms: dynamics.narrow_terms.len(),
            phases: phases.count(),
            inputs: hoister.count(),
            tangent: needs.tangent,
            statistics: needs.statistics,
            recurrence: needs.recurrence,
            free_phase: needs.recurrence && dynamics.has_free_phase(&needs),
            before: needs.before,
            sample: needs
                .sampling
                .map_or(0, |sampling| sampling.width(model.states.len() + equations.outputs.len())),
            ..Layout::default()
        }
        .arranged();
        Ok(Self {
            coordinates: dynamics.chart.coordinates.clone(),
            in_file_order: dynamics.chart.in_file_order(),
            swept: swept.len(),
            guards: dynamics.thresholds.clone(),
            guard_traits: dynamics.guards.iter().map(|guard| guard.traits).collect(),
            switches: dynamics.switches.infos.clone(),
            clocks: dynamics.clocks.iter().map(|clock| clock.info).collect(),
            may_wrap: dynamics.may_wrap(),
            fixed_by_pulse: dynamics.fixed_by_pulse(),
            is_timed: needs.section.is_empty() || dynamics.is_timed(&needs),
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
        self.clocks.iter().any(|clock| clock.is_switch)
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

    /// A state as results give it: an angle from -π to π.
    #[inline]
    pub fn principal(&self, coordinate: usize, value: f64) -> f64 {
        if self.coordinates[coordinate].is_angle { value - whole_turns(value) } else { value }
    }

    /// The guard of the section's pulse, if it has one of its own.
    pub fn section_guard(&self) -> Option<usize> {
        self.guards.iter().position(|guard| Some(&guard.pulse) == self.needs.section.first())
    }

    /// Whether section pulses can go on as the state comes to rest. Not if each moves it off their threshold.
    pub fn can_pulse_at_rest(&self) -> bool {
        let leaves = |guard: usize| self.exact.moves[self.guards[guard].pulse].contains(&guard);
        self.is_autonomous() && !self.is_timed && !self.section_guard().is_some_and(leaves)
    }

    /// The guards on which the section's pulse can fire.
    pub fn section_surfaces(&self) -> Vec<usize> {
        let of_triggers =
            (self.guards.len()..self.layout.guards).filter(|&j| self.guard_traits[j].sets_off_pulse);
        self.section_guard().map_or_else(|| of_triggers.collect(), |guard| vec![guard])
    }

    /// Whether the section marks a state's maxima, and is no pulse of the model's.
    pub fn counts_maxima(&self) -> bool {
        self.section_guard().is_some_and(|guard| self.guards[guard].is_peak)
    }

    pub fn is_autonomous(&self) -> bool {
        matches!(self.forcing, Forcing::None)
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
        let routines = self.routines(method);
        ((STAGES - 1) * routines.flow.program.nodes.len()).max(routines.implicit_step.program.nodes.len())
            + OPERATIONS_PER_VALUE * self.layout.used(Field::Y, method.mode)
            + OPERATIONS_BESIDES
    }

    /// Whether tangents may be freed of the flow's direction, which the next section removes anyway.
    pub(super) fn projects_tangent(&self) -> bool {
        self.is_autonomous() && self.layout.states > 1
    }

    /// In an autonomous system, sliding on so many surfaces leaves a tangent no direction but the flow's own.
    pub(super) fn slides_to_collapse(&self) -> Option<usize> {
        self.is_autonomous().then(|| self.active_coordinates().count().max(2) - 1)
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
        let routines = routines.expect("a study uses only the modes that it asked for");
        if !method.is_implicit {
            return routines.lowered(method);
        }
        Routines { implicit_step: rosenbrock::step(routines, &self.layout, method.mode), ..routines.clone() }
            .lowered(method)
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
    values.extend((0..dynamics.switches.count()).map(|k| (Field::Branch.var(k), constant(1.0))));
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
