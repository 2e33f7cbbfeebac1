//! A model in the engines' coordinates, still as a graph.

use std::f64::consts::TAU;

use super::chart::Chart;
use super::clocks::{Timetable, timetables};
use super::hoist::{Hoister, is_fixed};
use super::phases::Phases;
use super::{Exact, GuardInfo, Needs, hazard};
use crate::engine::{Field, NEVER};
use crate::expr::{Binary, Expr, Graph, Node, Unary, Var};
use crate::scenario::{Equations, SWEPT, TIME, Timing};

/// Keeps a strict comparison false where its sides are equal.
const STRICTNESS: f64 = 1e-36;
const STEPS_PER_PERIOD: f64 = 16.0;

pub struct Dynamics<'g> {
    pub graph: &'g Graph,
    pub chart: Chart<'g>,
    /// The rates of the coordinates, then of the shadows.
    ///
    /// A shadow follows a curved guard. It is there for its error alone, which keeps steps so short
    /// that the guard's interpolant can be trusted, however simple the states' own motion is.
    pub flow: Vec<Expr<'g>>,
    /// What each shadow restarts from.
    pub shadows: Vec<Expr<'g>>,
    pub guards: Vec<GuardTerms<'g>>,
    pub clocks: Vec<Timetable<'g>>,
    pub pulses: Vec<Jump<'g>>,
    pub initial: Vec<Expr<'g>>,
    pub initial_signs: Vec<Expr<'g>>,
    /// The periods of all that depends on time; none if some of it has no period.
    pub periods: Option<Vec<Expr<'g>>>,
    /// How many of the periods, from the first, belong to expressions and not to pulses.
    pub waves: usize,
    pub longest_step: Expr<'g>,
}

pub struct GuardTerms<'g> {
    pub info: GuardInfo,
    pub value: Expr<'g>,
    pub size: Expr<'g>,
}

pub struct Jump<'g> {
    pub condition: Expr<'g>,
    /// The coordinates after the pulse, then the signs.
    pub reset: Vec<Expr<'g>>,
    pub stop: bool,
}

impl<'g> Dynamics<'g> {
    pub fn new(graph: &'g Graph, equations: &Equations<'g>, needs: &Needs, phases: &mut Phases<'g>) -> Self {
        let chart = Chart::new(graph, equations);
        let mut guards = Vec::new();
        let mut pulses = Vec::new();
        for (pulse, terms) in equations.pulses.iter().enumerate() {
            if let Timing::Crossing(guard) = terms.timing {
                let ([value, size], level_of) = chart.guard(guard);
                let value = if guard.strict { value - STRICTNESS } else { value };
                guards.push(GuardTerms {
                    info: GuardInfo { pulse, both_ways: guard.both_ways, level_of },
                    value,
                    size,
                });
            }
            pulses.push(Jump {
                condition: chart.convert(terms.condition),
                reset: chart.reset(&terms.after),
                stop: terms.stop,
            });
        }
        let (initial, initial_signs) = chart.locate(&equations.initial);
        let mut dynamics = Self {
            graph,
            flow: chart.flow(&equations.rates),
            shadows: Vec::new(),
            clocks: timetables(graph, equations, needs),
            periods: None,
            waves: 0,
            longest_step: graph.constant(NEVER),
            chart,
            guards,
            pulses,
            initial,
            initial_signs,
        };
        dynamics.find_periods(equations, phases);
        dynamics.add_shadows();
        dynamics
    }

