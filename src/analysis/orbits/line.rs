//! Orbits where the section is a line: the roots of the successor function less its argument.
//!
//! The function is probed, with its slope, on a ladder that reaches many decades either side of the
//! first pulse. An interval is split while its cubic could hide roots, and each bracket is then solved.

use std::cell::Cell;

use super::findings::Findings;
use crate::analysis::criteria::*;
use crate::analysis::cycle::{Cycle, Multiplier};
use crate::analysis::integrator::{Integrator, evaluate};
use crate::compiler::{Forcing, Kind, System};
use crate::expr::Float;
use crate::job::Settings;
use crate::record::{Doubt, Mode, Status, Trajectory};

const MOST_PROBES: usize = 16_384;
/// Each further pulse of the order can double the roots, up to this order.
const DENSEST_ORDER: usize = 7;
/// Newton's method gets so many tries at a bracket, of which every so manyth is a plain halving.
const ROOT_ITERATIONS: usize = 100;
const HALVING_TURN: usize = 8;
/// The cubic's root is only Newton's first guess.
const CUBIC_HALVINGS: usize = 12;

/// A section that is a line.
#[derive(Clone, Copy)]
pub struct LineShape {
    /// The coordinate that varies along it, and the one that a guard fixes there, unless it is timed.
    pub free: usize,
    pub level: Option<usize>,
}

/// None unless the model has one pulse and one coordinate that is free on its section.
pub fn line_of(system: &System) -> Option<LineShape> {
    let level = match system.guards.first() {
        Some(guard) if system.is_autonomous() => Some(guard.level_of?),
        None if matches!(system.forcing, Forcing::Periodic { has_waves: false, .. }) => None,
        _ => return None,
    };
    let others: Vec<usize> = system.active_coordinates().filter(|&i| Some(i) != level).collect();
    (system.needs.kick && others.len() == 1 && !system.layout.wraps_angles)
        .then(|| LineShape { free: others[0], level })
}

/// Where the rungs lie for a free coordinate of this kind, in scales from the centre.
pub fn ladder_offsets(kind: Kind) -> &'static [f64] {
    if kind == Kind::Log { &LOG_LADDER } else { &PLAIN_LADDER }
}

/// How far from its centre a ladder's inner rungs lie, in scales. Most models are stiff farther out.
pub fn inner_reach(offsets: &[f64]) -> f64 {
    1.1 * offsets[offsets.len() - 2]
}

/// The probes for each interval of the ladder.
pub fn probe_density(settings: &Settings) -> usize {
    settings.probes.unwrap_or(1) << (settings.order.unwrap_or(1).min(DENSEST_ORDER) - 1)
}

pub struct Line<'a, 's> {
    integrator: &'a Integrator<'s>,
    order: usize,
    /// On the section just before a pulse, ready to go but for the free coordinate.
    template: Trajectory<'s>,
    pub free: usize,
    centre: f64,
    scale: f64,
    /// Some probe has been given up while a fast decay held it back.
    was_hindered: Cell<bool>,
}

/// The successor function at one place on the line.
#[derive(Clone, Copy)]
pub struct Probe {
    pub at: f64,
    /// The successor less the place, and the slope of that; NaN if the trajectory did not return.
    pub excess: f64,
    slope: f64,
    /// How often the interval that begins here has been split.
    depth: usize,
}

impl<'a, 's> Line<'a, 's> {
    pub fn through(integrator: &'a Integrator<'s>, first: &Trajectory<'s>, order: usize) -> Option<Self> {
        let has_pulsed = first.status() == Status::Done;
        let LineShape { free, level } =
            line_of(integrator.system).filter(|line| has_pulsed || line.level.is_some())?;
        let mut template = if has_pulsed { first.before_pulse() } else { integrator.restart(first) };
        let scale =
            if has_pulsed { first.scale(free).max(template.scale(free)) } else { template.scale(free) };
        if let Some(level) = level {
            place_on_guard(integrator, &mut template, level)?;
        }
        if template.is_pinned(free) {
            template.signs_mut()[free] = 1.0;
            template.coordinates_mut()[free] = 0.0;
        }
        template.prepare_kick();
        integrator.shorten_patience(&mut template, first);
        template.set_doubt(integrator.starting_doubt(first));
        template.begin_segment(Some(order + 1));
        template.reset_tangent();
        template.tangent_mut()[free] = 1.0;
        Some(Self {
            integrator,
            order,
            centre: template.coordinates()[free],
            template,
            free,
            scale,
            was_hindered: Cell::new(false),
        })
    }

    fn kind(&self) -> Kind {
        self.integrator.system.coordinates[self.free].kind
    }

