//! A model in the engines' coordinates, still as a graph.

use super::angles::is_angle;
use super::chart::{Chart, is_continuous};
use super::clocks::Clocks;
use super::guard::{GuardInfo, GuardTerms, GuardTraits};
use super::narrow::{NarrowTerm, narrow_terms};
use super::needs::{Needs, Outputs};
use super::switches::{self, Switches};
use super::symbolic::{Phases, in_plain_terms};
use crate::expr::{Binary, Expr, Graph, Node, Unary, Var};
use crate::record::{Field, NEVER};
use crate::scenario::{Equations, Guard, SWEPT, TIME, Timing};

/// Keeps a strict comparison false where its sides are equal.
const STRICTNESS: f64 = 1e-36;
const STEPS_PER_PERIOD: f64 = 16.0;
/// A number so small that a point which has it is computed in f64.
const BEYOND_F32: f64 = 1e-30;

pub struct Dynamics<'g> {
    pub graph: &'g Graph,
    pub chart: Chart<'g>,
    /// The rates of the coordinates, then of the auxiliary states.
    ///
    /// An auxiliary state follows a curved guard. It is there for its error alone, which keeps steps so short
    /// that the guard's interpolant can be trusted, however simple the states' own motion is.
    pub flow: Vec<Expr<'g>>,
    /// The rates of the coordinates and then the triggers, with no switch locked.
    pub as_written: Vec<Expr<'g>>,
    /// With the switches locked and mixed as in the flow, if that is needed; and with none locked.
    pub outputs: Vec<Expr<'g>>,
    pub outputs_as_written: Vec<Expr<'g>>,
    /// What each auxiliary state restarts from.
    pub auxiliaries: Vec<Expr<'g>>,
    /// The pulses' guards, which `thresholds` describes, and then the switches'.
    pub guards: Vec<GuardTerms<'g>>,
    pub thresholds: Vec<GuardInfo>,
    pub switches: Switches<'g>,
    pub narrow_terms: Vec<NarrowTerm<'g>>,
    /// Out of f32's range where a window in time is too narrow for it.
    pub window_mark: Expr<'g>,
    pub clocks: Clocks<'g>,
    pub pulses: Vec<Jump<'g>>,
    pub initial: Vec<Expr<'g>>,
    pub initial_signs: Vec<Expr<'g>>,
    /// The periods of all that depends on time; none if some of it has no period.
    pub periods: Option<Vec<Expr<'g>>>,
    /// How many of the periods, from the first, belong to expressions and not to pulses.
    pub waves: usize,
    pub longest_step: Expr<'g>,
}

pub struct Jump<'g> {
    /// What sets it off by turning true, unless a guard of its own or a clock does.
    pub trigger: Option<Expr<'g>>,
    pub condition: Expr<'g>,
    /// The coordinates after the pulse, then the signs.
    pub reset: Vec<Expr<'g>>,
    pub stop: bool,
    pub cascade: Option<bool>,
}

