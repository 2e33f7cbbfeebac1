//! The switches in the engines' coordinates: their surfaces, the flow along them, and their guards.

use super::modes::Locked;
use super::sliding::{Side, mixed, on_side, upper_fraction};
use super::switch::{Place, Switch, SwitchInfo, branch};
use super::timed::Sawtooth;
use crate::compiler::chart::{Chart, is_continuous};
use crate::compiler::guard::{GuardTerms, GuardTraits};
use crate::compiler::symbolic::{Limit, are_equal};
use crate::expr::{Binary, Expr, Graph, Node, Unary};
use crate::record::Field;
use crate::scenario::{Guard, TIME, Timing, state_var};

/// Sliding on coupled surfaces may grow the flow's graph to `MAX_GROWTH` times its size plus `SMALL_FLOW` nodes. A switch
/// that would exceed this gets no sliding flow, and a trajectory that needs one ends as `chatter`.
const MAX_GROWTH: usize = 16;
const SMALL_FLOW: usize = 2000;
/// An inactive guard is held at minus its `Reach`, but at least this far below zero.
const MIN_REACH: f64 = 1e-24;

/// A switch that depends on the state, or on time in a way that no clock can follow.
pub struct Surface<'g> {
    pub switch: usize,
    /// The guard value g, which is zero on the surface and positive above it.
    pub value: Expr<'g>,
    /// The magnitude of the terms that cancel in `value`.
    pub size: Expr<'g>,
    /// If the surface is a level of one coordinate, that coordinate and the level.
    pub level: Option<(usize, Expr<'g>)>,
    /// For a floor switch, its index in `Whole` and the argument of the floor.
    pub floor_switches: Option<(usize, Expr<'g>)>,
    pub ends_root: bool,
    /// The switch is a kink with finite slopes. Crossing it changes neither the state nor a tangent.
    pub is_mild: bool,
    /// The flow or a trigger may be discontinuous across the surface.
    pub jumps: bool,
    /// The model has a law of its own for a state that is on the surface, such as static friction.
    pub sticks: bool,
    /// The rate dg/dt under the flows below the surface, on it, and above it.
    pub speeds: [Expr<'g>; 3],
    pub slide: Option<Slide<'g>>,
    /// The index of the guard that detects arrival at the surface.
    pub meeting: usize,
    /// For a floor switch, the guard that detects arrival at the next whole number.
    pub next_edge: Option<usize>,
    /// The guard that ends sliding or sticking.
    pub exit: Option<usize>,
}

/// The data of a surface on which the state can slide. `index` is its element of `Slides`.
pub struct Slide<'g> {
    pub index: usize,
    /// The rate dg/dt under the flows below and above, allowing for simultaneous sliding on other surfaces.
    pub speeds: [Expr<'g>; 2],
    /// The jump in the flow across the surface: the flow above minus the flow below.
    pub leap: Vec<Expr<'g>>,
}

pub struct Switches<'g> {
    pub graph: &'g Graph,
    /// One entry for each switch, followed by one for each sawtooth.
    pub infos: Vec<SwitchInfo>,
    pub surfaces: Vec<Surface<'g>>,
    /// For each timed switch: its index, its mode as a function of the clocks, and its clock.
    pub timed: Vec<(usize, Expr<'g>, usize)>,
    pub sawteeth: Vec<Sawtooth<'g>>,
    /// For each switch, whether a trigger depends on it.
    in_triggers: Vec<bool>,
    /// How many coordinates are logarithms.
    pub logs: usize,
}

impl<'g> Surface<'g> {
    fn new(chart: &Chart<'g>, index: usize, switch: &Switch<'g>) -> Option<Self> {
        let (graph, guard_value) = (chart.graph, switch.place.guard_value()?);
        let mut surface = Self {
            switch: index,
            value: chart.convert(guard_value),
            size: chart.convert(guard_value.size_of_terms()),
            level: None,
            floor_switches: None,
            ends_root: switch.ends_root,
            is_mild: switch.is_kink && !switch.ends_root,
            sticks: false,
            jumps: !switch.is_kink,
            speeds: [graph.constant(0.0); 3],
            slide: None,
            meeting: 0,
            next_edge: None,
            exit: None,
        };
        match switch.place {
            Place::Level { state, level } => {
                ([surface.value, surface.size], _) =
                    chart.guard(Guard::rising(graph.var(state_var(state)), level));
                surface.level = Some(chart.locate_one(state, level));
            }
            Place::Floor { argument, whole } => {
                surface.floor_switches = Some((whole, chart.convert(argument)))
            }
            _ => {}
        }
        Some(surface)
    }

    pub fn branch(&self) -> Expr<'g> {
        branch(self.value.graph, self.switch)
    }

    pub fn slides(&self) -> Expr<'g> {
        let graph = self.value.graph;
        self.slide.as_ref().map_or(graph.constant(0.0), |slide| graph.var(Field::Slides.var(slide.index)))
    }

    /// Whether the state is held on the surface, by sliding or by the model's own law.
    pub fn is_locked(&self) -> Expr<'g> {
        if self.sticks { self.branch().equals(0.0) } else { self.slides() }
    }

    pub fn guards(&self) -> impl Iterator<Item = usize> {
        [Some(self.meeting), self.next_edge, self.exit].into_iter().flatten()
    }

    /// The rates dg/dt below and above the surface while the state is held on it. The exit guard is built from these.
    pub fn locked_speeds(&self) -> [Expr<'g>; 2] {
        self.slide.as_ref().map_or([self.speeds[0], self.speeds[2]], |slide| slide.speeds)
    }
}