    /// The free state, in the user's units, at a place on the line.
    pub fn value(&self, at: f64) -> f64 {
        self.trajectory_at(at).value(self.free)
    }

    fn trajectory_at(&self, at: f64) -> Trajectory<'s> {
        let mut trajectory = self.template.clone();
        trajectory.coordinates_mut()[self.free] = at;
        trajectory
    }

    /// Whether the flow crosses the section at this place in the direction that fires.
    pub fn can_fire(&self, at: f64) -> bool {
        let system = self.integrator.system;
        system.guards.first().is_none_or(|guard| guard.both_ways)
            || evaluate(&system.exact.guard_speeds, &self.trajectory_at(at))[0] > 0.0
    }

    fn read(&self, at: f64, trajectory: &Trajectory) -> Probe {
        let before = trajectory.before_pulse();
        let has_returned = trajectory.status() == Status::Done
            && before.signs().get(self.free) == self.template.signs().get(self.free);
        let excess = if has_returned { before.coordinates()[self.free] - at } else { f64::NAN };
        Probe { at, excess, slope: trajectory.tangent_before(self.free) - 1.0, depth: 0 }
    }

    pub async fn probe(&self, places: &[f64], doubt: &mut Doubt) -> Vec<Probe> {
        let mut trajectories: Vec<Trajectory> = places.iter().map(|&at| self.trajectory_at(at)).collect();
        self.integrator.integrate_all(Mode::Tangent, &mut trajectories).await;
        if places.iter().zip(&trajectories).any(|(&at, trajectory)| self.is_hindered(at, trajectory)) {
            self.was_hindered.set(true);
        }
        // Far probes graze and dip as they like; that matters only if f32 then loses one.
        let lost = trajectories.iter().filter(|trajectory| {
            !matches!(trajectory.status(), Status::Done | Status::NoPulse | Status::Stopped)
        });
        let lost = lost.map(|trajectory| {
            self.integrator.doubt_of_ending(trajectory).max(if trajectory.status() == Status::Stiff {
                Doubt::Marginal
            } else {
                Doubt::None
            })
        });
        *doubt = lost
            .filter(|&lost| lost != Doubt::Range || self.integrator.accuracy.float == Float::F32)
            .fold(*doubt, Doubt::max);
        places.iter().zip(&trajectories).map(|(&at, trajectory)| self.read(at, trajectory)).collect()
    }

    fn is_hindered(&self, at: f64, probe: &Trajectory<'s>) -> bool {
        probe.status() == Status::NoPulse
            && (at - self.centre).abs() < inner_reach(ladder_offsets(self.kind())) * self.scale
            && (probe.is_implicit() || probe.growth() < HINDERING_DECAY * probe.patience())
            && !self.integrator.is_at_rest(probe, &self.integrator.linearise_flow(probe), true)
    }

    /// Searches again with full patience, if the probes that would have found a stable orbit may have been given up.
    pub async fn search_thoroughly(mut self) -> Findings<'s> {
        let (findings, full) = (self.search().await, self.integrator.settings.patience_limit());
        let has_stable = findings.cycles.iter().any(Cycle::is_stable);
        if has_stable || !self.was_hindered.get() || self.template.patience_limit() == full {
            return findings;
        }
        self.template.set_patience_limit(full);
        self.search().await
    }

    /// The ladder's places at which a pulse can fire, and the places where that ends.
    fn ladder(&self) -> Vec<f64> {
        let marked: Vec<(f64, bool)> = ladder_offsets(self.kind())
            .iter()
            .map(|offset| self.centre + offset * self.scale)
            .map(|at| (at, self.can_fire(at)))
            .collect();
        let mut places: Vec<f64> = marked.iter().filter(|(_, fires)| *fires).map(|(at, _)| *at).collect();
        for pair in marked.windows(2).filter(|pair| pair[0].1 != pair[1].1) {
            let (mut inside, mut outside) =
                if pair[0].1 { (pair[0].0, pair[1].0) } else { (pair[1].0, pair[0].0) };
            for _ in 0..EDGE_HALVINGS {
                let middle = 0.5 * (inside + outside);
                *(if self.can_fire(middle) { &mut inside } else { &mut outside }) = middle;
            }
            // Just outside, so that a root at the very edge is still bracketed.
            places.push(outside);
        }
        places.sort_by(f64::total_cmp);
        let density = probe_density(self.integrator.settings);
        let between = |pair: &[f64]| {
            let (from, to) = (pair[0], pair[1]);
            (0..density).map(move |k| from + (to - from) * k as f64 / density as f64)
        };
        places.windows(2).flat_map(between).chain(places.last().copied()).collect()
    }

    pub async fn search(&self) -> Findings<'s> {
        let mut findings = Findings::none(self.template.doubt());
        let mut probes = self.probe(&self.ladder(), &mut findings.doubt).await;
        self.visit_zero(&mut probes, &mut findings).await;
        self.refine(&mut probes, &mut findings.doubt).await;
        let mut pending = brackets(&probes);
        while let Some([low, high]) =
            pending.pop().filter(|_| !self.integrator.accuracy.will_redo(findings.doubt))
        {
            match self.solve(low, high).await {
                Ok(cycle) => findings.cycles.push(cycle),
                Err(Some(round_gap)) => {
                    let mut round_gap = round_gap.to_vec();
                    self.refine(&mut round_gap, &mut findings.doubt).await;
                    pending.extend(brackets(&round_gap));
                }
                Err(None) => {}
            }
        }
        let is_tangent = |probe: &Probe| {
            probe.excess.abs() < self.integrator.accuracy.tolerance() * self.scale
                && probe.slope.abs() < TANGENT_SLOPE
        };
        if probes.iter().any(|probe| {
            probe.depth != usize::MAX && probe.at.abs() > NEAR_ZERO * self.scale && is_tangent(probe)
        }) {
            findings.doubt = findings.doubt.max(Doubt::Marginal);
        }
        findings
    }

    /// Looks for the orbit on which the free state is zero, and joins the ladder to it.
    async fn visit_zero(&self, probes: &mut Vec<Probe>, findings: &mut Findings<'s>) {
        if self.kind() == Kind::Plain {
            return;
        }
        let mut trajectory = self.trajectory_at(0.0);
        trajectory.extinguish(self.free);
        trajectory.begin_segment(Some(2));
        self.integrator.integrate(Mode::Tangent, &mut trajectory).await;
        if trajectory.status() != Status::Done {
            return;
        }
        let stays = trajectory.value(self.free) == 0.0 && trajectory.value_before(self.free) == 0.0;
        let (growth, slope) =
            (trajectory.before_pulse().coordinates()[self.free], self.read(0.0, &trajectory).slope + 1.0);
        if stays {
            let multiplier = if self.kind() == Kind::Log {
                Multiplier::growth(growth, Some(self.free))
            } else {
                real_multiplier(slope)
            };
            findings.boundary_cycles.push(self.cycle(trajectory, 1, multiplier));
        }
        if self.kind() == Kind::Log {
            // Far enough down, the excess has the sign of the population's growth from nothing.
            let rises = !stays || growth > 0.0;
            for _ in 0..MOST_DESCENTS {
                let Some(lowest) =
                    probes.first().filter(|lowest| (lowest.excess > 0.0) != rises && !lowest.excess.is_nan())
                else {
                    break;
                };
                let lower = self.probe(&[lowest.at - DESCENT], &mut findings.doubt).await;
                probes.insert(0, lower[0]);
            }
        } else if stays {
            // The root at zero is known, so the interval round it is passed over.
            let (beside, slope) = (BESIDE_ZERO * self.scale, slope.powi(self.order as i32) - 1.0);
            probes.retain(|probe| probe.at.abs() > beside);
            probes.extend([(-beside, usize::MAX), (beside, 0)].map(|(at, depth)| Probe {
                at,
                excess: slope * at,
                slope,
                depth,
            }));
            probes.sort_by(|a, b| a.at.total_cmp(&b.at));
        }
    }

    async fn refine(&self, probes: &mut Vec<Probe>, doubt: &mut Doubt) {
        while probes.len() < MOST_PROBES && !self.integrator.accuracy.will_redo(*doubt) {
            let unclear: Vec<usize> =
                (1..probes.len()).filter(|&i| may_hide_roots(probes[i - 1], probes[i])).collect();
            if unclear.is_empty() {
                return;
            }
            let middles: Vec<f64> =
                unclear.iter().map(|&i| 0.5 * (probes[i - 1].at + probes[i].at)).collect();
            for (&i, middle) in unclear.iter().zip(self.probe(&middles, doubt).await).rev() {
                probes[i - 1].depth += 1;
                probes.insert(i, Probe { depth: probes[i - 1].depth, ..middle });
            }
        }
        *doubt = (*doubt).max(Doubt::Marginal);
    }

    /// Newton's method within a bracket. There is no root if the sign changes across a jump. If a
    /// probe does not return, it is given with its two neighbours, since a root may lie on either side.
    async fn solve(&self, mut low: Probe, mut high: Probe) -> Result<Cycle<'s>, Option<[Probe; 3]>> {
        let tolerance = self.integrator.accuracy.tolerance() * self.scale;
        let mut at = cubic_root(low, high);
        for iteration in 0..ROOT_ITERATIONS {
            let mut trajectory = self.trajectory_at(at);
            self.integrator.integrate(Mode::Tangent, &mut trajectory).await;
            let probe = self.read(at, &trajectory);
            let is_narrow = high.at - low.at < CLOSED_BRACKET * tolerance;
            if probe.excess.abs() < tolerance * probe.slope.abs().min(STEEPEST_SLOPE)
                || is_narrow && probe.excess.abs() < tolerance * probe.slope.abs().max(1.0)
            {
                return Ok(self.cycle(trajectory, self.order, real_multiplier(probe.slope + 1.0)));
            } else if is_narrow || probe.excess.is_nan() {
                return Err((!is_narrow).then(|| [low, probe, high].map(|probe| Probe { depth: 0, ..probe })));
            }
            *(if (probe.excess > 0.0) == (low.excess > 0.0) { &mut low } else { &mut high }) = probe;
            let newton = at - probe.excess / probe.slope;
            at = if low.at < newton && newton < high.at && (iteration + 1) % HALVING_TURN != 0 {
                newton
            } else {
                0.5 * (low.at + high.at)
            };
        }
        Err(None)
    }

    fn cycle(&self, trajectory: Trajectory<'s>, order: usize, multiplier: Multiplier) -> Cycle<'s> {
        Cycle {
            period: trajectory.time() - self.template.time(),
            trajectory,
            order,
            multipliers: vec![multiplier],
        }
    }
}

