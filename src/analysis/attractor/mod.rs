//! Where a trajectory ends up.
//!
//! It is followed in stretches, each with a tangent and a search for a recurrence. A recurrence is only a
//! hint: Newton's method must find a stable cycle there. Without that or a rest point, the tangent's growth decides.

mod conclusion;
mod cycles;

use super::criteria::*;
use super::cycle::Cycle;
use super::equilibrium::{Equilibrium, Tendency};
use super::integrator::Integrator;
use crate::compiler::{Forcing, Kind, Needs};
use crate::job::{Regime, Verdict};
use crate::record::{Doubt, Mode, Trajectory};

pub fn needs() -> Needs {
    Needs { tangent: true, recurrence: true, statistics: true, ..Needs::default() }
}

pub struct Attractor<'s> {
    pub verdict: Verdict,
    pub cycle: Option<Cycle<'s>>,
    /// On the attractor, or where the trajectory ended. Its doubt is the verdict's.
    pub trajectory: Trajectory<'s>,
    pub pulse_rate: f64,
    /// A bit for each state, in the file's order.
    pub extinct: u64,
}

/// A component of a direction that no symmetry of a model is likely to single out.
pub fn general_direction(coordinate: usize) -> f64 {
    const GOLDEN_ANGLE: f64 = 2.399;
    (1.0 + GOLDEN_ANGLE * coordinate as f64).sin()
}

struct Stretch {
    pulses: f64,
    elapsed: f64,
    growth: f64,
}

/// A trajectory on its way to its attractor.
struct Approach<'a, 's> {
    integrator: &'a Integrator<'s>,
    trajectory: Trajectory<'s>,
    /// The stretches after the transient.
    measured: Vec<Stretch>,
    /// Each coordinate at the end of each stretch; a vanishing state's is the logarithm of its recent size.
    levels: Vec<Vec<f64>>,
}

pub async fn find_attractor<'s>(
    integrator: &Integrator<'s>,
    mut trajectory: Trajectory<'s>,
) -> Attractor<'s> {
    let settings = integrator.settings;
    let (transient, record) = (settings.transient.unwrap_or(TRANSIENT), settings.record.unwrap_or(RECORD));
    let opening = transient.min(FIRST_STRETCH);
    integrator.advance_pulses(Mode::Plain, &mut trajectory, opening).await;
    let mut approach = Approach {
        integrator,
        trajectory,
        measured: Vec::new(),
        levels: vec![Vec::new(); integrator.system.layout.states],
    };
    approach.seed_tangent();
    approach.note_levels();
    let (mut pulses_done, mut length) = (opening, FIRST_STRETCH);
    let mut has_rival = None;
    loop {
        let is_measuring = pulses_done >= transient;
        length = match pulses_done.saturating_sub(transient) {
            _ if !is_measuring => pulses_done.max(FIRST_STRETCH).min(transient - pulses_done),
            done if done < record => record.div_ceil(RECORD_STRETCHES).min(record - done),
            // Odd, or the stretches would hide the wandering of a long period-doubled cycle's tangent.
            _ => (2 * length + 1).clamp(FIRST_STRETCH, MOST_PULSES),
        };
        pulses_done += length;
        let begun = approach.trajectory.time();
        if !approach.follow(length, is_measuring).await {
            return approach.ended();
        }
        let has_record =
            pulses_done >= transient + record || settings.record.is_none() && approach.is_plainly_chaotic();
        let is_last = has_record && length >= LONGEST_STRETCH && approach.measured.len() > RECORD_STRETCHES;
        let rest = approach.rest_point(approach.trajectory.time() - begun, length);
        match rest {
            Some((rest, Tendency::Arrived(exponent))) => {
                return approach.resting(rest, exponent);
            }
            // So near a Hopf point, the approach would take longer than anyone waits.
            Some((rest, Tendency::Nearing)) if is_last => {
                approach.trajectory.raise(Doubt::Marginal);
                let exponent = rest.exponent();
                return approach.resting(rest, exponent);
            }
            Some((_, Tendency::Nearing)) => continue,
            _ => {}
        }
        if let Some(cycle) = approach.settle(is_measuring, has_record).await {
            return approach.periodic(cycle).await;
        }
        let mut regime = if has_record { approach.judge(is_last) } else { None };
        if regime == Some(Regime::Chaotic) && !is_last {
            if has_rival.is_none() {
                has_rival = Some(Box::pin(approach.stable_cycle_nearby()).await.is_some());
            }
            regime = regime.filter(|_| has_rival == Some(false));
        }
        if is_last && let Some(cycle) = Box::pin(approach.distant_focus()).await {
            return approach.periodic(cycle).await;
        }
        if regime == Some(Regime::Quasiperiodic) && Box::pin(approach.may_be_spiralling(pulses_done)).await {
            regime = Some(Regime::Undecided);
        }
        if let Some(regime) =
            regime.or(integrator.accuracy.will_redo(approach.trajectory.doubt()).then_some(Regime::Undecided))
        {
            return approach.aperiodic(regime).await;
        }
    }
}