    /// Every expression that a trajectory evaluates.
    pub fn expressions(&self) -> Vec<Expr<'g>> {
        let pulses =
            self.pulses.iter().flat_map(|pulse| pulse.reset.iter().copied().chain([pulse.condition]));
        self.continuous().into_iter().chain(pulses).collect()
    }

    /// The expressions that are evaluated between pulses.
    pub fn continuous(&self) -> Vec<Expr<'g>> {
        self.flow.iter().copied().chain(self.guards.iter().map(|guard| guard.value)).collect()
    }

    /// The rates of change of the roots when the coordinates and time change at the given rates.
    pub fn along(&self, roots: &[Expr<'g>], rates: &[Expr<'g>], time_rate: Expr<'g>) -> Vec<Expr<'g>> {
        self.graph.derive(roots, |var| match var {
            TIME => Some(time_rate),
            _ if var.family == Field::Z.name() => rates.get(var.index).copied(),
            _ => None,
        })
    }

    /// `roots` at another state, given as coordinates and then signs.
    pub fn at_state(&self, roots: &[Expr<'g>], state: &[Expr<'g>]) -> Vec<Expr<'g>> {
        self.graph.substitute(roots, |var| match var.family {
            family if family == Field::Z.name() => Some(state[var.index]),
            family if family == Field::Sign.name() => Some(state[self.chart.coordinates.len() + var.index]),
            _ => None,
        })
    }

    fn find_periods(&mut self, equations: &Equations<'g>, phases: &mut Phases<'g>) {
        let without_phases = phases.rewrite(self.graph, &self.expressions());
        let mut periods: Vec<Expr> = phases.periods().collect();
        let shortest =
            periods.iter().fold(self.longest_step, |shortest, period| shortest.binary(Binary::Min, *period));
        self.waves = periods.len();
        self.longest_step = shortest / STEPS_PER_PERIOD;
        let mut is_periodic = !self.graph.variables(&without_phases).contains(&TIME);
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

    fn add_shadows(&mut self) {
        let graph = self.graph;
        let mut followed: Vec<[Expr; 2]> = Vec::new();
        for guard in self.guards.iter().filter(|guard| guard.info.level_of.is_none()) {
            if self.is_curved(guard.value) {
                followed.push([guard.value, guard.size]);
            }
            // A sawtooth's slope does not show its teeth, but a wave of the same period does.
            followed.extend(graph.reachable(&[guard.value]).iter().filter_map(|expr| match expr.node() {
                Node::Binary(Binary::Mod, a, period) if varies(a) => {
                    Some([(a * (TAU / period)).unary(Unary::Sin), graph.constant(1.0)])
                }
                _ => None,
            }));
        }
        let (values, sizes): (Vec<Expr>, Vec<Expr>) =
            followed.into_iter().map(|[value, size]| (value, size)).unzip();
        self.flow.extend(self.along(&values, &self.flow, graph.constant(1.0)));
        let at_start = |var: Var| match var {
            TIME => Some(graph.constant(0.0)),
            _ if var.family == Field::Z.name() => Some(self.initial[var.index]),
            _ if var.family == Field::Sign.name() => Some(self.initial_signs[var.index]),
            _ => None,
        };
        self.initial.extend(graph.substitute(&sizes, at_start));
        self.shadows = sizes;
    }

    fn is_curved(&self, guard: Expr<'g>) -> bool {
        let one = self.graph.constant(1.0);
        guard
            .variables()
            .into_iter()
            .filter(|var| *var == TIME || var.family == Field::Z.name())
            .any(|x| !is_fixed(self.graph.derive(&[guard], |var| (var == x).then_some(one))[0]))
    }

    /// The guards whose value a pulse may change.
    pub fn moved_by(&self, pulse: &Jump<'g>) -> Vec<usize> {
        let count = self.chart.coordinates.len();
        let changed: Vec<Var> =
            (0..count).filter(|&i| pulse.reset[i] != self.chart.held(i)).map(|i| Field::Z.var(i)).collect();
        let flipped = (0..self.chart.logs).filter(|&i| pulse.reset[count + i] != self.chart.sign(i));
        let changed: Vec<Var> = changed.into_iter().chain(flipped.map(|i| Field::Sign.var(i))).collect();
        let is_moved = |guard: &GuardTerms| guard.value.variables().iter().any(|var| changed.contains(var));
        (0..self.guards.len()).filter(|&guard| is_moved(&self.guards[guard])).collect()
    }

    /// Whether section pulses can fall at different phases of the forcing.
    pub fn has_free_phase(&self, needs: &Needs) -> bool {
        let is_timed = self
            .clocks
            .iter()
            .any(|clock| clock.info.pulse.is_some() && clock.info.pulse.as_ref() == needs.section.first());
        self.periods.as_ref().is_some_and(|periods| periods.len() > usize::from(is_timed))
    }

    pub fn fixed_by_pulse(&self) -> Option<usize> {
        let ([guard], [pulse]) = (&self.guards[..], &self.pulses[..]) else { return None };
        let is_own = |level: usize, var: Var| {
            var.family == SWEPT || [Field::Z.var(level), Field::Sign.var(level)].contains(&var)
        };
        guard
            .info
            .level_of
            .filter(|&level| pulse.reset[level].variables().into_iter().all(|var| is_own(level, var)))
    }

    pub fn has_switches(&self) -> bool {
        let states = &self.flow[..self.chart.coordinates.len()];
        let on_state = |expr: Expr| expr.variables().iter().any(|var| var.family == Field::Z.name());
        self.graph.reachable(states).into_iter().any(|expr| match expr.node() {
            Node::Binary(op, ..) => (op.compares() || op == Binary::Mod) && on_state(expr),
            Node::Unary(op, _) => matches!(op, Unary::Sign | Unary::Floor) && on_state(expr),
            _ => false,
        })
    }

    pub fn exact(&self, hoister: &mut Hoister<'g>) -> Exact {
        let mut freeze = |roots: Vec<Expr<'g>>| hoister.freeze(self.graph, &roots);
        let guards =
            self.guards.iter().map(|guard| guard.value).chain(self.guards.iter().map(|guard| guard.size));
        Exact {
            flow: freeze(self.flow.clone()),
            guards: freeze(guards.collect()),
            guard_speeds: freeze(self.along(
                &self.guards.iter().map(|guard| guard.value).collect::<Vec<_>>(),
                &self.flow,
                self.graph.constant(1.0),
            )),
            conditions: freeze(self.pulses.iter().map(|pulse| pulse.condition).collect()),
            resets: self.pulses.iter().map(|pulse| freeze(pulse.reset.clone())).collect(),
            stops: self.pulses.iter().map(|pulse| pulse.stop).collect(),
            moves: self.pulses.iter().map(|pulse| self.moved_by(pulse)).collect(),
            shadows: freeze(self.shadows.clone()),
            intervals: freeze(self.clocks.iter().map(|clock| clock.next_interval(|whole| whole)).collect()),
            longest_step: freeze(vec![self.longest_step]),
            divisors: freeze(hazard::vanishing_divisors(self)),
        }
    }
}

fn varies(expr: Expr) -> bool {
    !is_fixed(expr)
}