/// The neighbours between which the excess changes sign, the highest first.
fn brackets(probes: &[Probe]) -> Vec<[Probe; 2]> {
    let is_bracket = |[low, high]: &[Probe; 2]| {
        low.depth != usize::MAX && low.excess * high.excess <= 0.0 && high.excess != 0.0
    };
    probes.windows(2).rev().map(|pair| [pair[0], pair[1]]).filter(is_bracket).collect()
}

fn real_multiplier(value: f64) -> Multiplier {
    Multiplier { log: value.abs().ln(), direction: value.signum().into(), transverse: None }
}

/// Sets a coordinate to the level of the one guard, which is linear in it.
fn place_on_guard(integrator: &Integrator, trajectory: &mut Trajectory, level: usize) -> Option<()> {
    let mut direction = vec![0.0; integrator.system.layout.states];
    direction[level] = 1.0;
    trajectory.coordinates_mut()[level] = 0.0;
    [1.0, -1.0].into_iter().find_map(|sign| {
        if let Some(held) = trajectory.signs_mut().get_mut(level) {
            *held = sign;
        }
        let guard = integrator.derive(&integrator.system.exact.guards, trajectory, &direction)[0];
        (guard.rate != 0.0).then(|| trajectory.coordinates_mut()[level] = -guard.value / guard.rate)
    })
}