impl<'g> Dynamics<'g> {
    pub fn new(graph: &'g Graph, equations: &Equations<'g>, needs: &Needs, phases: &mut Phases<'g>) -> Self {
        let mut clocks = Clocks::new(graph, equations, needs);
        let plain = in_plain_terms(graph, equations);
        let locked = switches::lock_modes(graph, &plain, needs, &mut clocks);
        let angles = (0..plain.rates.len()).filter(|&state| is_angle(graph, &plain, state)).collect();
        let (chart, equations) = (locked.chart(graph, angles), &locked.equations);
        let crossings: Vec<(usize, Guard)> =
            (equations.pulses.iter().enumerate())
                .filter_map(|(pulse, terms)| {
                    if let Timing::Crossing(guard) = terms.timing { Some((pulse, guard)) } else { None }
                })
                .collect();
        let mut flow = chart.flow(&equations.rates);
        let converted =
            |exprs: &[Expr<'g>]| exprs.iter().map(|&expr| chart.convert(expr)).collect::<Vec<_>>();
        let (mut outputs, outputs_as_written) = (converted(&equations.outputs), converted(&plain.outputs));
        let switches = Switches::new(&chart, &locked, [&mut flow, &mut outputs], crossings.len());
        let guard_values: Vec<Expr> = (crossings.iter().filter(|(_, guard)| guard.peak_of.is_none()))
            .map(|(_, guard)| guard.above - guard.below)
            .chain(locked.switches.iter().filter_map(|switch| switch.place.guard_value()))
            .collect();
        let measured = if needs.outputs == Outputs::Measured { &equations.outputs[..] } else { &[] };
        let (initial, initial_signs) =
            chart.locate(&perturbed(graph, &equations.initial, needs.perturbation));
        let mut dynamics = Self {
            graph,
            flow,
            as_written: chart.flow(&plain.rates),
            outputs,
            outputs_as_written,
            auxiliaries: Vec::new(),
            guards: Vec::new(),
            thresholds: Vec::new(),
            switches,
            narrow_terms: narrow_terms(&chart, [&equations.rates, &guard_values, measured]),
            window_mark: locked.has_narrow_window.select(BEYOND_F32, 1.0),
            clocks,
            pulses: Vec::new(),
            periods: None,
            waves: 0,
            longest_step: graph.constant(NEVER),
            chart,
            initial,
            initial_signs,
        };
        for (pulse, guard) in crossings {
            dynamics.add_threshold(pulse, guard);
        }
        dynamics.guards.extend(dynamics.switches.guards());
        dynamics.add_pulses(equations, &plain);
        dynamics.find_periods(equations, phases);
        dynamics.add_auxiliaries();
        dynamics
    }

    fn add_threshold(&mut self, pulse: usize, guard: Guard<'g>) {
        let ([mut value, mut size], mut level_of) = self.chart.guard(guard);
        self.as_written.push(value);
        if let Some(state) = guard.peak_of.filter(|_| !self.switches.infos.is_empty()) {
            let rise = self.rise_of(&self.flow, self.chart.in_file_order()[state]);
            (value, size, level_of) = (-rise, rise.abs(), None);
        }
        let both_ways = guard.both_ways;
        let traits = GuardTraits {
            both_ways,
            sets_off_pulse: true,
            can_graze: true,
            bends_tangent: true,
            ..GuardTraits::default()
        };
        self.guards.push(GuardTerms {
            traits,
            value: if guard.strict { value - STRICTNESS } else { value },
            size,
        });
        self.thresholds.push(GuardInfo { pulse, both_ways, level_of, is_peak: guard.peak_of.is_some() });
    }

    fn add_pulses(&mut self, locked: &Equations<'g>, plain: &Equations<'g>) {
        let chart = &self.chart;
        let trigger = |timing: &Timing<'g>| {
            if let Timing::Condition(test) = timing { Some(chart.convert(*test)) } else { None }
        };
        self.as_written.extend(plain.pulses.iter().filter_map(|terms| trigger(&terms.timing)));
        self.pulses.extend(locked.pulses.iter().map(|terms| Jump {
            trigger: trigger(&terms.timing),
            condition: chart.convert(terms.condition),
            reset: chart.reset(&terms.after),
            stop: terms.stop,
            cascade: terms.cascade,
        }));
    }

    pub fn states(&self) -> usize {
        self.chart.coordinates.len()
    }

    /// What has the sign of a state's own rate, under this flow.
    pub fn rise_of(&self, flow: &[Expr<'g>], coordinate: usize) -> Expr<'g> {
        if coordinate < self.chart.logs {
            flow[coordinate] * self.chart.sign(coordinate)
        } else {
            flow[coordinate]
        }
    }

    /// The outputs at any instant, even one at which the switches are not yet settled.
    pub fn present_outputs(&self) -> Vec<Expr<'g>> {
        let slides =
            self.graph.any((0..self.switches.slides()).map(|k| self.graph.var(Field::Slides.var(k))));
        self.outputs
            .iter()
            .zip(&self.outputs_as_written)
            .map(|(&locked, &plain)| slides.select(locked, plain))
            .collect()
    }

    /// What the pulses evaluate.
    pub fn at_pulses(&self) -> impl Iterator<Item = Expr<'g>> {
        self.pulses.iter().flat_map(|pulse| pulse.reset.iter().copied().chain([pulse.condition]))
    }

