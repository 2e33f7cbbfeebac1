//! `bifurcation`: samples of each point's attractor, as histograms and optionally as individual values.

use super::tiled::TiledStudy;
use crate::compiler::{Needs, Outputs, Sampling, System};
use crate::engine::{BINS, HISTOGRAM_CELLS, NO_RANGE, SAMPLE_GROUP, SampleArea, count_samples};
use crate::expr::{Float, Value};
use crate::job::{Job, Key, Measure, Options, Regime, Row, Settings};
use crate::methods::Point;
use crate::methods::attractor::{self, Found, VERDICT_LENGTH, classify, read_verdict};
use crate::record::{Doubt, Field, Mode, Status};
use crate::scenario::Model;

pub const SAMPLES: usize = 1000;
/// A diagram with at most this many samples in total stores them individually, even if that was not requested.
const ALWAYS_KEPT: usize = 500_000;
/// The most samples per point that a GPU can keep, since one thread loops over them all. More need the host.
const MAX_KEPT_ON_CARD: usize = 16_384;

pub struct Bifurcation {
    wanted: usize,
    sampling: Sampling,
}

impl Bifurcation {
    pub fn new(job: &Job, model: &Model) -> Self {
        let (settings, wanted) = (&job.settings, job.settings.record.unwrap_or(SAMPLES));
        let sampling = Sampling {
            draws_before: settings.before,
            maxima: model.pulses.last().and_then(|pulse| pulse.trigger.peak_of()),
            is_logarithmic: settings.log_bins,
            is_kept: settings.keep_samples || job.grid.count() * wanted <= ALWAYS_KEPT,
        };
        Self { wanted, sampling }
    }

    /// The histograms and samples of an equilibrium, for which all samples are equal. `values` has the states in the
    /// file's order, and then the outputs.
    fn of_equilibrium(&self, system: &System, values: &[f64]) -> [Vec<f64>; 2] {
        let principal = |(k, &value): (usize, &f64)| {
            system.in_file_order.get(k).map_or(value, |&i| system.principal(i, value))
        };
        let values: Vec<f64> = values.iter().enumerate().map(principal).collect();
        let drawn: Vec<f64> = values
            .iter()
            .map(|&value| if self.sampling.is_logarithmic { value.ln() } else { value })
            .collect();
        let mut histograms = [&NO_RANGE[..], &[0.0; BINS]].concat().repeat(values.len());
        for (histogram, &value) in histograms.chunks_mut(HISTOGRAM_CELLS).zip(&drawn) {
            count_samples(histogram, std::iter::repeat_n(value, self.wanted));
        }
        let kept = if self.sampling.is_kept { self.wanted } else { 0 };
        [histograms, [&drawn[..], &values, &values, &[f64::NAN]].concat().repeat(kept)]
    }

    /// Writes a point's histograms and samples to its row. `reported` is the number of states and outputs. A kept sample
    /// holds their plotted values, their values before the pulse and after it, and then the time since the last sample.
    fn write_samples(&self, reported: usize, histograms: &[f64], samples: &[f64], row: &mut Row) {
        let write_series = |cells: &mut [f64], place: usize| {
            let series = samples.chunks(self.sampling.width(reported)).map(|sample| sample[place]);
            cells.iter_mut().zip(series).for_each(|(cell, value)| *cell = value);
        };
        for (k, histogram) in histograms.chunks(HISTOGRAM_CELLS).enumerate() {
            let (&[low, high], counts) =
                histogram.split_first_chunk().expect("a histogram begins with its range");
            if low <= high {
                for (measure, end) in [(Measure::Low, low), (Measure::High, high)] {
                    row.measure(k, measure)[0] = if self.sampling.is_logarithmic { end.exp() } else { end };
                }
                row.measure(k, Measure::Density).copy_from_slice(counts);
            }
            write_series(row.measure(k, Measure::Before), reported + k);
            write_series(row.measure(k, Measure::After), 2 * reported + k);
        }
        write_series(row.cells_of(Key::Interval), 3 * reported);
    }
}

