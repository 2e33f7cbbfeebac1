//! Runs the compiler's passes on a model.

use super::dynamics::Dynamics;
use super::generate::{Exact, Forcing, Routines};
use super::hazard;
use super::needs::{Needs, Outputs};
use super::symbolic::{Hoister, Phases, double_float};
use super::system::{Initial, System};
use crate::error::Result;
use crate::expr::{Expr, Graph, Var};
use crate::record::{Counts, Field, Layout, Mode, NEVER, Status};
use crate::scenario::Model;

impl System {
    /// Compiles a model. `swept` names the values that vary over the grid, and `needs` selects the optional parts.
    pub fn new(model: &Model, swept: &[&str], needs: Needs) -> Result<Self> {
        let graph = Graph::default();
        let mut equations = model.equations(&graph, swept)?;
        if needs.outputs == Outputs::Unwanted {
            equations.outputs.clear();
        }
        let mut phases = Phases::default();
        let dynamics = Dynamics::new(&graph, &equations, &needs, &mut phases);
        // With several rounds of pulses, the sample is taken after the last, so the state before the first must be saved.
        let needs =
            Needs { before: needs.before || dynamics.has_rounds() && needs.sampling.is_some(), ..needs };
        let mut hoister = Hoister::default();
        if dynamics.window_mark.value().is_none() {
            hoister.input_for(dynamics.window_mark);
        }
        let wanted = [true, needs.tangent, needs.statistics, needs.sampling.is_some()];
        // Register every phase now, since `read_clock` is generated first and computes only the phases known by then.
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
            wanted[mode as usize].then(|| Routines::new(&dynamics, &needs, mode, &mut phases, &mut hoister))
        });
        let exact = Exact::new(&dynamics, &mut hoister);
        let forcing = Forcing::new(&dynamics, &needs, &mut hoister);
        let hoisted = |(var, value): (Var, _)| match Expr::value(value) {
            Some(constant) => (var, Initial::Constant(constant)),
            None => (var, Initial::Input(hoister.input_for(value))),
        };
        let initial = starting_values(&dynamics).into_iter().map(hoisted).collect();

        let layout = Layout::new(Counts {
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
            floor_switches: dynamics
                .switches
                .surfaces
                .iter()
                .filter(|surface| surface.floor_switches.is_some())
                .count(),
            slides: dynamics.switches.slides(),
            sawteeth: dynamics.switches.sawteeth.len(),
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
        });
        Ok(Self {
            coordinates: dynamics.chart.coordinates.clone(),
            in_file_order: dynamics.chart.in_file_order(),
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
}

/// The nonzero fields of the record at time zero, as fixed expressions.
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
        values.extend([
            (Field::Side.var(guard), constant(-1.0)),
            (Field::LastCrossing.var(guard), constant(-NEVER)),
        ]);
    }
    values.extend((0..dynamics.switches.count()).map(|k| (Field::Branch.var(k), constant(1.0))));
    for (i, clock) in dynamics.clocks.iter().enumerate() {
        let [leading, rest] = double_float(clock.first);
        values.extend([(Field::Wait.var(i), leading), (Field::WaitLo.var(i), rest)]);
    }
    values
}