    /// Every expression that a trajectory evaluates.
    pub fn expressions(&self) -> Vec<Expr<'g>> {
        let guards = self.guards.iter().map(|guard| guard.value);
        let triggers = self.pulses.iter().filter_map(|pulse| pulse.trigger);
        self.flow.iter().copied().chain(guards).chain(triggers).chain(self.at_pulses()).collect()
    }

    /// Whether nothing but clocks can set off a pulse or a switch.
    pub fn is_only_timed(&self) -> bool {
        self.guards.is_empty() && self.pulses.iter().all(|pulse| pulse.trigger.is_none())
    }

    /// Whether an event may take several rounds of pulses, with the switches settled before each.
    pub fn has_rounds(&self) -> bool {
        let has_corner_peaks =
            !self.switches.infos.is_empty() && self.thresholds.iter().any(|guard| guard.is_peak);
        has_corner_peaks
            || self.pulses.iter().any(|pulse| pulse.trigger.is_some() || pulse.cascade == Some(true))
    }

    /// `roots` at another state, given as coordinates and then signs.
    pub fn at_state(&self, roots: &[Expr<'g>], state: &[Expr<'g>]) -> Vec<Expr<'g>> {
        self.graph.substitute(roots, |var| match var.family {
            family if family == Field::Z.name() => Some(state[var.index]),
            family if family == Field::Sign.name() => Some(state[self.states() + var.index]),
            _ => None,
        })
    }

    fn find_periods(&mut self, equations: &Equations<'g>, phases: &mut Phases<'g>) {
        let without_phases = phases.rewrite(self.graph, &self.expressions());
        let mut periods: Vec<Expr> = phases.periods().collect();
        let shortest =
            periods.iter().fold(self.longest_step, |shortest, period| shortest.binary(Binary::Min, *period));
        self.longest_step = shortest / STEPS_PER_PERIOD;
        // A sawtooth that stands still has no period, like a wave of frequency zero.
        let period_of = |interval: Expr<'g>| interval.less(0.5 * NEVER).select(interval, f64::INFINITY);
        periods.extend(self.switches.sawteeth.iter().map(|sawtooth| period_of(sawtooth.interval)));
        self.waves = periods.len();
        let is_unbounded = |var: &Var| *var == TIME || Field::Passed.contains(*var);
        let is_once =
            |&(_, _, clock): &(usize, Expr, usize)| self.clocks[clock].intervals[0].value() == Some(NEVER);
        let mut is_periodic = !self.graph.variables(&without_phases).iter().any(is_unbounded)
            && !self.switches.timed.iter().any(is_once);
        for pulse in &equations.pulses {
            match pulse.timing {
                Timing::Every { period, .. } if !periods[self.waves..].contains(&period) => {
                    periods.push(period)
                }
                Timing::At(_) => is_periodic = false,
                _ => {}
            }
        }
        self.periods = is_periodic.then_some(periods);
    }

    fn add_auxiliaries(&mut self) {
        let (graph, chart) = (self.graph, &self.chart);
        let curved = (self.guards.iter().zip(&self.thresholds))
            .filter(|(guard, info)| info.level_of.is_none() && chart.is_curved(guard.value));
        let mut auxiliaries: Vec<[Expr; 2]> = curved
            .map(|(guard, _)| [chart.along(&[guard.value], &self.flow, graph.constant(1.0))[0], guard.size])
            .collect();
        auxiliaries.extend(self.switches.auxiliaries(chart, &self.flow));
        self.flow.extend(auxiliaries.iter().map(|[rate, _]| rate));
        self.auxiliaries = auxiliaries.iter().map(|[_, size]| *size).collect();
        let at_start = |var: Var| match var.family {
            SWEPT => None,
            family if family == Field::Z.name() => Some(self.initial[var.index]),
            family if family == Field::Sign.name() => Some(self.initial_signs[var.index]),
            _ => Some(graph.constant(0.0)),
        };
        // The modes are not locked yet, and may have made a size NaN.
        let sizes = graph.substitute(&self.auxiliaries, at_start);
        self.initial.extend(sizes.into_iter().map(|size| size.less(NEVER).select(size, 0.0)));
    }

    /// Whether a pulse may change an expression.
    pub fn moves(&self, pulse: &Jump<'g>, expr: Expr<'g>) -> bool {
        let is_changed = |var: Var| match var.family {
            family if family == Field::Sign.name() => {
                pulse.reset[self.states() + var.index] != self.chart.sign(var.index)
            }
            family if family == Field::Z.name() => pulse.reset[var.index] != self.chart.locked(var.index),
            _ => false,
        };
        expr.variables().into_iter().any(is_changed)
    }

    /// Whether a clock sets off the section's pulse.
    pub fn is_timed(&self, needs: &Needs) -> bool {
        self.clocks
            .iter()
            .any(|clock| clock.info.pulse.is_some() && clock.info.pulse.as_ref() == needs.section.first())
    }

    /// Whether section pulses can fall at different phases of the forcing.
    pub fn has_free_phase(&self, needs: &Needs) -> bool {
        self.periods.as_ref().is_some_and(|periods| periods.len() > usize::from(self.is_timed(needs)))
    }

    /// Whether the map from pulse to pulse may turn a coordinate round a circle, by a wrap of some kind.
    pub fn may_wrap(&self) -> bool {
        let resets: Vec<Expr> =
            self.pulses.iter().flat_map(|pulse| pulse.reset[..self.states()].iter().copied()).collect();
        let is_wrap = |part: &Expr| match part.node() {
            Node::Binary(op, ..) => matches!(op, Binary::Mod | Binary::Less | Binary::AtMost | Binary::Atan2),
            Node::Unary(op, _) => op == Unary::Floor,
            _ => false,
        };
        self.pulses.len() > 1
            || self.switches.surfaces.iter().any(|surface| surface.jumps)
            || self.chart.coordinates.iter().any(|coordinate| coordinate.is_angle)
            || self
                .graph
                .reachable(&resets)
                .iter()
                .any(|part| is_wrap(part) && part.variables().into_iter().any(is_continuous))
    }

    pub fn fixed_by_pulse(&self) -> Option<usize> {
        let ([guard], [pulse]) = (&self.thresholds[..], &self.pulses[..]) else { return None };
        let is_own = |level: usize, var: Var| {
            var.family == SWEPT || [Field::Z.var(level), Field::Sign.var(level)].contains(&var)
        };
        guard
            .level_of
            .filter(|&level| pulse.reset[level].variables().into_iter().all(|var| is_own(level, var)))
    }

    /// The arguments of floor switches in the states, which lose their digits as they grow.
    pub fn floor_arguments(&self) -> impl Iterator<Item = Expr<'g>> {
        let arguments = self.switches.surfaces.iter().filter_map(|surface| Some(surface.floor_switches?.1));
        arguments.filter(|argument| argument.variables().into_iter().any(is_continuous))
    }
}

/// States at zero stay there, since they may be absent on purpose; unless all are.
fn perturbed<'g>(graph: &'g Graph, initial: &[Expr<'g>], perturbation: f64) -> Vec<Expr<'g>> {
    if perturbation == 0.0 {
        return initial.to_vec();
    }
    let is_origin = !graph.any(initial.iter().map(|value| value.abs()));
    let moved =
        |(k, &value): (usize, &Expr<'g>)| value + (value + is_origin) * (perturbation / (1 + k % 3) as f64);
    initial.iter().enumerate().map(moved).collect()
}