/// Whether the cubic through two probes, with room to spare, could have more roots than their signs show.
fn may_hide_roots(a: Probe, b: Probe) -> bool {
    if a.excess.is_nan() || b.excess.is_nan() {
        let (known, onward) = if a.excess.is_nan() { (b, a.at - b.at) } else { (a, b.at - a.at) };
        let heads_for_root = known.excess * (known.excess + EDGE_REACH * onward * known.slope) < 0.0;
        return !known.excess.is_nan()
            && a.depth < if heads_for_root { MOST_EDGE_SPLITS } else { EDGE_SPLITS };
    }
    let reach = 0.5 * (b.at - a.at);
    let hull = [a.excess, a.excess + reach * a.slope, b.excess - reach * b.slope, b.excess];
    let changes = hull.windows(2).filter(|pair| (pair[0] > 0.0) != (pair[1] > 0.0)).count();
    let is_monotone =
        a.slope * b.slope > 0.0 && a.slope * (b.excess - a.excess) > 0.0 && hull[0] * hull[3] > 0.0;
    changes > 1 && a.depth < SPLITS && !(is_monotone && a.depth >= MONOTONE_SPLITS)
}

fn cubic_root(a: Probe, b: Probe) -> f64 {
    let (width, rise) = (b.at - a.at, b.excess - a.excess);
    let (d0, d1) = (width * a.slope, width * b.slope);
    let (mut low, mut high) = (0.0, 1.0);
    for _ in 0..CUBIC_HALVINGS {
        let s: f64 = 0.5 * (low + high);
        let excess = a.excess + s * (d0 + s * (3.0 * rise - 2.0 * d0 - d1 + s * (d0 + d1 - 2.0 * rise)));
        *(if (excess > 0.0) == (a.excess > 0.0) { &mut low } else { &mut high }) = s;
    }
    a.at + width * 0.5 * (low + high)
}
