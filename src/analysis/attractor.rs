//! Where a trajectory ends up.
//!
//! It is followed in stretches, each with a tangent and a search for a recurrence. A recurrence is only a
//! hint: Newton's method must find a stable cycle there. Without one, the tangent's growth decides.

use super::criteria::*;
use super::cycle::{Cycle, Miss, Search};
use super::integrator::Integrator;
use crate::engine::{Doubt, Forcing, Kind, Mode, Needs, Status, Trajectory};
use crate::job::{Regime, Verdict};

/// With no period in the forcing, a cycle's pulses must keep their mean interval to this share.
const EVEN_PACE: f64 = 1e-4;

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
    loop {
        let is_measuring = pulses_done >= transient;
        length = match pulses_done.saturating_sub(transient) {
            _ if !is_measuring => pulses_done.max(FIRST_STRETCH).min(transient - pulses_done),
            done if done < record => record.div_ceil(RECORD_STRETCHES).min(record - done),
            // Odd, or the stretches would hide the wandering of a long period-doubled cycle's tangent.
            _ => (2 * length + 1).clamp(FIRST_STRETCH, MOST_PULSES),
        };
        pulses_done += length;
        if !approach.follow(length, is_measuring).await {
            return approach.ended();
        }
        let has_record =
            pulses_done >= transient + record || settings.record.is_none() && approach.is_plainly_chaotic();
        let is_last = has_record && length >= LONGEST_STRETCH && approach.measured.len() > RECORD_STRETCHES;
        if let Some(cycle) = approach.settle(is_measuring, has_record).await {
            return approach.periodic(cycle).await;
        }
        let regime = if has_record { approach.judge(is_last) } else { None };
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

    /// The cycle that the last stretch's recurrence points to, if it attracts the trajectory.
    async fn settle(&mut self, is_late: bool, has_record: bool) -> Option<Cycle<'s>> {
        let (integrator, recurrence) = (self.integrator, self.trajectory.recurrence());
        let (lag, gap) = (recurrence.lag, recurrence.distance);
        let (growth, is_short) = (self.trajectory.growth(), lag <= SHORT_LAG);
        let is_hint = gap < HINT && (is_short || growth < -NEUTRAL_GROWTH || gap < SHARP_HINT);
        if !is_hint || growth > MARKED_GROWTH || integrator.accuracy.will_redo(self.trajectory.doubt()) {
            return None;
        }
        let search = Search {
            radius: if is_late { LATE_RADIUS } else { EARLY_RADIUS },
            attracting: true,
            lets_drift: is_late && is_short,
        };
        for order in [lag, 2 * lag].into_iter().filter(|_| self.can_repeat()) {
            match Box::pin(integrator.newton(&self.trajectory, order, search)).await {
                Ok(cycle) => {
                    // A population that was absent from the start cannot invade.
                    let mut live = cycle
                        .multipliers
                        .iter()
                        .filter(|m| m.transverse.is_none_or(|i| !self.trajectory.is_pinned(i)));
                    match live.next() {
                        Some(leading) if leading.log >= 0.0 && leading.direction.re < 0.0 => {}
                        Some(leading) if leading.log >= 0.0 => break,
                        _ => return Some(Box::pin(integrator.at_least_order(cycle)).await),
                    }
                }
                Err(Miss::Flipped) => {}
                Err(Miss::Lost) => break,
            }
        }
        if has_record && gap < integrator.accuracy.repetition() {
            Box::pin(self.exact_cycle(lag)).await
        } else {
            None
        }
    }

    /// A cycle that is neutral, or whose forcing has no period: Newton cannot find it, but it does repeat.
    async fn exact_cycle(&self, lag: usize) -> Option<Cycle<'s>> {
        let mut trajectory = self.trajectory.clone();
        for i in self.dying(true) {
            trajectory.extinguish(i);
        }
        let map = self.integrator.linearise(&trajectory, lag).await?;
        let repeats = map.end.signs() == trajectory.signs()
            && map.residual.iter().all(|entry| entry.abs() < self.integrator.accuracy.repetition());
        let is_steady = self.can_repeat() || self.has_even_pace(map.elapsed / lag as f64);
        map.into_cycle(trajectory)
            .filter(|cycle| repeats && is_steady && cycle.leading().log < self.integrator.accuracy.margin())
    }

    fn has_even_pace(&self, interval: f64) -> bool {
        self.measured.last().is_some_and(|last| {
            (last.elapsed / last.pulses / interval - 1.0).abs() < EVEN_PACE + 1.0 / last.pulses.powi(2)
        })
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
        let mut latest = self.measured.iter().rev().take(3).map(|stretch| stretch.growth);
        let is_neutral =
            latest.all(|growth| growth < NEUTRAL_GROWTH && (is_torus || growth > -NEUTRAL_GROWTH));
        let returns = self.trajectory.recurrence().distance < TORUS_RETURN && !free.iter().any(is_monotone);
        is_last.then_some(if is_neutral && returns { Regime::Quasiperiodic } else { Regime::Undecided })
    }

    async fn periodic(self, cycle: Cycle<'s>) -> Attractor<'s> {
        let mut trajectory = cycle.trajectory.clone();
        trajectory.raise(self.integrator.doubt_of(&cycle));
        Attractor {
            trajectory,
            verdict: Verdict {
                regime: Regime::Periodic { order: cycle.order, period: cycle.period },
                exponent: cycle.leading().log / cycle.period,
            },
            pulse_rate: cycle.order as f64 / cycle.period,
            extinct: self.integrator.extinct_on(&cycle).await,
            cycle: Some(cycle),
        }
    }

    /// The populations that die out on an attractor with no cycle. One that dips deep and comes back can
    /// fall for a long time, so a logarithm must also fail to grow from nothing.
    async fn extinct(&self) -> Vec<usize> {
        let (integrator, logs) = (self.integrator, self.integrator.system.layout.logs);
        let mut falling = self.dying(false);
        falling.retain(|&i| i >= logs || integrator.stays_pinned(&self.trajectory, i));
        let mut without = self.trajectory.clone();
        for &i in falling.iter().filter(|&&i| i < logs) {
            without.extinguish(i);
            without.coordinates_mut()[i] = 0.0;
        }
        if falling.iter().any(|&i| i < logs) && !integrator.accuracy.will_redo(self.trajectory.doubt()) {
            let pulses = integrator.settings.record.unwrap_or(RECORD).max(RECORD);
            let got_there = integrator.advance_pulses(Mode::Plain, &mut without, pulses).await;
            falling.retain(|&i| i >= logs || got_there && without.coordinates()[i] < 0.0);
        }
        let absent = (0..logs)
            .filter(|&i| self.trajectory.is_pinned(i) && integrator.stays_pinned(&self.trajectory, i));
        absent.chain(falling).collect()
    }

    async fn aperiodic(mut self, regime: Regime) -> Attractor<'s> {
        let total = |part: fn(&Stretch) -> f64| self.measured.iter().map(part).sum::<f64>();
        let elapsed = total(|stretch| stretch.elapsed);
        let (exponent, pulse_rate) =
            (total(|stretch| stretch.growth) / elapsed, total(|stretch| stretch.pulses) / elapsed);
        let extinct = self.extinct().await;
        if matches!(regime, Regime::Undecided) && self.trajectory.doubt() == Doubt::None {
            self.trajectory.raise(Doubt::Marginal);
        }
        Attractor {
            verdict: Verdict { regime, exponent },
            cycle: None,
            pulse_rate,
            extinct: self.integrator.as_bits(&extinct),
            trajectory: self.trajectory,
        }
    }

    fn ended(self) -> Attractor<'s> {
        let has_ceased = self.trajectory.status() == Status::NoPulse;
        let extinct =
            if has_ceased { self.integrator.as_bits(&self.integrator.gone(&self.trajectory)) } else { 0 };
        let pulse_rate = if has_ceased { 0.0 } else { f64::NAN };
        let verdict = Verdict { regime: Regime::Ended(self.trajectory.status()), exponent: f64::NAN };
        Attractor { verdict, cycle: None, trajectory: self.trajectory, pulse_rate, extinct }
    }
}
