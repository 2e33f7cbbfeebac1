//! The routines that handle an event: the instant at which a step ends on a guard or a clock.
//!
//! In most models `jump` applies the pulses itself. Where a pulse or a switch can trigger further pulses, `jump` only
//! marks the pulses that are due. `settle` and `fire` then alternate, in *rounds*, until no pulse is left to fire.

use std::f64::consts::TAU;

use super::sampling::Event;
use crate::compiler::dynamics::Dynamics;
use crate::compiler::needs::Needs;
use crate::compiler::symbolic::{Assignments, double_float};
use crate::expr::Expr;
use crate::record::{Cause, Doubt, Field, Mode};

pub struct Events<'a, 'g> {
    pub dynamics: &'a Dynamics<'g>,
    pub needs: &'a Needs,
    pub mode: Mode,
}

/// Settles the switches' modes, and marks in `Firing` the pulses whose triggers have become true as a result.
pub fn settle_switches<'g>(dynamics: &Dynamics<'g>, values: &mut Assignments<'g>) {
    dynamics.switches.settle(values);
    if !dynamics.has_rounds() {
        return;
    }
    let [by_switch, by_pulse] =
        [Cause::Switch, Cause::Pulse].map(|cause| values.get(Field::Cause).equals(cause.code()));
    for (p, pulse) in dynamics.pulses.iter().enumerate() {
        let Some(trigger) = pulse.trigger else { continue };
        let locked_then = values.present(dynamics.switches.at_the_instant(trigger));
        values.set_if(
            by_switch.and(locked_then).and(!values.get(Field::Holds.var(p))),
            Field::Firing.var(p),
            1.0,
        );
        values.set_if(by_switch, Field::Holds.var(p), locked_then);
        let holds = values.present(dynamics.switches.between_events(trigger));
        let has_turned = holds.and(!values.get(Field::Holds.var(p)));
        let counts = if pulse.cascade == Some(true) { by_switch.or(by_pulse) } else { by_switch };
        values.set_if(has_turned.and(counts), Field::Firing.var(p), 1.0);
        values.set(Field::Holds.var(p), holds);
        if pulse.cascade.is_none() {
            values.raise_if(has_turned.and(by_pulse).and(values.present(pulse.condition)), Doubt::Cascade);
        }
    }
    // A state whose rate jumps from rising to falling has a maximum there.
    for (j, guard) in dynamics.thresholds.iter().enumerate().filter(|(_, guard)| guard.is_peak) {
        let was_rising = values.get(Field::Side.var(j)).less(0.0);
        let peaks = by_switch.and(was_rising).and(values.present(dynamics.guards[j].value).at_least(0.0));
        values.set_if(peaks, Field::Firing.var(guard.pulse), 1.0);
        values.set_if(peaks, Field::Crossed.var(j), 1.0);
        values.set_if(peaks, Field::LastCrossing.var(j), values.get(Field::Time));
    }
}

