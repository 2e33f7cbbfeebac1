//! A model's flow, guards and pulses in the engines' coordinates, as expressions from which the routines are generated.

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

/// Subtracted from the guard of a strict comparison, so that the comparison is false where its sides are equal.
const STRICTNESS: f64 = 1e-36;
/// The fewest steps in the shortest period of a periodic function of time.
const STEPS_PER_PERIOD: f64 = 16.0;
/// A value outside f32's safe range. A grid point with such an input is computed in f64.
const BEYOND_F32: f64 = 1e-30;

pub struct Dynamics<'g> {
    pub graph: &'g Graph,
    pub chart: Chart<'g>,
    /// The rates of the coordinates, then of the auxiliary states.
    ///
    /// An auxiliary state integrates the rate of a nonlinear guard. It exists only for error control, which then keeps
    /// steps short enough for the guard's interpolant to be accurate, however simple the states' own motion is.
    pub flow: Vec<Expr<'g>>,
    /// The rates of the coordinates with no switch locked, followed by the pulses' guard values and triggers.
    pub as_written: Vec<Expr<'g>>,
    /// The outputs. If the study needs it, their switches are locked and combined for sliding, as in the flow.
    pub outputs: Vec<Expr<'g>>,
    /// The outputs with no switch locked.
    pub outputs_as_written: Vec<Expr<'g>>,
    /// The value to which each auxiliary state is reset at an event: the size of its guard's terms.
    pub auxiliaries: Vec<Expr<'g>>,
    /// The pulses' guards, which `thresholds` describes, and then the switches'.
    pub guards: Vec<GuardTerms<'g>>,
    pub thresholds: Vec<GuardInfo>,
    pub switches: Switches<'g>,
    pub narrow_terms: Vec<NarrowTerm<'g>>,
    /// `BEYOND_F32` where two timed switches are too close for f32 to resolve, and 1 elsewhere. As an input, it forces f64.
    pub window_mark: Expr<'g>,
    pub clocks: Clocks<'g>,
    pub pulses: Vec<Jump<'g>>,
    pub initial: Vec<Expr<'g>>,
    pub initial_signs: Vec<Expr<'g>>,
    /// The periods of all time-dependent terms and timed pulses, or `None` if any of them is aperiodic.
    pub periods: Option<Vec<Expr<'g>>>,
    /// The number of leading entries of `periods` that belong to expressions. The rest belong to timed pulses.
    pub waves: usize,
    pub longest_step: Expr<'g>,
}

/// A pulse in the engines' coordinates.
pub struct Jump<'g> {
    /// The condition that fires the pulse by becoming true. `None` if the pulse has its own guard or a clock.
    pub trigger: Option<Expr<'g>>,
    /// The pulse takes effect only if this holds when it is triggered.
    pub condition: Expr<'g>,
    /// The coordinates after the pulse, then the signs.
    pub reset: Vec<Expr<'g>>,
    pub stop: bool,
    /// Whether it fires when another pulse makes its trigger true. With `None`, that case raises a doubt.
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

    /// Adds the guard of a pulse that fires on a crossing.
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

    /// An expression with the sign of a state's time derivative. For a logarithm, that is its rate times the state's sign.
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

    /// The resets and conditions of all pulses.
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

    /// Evaluates `roots` at another state, which is given as the coordinates followed by the signs.
    pub fn at_state(&self, roots: &[Expr<'g>], state: &[Expr<'g>]) -> Vec<Expr<'g>> {
        self.graph.substitute(roots, |var| match var.family {
            family if family == Field::Z.name() => Some(state[var.index]),
            family if family == Field::Sign.name() => Some(state[self.states() + var.index]),
            _ => None,
        })
    }

    /// Sets `periods`, `waves` and `longest_step` from the model's dependence on time.
    fn find_periods(&mut self, equations: &Equations<'g>, phases: &mut Phases<'g>) {
        let without_phases = phases.rewrite(self.graph, &self.expressions());
        let mut periods: Vec<Expr> = phases.periods().collect();
        let shortest =
            periods.iter().fold(self.longest_step, |shortest, period| shortest.binary(Binary::Min, *period));
        self.longest_step = shortest / STEPS_PER_PERIOD;
        // A sawtooth of zero slope gets an infinite period, like a wave of frequency zero.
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

    /// Appends an auxiliary error-control state to the flow for each nonlinear guard.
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
        // The modes are not settled at the start, so a size may be NaN. It is then replaced by zero.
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

    /// Whether the Poincaré map may act as a circle map. It may if the model has several pulses, a discontinuous switch,
    /// an angle, or a reset that is discontinuous in the state or in time.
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

    /// The coordinate that is the same after every pulse, if any: the only pulse fires at a level of that coordinate, and
    /// resets it to a function of itself and the swept values.
    pub fn fixed_by_pulse(&self) -> Option<usize> {
        let ([guard], [pulse]) = (&self.thresholds[..], &self.pulses[..]) else { return None };
        let is_own = |level: usize, var: Var| {
            var.family == SWEPT || [Field::Z.var(level), Field::Sign.var(level)].contains(&var)
        };
        guard
            .level_of
            .filter(|&level| pulse.reset[level].variables().into_iter().all(|var| is_own(level, var)))
    }

    /// The floor switches' arguments that vary within a step. Their fractional parts lose precision as they grow.
    pub fn floor_arguments(&self) -> impl Iterator<Item = Expr<'g>> {
        let arguments = self.switches.surfaces.iter().filter_map(|surface| Some(surface.floor_switches?.1));
        arguments.filter(|argument| argument.variables().into_iter().any(is_continuous))
    }
}

/// Applies a relative perturbation to the initial state. A state at zero stays there, since it may be absent on purpose.
/// If all states are zero, the perturbation is absolute instead.
fn perturbed<'g>(graph: &'g Graph, initial: &[Expr<'g>], perturbation: f64) -> Vec<Expr<'g>> {
    if perturbation == 0.0 {
        return initial.to_vec();
    }
    let is_origin = !graph.any(initial.iter().map(|value| value.abs()));
    let moved =
        |(k, &value): (usize, &Expr<'g>)| value + (value + is_origin) * (perturbation / (1 + k % 3) as f64);
    initial.iter().enumerate().map(moved).collect()
}
