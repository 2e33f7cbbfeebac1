//! The generated part of a kernel: assignments to fields, which become WGSL functions or CPU tapes.

use super::dynamics::Dynamics;
use super::hoist::{Hoister, with_reciprocals};
use super::phases::Phases;
use super::sampling::Event;
use super::{Needs, hazard, in_two_parts};
use crate::engine::{Field, Method, Mode};
use crate::expr::{Expr, Graph, Program, Var};
use crate::scenario::TIME;

/// Assigns each output to its target. All outputs are computed before any is assigned.
#[derive(Clone, Debug)]
pub struct Routine {
    pub program: Program,
    pub targets: Vec<Var>,
}

#[derive(Clone, Debug)]
pub struct Routines {
    /// Sets `Epoch`, `Phase` and `Longest` from the time.
    pub read_clock: Routine,
    /// Sets `Slope` at `Z` and `Dt`.
    pub flow: Routine,
    /// Sets `Value`, `Rate` and `Size` at `Z`, moving at `Slope`.
    pub evaluate_guards: Routine,
    /// Sets `StepDoubt` and `Failure` at `Z`.
    pub assess: Routine,
    /// Applies to `Z` the pulses that `Crossed` and `Due` set off.
    pub jump: Routine,
    /// Turns the tangent's `Shift` in time into a displacement of `Z` along the flow.
    pub unshift_tangent: Routine,
}

impl Routine {
    fn lowered(&self, method: Method) -> Self {
        let (graph, limits) = (Graph::default(), hazard::limits(method));
        let limit = |var: Var| (var.family == hazard::LIMIT).then(|| graph.constant(limits[var.index]));
        let program =
            graph.freeze(&graph.substitute(&graph.thaw(&self.program), limit)).lowered(method.float);
        Self { program, targets: self.targets.clone() }
    }

    /// Both routines as one, which computes what they share once.
    pub fn joined(&self, other: &Self) -> Self {
        let graph = Graph::default();
        let program = graph.freeze(&[graph.thaw(&self.program), graph.thaw(&other.program)].concat());
        Self { program, targets: [&self.targets[..], &other.targets].concat() }
    }
}

impl Routines {
    pub(super) fn lowered(&self, method: Method) -> Self {
        let [read_clock, flow, evaluate_guards, assess, jump, unshift_tangent] =
            self.named().map(|(_, routine)| routine.lowered(method));
        Self { read_clock, flow, evaluate_guards, assess, jump, unshift_tangent }
    }

    pub fn named(&self) -> [(&'static str, &Routine); 6] {
        let Self { read_clock, flow, evaluate_guards, assess, jump, unshift_tangent } = self;
        [
            ("read_clock", read_clock),
            ("flow", flow),
            ("evaluate_guards", evaluate_guards),
            ("assess", assess),
            ("jump", jump),
            ("unshift_tangent", unshift_tangent),
        ]
    }
}

type Assignments<'g> = Vec<(Var, Expr<'g>)>;

fn assign<'g>(field: Field, first: usize, values: impl IntoIterator<Item = Expr<'g>>) -> Assignments<'g> {
    values.into_iter().enumerate().map(|(i, value)| (field.var(first + i), value)).collect()
}

pub fn generate<'g>(
    dynamics: &Dynamics<'g>,
    needs: &Needs,
    mode: Mode,
    phases: &mut Phases<'g>,
    hoister: &mut Hoister<'g>,
) -> Routines {
    let generator = Generator { dynamics, graph: dynamics.graph, needs, mode };
    let graph = dynamics.graph;
    let angles = hazard::angles(&phases.rewrite(graph, &dynamics.expressions()));
    let [step_doubt, failure] = hazard::assess(dynamics, &angles);
    let now = generator.read(Field::Epoch, 0) + generator.read(Field::Dt, 0);
    let read_clock = [
        assign(Field::Epoch, 0, [generator.read(Field::Time, 0) + generator.read(Field::TimeRest, 0)]),
        assign(Field::Phase, 0, phases.at_time(graph)),
        assign(Field::Longest, 0, [dynamics.longest_step]),
    ];
    let mut finish = |assignments: Assignments<'g>, is_hot: bool| {
        let (targets, values): (Vec<Var>, Vec<Expr>) = assignments.into_iter().unzip();
        let values = graph.substitute(&phases.rewrite(graph, &values), |var| (var == TIME).then_some(now));
        let values = if is_hot { with_reciprocals(graph, &values) } else { values };
        Routine { program: hoister.freeze(graph, &values), targets }
    };
    Routines {
        read_clock: finish(read_clock.concat(), false),
        flow: finish(generator.flow(), true),
        evaluate_guards: finish(generator.evaluate_guards(), false),
        assess: finish(vec![(Field::StepDoubt.var(0), step_doubt), (Field::Failure.var(0), failure)], true),
        jump: finish(generator.jump(), false),
        unshift_tangent: finish(generator.unshift_tangent(), false),
    }
}