impl<'g> Switches<'g> {
    /// Builds the surfaces, and rewrites `flow` and `outputs` to include sliding. Guards are numbered from `first_guard`.
    pub fn new(
        chart: &Chart<'g>,
        locked: &Locked<'g>,
        [flow, outputs]: [&mut Vec<Expr<'g>>; 2],
        first_guard: usize,
    ) -> Self {
        let graph = chart.graph;
        let conditions = locked.equations.pulses.iter().filter_map(|pulse| match pulse.timing {
            Timing::Condition(condition) => Some(condition),
            _ => None,
        });
        let in_flow = used_by(graph, &locked.switches, locked.equations.rates.clone());
        let info = |name: &String, is_timed, is_kink, is_in_flow| SwitchInfo {
            name: name.clone(),
            is_timed,
            is_kink,
            is_in_flow,
            slide: None,
        };
        let mut this = Self {
            graph,
            infos: Vec::new(),
            surfaces: Vec::new(),
            timed: Vec::new(),
            logs: chart.logs,
            sawteeth: locked.sawteeth.clone(),
            in_triggers: used_by(graph, &locked.switches, conditions.collect()),
        };
        for (k, switch) in locked.switches.iter().enumerate() {
            this.infos.push(info(
                &switch.name,
                switch.place.guard_value().is_none(),
                switch.is_kink,
                in_flow[k],
            ));
            this.surfaces.extend(Surface::new(chart, k, switch));
            if let Place::Timed { side, clock } = switch.place {
                this.timed.push((k, side, clock));
            }
        }
        this.infos.extend(locked.sawteeth.iter().map(|sawtooth| info(&sawtooth.name, true, false, true)));
        for surface in &mut this.surfaces {
            let k = surface.switch;
            surface.jumps &= this.in_triggers[k] || !is_continuous_across(graph, locked, k);
        }
        this.add_sliding(chart, flow, outputs);

        let mut guards = first_guard..;
        for s in 0..this.surfaces.len() {
            let sides = [-1.0, 0.0, 1.0].map(|side| this.side(s, side));
            let surface = &mut this.surfaces[s];
            let speed = chart.along(&[surface.value], flow, graph.constant(1.0));
            surface.speeds = sides.each_ref().map(|side| on_side(graph, &speed, side)[0]);
            surface.sticks = sticks(surface.speeds, locked.switches[surface.switch].has_equality);
            if let Some(slide) = &mut surface.slide {
                let [below, above] = [0, 2].map(|side| on_side(graph, flow, &sides[side]));
                let leap = |(below, above): (Expr<'g>, Expr<'g>)| {
                    if below == above { graph.constant(0.0) } else { above - below }
                };
                slide.leap = below.into_iter().zip(above).map(leap).collect();
            }
            let mut guard_if = |is_wanted: bool| is_wanted.then(|| guards.next()).flatten();
            surface.meeting = guard_if(true).expect("numbers do not run out");
            surface.next_edge = guard_if(surface.floor_switches.is_some());
            surface.exit = guard_if(surface.sticks || surface.slide.is_some());
        }
        this
    }

    /// The number of switches, each with an element of `Branch`. Sawteeth are not counted.
    pub fn count(&self) -> usize {
        self.in_triggers.len()
    }

    /// The number of surfaces on which the state can slide.
    pub fn slides(&self) -> usize {
        self.surfaces.iter().filter(|surface| surface.slide.is_some()).count()
    }

    /// The substitution that puts the state on one side of surface `s` (-1, 0 or 1), without sliding. Later switches whose
    /// guard values depend on this one take the modes that they would have on that side.
    fn side(&self, s: usize, side: f64) -> Side<'g> {
        let (graph, surface) = (self.graph, &self.surfaces[s]);
        let mut values = Side::from([(Field::Branch.var(surface.switch), graph.constant(side))]);
        values
            .extend(surface.slide.iter().map(|slide| (Field::Slides.var(slide.index), graph.constant(0.0))));
        if self.infos[surface.switch].is_kink {
            return values;
        }
        for outer in self.surfaces[s + 1..].iter().filter(|outer| outer.floor_switches.is_none()) {
            let there = on_side(graph, &[outer.value], &values)[0];
            if there != outer.value {
                let branch = surface.branch().equals(side).select(outer.branch(), there.sign());
                values.insert(Field::Branch.var(outer.switch), branch);
            }
        }
        values
    }

