//! How the switches' locked modes change at an event.
//!
//! `meet` gives a provisional mode to each switch whose guard was crossed. `settle` then corrects all modes from the
//! state, so it also serves after a pulse, at the start of a trajectory, and after a step of Newton's method.

use std::collections::{BTreeMap, BTreeSet};

use super::surface::{Surface, Switches};
use super::switch::BETWEEN_EDGES;
use crate::compiler::chart::is_continuous;
use crate::compiler::symbolic::{Assignments, Limit};
use crate::expr::{Expr, Var};
use crate::record::{Doubt, Field, NEVER, Status};
use crate::scenario::TIME;

/// A state held on a surface stays held while its guard value is within this fraction of the guard's size plus `Reach`.
const NEAR: f64 = 1e-3;
/// A switching counts towards chatter if, since the guard's last crossing, the state has left the surface by less than
/// `SMALL_EXCURSION` of the guard's size plus `Reach`, and less than `SHORT_INTERVAL` of the longest dwell time has passed.
const SMALL_EXCURSION: f64 = 1e-5;
const SHORT_INTERVAL: f64 = 0.01;
/// A trajectory ends after this many consecutive switchings that count towards chatter.
const CHATTER: f64 = 2048.0;
/// A switching that follows its guard's last crossing instantly counts as this many.
const INSTANT_WEIGHT: f64 = 512.0;

// The marks that a surface's meeting guard holds in `Side`, from an event until the next step.
const UNMARKED: f64 = -1.0;
/// The state has just reached the surface with nonzero speed.
const ARRIVED: f64 = 0.0;
/// The state is leaving the surface from zero normal speed, so it keeps the mode that `meet` chose.
const DEPARTING: f64 = 1.0;
/// The state is leaving because sliding has ended. It must not slide again, even if the rounded speeds suggest so.
const EXITING: f64 = 2.0;

