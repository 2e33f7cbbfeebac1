//! The generated part of a kernel: assignments to fields, which become WGSL functions or CPU tapes.

use super::events::Events;
use crate::compiler::dynamics::Dynamics;
use crate::compiler::needs::{Needs, Outputs};
use crate::compiler::switches::for_stages;
use crate::compiler::symbolic::{Assignments, Hoister, Phases, double_float, with_limits, with_reciprocals};
use crate::compiler::{hazard, narrow};
use crate::expr::{Expr, Float, Routine, Unary, Var};
use crate::record::{Field, Mode, NEVER};
use crate::scenario::TIME;

macro_rules! routines {
    ($($(#[$doc:meta])* $name:ident,)*) => {
        #[derive(Clone, Debug)]
        pub struct Routines { $($(#[$doc])* pub $name: Routine,)* }

        impl Routines {
            pub fn lowered(&self, float: Float, allows_depth: bool) -> Self {
                Self { $($name: Self::lower(&self.$name, float, allows_depth),)* }
            }
        }
    };
}

routines! {
    /// Sets the time-dependent values at a step's start: the time (`Epoch`), the forcing's phases (`Phase`), the time since
    /// each sawtooth function last wrapped (`Elapsed`), and the largest step size that the forcing allows (`Longest`).
    read_clock,
    /// Sets `Slope` to the flow at the state `Z` and the offset `Dt` into the step. It is used at a step's ends.
    flow,
    /// The flow for a step's inner stages, where a negative radicand, as of `sqrt`, is clamped to zero.
    stage_flow,
    /// Sets each guard's value, time derivative and rounding scale (`GuardValue`, `GuardRate`, `GuardSize`) at the state `Z`,
    /// whose rate is `Slope`. Also sets `Coarseness`, which exceeds 1 if the step is too long to resolve a narrow term.
    evaluate_guards,
    /// Checks the state `Z`: sets the doubts it raises (`StepDoubts`) and any status that ends the trajectory (`Failure`).
    assess,
    /// Handles an event: updates `Z` and the switches for the guards in `Crossed` and the clocks in `Due`.
    jump,
    /// Recomputes each switch's mode from the state `Z`.
    settle,
    /// Applies one *round* of a cascade to `Z`: fires the pending pulses, and queues those that they trigger.
    fire,
    /// Sets a bifurcation diagram's `Sample` after the last round. In a model that needs no rounds, `jump` sets it instead.
    take_sample,
    /// Completes the saltation matrix: subtracts f⁺ × `Shift` from the tangent, where f⁺ is the flow after the event and
    /// `Shift` is the perturbation of the event's time.
    unshift_tangent,
}

impl Routines {
    /// Specialises a routine to f32 or f64, and lowers its functions to primitive operations. With `allows_depth`, a
    /// population's coordinate u = ln |x| may fall so low that exp(u) underflows, without raising the `Range` doubt.
    pub fn lower(routine: &Routine, float: Float, allows_depth: bool) -> Routine {
        let program = with_limits(&routine.program, float, allows_depth).lowered(float);
        Routine { program, targets: routine.targets.clone() }
    }

    pub(in crate::compiler) fn new<'g>(
        dynamics: &Dynamics<'g>,
        needs: &Needs,
        mode: Mode,
        phases: &mut Phases<'g>,
        hoister: &mut Hoister<'g>,
    ) -> Self {
        let (graph, events) = (dynamics.graph, Events { dynamics, needs, mode });
        let (read_clock, assess) = (read_clock(dynamics, phases), assess(dynamics, phases));
        let within_step = |var: Var| match var {
            TIME => Some(Field::Epoch.var(0)),
            _ => Some(var).filter(|var| Field::Elapsed.contains(*var)),
        };
        let now = |var: Var| within_step(var).map(|start| graph.var(start) + graph.var(Field::Dt.var(0)));
        let mut finish = |assignments: Assignments<'g>, is_hot: bool| {
            let (targets, values) = assignments.finish();
            let values = graph.substitute(&phases.rewrite(graph, &values), now);
            let values = if is_hot { with_reciprocals(graph, &values) } else { values };
            Routine { program: hoister.freeze(graph, &values), targets }
        };
        Self {
            read_clock: finish(read_clock, false),
            flow: finish(flow(dynamics, &dynamics.flow, needs, mode), true),
            stage_flow: finish(flow(dynamics, &for_stages(graph, &dynamics.flow), needs, mode), true),

            evaluate_guards: finish(evaluate_guards(dynamics), false),
            assess: finish(assess, true),
            jump: finish(events.jump(), false),
            settle: finish(events.settle(), false),
            fire: finish(events.fire(), false),
            take_sample: finish(events.take_sample(), false),
            unshift_tangent: finish(events.unshift_tangent(), false),
        }
    }
}

fn read_clock<'g>(dynamics: &Dynamics<'g>, phases: &Phases<'g>) -> Assignments<'g> {
    let mut values = Assignments::new(dynamics.graph);
    values.set(Field::Epoch, values.get(Field::Time) + values.get(Field::TimeLo));
    values.set_from(Field::Phase, 0, phases.at_time(dynamics.graph));
    values.set(Field::Longest, dynamics.longest_step);
    for (k, sawtooth) in dynamics.switches.sawteeth.iter().enumerate() {
        let [leading, rest] = double_float(sawtooth.interval);
        let [wait, wait_lo] = [Field::Wait, Field::WaitLo].map(|part| values.get(part.var(sawtooth.clock)));
        values.set(Field::Elapsed.var(k), (leading - wait).unary(Unary::Opaque) + (rest - wait_lo));
    }
    values
}

/// Sets `Slope`: the flow, followed by the variational equation or the statistics' integrands, as the mode requires.
fn flow<'g>(dynamics: &Dynamics<'g>, flow: &[Expr<'g>], needs: &Needs, mode: Mode) -> Assignments<'g> {
    let Dynamics { graph, chart, .. } = dynamics;
    let mut values = Assignments::new(graph);
    let extra = match mode {
        Mode::Plain | Mode::Sampling => Vec::new(),
        Mode::Tangent => {
            let all = values.get_all(Field::Z, flow.len() + dynamics.states());
            chart.along(&flow[..dynamics.states()], &all[flow.len()..], graph.constant(0.0))
        }
        Mode::Statistics => (0..dynamics.states()).map(|i| chart.value(i)).collect(),
    };
    let measures_outputs = mode == Mode::Statistics && needs.outputs == Outputs::Measured;
    let outputs = if measures_outputs { of_outputs(dynamics, flow) } else { Vec::new() };
    values.set_from(Field::Slope, 0, flow.iter().copied().chain(extra).chain(outputs));
    values
}

/// The integrands for measured outputs y: all their values, then their time derivatives, then their error scales
/// |y| + Σ |sᵢ ∂y/∂zᵢ|, where sᵢ is 1 for a logarithmic coordinate zᵢ, and zᵢ for any other.
fn of_outputs<'g>(dynamics: &Dynamics<'g>, flow: &[Expr<'g>]) -> Vec<Expr<'g>> {
    let Dynamics { graph, chart, .. } = dynamics;
    let outputs = for_stages(graph, &dynamics.outputs);
    let finite = |expr: Expr<'g>| expr.abs().less(NEVER).select(expr, 0.0);
    let rates = chart.along(&outputs, flow, graph.constant(1.0));
    let mut sizes: Vec<Expr> = outputs.iter().map(|output| output.abs()).collect();
    for i in 0..dynamics.states() {
        let own_size = if i < chart.logs { graph.constant(1.0) } else { chart.locked(i) };
        let changes = graph.derive(&outputs, |var| (var == Field::Z.var(i)).then_some(own_size));
        for (size, change) in sizes.iter_mut().zip(changes) {
            *size = *size + change.abs();
        }
    }
    outputs.into_iter().chain(rates.into_iter().chain(sizes).map(finite)).collect()
}

fn evaluate_guards<'g>(dynamics: &Dynamics<'g>) -> Assignments<'g> {
    let Dynamics { graph, guards, narrow_terms, .. } = dynamics;
    let mut values = Assignments::new(graph);
    let watched: Vec<Expr> =
        guards.iter().map(|guard| guard.value).chain(narrow_terms.iter().map(|term| term.argument)).collect();
    let slope = values.get_all(Field::Slope, dynamics.states());
    let rates = dynamics.chart.along(&watched, &slope, graph.constant(1.0));
    if !narrow_terms.is_empty() {
        let at_end = |k: usize| [watched[guards.len() + k], rates[guards.len() + k]];
        values.set(Field::Coarseness, narrow::coarseness(graph, narrow_terms, guards.len(), at_end));
    }
    values.set_from(Field::GuardValue, 0, watched);
    values.set_from(Field::GuardRate, 0, rates);
    values.set_from(Field::GuardSize, 0, guards.iter().map(|guard| guard.size));
    values
}

fn assess<'g>(dynamics: &Dynamics<'g>, phases: &mut Phases<'g>) -> Assignments<'g> {
    let graph = dynamics.graph;
    let mut angles = hazard::angles(&phases.rewrite(graph, &dynamics.expressions()));
    angles.extend(dynamics.floor_arguments());
    let is_blurred = narrow::is_blurred(graph, &dynamics.narrow_terms, phases);
    let [step_doubt, failure] = hazard::assess(dynamics, &angles, is_blurred);
    let mut values = Assignments::new(graph);
    values.set(Field::StepDoubts, step_doubt);
    values.set(Field::Failure, failure);
    values
}