impl TiledStudy for Bifurcation {
    fn needs(&self, _: &Model) -> Needs {
        Needs {
            before: true,
            outputs: Outputs::AtPulses,
            sampling: Some(self.sampling),
            ..attractor::needs()
        }
    }

    fn options(&self, _: &System) -> Options {
        Options { bins: BINS, samples: self.sampling.is_kept.then_some(self.wanted), ..Options::default() }
    }

    fn needs_host(&self, _: &System, _: &Settings) -> bool {
        self.sampling.is_kept && self.wanted > MAX_KEPT_ON_CARD
    }

    fn program(&self, p: &Point) -> SampleArea {
        let (system, settings, sampling, wanted) = (p.system, p.settings, self.sampling, self.wanted as f64);
        let capacity = if sampling.is_kept { self.wanted } else { self.wanted.min(SAMPLE_GROUP) };
        let histograms = p.reserve(system.layout.reported() * HISTOGRAM_CELLS);
        let samples = p.reserve(capacity * system.layout.sample);

        p.allows_depth.set(system.tolerates_depth);
        let (verdict, doubts, taken) = (classify(p).verdict, p.doubts(), p.variable(p.real(0.0)));
        let states = system.in_file_order.iter().map(|&i| p.value(i));
        let values = p.keep(states.chain(p.evaluate(&system.exact.outputs)).collect::<Vec<_>>());
        for histogram in histograms.chunks(HISTOGRAM_CELLS) {
            histogram.iter().zip(NO_RANGE).for_each(|(&end, value)| p.set(end, value));
        }
        p.block(|done| {
            done.leave_if(verdict.is(Found::EquilibriumOnSection));
            match settings.transient {
                None => done.leave_if(verdict.is(Found::Ended) | verdict.is_equilibrium()),
                // If the user gave `--transient`, restart and discard exactly that many pulses.
                Some(pulses) => {
                    p.restart();
                    p.when(p.flag(pulses > 0), || p.integrate(Mode::Plain, pulses as f64));
                }
            }
            // Samples in the user's units would underflow with the population, so only logarithmic histograms allow underflow.
            p.allows_depth.set(system.tolerates_depth && sampling.is_logarithmic && !sampling.is_kept);
            // Classification may end between maxima. Skip to the next one, or the first interval would be too short.
            if settings.maxima.is_some() && system.layout.pulses > 1 && settings.transient.is_none() {
                p.integrate(Mode::Sampling, 1.0);
            }
            p.repeat(|sampled| {
                p.set(Field::Sampled.var(0), p.now().hi);
                p.set(Field::Sampled.var(1), p.now().lo);
                p.integrate(Mode::Sampling, (wanted - taken.get()).min(capacity as f64));
                p.count_samples();
                taken.add(p.get(Field::Count));
                // A long enough chaotic trajectory always comes close to grazing a guard, so that doubt is dropped.
                p.excuse_if(verdict.is(Found::Chaotic), Doubt::Grazing);
                p.doubt_ending();
                p.add_doubts(doubts);
                p.redo_if_doubted();
                sampled.leave_if(!p.has(Status::Done) | taken.get().ge(wanted));
            })
        });
        let kept = if sampling.is_kept { &samples[..] } else { &[] };
        p.conclude(&(verdict, (taken.get(), values)), &[&histograms, kept].concat());
        SampleArea { first_sample: samples[0].index, capacity, first_histogram: histograms[0].index }
    }

    fn write_row(&self, system: &System, _: Float, values: &[f64], row: &mut Row) {
        let (verdict, taken, reported) =
            (read_verdict(values).0, values[VERDICT_LENGTH] as usize, system.layout.reported());
        let (state, rest) = values[VERDICT_LENGTH + 1..].split_at(reported);
        verdict.write(row);
        if verdict.regime == Regime::Equilibrium {
            let [histograms, samples] = self.of_equilibrium(system, state);
            self.write_samples(reported, &histograms, &samples, row);
        } else {
            let (histograms, samples) = rest.split_at(reported * HISTOGRAM_CELLS);
            self.write_samples(
                reported,
                histograms,
                &samples[..samples.len().min(taken * system.layout.sample)],
                row,
            );
        }
    }
}
