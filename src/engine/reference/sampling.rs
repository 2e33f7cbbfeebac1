//! The samples that are taken at section pulses for a bifurcation diagram.

use super::stepper::Stepper;
use crate::compiler::Sampling;
use crate::record::{Field, Trajectory, double_float};

impl Stepper<'_> {
    /// Stores the sample of the event that has just been handled. Returns false, and stores nothing, if only a state's maxima
    /// are sampled and this event is not one.
    pub fn take_sample(&mut self, sampling: Sampling) -> bool {
        let system = self.system;
        let (before, after) = (
            self.trajectory.before_pulse(),
            Trajectory::from_record(&system.layout, self.trajectory.record().to_vec()),
        );
        let peaks_before = |state: usize| self.peaks_before([&before, &after], system.in_file_order[state]);
        let Some(draws_before) = sampling.maxima.map_or(Some(sampling.draws_before), peaks_before) else {
            return false;
        };
        let [before, after] = [&before, &after].map(|side| {
            let states = system.in_file_order.iter().map(|&i| system.principal(i, side.value(i)));
            states.chain(side.evaluate(&system.exact.outputs)).collect::<Vec<f64>>()
        });
        let drawn = if draws_before { &before } else { &after };
        let mut sample: Vec<f64> =
            drawn.iter().map(|&value| if sampling.is_logarithmic { value.ln() } else { value }).collect();
        if sampling.is_kept {
            let (now, sampled) = (self.trajectory.time(), &mut self.trajectory[Field::Sampled]);
            sample.extend(before.into_iter().chain(after).chain([now - sampled[0] - sampled[1]]));
            sampled.copy_from_slice(&double_float(now));
        }
        let first = self.trajectory.pulses() as usize * sample.len();
        self.samples[first..][..sample.len()].copy_from_slice(&sample);
        true
    }

    /// Whether coordinate `i` has a local maximum just before the pulse (true) or just after it (false). `None` if neither.
    fn peaks_before(&self, [before, after]: [&Trajectory; 2], i: usize) -> Option<bool> {
        let rises = |side: &Trajectory| {
            side.evaluate(&self.system.exact.rates)[i] * side.signs().get(i).unwrap_or(&1.0) > 0.0
        };
        if after.value(i) > before.value(i) {
            return (!rises(after)).then_some(false);
        }
        let is_smooth_peak = after.is_on_guard(self.system.guards.len() - 1);
        (is_smooth_peak || rises(before) && (after.value(i) < before.value(i) || !rises(after)))
            .then_some(true)
    }
}