    /// Adds Filippov's combination for each surface across which dg/dt jumps. Each is combined into a flow that already
    /// slides on the earlier surfaces, which solves for sliding on several at once.
    fn add_sliding(&mut self, chart: &Chart<'g>, flow: &mut Vec<Expr<'g>>, outputs: &mut Vec<Expr<'g>>) {
        let graph = self.graph;
        let max_nodes = MAX_GROWTH * graph.reachable(flow).len() + SMALL_FLOW;
        for s in 0..self.surfaces.len() {
            let (sides, index) = ([-1.0, 1.0].map(|side| self.side(s, side)), self.slides());
            let surface = &self.surfaces[s];
            let speed = chart.along(&[surface.value], flow, graph.constant(1.0));
            let speeds = sides.each_ref().map(|side| on_side(graph, &speed, side)[0]);
            if self.infos[surface.switch].is_kink || speeds[0] == speeds[1] {
                continue;
            }
            let earlier = self.surfaces.iter().filter_map(|earlier| Some(earlier.slide.as_ref()?.speeds));
            let roots: Vec<Expr> = flow.iter().copied().chain(earlier.flatten()).collect();
            let slides = graph.var(Field::Slides.var(index));
            let fraction = upper_fraction(speeds[0], speeds[1]);
            let mut roots = mixed(&roots, &sides, fraction, slides);
            if graph.reachable(&roots).len() > max_nodes {
                continue;
            }
            // Make the sliding coordinate's rate exactly zero. At a level of zero, rounding would be its only error scale.
            if let Some((coordinate, _)) = surface.level {
                roots[coordinate] = slides.select(0.0, roots[coordinate]);
            }
            let earlier_speeds = roots.split_off(flow.len());
            *flow = roots;
            *outputs = mixed(outputs, &sides, fraction, slides);
            let earlier = self.surfaces.iter_mut().filter_map(|earlier| earlier.slide.as_mut());
            for (slide, speeds) in earlier.zip(earlier_speeds.as_chunks().0) {
                slide.speeds = *speeds;
            }
            self.surfaces[s].slide = Some(Slide { index, speeds, leap: Vec::new() });
            self.infos[self.surfaces[s].switch].slide = Some(index);
        }
    }