struct Generator<'a, 'g> {
    dynamics: &'a Dynamics<'g>,
    graph: &'g Graph,
    needs: &'a Needs,
    mode: Mode,
}

impl<'g> Generator<'_, 'g> {
    fn read(&self, field: Field, index: usize) -> Expr<'g> {
        self.graph.var(field.var(index))
    }

    fn states(&self) -> usize {
        self.dynamics.chart.coordinates.len()
    }

    fn tracked(&self) -> usize {
        self.dynamics.flow.len()
    }

    fn state_rates(&self) -> &[Expr<'g>] {
        &self.dynamics.flow[..self.states()]
    }

    fn tangent(&self) -> Vec<Expr<'g>> {
        (0..self.states()).map(|i| self.read(Field::Z, self.tracked() + i)).collect()
    }

    /// An autonomous flow's own direction carries no information, so a shift in time can be dropped.
    fn keeps_shift(&self) -> bool {
        self.dynamics.periods.as_ref().is_none_or(|periods| !periods.is_empty())
    }

    fn flow(&self) -> Assignments<'g> {
        let extra = match self.mode {
            Mode::Plain | Mode::Sampling => Vec::new(),
            Mode::Tangent => {
                self.dynamics.along(self.state_rates(), &self.tangent(), self.graph.constant(0.0))
            }
            Mode::Statistics => (0..self.states()).map(|i| self.dynamics.chart.value(i)).collect(),
        };
        assign(Field::Slope, 0, self.dynamics.flow.iter().copied().chain(extra))
    }

    fn evaluate_guards(&self) -> Assignments<'g> {
        let values: Vec<Expr> = self.dynamics.guards.iter().map(|guard| guard.value).collect();
        let slope: Vec<Expr> = (0..self.states()).map(|i| self.read(Field::Slope, i)).collect();
        let rates = self.dynamics.along(&values, &slope, self.graph.constant(1.0));
        let sizes = self.dynamics.guards.iter().map(|guard| guard.size);
        [assign(Field::Value, 0, values), assign(Field::Rate, 0, rates), assign(Field::Size, 0, sizes)]
            .concat()
    }

    fn unshift_tangent(&self) -> Assignments<'g> {
        if self.mode != Mode::Tangent || !self.keeps_shift() || self.dynamics.guards.is_empty() {
            return Vec::new();
        }
        let shift = self.read(Field::Shift, 0);
        let tangent =
            self.tangent().into_iter().zip(self.state_rates()).map(|(delta, &rate)| delta - rate * shift);
        [assign(Field::Z, self.tracked(), tangent), assign(Field::Shift, 0, [self.graph.constant(0.0)])]
            .concat()
    }

    /// Whether each pulse fires. All conditions read the state from before the first of them.
    fn firing(&self) -> Vec<Expr<'g>> {
        let Dynamics { guards, clocks, pulses, .. } = self.dynamics;
        let fires = |pulse: usize| {
            let crossed = (0..guards.len())
                .filter(|&i| guards[i].info.pulse == pulse)
                .map(|i| self.read(Field::Crossed, i));
            let due = (0..clocks.len())
                .filter(|&i| clocks[i].info.pulse == Some(pulse))
                .map(|i| self.read(Field::Due, i));
            self.graph.any(crossed.chain(due)).and(pulses[pulse].condition)
        };
        (0..pulses.len()).map(fires).collect()
    }

    fn jump(&self) -> Assignments<'g> {
        let Dynamics { chart, pulses, .. } = self.dynamics;
        let fires = self.firing();
        let before: Vec<Expr> =
            (0..self.states()).map(|i| chart.held(i)).chain((0..chart.logs).map(|i| chart.sign(i))).collect();
        let mut state = before.clone();
        for (pulse, fires) in pulses.iter().zip(&fires) {
            let after = self.dynamics.at_state(&pulse.reset, &state);
            for (value, after) in state.iter_mut().zip(after) {
                *value = fires.select(after, *value);
            }
        }
        let (held, signs) = state.split_at(self.states());
        let stopping = pulses.iter().zip(&fires).filter(|(pulse, _)| pulse.stop);
        let mut counted = self.graph.any(self.needs.section.iter().map(|&pulse| fires[pulse]));
        let mut sample = Vec::new();
        if let Some(sampling) = self.needs.sampling.filter(|_| self.mode == Mode::Sampling) {
            (counted, sample) = sampling.take(&Event { dynamics: self.dynamics, after: &state, counted });
        }
        let mut assignments = [
            sample,
            assign(
                Field::Z,
                0,
                held.iter().copied().chain(self.dynamics.at_state(&self.dynamics.shadows, &state)),
            ),
            assign(Field::Sign, 0, signs.iter().copied()),
            assign(Field::Counted, 0, [counted]),
            assign(Field::Stopped, 0, [self.graph.any(stopping.map(|(_, fires)| *fires))]),
            self.mark_surfaces(&fires),
            self.restart_clocks(),
        ]
        .concat();
        if self.needs.before {
            assignments.extend(assign(Field::Before, 0, before[..self.states()].iter().copied()));
            assignments.extend(assign(Field::SignBefore, 0, before[self.states()..].iter().copied()));
        }
        if self.mode == Mode::Tangent {
            assignments.extend(self.saltation(held));
        }
        assignments.retain(|(target, value)| *value != self.graph.var(*target));
        assignments
    }

    /// A guard that was crossed and that no pulse has moved is on its surface, whatever rounding says.
    fn mark_surfaces(&self, fires: &[Expr<'g>]) -> Assignments<'g> {
        let moves: Vec<Vec<usize>> =
            self.dynamics.pulses.iter().map(|pulse| self.dynamics.moved_by(pulse)).collect();
        let side = |guard: usize| {
            let movers =
                fires.iter().zip(&moves).filter(|(_, moved)| moved.contains(&guard)).map(|(fires, _)| *fires);
            self.read(Field::Crossed, guard).select(self.graph.any(movers), self.read(Field::Side, guard))
        };
        assign(Field::Side, 0, (0..self.dynamics.guards.len()).map(side))
    }

    fn restart_clocks(&self) -> Assignments<'g> {
        let mut assignments = Vec::new();
        for (i, clock) in self.dynamics.clocks.iter().enumerate() {
            for (part, field) in [Field::Interval, Field::IntervalRest].into_iter().enumerate() {
                assignments
                    .push((field.var(i), clock.next_interval(|interval| in_two_parts(interval)[part])));
            }
            if let Some(list) = clock.info.list {
                assignments.push((
                    Field::Passed.var(list),
                    self.read(Field::Passed, list) + self.read(Field::Due, i),
                ));
            }
        }
        assignments
    }

    /// A neighbouring trajectory meets the guard a little later. The tangent slides along the flow to
    /// that meeting and goes through the reset; `unshift_tangent` then takes the delay back out.
    fn saltation(&self, after: &[Expr<'g>]) -> Assignments<'g> {
        let dynamics = self.dynamics;
        let (zero, one) = (self.graph.constant(0.0), self.graph.constant(1.0));
        let guards: Vec<Expr> = dynamics.guards.iter().map(|guard| guard.value).collect();
        let offsets = dynamics.along(&guards, &self.tangent(), zero);
        let speeds = dynamics.along(&guards, self.state_rates(), one);
        let of_crossed = |values: &[Expr<'g>]| {
            values
                .iter()
                .enumerate()
                .rfold(zero, |other, (i, value)| self.read(Field::Crossed, i).select(*value, other))
        };
        let speed = of_crossed(&speeds);
        let delay = speed.equals(0.0).select(0.0, -of_crossed(&offsets) / speed);
        let slid: Vec<Expr> = self
            .tangent()
            .into_iter()
            .zip(self.state_rates())
            .map(|(delta, &rate)| delta + rate * delay)
            .collect();
        let mut assignments = assign(Field::Z, self.tracked(), dynamics.along(after, &slid, delay));
        assignments.push((Field::Shift.var(0), if self.keeps_shift() { delay } else { zero }));
        if self.needs.before {
            assignments.extend(assign(
                Field::Before,
                self.states(),
                slid.into_iter().chain([self.read(Field::Growth, 0)]),
            ));
        }
        assignments
    }
}
