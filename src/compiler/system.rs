//! A compiled model.

use super::angles::whole_turns;
use super::chart::{Coordinate, Kind, at_zero};
use super::clocks::Clock;
use super::generate::{Exact, Forcing, Routines};
use super::guard::{GuardInfo, GuardTraits};
use super::hazard;
use super::needs::Needs;
use super::switches::SwitchInfo;
use crate::expr::{Graph, Program, Var};
use crate::record::{Field, Layout, Mode, Trajectory};

/// A model compiled for one study: its coordinates, its events, the layout of its record, and its routines.
pub struct System {
    pub needs: Needs,
    pub layout: Layout,
    pub coordinates: Vec<Coordinate>,
    /// The coordinate of each state, in the file's order.
    pub in_file_order: Vec<usize>,
    /// The pulses' guards. In the record and in `guard_traits`, the switches' guards come after these.
    pub guards: Vec<GuardInfo>,
    pub guard_traits: Vec<GuardTraits>,
    pub switches: Vec<SwitchInfo>,
    pub clocks: Vec<Clock>,
    pub forcing: Forcing,
    pub exact: Exact,
    /// A coordinate that is the same after every pulse, as a harvested state at its threshold is.
    pub fixed_by_pulse: Option<usize>,
    /// Whether the section pulse is fired by a clock. Also true if there is no section.
    pub is_timed: bool,
    /// Whether the Poincaré map may act as a circle map, and so be quasiperiodic even in one dimension.
    pub may_wrap: bool,
    /// Whether the dynamics are unaffected when a population's value underflows and only its logarithm remains.
    pub tolerates_depth: bool,
    /// The values that a record starts with, apart from zeros.
    pub initial: Vec<(Var, Initial)>,
    /// Functions of the swept values, one for each `Input`.
    pub inputs: Vec<Program>,
    pub(super) has_extreme_constant: bool,
    pub(super) routines: [Option<Routines>; Mode::ALL.len()],
}

/// The initial value of a field: a constant, or the index of the input that holds it.
#[derive(Clone, Copy)]
pub enum Initial {
    Constant(f64),
    Input(usize),
}

impl System {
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

    /// Whether a literal of the model, or one of these inputs, is too large or too small to compute with in f32.
    #[inline]
    pub fn exceeds_f32(&self, inputs: &[f64]) -> bool {
        self.has_extreme_constant || inputs.iter().any(|&input| hazard::is_extreme(input))
    }

    /// Whether an equation jumps at some known time.
    pub fn switches_in_time(&self) -> bool {
        self.clocks.iter().any(|clock| clock.is_switch)
    }

    /// The coordinates that are not passive, and so are unknowns of a cycle.
    pub fn active_coordinates(&self) -> impl Iterator<Item = usize> + Clone {
        (0..self.coordinates.len()).filter(|&i| !self.coordinates[i].is_passive)
    }

    /// The clocks that fire a section pulse.
    pub fn section_clocks(&self) -> impl Iterator<Item = usize> {
        let is_counted = |&clock: &usize| {
            self.clocks[clock].pulse.is_some_and(|pulse| self.needs.section.contains(&pulse))
        };
        (0..self.clocks.len()).filter(is_counted)
    }

    /// The first clock that fires the first section pulse, if that pulse is timed.
    pub fn section_clock(&self) -> Option<usize> {
        let section = self.needs.section.first()?;
        self.clocks.iter().position(|clock| clock.pulse == Some(*section))
    }

    /// A state's value as results report it: an angle is reduced to the range from -π to π, and any other is unchanged.
    #[inline]
    pub fn principal(&self, coordinate: usize, value: f64) -> f64 {
        if self.coordinates[coordinate].is_angle { value - whole_turns(value) } else { value }
    }

    /// The guard of the section's pulse, if it has one of its own.
    pub fn section_guard(&self) -> Option<usize> {
        self.guards.iter().position(|guard| Some(&guard.pulse) == self.needs.section.first())
    }

    /// Whether section pulses can keep firing as the state converges to an equilibrium. The system must be autonomous, and
    /// the pulse must not move the state off its own guard's surface.
    pub fn can_pulse_at_equilibrium(&self) -> bool {
        let leaves = |guard: usize| self.exact.moves[self.guards[guard].pulse].contains(&guard);
        self.is_autonomous() && !self.is_timed && !self.section_guard().is_some_and(leaves)
    }

    /// The guards on which the section's pulse can fire.
    pub fn section_surfaces(&self) -> Vec<usize> {
        let of_triggers =
            (self.guards.len()..self.layout.guards).filter(|&j| self.guard_traits[j].sets_off_pulse);
        self.section_guard().map_or_else(|| of_triggers.collect(), |guard| vec![guard])
    }

    /// Whether the section is defined by a state's local maxima, rather than by one of the model's pulses.
    pub fn counts_maxima(&self) -> bool {
        self.section_guard().is_some_and(|guard| self.guards[guard].is_peak)
    }

    /// The program that computes the forcing's period, or `None` unless the forcing is periodic.
    pub fn forcing_period(&self) -> Option<&Program> {
        let Forcing::Periodic { period, .. } = &self.forcing else { return None };
        Some(period.as_ref().expect("a study uses only what it asked for"))
    }

    pub fn is_autonomous(&self) -> bool {
        matches!(self.forcing, Forcing::None)
    }

    /// Whether a population that is zero might remain zero through every pulse, for some swept values.
    pub fn can_ever_die(&self, coordinate: usize) -> bool {
        let graph = Graph::default();
        self.exact.resets.iter().all(|reset| {
            let sign = graph.thaw(reset)[self.layout.states + coordinate];
            let from_zero = at_zero(&graph, &[sign], |var| var == Field::Sign.var(coordinate))[0];
            from_zero.value().is_none_or(|sign| sign == 0.0)
        })
    }

    /// Whether the flow's direction may be projected out of tangents. In an autonomous system the Poincaré map ignores it.
    pub fn projects_tangent(&self) -> bool {
        self.is_autonomous() && self.layout.states > 1
    }

    /// The number of surfaces on which the state must slide at once to leave a tangent no direction but the flow's own.
    /// `None` unless the system is autonomous.
    pub fn slides_to_collapse(&self) -> Option<usize> {
        self.is_autonomous().then(|| self.active_coordinates().count().max(2) - 1)
    }

    /// The factor by which the remembered peak of a coordinate or auxiliary state decays in each step.
    pub fn peak_memory(&self, tracked: usize) -> f64 {
        if self.coordinates.get(tracked).is_some_and(|coordinate| coordinate.kind == Kind::Vanishing) {
            0.5
        } else {
            1.0
        }
    }

    pub fn routines(&self, mode: Mode) -> &Routines {
        self.routines[mode as usize].as_ref().expect("a study uses only the modes that it asked for")
    }
}