    /// The guards of all surfaces, in order. Each is negative until its switch must change mode.
    pub fn guards(&self) -> Vec<GuardTerms<'g>> {
        let graph = self.graph;
        let reach = |guard: usize| graph.var(Field::Reach.var(guard));
        let mut guards = Vec::new();
        for surface in &self.surfaces {
            let (branch, is_locked) = (surface.branch(), surface.is_locked());
            let traits = GuardTraits {
                is_switch: true,
                sets_off_pulse: self.in_triggers[surface.switch],
                can_graze: surface.jumps && !surface.ends_root,
                bends_tangent: !surface.is_mild,
                ..GuardTraits::default()
            };
            let mut add = |guard: usize, traits, is_idle: Expr<'g>, value: Expr<'g>, size: Expr<'g>| {
                let value = is_idle.select(-reach(guard).max(MIN_REACH), value);
                guards.push(GuardTerms { traits, value, size: is_idle.select(0.0, size) });
            };
            let clearance =
                Limit::Clearance.within(graph) * reach(surface.meeting) * f64::from(surface.ends_root);
            // A trajectory may run along a kink. Without slack, rounding would make it cross at every step.
            let slack = Limit::ExitMargin.within(graph) * surface.size * f64::from(surface.is_mild);
            let meeting = branch.select(clearance - branch * surface.value, surface.value.abs()) - slack;
            add(surface.meeting, traits, is_locked, meeting, surface.size);
            if let Some(guard) = surface.next_edge {
                add(guard, traits, branch.equals(0.0), branch * surface.value - 1.0, surface.size);
            }
            if let Some(guard) = surface.exit {
                let [below, above] = surface.locked_speeds();
                let (outward, jump) = (above.max(-below), above.abs() + below.abs());
                let outward = if surface.sticks {
                    surface.slides().select(outward, surface.speeds[1].abs())
                } else {
                    outward
                };
                let traits =
                    GuardTraits { is_exit: true, can_graze: false, bends_tangent: surface.sticks, ..traits };
                add(guard, traits, !is_locked, outward - Limit::ExitMargin.within(graph) * jump, jump);
            }
        }
        guards
    }

    /// The rate and the reset value of an auxiliary error-control state, for each surface with a nonlinear guard.
    pub fn auxiliaries(&self, chart: &Chart<'g>, flow: &[Expr<'g>]) -> Vec<[Expr<'g>; 2]> {
        let (zero, one) = (self.graph.constant(0.0), self.graph.constant(1.0));
        let auxiliary = |surface: &Surface<'g>| {
            let speed = chart.along(&[surface.value], flow, one)[0];
            let free = if chart.is_curved(surface.value) { speed } else { zero };
            let [below, above] = surface.locked_speeds();
            let is_curved = surface.slide.is_some() && (chart.is_curved(below) || chart.is_curved(above));
            // The weights are unequal so that neither equal nor opposite changes in the two speeds cancel.
            let rate = if is_curved { surface.slides().select(below - 2.0 * above, free) } else { free };
            (!rate.is_zero()).then_some([rate, surface.size])
        };
        self.surfaces.iter().filter_map(auxiliary).collect()
    }

    /// For each entry of `infos`, a number that changes whenever that switch's mode changes or that sawtooth resets.
    pub fn positions(&self) -> Vec<Expr<'g>> {
        let graph = self.graph;
        let mut positions: Vec<Expr> = (0..self.count()).map(|k| branch(graph, k)).collect();
        for surface in &self.surfaces {
            if let Some((whole, _)) = surface.floor_switches {
                positions[surface.switch] = surface.branch() + 2.0 * graph.var(Field::Whole.var(whole));
            }
        }
        let last_drop = |sawtooth: usize| graph.var(TIME) - graph.var(Field::Elapsed.var(sawtooth));
        let drops = |(k, sawtooth): (usize, &Sawtooth<'g>)| {
            ((last_drop(k) - sawtooth.first) / sawtooth.interval).round()
        };
        positions.into_iter().chain(self.sawteeth.iter().enumerate().map(drops)).collect()
    }
}

/// Whether the flow is continuous across a switch at a level of one state, as it is for `if(x > 0, k*x, 0)`.
fn is_continuous_across<'g>(graph: &'g Graph, locked: &Locked<'g>, switch: usize) -> bool {
    let Place::Level { state, level } = locked.switches[switch].place else { return false };
    let others = locked.switches.iter().filter_map(|other| other.place.guard_value());
    let roots: Vec<Expr> = locked.equations.rates.iter().copied().chain(others).collect();
    let [below, above] = [-1.0, 1.0].map(|side| {
        on_side(
            graph,
            &roots,
            &Side::from([(Field::Branch.var(switch), graph.constant(side)), (state_var(state), level)]),
        )
    });
    below.into_iter().zip(above).all(|(below, above)| are_equal(below, above))
}

/// For each switch, whether `roots` depend on its mode, directly or through another switch's guard value.
fn used_by<'g>(graph: &'g Graph, switches: &[Switch<'g>], roots: Vec<Expr<'g>>) -> Vec<bool> {
    let (mut used, mut variables) = (vec![false; switches.len()], graph.variables(&roots));
    for (k, switch) in switches.iter().enumerate().rev() {
        used[k] = variables.contains(&Field::Branch.var(k));
        if let Some(guard_value) = switch.place.guard_value().filter(|_| used[k]) {
            variables.extend(guard_value.variables());
        }
    }
    used
}

/// Whether the model deliberately defines a separate law on a surface, judged from dg/dt below, on and above it.
///
/// A distinct value on the surface is not enough, since `(x < 0)*a + (x > 0)*b` has one by accident. The model must also
/// test for equality, or contain a switch or kink on the surface that appears on neither side.
fn sticks([below, on, above]: [Expr; 3], has_equality: bool) -> bool {
    let elsewhere = on.graph.reachable(&[below, above]);
    let decides = |part: &Expr| match part.node() {
        Node::Var(var) => Field::Branch.contains(var),
        Node::Unary(Unary::Abs, _) | Node::Binary(Binary::Min | Binary::Max, ..) => {
            part.variables().into_iter().any(is_continuous)
        }
        _ => false,
    };
    let has_own_law = on.parts().iter().any(|part| decides(part) && !elsewhere.contains(part));
    on != below && on != above && (has_equality || has_own_law)
}
