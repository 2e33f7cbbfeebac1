//! `bifurcation`: a verdict, and then samples of the attractor, counted into bins on the device.

use super::attractor::{Attractor, can_count};
use super::stall;
use super::state::TIME_PARTS;
use super::verdict::{Found, VerdictVars};
use super::writer::{Brief, Exit, Writer};
use crate::compiler::System;
use crate::engine::{Flowchart, HISTOGRAM_CELLS, NO_RANGE, SAMPLE_GROUP, SampleArea};
use crate::expr::{Graph, Var};
use crate::job::{Settings, Verdict};
use crate::record::{Doubt, Field, Mode, Status};

/// Samples that are kept must all fit in a slot, and in one thread's loop.
const MOST_KEPT: usize = 16_384;

/// One point's answer, as it lies in its row.
pub struct DiagramRow<'r> {
    pub verdict: Verdict,
    /// The states in the file's order, then the outputs. It stands for every sample of an equilibrium.
    pub rest: &'r [f64],
    pub histograms: &'r [f64],
    /// Those that were taken, if they are kept, as [`Sampling`](crate::engine::Sampling) describes them.
    pub samples: &'r [f64],
}

/// A verdict may leave the trajectory at a pulse that is no maximum, from which the first interval would be too short.
pub fn skips_first_sample(system: &System, settings: &Settings) -> bool {
    settings.maxima.is_some() && system.layout.pulses > 1 && settings.transient.is_none()
}

pub fn flowchart(brief: Brief, wanted: usize) -> Option<Flowchart> {
    let (system, accuracy, sampling) = (brief.system, brief.accuracy, brief.system.needs.sampling?);
    if !can_count(brief.settings) || sampling.is_kept && wanted > MOST_KEPT {
        return None;
    }
    let graph = Graph::default();
    let writer = Writer::new(&graph, brief);
    writer.allows_depth.set(system.tolerates_depth);
    let [decided, sample, counted] = writer.declare();
    let attractor = Attractor::define(&writer, decided);
    let verdict = attractor.verdict;
    let ([doubt, taken], rest) = (writer.variables(), writer.array(system.layout.reported()));
    let capacity = if sampling.is_kept { wanted } else { wanted.min(SAMPLE_GROUP) };
    let (histograms, samples) = (
        writer.array(system.layout.reported() * HISTOGRAM_CELLS),
        writer.array(capacity * system.layout.sample),
    );
    let area = SampleArea { first_sample: samples[0].index, capacity, first_histogram: histograms[0].index };
    let transient =
        brief.settings.transient.map(|pulses| (writer.segment(Mode::Plain, sample), pulses as f64));
    // A sample in the user's units underflows with its population.
    writer.allows_depth.set(system.tolerates_depth && sampling.is_logarithmic && !sampling.is_kept);
    let segment = writer.segment(Mode::Sampling, writer.count_samples(counted));
    let lead_in = skips_first_sample(system, brief.settings).then(|| writer.segment(Mode::Sampling, sample));

    writer.define(decided, |rule| {
        rule.set(doubt, rule.get(Field::Doubt));
        rule.set(taken, 0.0);
        for histogram in histograms.chunks(HISTOGRAM_CELLS) {
            rule.set_all(histogram, NO_RANGE.map(|end| rule.number(end)));
        }
        let states: Vec<_> = system.in_file_order.iter().map(|&i| rule.value(i)).collect();
        rule.set_all(&rest, [states, rule.evaluate(&system.exact.outputs)].concat());
        rule.go_to_if(verdict.is(rule, Found::Equilibrium), Exit::Finished);
        // A transient that the user has chosen is taken to the letter.
        if let Some((segment, pulses)) = transient {
            rule.restart(brief.settings);
            rule.go_to_if(rule.truth(pulses == 0.0), sample);
            return rule.integrate(segment, pulses);
        }
        rule.go_to_if(verdict.is(rule, Found::Ended).or(verdict.is_at_rest(rule)), Exit::Finished);
        match lead_in {
            Some(segment) => rule.integrate(segment, 1.0),
            None => rule.go_to(sample),
        }
    });
    writer.define(sample, |rule| {
        rule.copy(&[0, 1].map(|part| Field::Sampled.var(part)), &TIME_PARTS);
        rule.integrate(segment, (wanted as f64 - rule.get(taken)).min(capacity as f64));
    });
    writer.define(counted, |rule| {
        rule.add(taken, rule.get(Field::Count));
        // Chaos that is sampled for long enough always grazes.
        let is_excused = verdict.is(rule, Found::Chaotic).and(rule.has_doubt(Doubt::Grazing));
        rule.when(is_excused, |rule| rule.set(Field::Doubt, Doubt::None.code()));
        rule.set(Field::Doubt, rule.doubt_of_ending(accuracy).max(rule.get(doubt)));
        rule.leave_if_doubted(accuracy);
        rule.go_to_if(rule.has_status(Status::Done).and(rule.get(taken).less(wanted as f64)), sample);
        rule.go_to(Exit::Finished);
    });
    stall::define(&writer, Some(attractor.is_at_rest));

    let kept: &[Var] = if sampling.is_kept { &samples } else { &[] };
    let (row, carried) =
        ([&verdict.row()[..], &[taken], &rest, &histograms, kept].concat(), attractor.carried());
    Some(writer.finish(&row, &carried, area))
}

pub fn read<'r>(system: &System, row: &'r [f64]) -> DiagramRow<'r> {
    let (taken, rest) = (row[VerdictVars::LENGTH] as usize, &row[VerdictVars::LENGTH + 1..]);
    let (rest, counts) = rest.split_at(system.layout.reported());
    let (histograms, samples) = counts.split_at(system.layout.reported() * HISTOGRAM_CELLS);
    let samples = &samples[..samples.len().min(taken * system.layout.sample)];
    DiagramRow { verdict: VerdictVars::read(row).0, rest, histograms, samples }
}