impl<'g> Events<'_, 'g> {
    fn begin(&self) -> Assignments<'g> {
        Assignments::new(self.dynamics.graph)
    }

    fn read(&self, field: Field, index: usize) -> Expr<'g> {
        self.dynamics.graph.var(field.var(index))
    }

    fn constant(&self, value: f64) -> Expr<'g> {
        self.dynamics.graph.constant(value)
    }

    fn rates(&self) -> &[Expr<'g>] {
        &self.dynamics.flow[..self.dynamics.states()]
    }

    fn tangent(&self) -> Vec<Expr<'g>> {
        (0..self.dynamics.states()).map(|i| self.read(Field::Z, self.dynamics.flow.len() + i)).collect()
    }

    /// Whether the tangent's time component `Shift` is kept. In an autonomous system it only moves the state along the
    /// flow, and is dropped.
    fn keeps_shift(&self) -> bool {
        self.dynamics.periods.as_ref().is_none_or(|periods| !periods.is_empty())
    }

    fn shift(&self) -> Expr<'g> {
        if self.keeps_shift() { self.read(Field::Shift, 0) } else { self.constant(0.0) }
    }

    /// The current coordinates followed by the signs, read from the two given fields.
    fn state(&self, values: &Assignments<'g>, [locked, signs]: [Field; 2]) -> Vec<Expr<'g>> {
        [values.get_all(locked, self.dynamics.states()), values.get_all(signs, self.dynamics.chart.logs)]
            .concat()
    }

    /// Multiplies a tangent, whose time component is `shift`, by the Jacobian of the assignments made to the state so far.
    fn carry_tangent(&self, values: &mut Assignments<'g>, tangent: &[Expr<'g>], shift: Expr<'g>) {
        if self.mode == Mode::Tangent {
            let state = values.get_all(Field::Z, self.dynamics.states());
            values.set_from(
                Field::Z,
                self.dynamics.flow.len(),
                self.dynamics.chart.along(&state, tangent, shift),
            );
        }
    }

    /// The first routine of an event. It updates the switches that were crossed, applies or marks the pulses, finds the
    /// clocks' next intervals, and applies the saltation matrix to the tangent.
    pub fn jump(&self) -> Assignments<'g> {
        let Dynamics { thresholds, clocks, pulses, .. } = self.dynamics;
        let mut values = self.begin();
        let before = self.state(&values, [Field::Z, Field::Sign]);
        let mut firing = vec![self.constant(0.0); pulses.len()];
        let mut holds = Vec::new();
        for (j, guard) in thresholds.iter().enumerate() {
            let crossed = self.read(Field::Crossed, j);
            firing[guard.pulse] = crossed;
            holds.push(if guard.both_ways {
                crossed
            } else {
                crossed.or(self.read(Field::Side, j).greater(0.0))
            });
            // The state counts as exactly on a crossed guard's surface, despite rounding, until a pulse moves it.
            values.set_if(crossed, Field::Side.var(j), 0.0);
        }
        for (c, pulse) in clocks.iter().enumerate().filter_map(|(c, clock)| Some((c, clock.info.pulse?))) {
            firing[pulse] = firing[pulse].or(self.read(Field::Due, c));
        }
        values.set(Field::Counted, 0.0);
        values.set(Field::Stopped, 0.0);
        if self.dynamics.has_rounds() {
            values.set_from(Field::Firing, 0, firing);
            for (guard, holds) in thresholds.iter().zip(holds) {
                values.set(Field::Holds.var(guard.pulse), holds);
            }
            self.dynamics.switches.meet(&mut values);
        } else {
            self.dynamics.switches.meet(&mut values);
            self.fire_pulses(&mut values, &firing, &mut holds);
            self.sample(&mut values, &before);
        }
        self.wrap_angles(&mut values);
        self.restart_auxiliaries(&mut values);
        self.restart_clocks(&mut values);
        if self.needs.before {
            values.set_from(Field::Before, 0, before[..self.dynamics.states()].iter().copied());
            values.set_from(Field::SignBefore, 0, before[self.dynamics.states()..].iter().copied());
        }
        if self.mode == Mode::Tangent {
            self.saltation(&mut values);
        }
        values
    }

    /// Settles the switches, sets `Pending` if a pulse is left to fire, and updates the tangent.
    pub fn settle(&self) -> Assignments<'g> {
        let (dynamics, mut values) = (self.dynamics, self.begin());
        settle_switches(dynamics, &mut values);
        if dynamics.has_rounds() {
            values.set(
                Field::Pending,
                dynamics.graph.any(values.get_all(Field::Firing, dynamics.pulses.len())),
            );
        }
        self.carry_tangent(&mut values, &self.tangent(), self.shift());
        // If sliding leaves no direction but the flow's own, the multiplier is exactly zero. Clear the tangent, which
        // would otherwise hold only rounding error.
        let (slides, active) = (dynamics.switches.slides(), dynamics.chart.active_coordinates());
        if self.mode == Mode::Tangent && !self.keeps_shift() && slides + 1 >= active && slides > 0 {
            let count = dynamics.graph.sum(values.get_all(Field::Slides, slides));
            for i in 0..dynamics.states() {
                values.set_if(
                    count.at_least((active as f64 - 1.0).max(1.0)),
                    Field::Z.var(dynamics.flow.len() + i),
                    0.0,
                );
            }
        }
        values
    }

    /// One round: fires the pulses in `Firing`, and replaces them by the pulses whose guards they carry through zero.
    pub fn fire(&self) -> Assignments<'g> {
        let (Dynamics { thresholds, pulses, .. }, mut values) = (self.dynamics, self.begin());
        if !self.dynamics.has_rounds() {
            return values;
        }
        let firing = values.get_all(Field::Firing, pulses.len());
        let mut holds: Vec<Expr> =
            thresholds.iter().map(|guard| self.read(Field::Holds, guard.pulse)).collect();
        let has_turned = self.fire_pulses(&mut values, &firing, &mut holds);
        for (p, pulse) in pulses.iter().enumerate() {
            values.set(Field::Firing.var(p), 0.0);
            // Mark a fired pulse's trigger as holding, so that the pulse cannot trigger itself.
            if pulse.trigger.is_some() {
                values.set_if(firing[p], Field::Holds.var(p), 1.0);
            }
        }
        for (j, guard) in thresholds.iter().enumerate() {
            values.set(Field::Holds.var(guard.pulse), holds[j]);
            if pulses[guard.pulse].cascade == Some(true) {
                values.set(Field::Firing.var(guard.pulse), has_turned[j]);
            }
        }
        self.wrap_angles(&mut values);
        self.restart_auxiliaries(&mut values);
        self.carry_tangent(&mut values, &self.tangent(), self.shift());
        values
    }

    /// Takes the sample after the last round. In a model without rounds, `jump` takes it.
    pub fn take_sample(&self) -> Assignments<'g> {
        let mut values = self.begin();
        if self.dynamics.has_rounds() {
            let before = self.state(&values, [Field::Before, Field::SignBefore]);
            self.sample(&mut values, &before);
        }
        values
    }

    /// Completes the saltation matrix: subtracts f⁺ × `Shift` from the tangent, where f⁺ is the flow after the event.
    pub fn unshift_tangent(&self) -> Assignments<'g> {
        let mut values = self.begin();
        if self.mode == Mode::Tangent && self.keeps_shift() && !self.dynamics.is_only_timed() {
            let tangent = self
                .tangent()
                .into_iter()
                .zip(self.rates())
                .map(|(delta, &rate)| delta - rate * self.shift());
            values.set_from(Field::Z, self.dynamics.flow.len(), tangent);
            values.set(Field::Shift, 0.0);
        }
        values
    }

    /// Applies, in order, each pulse in `firing` whose condition holds. All conditions read the state before the first.
    ///
    /// `holds` says whether each pulse's guard is satisfied, and is updated. Returns, for each of those guards, whether
    /// a different pulse has just made it satisfied.
    fn fire_pulses(
        &self,
        values: &mut Assignments<'g>,
        firing: &[Expr<'g>],
        holds: &mut [Expr<'g>],
    ) -> Vec<Expr<'g>> {
        let Dynamics { graph, guards, thresholds, pulses, switches, .. } = self.dynamics;
        let fires: Vec<Expr> = pulses
            .iter()
            .zip(firing)
            .map(|(pulse, firing)| firing.and(values.present(pulse.condition)))
            .collect();
        let mut has_turned = vec![self.constant(0.0); thresholds.len()];
        for (p, pulse) in pulses.iter().enumerate() {
            let states = self.dynamics.states();
            let places = (0..states).map(|i| Field::Z.var(i)).chain((0..).map(|i| Field::Sign.var(i)));
            for (after, place) in values.present_all(&pulse.reset).into_iter().zip(places) {
                values.set_if(fires[p], place, after);
            }
            for (j, guard) in
                thresholds.iter().enumerate().filter(|(j, _)| self.dynamics.moves(pulse, guards[*j].value))
            {
                let value = values.present(guards[j].value);
                let now = if guard.both_ways { value.equals(0.0) } else { value.at_least(0.0) };
                let turns =
                    if p == guard.pulse { self.constant(0.0) } else { now.and(has_turned[j].or(!holds[j])) };
                (has_turned[j], holds[j]) =
                    (fires[p].select(turns, has_turned[j]), fires[p].select(now, holds[j]));
            }
        }
        let any_moves = |expr: Expr<'g>| {
            graph.any(
                pulses
                    .iter()
                    .zip(&fires)
                    .filter(|(pulse, _)| self.dynamics.moves(pulse, expr))
                    .map(|(_, fires)| *fires),
            )
        };
        for (j, guard) in thresholds.iter().enumerate() {
            let side = Field::Side.var(j);
            values.set(side, values.get(side).select(values.get(side), any_moves(guards[j].value)));
            let pulse = &pulses[guard.pulse];
            if pulse.cascade.is_none() {
                values.raise_if(has_turned[j].and(values.present(pulse.condition)), Doubt::Cascade);
            }
        }
        for surface in &switches.surfaces {
            switches.release(surface, any_moves(surface.value), values);
        }
        let stopping = pulses.iter().zip(&fires).filter(|(pulse, _)| pulse.stop).map(|(_, fires)| *fires);
        values.set(Field::Stopped, values.get(Field::Stopped).or(graph.any(stopping)));
        let counted = graph.any(self.needs.section.iter().map(|&pulse| fires[pulse]));
        values.set(Field::Counted, values.get(Field::Counted).or(counted));
        has_turned
    }

    fn sample(&self, values: &mut Assignments<'g>, before: &[Expr<'g>]) {
        if let Some(sampling) = self.needs.sampling.filter(|_| self.mode == Mode::Sampling) {
            let after = self.state(values, [Field::Z, Field::Sign]);
            sampling.take(&Event { dynamics: self.dynamics, before, after: &after }, values);
        }
    }

    /// Keeps each angle within half a turn of where its segment began, so that a rotation can recur.
    fn wrap_angles(&self, values: &mut Assignments<'g>) {
        let coordinates = &self.dynamics.chart.coordinates;
        for i in (0..coordinates.len())
            .filter(|&i| coordinates[i].is_angle && self.needs.tangent && self.mode != Mode::Statistics)
        {
            let angle = values.get(Field::Z.var(i));
            values.set(
                Field::Z.var(i),
                angle - TAU * ((angle - self.read(Field::Centre, i)) * TAU.recip()).round(),
            );
        }
    }

    fn restart_auxiliaries(&self, values: &mut Assignments<'g>) {
        values.set_from(Field::Z, self.dynamics.states(), values.present_all(&self.dynamics.auxiliaries));
    }

    /// Sets each clock's next `Interval`, and adds the clocks that are due to their counts in `Passed`.
    fn restart_clocks(&self, values: &mut Assignments<'g>) {
        for (c, clock) in self.dynamics.clocks.iter().enumerate() {
            for (part, field) in [Field::Interval, Field::IntervalLo].into_iter().enumerate() {
                values.set(field.var(c), clock.next_interval(|interval| double_float(interval)[part]));
            }
            if let Some(list) = clock.info.list {
                values
                    .set(Field::Passed.var(list), self.read(Field::Passed, list) + self.read(Field::Due, c));
            }
        }
    }

    /// Applies the saltation matrix to the tangent v, except for its f⁺ term. A neighbouring trajectory meets the guard
    /// after a delay δ = −∇g·v / (∂g/∂t + ∇g·f⁻), so v + f⁻δ is passed through the reset's Jacobian. The delay is kept
    /// in `Shift`, and `unshift_tangent` subtracts f⁺δ afterwards.
    fn saltation(&self, values: &mut Assignments<'g>) {
        let (dynamics, zero) = (self.dynamics, self.constant(0.0));
        let guards: Vec<Expr> = dynamics.guards.iter().map(|guard| guard.value).collect();
        let offsets = dynamics.chart.along(&guards, &self.tangent(), zero);
        let speeds = dynamics.chart.along(&guards, self.rates(), self.constant(1.0));
        let counts = |j: usize| match dynamics.guards[j].traits {
            traits if !traits.bends_tangent => zero,
            traits if traits.is_switch => self.read(Field::Crossed, j).and(speeds[j].greater(0.0)),
            _ => self.read(Field::Crossed, j),
        };
        let of_crossed = |values: &[Expr<'g>]| {
            (0..values.len()).rfold(zero, |other, j| counts(j).select(values[j], other))
        };
        let speed = of_crossed(&speeds);
        let delay = speed.equals(0.0).select(0.0, -of_crossed(&offsets) / speed);
        let slid: Vec<Expr> =
            self.tangent().into_iter().zip(self.rates()).map(|(delta, &rate)| delta + rate * delay).collect();
        self.carry_tangent(values, &slid, delay);
        values.set(Field::Shift, if self.keeps_shift() { delay } else { zero });
        if self.needs.before {
            values.set_from(
                Field::Before,
                dynamics.states(),
                slid.into_iter().chain([self.read(Field::LogNorm, 0)]),
            );
        }
    }
}