impl<'g> Switches<'g> {
    fn read(&self, field: Field, index: usize) -> Expr<'g> {
        self.graph.var(field.var(index))
    }

    fn crossed(&self, guard: Option<usize>) -> Expr<'g> {
        guard.map_or(self.graph.constant(0.0), |guard| self.read(Field::Crossed, guard))
    }

    /// The value of a condition between events, when no floor switch is at a jump.
    pub fn between_events(&self, condition: Expr<'g>) -> Expr<'g> {
        self.graph
            .substitute(&[condition], |var| (var.family == BETWEEN_EDGES).then(|| self.graph.constant(1.0)))
            [0]
    }

    /// The value of a condition at the very instant of an event. Each switch that is being crossed has mode 0, except that
    /// a floor switch has already jumped.
    pub fn at_the_instant(&self, condition: Expr<'g>) -> Expr<'g> {
        let mut values: BTreeMap<Var, Expr> = BTreeMap::new();
        for &(k, _, clock) in &self.timed {
            values.insert(
                Field::Branch.var(k),
                self.read(Field::Due, clock).select(0.0, self.read(Field::Branch, k)),
            );
        }
        for surface in &self.surfaces {
            let is_met = self.crossed(Some(surface.meeting)).or(self.crossed(surface.next_edge));
            match surface.floor_switches {
                Some(_) => values.insert(Var { family: BETWEEN_EDGES, index: surface.switch }, !is_met),
                None => {
                    values.insert(Field::Branch.var(surface.switch), is_met.select(0.0, surface.branch()))
                }
            };
        }
        self.graph.substitute(&[condition], |var| values.get(&var).copied())[0]
    }

    /// Gives a provisional mode to each switch whose guard was crossed, and records in `Side` how the state got there.
    pub fn meet(&self, values: &mut Assignments<'g>) {
        for surface in &self.surfaces {
            let (branch, side) = (surface.branch(), Field::Side.var(surface.meeting));
            let (is_met, exits) = (self.crossed(Some(surface.meeting)), self.crossed(surface.exit));
            let towards = |speed: Expr<'g>| speed.less(0.0).select(-1.0, 1.0);
            let [below, above] = surface.locked_speeds();
            let outward = if surface.sticks {
                surface.slides().select(below + above, surface.speeds[1])
            } else {
                below + above
            };
            let beyond = branch.select(-branch, towards(surface.value));
            values.set(
                Field::Branch.var(surface.switch),
                is_met.select(beyond, exits.select(towards(outward), branch)),
            );
            if let Some(slide) = &surface.slide {
                values.set_if(exits, Field::Slides.var(slide.index), 0.0);
            }
            let arrives =
                is_met.and(branch.abs()).and(self.read(Field::GuardRate, surface.meeting).greater(0.0));
            values.set_if(is_met, side, DEPARTING);
            values.set_if(exits.and(surface.slides()), side, EXITING);
            values.set_if(exits.and(!surface.slides()), side, DEPARTING);
            values.set_if(arrives.or(self.crossed(surface.next_edge)), side, ARRIVED);
            if let Some((coordinate, level)) = surface.level.filter(|_| !surface.is_mild) {
                values.set_if(is_met.and(branch.abs()), Field::Z.var(coordinate), level);
            }
        }
        self.empty_together(values);
        self.count_chatter(values);
    }

    /// When one draining state reaches zero, sets to zero the others that are nearly empty. Coupled tanks run dry at the
    /// same instant, and would otherwise trigger an endless alternation of events.
    fn empty_together(&self, values: &mut Assignments<'g>) {
        let roots = || self.surfaces.iter().filter(|surface| surface.ends_root);
        let arrives = |surface: &Surface<'g>| self.crossed(Some(surface.meeting)).and(surface.branch().abs());
        let any_arrives = self.graph.any(roots().map(arrives));
        let levels = self.graph.variables(&roots().map(|surface| surface.value).collect::<Vec<_>>());
        for level in levels.into_iter().filter(|&var| Field::Z.contains(var) && var.index >= self.logs) {
            let empty_tolerance =
                Limit::EmptyTolerance.within(self.graph) * self.read(Field::Peak, level.index - self.logs);
            values.set_if(any_arrives.and(values.get(level).abs().at_most(empty_tolerance)), level, 0.0);
        }
    }

    /// Detects accumulating switchings, and ends the trajectory as `chatter` or `zeno` long before its step budget is spent.
    fn count_chatter(&self, values: &mut Assignments<'g>) {
        if self.surfaces.is_empty() {
            return;
        }
        let (graph, time, longest_dwell) =
            (self.graph, self.read(Field::Time, 0), self.read(Field::LongestDwell, 0));
        let [mut weight, mut any_met, mut any_in_flow] = [graph.constant(0.0); 3];
        for surface in &self.surfaces {
            let info = &self.infos[surface.switch];
            for guard in surface.guards() {
                let (is_met, interval) =
                    (self.crossed(Some(guard)), time - self.read(Field::LastCrossing, guard));
                let extent = self.read(Field::GuardSize, guard) + self.read(Field::Reach, guard);
                let is_small = (interval * self.read(Field::GuardRate, guard).abs())
                    .at_most(SMALL_EXCURSION * extent)
                    .and(interval.at_most(SHORT_INTERVAL * longest_dwell));
                let can_chatter = info.is_in_flow && surface.jumps && guard == surface.meeting;
                let is_instant = interval.at_most(Limit::Instant.within(graph) * time.abs());
                weight =
                    weight.max(is_met * is_instant.select(INSTANT_WEIGHT, is_small * f64::from(can_chatter)));
                any_met = any_met.or(is_met);
                any_in_flow = any_in_flow.or(is_met * f64::from(info.is_in_flow));
                values.set_if(
                    is_met.and(interval.less(0.5 * NEVER)),
                    Field::LongestDwell,
                    values.get(Field::LongestDwell).max(interval),
                );
                values.set_if(is_met, Field::LastCrossing.var(guard), time);
            }
        }
        let count = weight.select(self.read(Field::Chatter, 0) + weight, 0.0);
        values.set_if(any_met, Field::Chatter, count);
        let status = any_in_flow.select(Status::Chatter.code(), Status::Zeno.code());
        values.set_if(count.at_least(CHATTER), Field::Failure, status);
    }

    /// Where `is_moved` says that a pulse has moved the state off a surface, ends sliding or sticking and clears the mark.
    pub fn release(&self, surface: &Surface<'g>, is_moved: Expr<'g>, values: &mut Assignments<'g>) {
        let branch = Field::Branch.var(surface.switch);
        values.set_if(is_moved, Field::Side.var(surface.meeting), UNMARKED);
        values.set_if(is_moved.and(values.get(branch).equals(0.0)), branch, 1.0);
        if let Some(slide) = &surface.slide {
            values.set_if(is_moved, Field::Slides.var(slide.index), 0.0);
        }
    }

    /// Recomputes every mode: from the clocks for a timed switch, and from the state and the flows on both sides for a
    /// surface. A state that is held on a surface is then projected onto it.
    pub fn settle(&self, values: &mut Assignments<'g>) {
        for &(k, side, _) in &self.timed {
            values.set(Field::Branch.var(k), side);
        }
        // A surface's speeds may depend on any other's mode, so run `place` on all of them before `direct` on any.
        for surface in self.surfaces.iter().filter(|_| self.surfaces.len() > 1) {
            self.place(surface, values);
        }
        let mut neighbours: BTreeMap<BTreeSet<Var>, Vec<[Expr; 2]>> = BTreeMap::new();
        for surface in &self.surfaces {
            let is_on = self.place(surface, values);
            if !surface.is_mild {
                self.direct(surface, is_on, values);
            }
            if self.infos[surface.switch].is_in_flow && surface.jumps {
                self.doubt_if_blurred(surface, values);
                let variables = surface.value.variables().into_iter().filter(|&var| is_continuous(var));
                neighbours
                    .entry(variables.collect())
                    .or_default()
                    .push([is_on, values.present(surface.slides())]);
            }
        }
        // Two coincident surfaces may bound a band too thin for f32, or be one surface that was not recognised as such.
        for group in neighbours.into_values().filter(|group| group.len() > 1) {
            let coincide = self.graph.sum(group.iter().map(|[is_on, _]| *is_on)).greater(1.0);
            let matters = self.graph.any(group.iter().map(|[_, slides]| *slides));
            values.raise_if(
                coincide.and(matters.or(Limit::Blur.within(self.graph).greater(0.0))),
                Doubt::Grazing,
            );
        }
        for surface in &self.surfaces {
            project(surface, values);
        }
    }

    /// If the state is off the surface, sets the mode to the side that it lies on. Returns whether it is on the surface.
    fn place(&self, surface: &Surface<'g>, values: &mut Assignments<'g>) -> Expr<'g> {
        if let Some((whole, argument)) = surface.floor_switches {
            values.set(Field::Whole.var(whole), values.present(argument).round());
        }
        let [value, size] = [surface.value, surface.size].map(|expr| values.present(expr));
        let is_near = value.abs().at_most(NEAR * (size + self.read(Field::Reach, surface.meeting)));
        let mut is_marked = self.read(Field::Side, surface.meeting).at_least(ARRIVED);
        // If the surface depends on another switch, it may have jumped at this instant. The mark then counts only nearby.
        let is_locked_mode = |var: Var| {
            [Field::Branch, Field::Elapsed, Field::Passed, Field::Wait]
                .iter()
                .any(|&field| field.contains(var))
        };
        if surface.value.variables().into_iter().any(is_locked_mode) {
            is_marked = is_marked.and(is_near);
        }
        let mut noise = Limit::Noise.within(self.graph) * size;
        if surface.value.variables().contains(&TIME) {
            let drift = values.present(surface.speeds[1]) * self.read(Field::Time, 0);
            noise = noise + Limit::TimeNoise.within(self.graph) * drift.abs();
        }
        let is_within_noise = value.abs().at_most(noise);
        let is_on = is_marked.or(values.present(surface.is_locked()).and(is_near)).or(is_within_noise);
        values.set_if(!is_on, Field::Branch.var(surface.switch), value.less(0.0).select(-1.0, 1.0));
        if let Some(slide) = &surface.slide {
            values.set_if(!is_on, Field::Slides.var(slide.index), 0.0);
        }
        is_on
    }

    /// Chooses the mode of a state on the surface, from dg/dt on each side: it rests there, slides, or leaves to one side.
    fn direct(&self, surface: &Surface<'g>, is_on: Expr<'g>, values: &mut Assignments<'g>) {
        let [below, on, above] = surface.speeds.map(|speed| values.present(speed));
        let (branch, mark) = (values.present(surface.branch()), self.read(Field::Side, surface.meeting));
        let departs = mark.at_least(DEPARTING);
        let margin = 0.5 * Limit::ExitMargin.within(self.graph) * (above.abs() + below.abs());
        let stays = match surface.sticks {
            true => on.abs().at_most(margin),
            false => {
                let is_still = values.present(surface.value).equals(0.0).and(on.equals(0.0));
                is_still.and(above.at_least(0.0)).and(below.at_most(0.0))
            }
        };
        let rests = stays.and(!departs);
        let mut is_locked = rests;
        if let Some(slide) = &surface.slide {
            let slack = branch.equals(0.0).or(departs) * margin;
            let attracts = above
                .at_most(slack)
                .and(below.at_least(-slack))
                .and(above.less(0.0).or(below.greater(0.0)))
                .and(mark.less(EXITING));
            values.set_if(is_on, Field::Slides.var(slide.index), attracts.and(!rests));
            is_locked = rests.or(attracts);
        }
        let is_known = mark.at_least(ARRIVED).and(branch.abs());
        let prefers_above = is_known.select(branch.greater(0.0), on.at_least(0.0));
        let is_above =
            departs.select(prefers_above, prefers_above.select(above.at_least(0.0), below.greater(0.0)));
        values.set_if(is_on, Field::Branch.var(surface.switch), is_locked.select(0.0, 2.0 * is_above - 1.0));
    }

    /// Raises the `grazing` doubt if the state is off a surface, but so near that rounding blurs the crossing time.
    fn doubt_if_blurred(&self, surface: &Surface<'g>, values: &mut Assignments<'g>) {
        let [distance, size] = [surface.value.abs(), surface.size].map(|expr| values.present(expr));
        let is_free =
            self.read(Field::Side, surface.meeting).less(ARRIVED).and(!values.present(surface.is_locked()));
        let is_blurred = distance.greater(0.0).and(distance.less(Limit::Blur.within(self.graph) * size));
        values.raise_if(is_free.and(is_blurred), Doubt::Grazing);
    }
}

/// Projects a state that is held on a surface back onto it, along the difference of the flows on the two sides.
/// The Jacobian of this projection removes a tangent's component across the surface.
fn project<'g>(surface: &Surface<'g>, values: &mut Assignments<'g>) {
    let is_locked = values.present(surface.is_locked());
    if let Some(slide) = &surface.slide {
        let jump = values.present(surface.speeds[2] - surface.speeds[0]);
        let [distance, size] = [surface.value, surface.size].map(|expr| values.present(expr));
        let leaps = values.present_all(&slide.leap);
        let before = values.get_all(Field::Z, leaps.len());
        values.set_from(Field::Z, 0, before.iter().zip(leaps).map(|(&z, leap)| z - leap * (distance / jump)));
        // Where the two flows nearly agree the projection is ill-conditioned, so it is undone if it increases |g| noticeably.
        let slack = NEAR * size;
        let moves = is_locked
            .and(jump.less(0.0))
            .and(values.present(surface.value).abs().at_most(distance.abs() + slack));
        for (i, z) in before.into_iter().enumerate() {
            values.set_if(!moves, Field::Z.var(i), z);
        }
    }
    if let Some((coordinate, level)) = surface.level {
        values.set_if(is_locked, Field::Z.var(coordinate), level);
    }
}
