//! What is reported of an attractor, once its kind is known.

use super::{Approach, Attractor, Stretch};
use crate::analysis::criteria::RECORD;
use crate::analysis::cycle::Cycle;
use crate::analysis::equilibrium::Equilibrium;
use crate::job::{Regime, Verdict};
use crate::record::{Doubt, Mode, Status};

impl<'s> Approach<'_, 's> {
    pub(super) async fn periodic(self, cycle: Cycle<'s>) -> Attractor<'s> {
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

    pub(super) async fn aperiodic(mut self, regime: Regime) -> Attractor<'s> {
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

    pub(super) fn resting(self, mut rest: Equilibrium<'s>, exponent: f64) -> Attractor<'s> {
        let integrator = self.integrator;
        let system = integrator.system;
        // A swing, or rounding in a third dimension, goes on crossing a section that the point lies on.
        let can_cross = rest.slowest().im != 0.0 || rest.eigenvalues.len() > 2 || exponent != rest.exponent();
        let regime = match system.counts_maxima() || can_cross && integrator.lies_on_section(&rest.trajectory)
        {
            true => Regime::Equilibrium,
            false => Regime::Ended(Status::NoPulse),
        };
        // Every swing of a spiral that has all but ended grazes its section.
        rest.trajectory.set_doubt(
            Some(self.trajectory.doubt()).filter(|&doubt| doubt != Doubt::Grazing).unwrap_or(Doubt::None),
        );
        let is_zero = |&i: &usize| self.is_population(i) && rest.trajectory.value(i) == 0.0;
        let extinct: Vec<usize> = integrator.system.active_coordinates().filter(is_zero).collect();
        Attractor {
            verdict: Verdict { regime, exponent },
            cycle: None,
            trajectory: rest.trajectory,
            pulse_rate: 0.0,
            extinct: integrator.as_bits(&extinct),
        }
    }

    pub(super) fn ended(self) -> Attractor<'s> {
        let (integrator, has_ceased) = (self.integrator, self.trajectory.status() == Status::NoPulse);
        if has_ceased && let Some(rest) = integrator.rest_at(&self.trajectory) {
            let exponent = rest.exponent();
            return self.resting(rest, exponent);
        }
        let extinct =
            if has_ceased { self.integrator.as_bits(&self.integrator.gone(&self.trajectory)) } else { 0 };
        let pulse_rate = if has_ceased { 0.0 } else { f64::NAN };
        let verdict = Verdict { regime: Regime::Ended(self.trajectory.status()), exponent: f64::NAN };
        Attractor { verdict, cycle: None, trajectory: self.trajectory, pulse_rate, extinct }
    }
}
