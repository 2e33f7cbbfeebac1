//! The model as plain functions of the record and of time, for the reference and for the analysis.

use super::events;
use crate::compiler::dynamics::Dynamics;
use crate::compiler::switches::for_stages;
use crate::compiler::symbolic::{Assignments, Hoister, with_limits};
use crate::compiler::{hazard, narrow};
use crate::expr::{Expr, Float, Program, Routine, Var};
use crate::record::Field;
use crate::scenario::TIME;

/// The model's programs for evaluation in scalar f64, without lowering. Symbolic derivatives are used only in
/// `guard_speeds`, in the auxiliary states and in sliding.
pub struct Exact {
    pub flow: Program,
    /// The flow for a step's inner stages, where a negative argument of a root is clamped to zero.
    pub stage_flow: Program,
    /// The rates with no switch locked, which are valid at any state without settling the modes first.
    pub rates: Program,
    /// The outputs at an instant, whether or not the modes are settled.
    pub outputs: Program,
    /// The outputs with locked modes, for integration over a step.
    pub locked_outputs: Program,
    /// Each guard's value, then each guard's size.
    pub guards: Program,
    /// How fast each pulse's guard changes along the flow.
    pub guard_speeds: Program,
    pub conditions: Program,
    /// For each pulse, the coordinates after it and then the signs.
    pub resets: Vec<Program>,
    pub changes_state: Vec<bool>,
    pub stops: Vec<bool>,
    pub cascades: Vec<Option<bool>>,
    /// For each pulse, the pulses' guards whose values it may change.
    pub moves: Vec<Vec<usize>>,
    /// For each pulse, a routine that ends sliding or sticking on the surfaces that the pulse may move the state off.
    pub releases: Vec<Routine>,
    /// Updates the modes of the switches whose guards were crossed at an event.
    pub meet: Routine,
    /// Recomputes all modes from the state, and marks the pulses whose triggers have become true.
    pub settle: Routine,
    /// For each switch, a number that changes whenever its mode does.
    pub positions: Program,
    /// The arguments of the narrow terms.
    pub narrow_terms: Program,
    /// The narrow terms' measure of a step, from `GuardValue` and `GuardRate`. Above 1, the step is too long.
    pub coarseness: Program,
    /// The value to which each auxiliary state is reset at a pulse.
    pub auxiliaries: Program,
    /// The time from each clock's present due time to its next, given `Passed`.
    pub intervals: Program,
    pub longest_step: Program,
    /// The operands that must not underflow; see `hazard::vanishing_divisors`.
    pub divisors: Program,
}

impl Exact {
    pub fn new<'g>(dynamics: &Dynamics<'g>, hoister: &mut Hoister<'g>) -> Self {
        let Dynamics { graph, chart, guards, pulses, switches, .. } = dynamics;
        let read = |field: Field, index: usize| graph.var(field.var(index));
        let elapsed = |var: Var| {
            let sawtooth = switches.sawteeth.get(var.index).filter(|_| Field::Elapsed.contains(var))?;
            let into_step = graph.var(TIME) - read(Field::Time, 0) - read(Field::TimeLo, 0);
            Some(sawtooth.interval - dynamics.clocks.wait(sawtooth.clock) + into_step)
        };
        let mut freeze = |roots: &[Expr<'g>]| {
            with_limits(&hoister.freeze(graph, &graph.substitute(roots, elapsed)), Float::F64, false)
        };
        let mut routine = |write: &dyn Fn(&mut Assignments<'g>)| {
            let mut values = Assignments::new(graph);
            write(&mut values);
            let (targets, values) = values.finish();
            Routine { program: freeze(&values), targets }
        };
        let meet = routine(&|values| switches.meet(values));
        let settle = routine(&|values| events::settle_switches(dynamics, values));
        let release = |pulse| {
            routine(&|values| {
                for surface in switches.surfaces.iter().filter(|surface| dynamics.moves(pulse, surface.value))
                {
                    switches.release(surface, graph.constant(1.0), values);
                }
            })
        };
        let releases = pulses.iter().map(release).collect();

        let (values, sizes): (Vec<Expr>, Vec<Expr>) =
            guards.iter().map(|guard| (guard.value, guard.size)).unzip();
        let (rates, thresholds) =
            (&dynamics.as_written[..dynamics.states()], &values[..dynamics.thresholds.len()]);
        let moved_by =
            |pulse| (0..thresholds.len()).filter(|&j| dynamics.moves(pulse, thresholds[j])).collect();
        let at_end =
            |k: usize| [Field::GuardValue, Field::GuardRate].map(|field| read(field, guards.len() + k));
        let intervals: Vec<Expr> =
            dynamics.clocks.iter().map(|clock| clock.next_interval(|whole| whole)).collect();
        Self {
            flow: freeze(&dynamics.flow),
            stage_flow: freeze(&for_stages(graph, &dynamics.flow)),
            rates: freeze(rates),
            outputs: freeze(&dynamics.present_outputs()),
            locked_outputs: freeze(&for_stages(graph, &dynamics.outputs)),
            guards: freeze(&[&values[..], &sizes].concat()),
            guard_speeds: freeze(&chart.along(thresholds, rates, graph.constant(1.0))),
            conditions: freeze(&pulses.iter().map(|pulse| pulse.condition).collect::<Vec<_>>()),
            resets: pulses.iter().map(|pulse| freeze(&pulse.reset)).collect(),
            changes_state: pulses
                .iter()
                .map(|pulse| (0..dynamics.states()).any(|i| dynamics.moves(pulse, chart.value(i))))
                .collect(),
            stops: pulses.iter().map(|pulse| pulse.stop).collect(),
            cascades: pulses.iter().map(|pulse| pulse.cascade).collect(),
            moves: pulses.iter().map(moved_by).collect(),
            releases,
            meet,
            settle,
            positions: freeze(&switches.positions()),
            narrow_terms: freeze(&dynamics.narrow_terms.iter().map(|term| term.argument).collect::<Vec<_>>()),
            coarseness: freeze(&[narrow::coarseness(graph, &dynamics.narrow_terms, guards.len(), at_end)]),
            auxiliaries: freeze(&dynamics.auxiliaries),
            intervals: freeze(&intervals),
            longest_step: freeze(&[dynamics.longest_step]),
            divisors: freeze(&hazard::vanishing_divisors(dynamics)),
        }
    }
}
