//! `bifurcation`: samples of each point's attractor, as densities and, if wanted, one by one.

use std::ops::Range;

use super::tiled::{Reasoning, TiledStudy, doubt_of_exponent, put};
use crate::analysis::accuracy::Accuracy;
use crate::analysis::attractor::{self, find_attractor};
use crate::analysis::integrator::Integrator;
use crate::compiler::{Needs, Outputs, Sampling, System};
use crate::engine::{BINS, Flowchart, HISTOGRAM_CELLS, NO_RANGE, SAMPLE_GROUP, count_samples};
use crate::job::{Column, ColumnKind, Job, Regime, Verdict};
use crate::record::{Doubt, Mode, Trajectory};
use crate::rules::diagram::DiagramRow;
use crate::rules::{self, Brief};
use crate::scenario::Model;

pub const SAMPLES: usize = 1000;
/// A diagram with at most this many samples keeps them unasked.
const ALWAYS_KEPT: usize = 500_000;
/// Pulses that are no maxima may outnumber those that are by this much.
const EVENTS_PER_MAXIMUM: usize = 16;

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

    /// The histograms, and the samples if they are kept.
    async fn sample<'s>(
        &self,
        integrator: &Integrator<'s>,
        trajectory: &mut Trajectory<'s>,
    ) -> (Vec<f64>, Vec<f64>) {
        let (order, sampling) = (&integrator.system.in_file_order, self.sampling);
        let reported = integrator.system.layout.reported();
        let mut histograms = [&NO_RANGE[..], &[0.0; BINS]].concat().repeat(reported);
        let width = sampling.width(reported);
        let mut count = |samples: &[f64]| {
            for (state, histogram) in histograms.chunks_mut(HISTOGRAM_CELLS).enumerate() {
                count_samples(histogram, samples.chunks(width).map(|sample| sample[state]));
            }
        };
        let (mut samples, mut taken, mut previous) = (Vec::new(), 0, trajectory.time());
        let mut is_early = rules::diagram::skips_first_sample(integrator.system, integrator.settings);
        for _ in 0..(self.wanted + usize::from(is_early)) * sampling.maxima.map_or(1, |_| EVENTS_PER_MAXIMUM)
        {
            if taken == self.wanted || !integrator.advance_pulses(Mode::Plain, trajectory, 1).await {
                break;
            }
            let peaks_before = |state: usize| peaks_before(integrator, trajectory, order[state]);
            let Some(draws_before) = sampling.maxima.map_or(Some(sampling.draws_before), peaks_before) else {
                continue;
            };
            if std::mem::take(&mut is_early) {
                previous = trajectory.time();
                continue;
            }
            let [before, after] = [&trajectory.before_pulse(), trajectory].map(|side| {
                let states = order.iter().map(|&i| integrator.system.principal(i, side.value(i)));
                states.chain(integrator.outputs(side)).collect::<Vec<_>>().into_iter()
            });
            let drawn = before
                .clone()
                .zip(after.clone())
                .map(|(before, after)| if draws_before { before } else { after });
            samples.extend(drawn.map(|value| if sampling.is_logarithmic { value.ln() } else { value }));
            if sampling.is_kept {
                samples.extend(before.chain(after));
                samples.push(trajectory.time() - previous);
            } else if samples.len() == SAMPLE_GROUP * width {
                count(&std::mem::take(&mut samples));
            }
            (taken, previous) = (taken + 1, trajectory.time());
        }
        count(&samples);
        (histograms, samples)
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

    fn flowchart(&self, brief: Brief) -> Option<Flowchart> {
        rules::diagram::flowchart(brief, self.wanted)
    }

    fn implicit_doubt(&self, system: &System, cells: &[f64]) -> Doubt {
        doubt_of_exponent(system, cells)
    }

    fn write_row(&self, system: &System, _: Accuracy, row: &[f64], cells: &mut [f64]) {
        self.write(system, &rules::diagram::read(system, row), cells);
    }

    fn reason<'a, 's>(
        &'a self,
        integrator: &'a Integrator<'s>,
        start: Trajectory<'s>,
        cells: &'a mut [f64],
    ) -> Reasoning<'a> {
        Box::pin(async move {
            let attractor = find_attractor(integrator, start).await;
            let (verdict, mut trajectory) = (attractor.verdict, attractor.trajectory);
            let (doubt, transient) = (integrator.doubt_of_ending(&trajectory), integrator.settings.transient);
            if integrator.accuracy.will_redo(doubt)
                || transient.is_none() && matches!(verdict.regime, Regime::Ended(_))
            {
                put(cells, verdict.cells());
                return doubt;
            }
            let system = integrator.system;
            if verdict.regime == Regime::Equilibrium {
                let states = system.in_file_order.iter().map(|&i| trajectory.value(i));
                let rest: Vec<f64> = states.chain(integrator.outputs(&trajectory)).collect();
                self.write(
                    system,
                    &DiagramRow { verdict, rest: &rest, histograms: &[], samples: &[] },
                    cells,
                );
                return doubt;
            }
            // A transient that the user has chosen is taken to the letter.
            if let Some(transient) = transient {
                trajectory = integrator.restart(&trajectory);
                integrator.advance_pulses(Mode::Plain, &mut trajectory, transient).await;
            }
            let (histograms, samples) = self.sample(integrator, &mut trajectory).await;
            self.write(
                system,
                &DiagramRow { verdict, rest: &[], histograms: &histograms, samples: &samples },
                cells,
            );
            doubt.max(integrator.doubt_of_ending(&trajectory))
        })
    }
}

/// Whether a coordinate's maximum at this event lies before the pulse or after it; none if it has none here.
fn peaks_before(integrator: &Integrator, trajectory: &Trajectory, i: usize) -> Option<bool> {
    let (before, after) = (trajectory.value_before(i), trajectory.value(i));
    let is_smooth_peak = trajectory.is_on_guard(integrator.system.guards.len() - 1);
    let rises = |trajectory: &Trajectory| {
        integrator.rates(trajectory)[i] * trajectory.signs().get(i).unwrap_or(&1.0) > 0.0
    };
    if after > before {
        (!rises(trajectory)).then_some(false)
    } else {
        (is_smooth_peak || (rises(&trajectory.before_pulse()) && (after < before || !rises(trajectory))))
            .then_some(true)
    }
}