impl<'s> Approach<'_, 's> {
    fn seed_tangent(&mut self) {
        self.trajectory.reset_tangent();
        let count = self.integrator.system.layout.states as f64;
        for i in self.integrator.free_coordinates(&self.trajectory) {
            self.trajectory.tangent_mut()[i] = general_direction(i) / count;
        }
    }

    fn note_levels(&mut self) {
        for (i, levels) in self.levels.iter_mut().enumerate() {
            levels.push(match self.integrator.system.coordinates[i].kind {
                Kind::Vanishing => self.trajectory.scale(i).ln(),
                _ => self.trajectory.coordinates()[i],
            });
        }
    }

    /// A coordinate's levels over the last so many stretches.
    fn recent(&self, coordinate: usize, stretches: usize) -> &[f64] {
        let levels = &self.levels[coordinate];
        &levels[levels.len().saturating_sub(stretches + 1)..]
    }

    fn is_population(&self, coordinate: usize) -> bool {
        self.integrator.system.coordinates[coordinate].kind != Kind::Plain
    }

    /// A population at a new low, after a marked fall. It would hide a recurrence of the others.
    fn is_fading(&self, coordinate: usize) -> bool {
        let levels = self.recent(coordinate, 2);
        self.is_population(coordinate)
            && levels.len() > 1
            && levels.windows(2).all(|pair| pair[1] < pair[0] - FADING_FALL)
    }

    async fn follow(&mut self, pulses: usize, is_measuring: bool) -> bool {
        if self.trajectory.tangent().iter().all(|&entry| entry == 0.0) && self.trajectory.time_shift() == 0.0
        {
            self.seed_tangent();
        }
        // In the transient of what looks like chaos a tangent is wasted; the record will show any cycle.
        let skips_tangent = !is_measuring && self.trajectory.growth() > MARKED_GROWTH;
        let (integrator, begun) = (self.integrator, self.trajectory.time());
        for (i, coordinate) in self.trajectory.coordinates_mut().iter_mut().enumerate() {
            *coordinate = integrator.system.principal(i, *coordinate);
        }
        let mut weights = vec![0.0; integrator.system.layout.states];
        for i in integrator.free_coordinates(&self.trajectory) {
            weights[i] = if self.is_fading(i) { FADING_WEIGHT } else { 1.0 / self.trajectory.scale(i) };
        }
        let period = integrator.system.layout.free_phase.then(|| integrator.forcing_period(&self.trajectory));
        self.trajectory.watch_for_recurrence(
            &weights,
            period.flatten().map_or(0.0, f64::recip),
            RETURN_GROWTH,
        );
        let got_there = integrator
            .advance_pulses(
                if skips_tangent { Mode::Plain } else { Mode::Tangent },
                &mut self.trajectory,
                pulses,
            )
            .await;
        self.note_levels();
        self.excuse_depth();
        if is_measuring {
            let (elapsed, growth) = (self.trajectory.time() - begun, self.trajectory.growth());
            self.measured.push(Stretch { pulses: pulses as f64, elapsed, growth });
        }
        got_there
    }

    /// A logarithm that is out of range matters only if its population comes back, and then it will be
    /// doubted again on the way.
    fn excuse_depth(&mut self) {
        let (trajectory, logs) = (&self.trajectory, self.integrator.system.layout.logs);
        let is_sinking = |i: usize| {
            !trajectory.is_pinned(i) && trajectory.coordinates()[i] < SUNKEN_LOG && self.is_fading(i)
        };
        if trajectory.doubt() == Doubt::Range && (0..logs).any(is_sinking) {
            self.trajectory.set_doubt(self.integrator.starting_doubt(trajectory));
        }
    }

    /// Whether the system repeats in time, so that a fixed point of the map is a cycle.
    fn can_repeat(&self) -> bool {
        self.integrator.system.is_autonomous() || self.integrator.forcing_period(&self.trajectory).is_some()
    }

    /// The rest point on the section that the last stretch may be nearing.
    fn rest_point(&self, elapsed: f64, pulses: usize) -> Option<(Equilibrium<'s>, Tendency)> {
        let (integrator, trajectory) = (self.integrator, &self.trajectory);
        let is_slow = || integrator.is_slow(trajectory, elapsed / pulses as f64, |i| self.is_fading(i));
        if !(integrator.system.can_pulse_at_rest() && trajectory.growth() < MARKED_GROWTH && is_slow()) {
            return None;
        }
        let rest = integrator
            .equilibrium_near(trajectory)
            .filter(|rest| integrator.lies_on_section(&rest.trajectory))?;
        let tendency = integrator.tendency(trajectory, &rest, elapsed);
        Some((rest, tendency))
    }

    fn dimension(&self) -> usize {
        let (integrator, system) = (self.integrator, self.integrator.system);
        let free =
            integrator.free_coordinates(&self.trajectory).into_iter().filter(|&i| !self.is_fading(i)).count();
        free - usize::from(system.is_autonomous() && !system.is_timed).min(free)
    }

    /// The populations that have fallen in stretch after stretch; with `far`, only those that fell far.
    fn dying(&self, far: bool) -> Vec<usize> {
        let is_dying = |&i: &usize| {
            let levels = self.recent(i, self.measured.len());
            let (rises, fall) = (
                levels.windows(2).filter(|pair| pair[1] >= pair[0]).count(),
                levels[0] - levels[levels.len() - 1],
            );
            self.is_population(i)
                && if fall > TERMINAL_FALL {
                    (rises as f64) < RISING_SHARE * levels.len() as f64
                } else {
                    !far && rises == 0 && fall > STEADY_FALL
                }
        };
        self.integrator.free_coordinates(&self.trajectory).iter().copied().filter(is_dying).collect()
    }

    /// Three quarters of the record have steadily shown twice what chaos needs, so the last would add little.
    fn is_plainly_chaotic(&self) -> bool {
        let growths = || self.measured.iter().map(|stretch| stretch.growth);
        self.measured.len() == RECORD_STRETCHES - 1
            && growths().all(|growth| growth > MARKED_GROWTH)
            && growths().sum::<f64>() > PLAIN_GROWTH
    }

    /// A verdict from the tangent's growth; none if more pulses may give a better one.
    fn judge(&self, is_last: bool) -> Option<Regime> {
        let total = |part: fn(&Stretch) -> f64| self.measured.iter().map(part).sum::<f64>();
        let (growth, last) = (total(|stretch| stretch.growth), self.measured.last()?);
        let free = self.integrator.free_coordinates(&self.trajectory);
        let dying = self.dying(true);
        let is_monotone = |&i: &usize| {
            let levels = self.recent(i, self.measured.len());
            !dying.contains(&i) && (levels.is_sorted_by(|a, b| a < b) || levels.is_sorted_by(|a, b| a > b))
        };
        // A state that runs away stretches the tangent too.
        let runs_away = |i: &usize| {
            let levels = self.recent(*i, self.measured.len());
            let (first, last) = (levels[0], levels[levels.len() - 1]);
            let rise = if self.is_population(*i) { last - first } else { (last / first).abs().ln() };
            *i >= self.integrator.system.layout.logs && rise > RUNAWAY_SHARE * growth
        };
        let is_sustained =
            last.growth / last.pulses > SUSTAINED_SHARE * growth / total(|stretch| stretch.pulses);
        // A trajectory that rests on an unstable cycle is only held there by rounding.
        let is_stuck = free.iter().map(|&i| self.recent(i, 1)).all(|pair| pair[0] == pair[1])
            && self.trajectory.doubt() != Doubt::None;
        if growth > CHAOTIC_GROWTH && is_sustained && !is_stuck && !free.iter().any(runs_away) {
            // Only a long fall shows that a set of states which is not held as logarithms dies out.
            let awaits_fall = self.dying(false).iter().any(|&i| i >= self.integrator.system.layout.logs);
            return (is_last || !awaits_fall).then_some(Regime::Chaotic);
        }
        // Forcings with no common period make even a contracting response quasiperiodic.
        let is_torus =
            matches!(self.integrator.system.forcing, Forcing::Periodic { .. }) && !self.can_repeat();
        let latest = self.measured.iter().rev().take(3).map(|stretch| stretch.growth);
        let (least, most) = (latest.clone().fold(f64::MAX, f64::min), latest.fold(f64::MIN, f64::max));
        let swings = least * most < 0.0 && most.max(-least) < MARKED_GROWTH;
        let is_neutral = swings || most < NEUTRAL_GROWTH && (is_torus || least > -NEUTRAL_GROWTH);
        let returns = self.trajectory.recurrence().distance < TORUS_RETURN && !free.iter().any(is_monotone);
        // A map of an interval has no quasiperiodic motion.
        let system = self.integrator.system;
        let has_room = is_torus || system.may_wrap || system.layout.free_phase || self.dimension() > 1;
        is_last.then_some(if is_neutral && returns && has_room {
            Regime::Quasiperiodic
        } else {
            Regime::Undecided
        })
    }
}
