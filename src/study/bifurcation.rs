//! `bifurcation`: samples of each point's attractor, as densities and, if wanted, one by one.

use std::ops::Range;

use super::tiled::{TiledStudy, put};
use crate::compiler::{Needs, Outputs, Sampling, System};
use crate::engine::{BINS, HISTOGRAM_CELLS, NO_RANGE, SAMPLE_GROUP, SampleArea, count_samples};
use crate::expr::{Float, Value};
use crate::job::{Column, ColumnKind, Job, Regime, Settings, Verdict};
use crate::methods::Point;
use crate::methods::attractor::{self, Found, VERDICT_LENGTH, classify, read_verdict};
use crate::record::{Doubt, Field, Mode, Status};
use crate::scenario::Model;

pub const SAMPLES: usize = 1000;
/// A diagram with at most this many samples keeps them unasked.
const ALWAYS_KEPT: usize = 500_000;
/// On a card, the samples that are kept must all fit in one thread's loop.
const MAX_KEPT_ON_CARD: usize = 16_384;

/// One point's answer, as it lies in its row.
struct DiagramRow<'r> {
    verdict: Verdict,
    /// The states in the file's order, then the outputs. It stands for every sample of an equilibrium.
    rest: &'r [f64],
    histograms: &'r [f64],
    /// Those that were taken, if they are kept, as [`Sampling`] describes them.
    samples: &'r [f64],
}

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

    fn write(&self, system: &System, row: &DiagramRow, cells: &mut [f64]) {
        if row.verdict.regime != Regime::Equilibrium {
            return self.write_samples(system, row, cells);
        }
        let rest: Vec<f64> = system
            .in_file_order
            .iter()
            .zip(row.rest)
            .map(|(&i, &value)| system.principal(i, value))
            .chain(row.rest[system.layout.states..].iter().copied())
            .collect();
        let drawn: Vec<f64> =
            rest.iter().map(|&value| if self.sampling.is_logarithmic { value.ln() } else { value }).collect();
        let mut histograms = [&NO_RANGE[..], &[0.0; BINS]].concat().repeat(rest.len());
        for (histogram, &value) in histograms.chunks_mut(HISTOGRAM_CELLS).zip(&drawn) {
            count_samples(histogram, std::iter::repeat_n(value, self.wanted));
        }
        let samples = [&drawn[..], &rest, &rest, &[f64::NAN]].concat().repeat(if self.sampling.is_kept {
            self.wanted
        } else {
            0
        });
        self.write_samples(system, &DiagramRow { histograms: &histograms, samples: &samples, ..*row }, cells);
    }

    fn write_samples(&self, system: &System, row: &DiagramRow, cells: &mut [f64]) {
        let (states, reported) = (system.layout.states, system.layout.reported());
        let cells = put(cells, row.verdict.cells());
        let cells = self.write_group(row, 0..states, reported, cells);
        let cells = self.write_series(row, [3 * reported], reported, cells);
        self.write_group(row, states..reported, reported, cells);
    }

    /// Fills the [columns](Self::group_columns) of some reported values, and returns the other cells.
    fn write_group<'c>(
        &self,
        row: &DiagramRow,
        group: Range<usize>,
        reported: usize,
        cells: &'c mut [f64],
    ) -> &'c mut [f64] {
        let (own, rest) = cells.split_at_mut(group.len() * HISTOGRAM_CELLS);
        let histograms = row.histograms.chunks(HISTOGRAM_CELLS).skip(group.start);
        for (own, histogram) in own.chunks_mut(HISTOGRAM_CELLS).zip(histograms) {
            if histogram[0] <= histogram[1] {
                own.copy_from_slice(histogram);
            }
            if self.sampling.is_logarithmic {
                (own[0], own[1]) = (own[0].exp(), own[1].exp());
            }
        }
        let sides = [1, 2].into_iter().flat_map(|side| group.clone().map(move |k| side * reported + k));
        self.write_series(row, sides, reported, rest)
    }

    /// Fills a column for each of some places in a sample, if samples are kept.
    fn write_series<'c>(
        &self,
        row: &DiagramRow,
        places: impl IntoIterator<Item = usize>,
        reported: usize,
        mut cells: &'c mut [f64],
    ) -> &'c mut [f64] {
        for place in places.into_iter().filter(|_| self.sampling.is_kept) {
            let series;
            (series, cells) = cells.split_at_mut(self.wanted);
            put(series, row.samples.chunks(self.sampling.width(reported)).map(|sample| sample[place]));
        }
        cells
    }

    /// The range and the density of each of some names, and then their samples.
    fn group_columns(&self, names: &[&str]) -> Vec<Column> {
        let mut columns = Vec::new();
        for name in names {
            columns.extend([Column::float(format!("{name}_low")), Column::float(format!("{name}_high"))]);
            columns.push(Column::new(format!("{name}_density"), ColumnKind::Count).with_inner("bin", BINS));
        }
        for side in ["before", "after"] {
            columns.extend(names.iter().filter_map(|name| self.series_column(format!("{name}_{side}"))));
        }
        columns
    }

    fn series_column(&self, name: String) -> Option<Column> {
        self.sampling.is_kept.then(|| Column::float(name).with_inner("sample", self.wanted))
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

    fn columns(&self, model: &Model) -> Vec<Column> {
        let mut columns = Verdict::columns().to_vec();
        columns.extend(self.group_columns(&model.state_names().collect::<Vec<_>>()));
        columns.extend(self.series_column("interval".into()));
        columns
    }

    fn later_columns(&self, model: &Model, _: &System) -> Vec<Column> {
        self.group_columns(&model.output_names().collect::<Vec<_>>())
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
                // A transient that the user has chosen is taken to the letter.
                Some(pulses) => {
                    p.restart();
                    p.when(p.flag(pulses > 0), || p.integrate(Mode::Plain, pulses as f64));
                }
            }
            // A sample in the user's units underflows with its population.
            p.allows_depth.set(system.tolerates_depth && sampling.is_logarithmic && !sampling.is_kept);
            // A verdict may leave the trajectory at a pulse that is no maximum, from which the first interval would be too short.
            if settings.maxima.is_some() && system.layout.pulses > 1 && settings.transient.is_none() {
                p.integrate(Mode::Sampling, 1.0);
            }
            p.repeat(|sampled| {
                p.set(Field::Sampled.var(0), p.now().hi);
                p.set(Field::Sampled.var(1), p.now().lo);
                p.integrate(Mode::Sampling, (wanted - taken.get()).min(capacity as f64));
                p.count_samples();
                taken.add(p.get(Field::Count));
                // Chaos that is sampled for long enough always grazes.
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

    fn write_row(&self, system: &System, _: Float, row: &[f64], cells: &mut [f64]) {
        let (taken, values) = (row[VERDICT_LENGTH] as usize, &row[VERDICT_LENGTH + 1..]);
        let (rest, counts) = values.split_at(system.layout.reported());
        let (histograms, samples) = counts.split_at(system.layout.reported() * HISTOGRAM_CELLS);
        let samples = &samples[..samples.len().min(taken * system.layout.sample)];
        self.write(system, &DiagramRow { verdict: read_verdict(row).0, rest, histograms, samples }, cells);
    }
}
