//! `map`: a verdict, the populations that die out, and the extremes and mean of each state and output.

use super::attractor::{Attractor, can_count};
use super::rule::Rule;
use super::stall;
use super::state::TIME_PARTS;
use super::verdict::{Found, VerdictVars};
use super::writer::{Brief, Exit, Writer};
use crate::analysis::criteria::{QUIET_STEPS, RECORD, RECORD_STRETCHES};
use crate::compiler::System;
use crate::engine::{Flowchart, SampleArea};
use crate::expr::{Expr, Float, Graph, Var};
use crate::job::{MapRow, Statistics};
use crate::record::{Doubt, Field, Mode, Status};

/// A population that never rose above this has an integral that may have underflowed.
const LEAST_MEASURABLE: f64 = 1e-25;
/// For each state: whether it is extinct, its least and greatest value, its mean, and its least logarithm.
const STATE_CELLS: usize = 5;

pub fn flowchart(brief: Brief) -> Option<Flowchart> {
    let graph = Graph::default();
    let writer = Writer::new(&graph, Some(brief).filter(|brief| can_count(brief.settings))?);
    let (system, accuracy) = (brief.system, brief.accuracy);
    let (states, record) = (system.layout.states, brief.settings.record.unwrap_or(RECORD));
    writer.allows_depth.set(system.tolerates_depth);
    let [decided, tried, measure, measured] = writer.declare();
    let attractor = Attractor::define(&writer, decided);
    let (verdict, saved) = (attractor.verdict, &attractor.saved);
    let [doubt, has_statistics, forcing_period] = writer.variables();
    let cells: Vec<[Var; STATE_CELLS]> = (0..states).map(|_| writer.variables()).collect();
    let of_outputs: Vec<[Var; 3]> = (0..system.layout.outputs).map(|_| writer.variables()).collect();
    let extinct: Vec<Var> = cells.iter().map(|cells| cells[0]).collect();
    let begun: [Var; 2] = writer.variables();
    let trial = writer.segment(Mode::Plain, tried);
    let statistics = writer.segment(Mode::Statistics, measured);

    writer.define(decided, |rule| {
        rule.set(doubt, rule.get(Field::Doubt));
        rule.clear(&extinct);
        rule.set(has_statistics, 0.0);
        rule.set(forcing_period, attractor.search.period.get(rule));
        rule.when(verdict.is_at_rest(rule), |rule| {
            rule.set(has_statistics, 1.0);
            for (i, &[extinct, least, greatest, mean, deepest]) in cells.iter().enumerate() {
                let can_die = rule.is_population(i) && !system.coordinates[i].is_passive;
                rule.set(
                    extinct,
                    rule.truth(can_die).and(if rule.is_log(i) {
                        rule.is_pinned(i)
                    } else {
                        rule.value(i).equals(0.0)
                    }),
                );
                rule.set_all(
                    &[least, greatest, mean, deepest],
                    [rule.value(i), rule.value(i), rule.value(i), rule.coordinate(i)],
                );
            }
            for (cells, value) in of_outputs.iter().zip(rule.evaluate(&system.exact.outputs)) {
                rule.set_all(cells, [value; 3]);
            }
            rule.go_to(Exit::Finished);
        });
        rule.when(verdict.is(rule, Found::Ended), |rule| {
            rule.go_to_if(!rule.has_status(Status::NoPulse), Exit::Finished);
            rule.set_all(&extinct, rule.gone());
            rule.go_to(measure);
        });
        rule.go_to_if(verdict.is(rule, Found::Periodic), measure);

        let stretches = rule.get(attractor.growth.stretches);
        for (i, levels) in attractor.levels.iter().enumerate() {
            let can_die = rule.truth(!rule.is_log(i)).or(rule.can_die(i));
            rule.set(extinct[i], can_die.and(rule.is_pinned(i).or(levels.is_dying(rule, stretches))));
        }
        // One that dips deep and comes back can fall for a long time, so it must also fail to grow from nothing.
        let on_trial = on_trial(rule, &extinct);
        rule.go_to_if(!graph.any(on_trial.clone()), measure);
        saved.save(rule);
        for (i, is_on_trial) in on_trial.into_iter().enumerate() {
            rule.when(is_on_trial, |rule| rule.extinguish(i));
        }
        rule.integrate(trial, record.max(RECORD) as f64);
    });
    writer.define(tried, |rule| {
        let has_fallen = |i: usize| rule.has_status(Status::Done).and(rule.coordinate(i).less(0.0));
        let has_fallen: Vec<Expr> = (0..system.layout.logs).map(has_fallen).collect();
        saved.restore(rule);
        for (i, is_on_trial) in on_trial(rule, &extinct).into_iter().enumerate() {
            rule.when(is_on_trial, |rule| rule.set(extinct[i], has_fallen[i]));
        }
        rule.go_to(measure);
    });
    writer.define(measure, |rule| {
        let has_ceased = verdict.is(rule, Found::Ended);
        for i in (0..states).filter(|&i| rule.is_population(i)).collect::<Vec<_>>() {
            rule.when(has_ceased.and(rule.get(extinct[i])), |rule| rule.extinguish(i));
        }
        rule.begin_statistics();
        rule.copy(&begun, &TIME_PARTS);
        let aperiodic_pulses = record.div_ceil(RECORD_STRETCHES) as f64;
        rule.begin_segment(
            verdict.is(rule, Found::Periodic).select(rule.get(verdict.pulses), aperiodic_pulses),
        );
        rule.when(has_ceased, |rule| {
            rule.set(Field::Goal, 1.0);
            rule.set(Field::StepBudget, 0.0);
            rule.set(Field::StepsLeft, QUIET_STEPS);
            rule.set(Field::Status, Status::Running.code());
        });
        rule.enter(statistics);
    });
    writer.define(measured, |rule| {
        let expected = verdict.is(rule, Found::Ended).select(Status::OutOfSteps.code(), Status::Done.code());
        rule.set(Field::Doubt, rule.get(doubt));
        rule.when(!rule.get(Field::Status).equals(expected), |rule| {
            rule.set(Field::Doubt, Doubt::Unmeasured.code());
            rule.go_to(Exit::Finished);
        });
        rule.set(has_statistics, 1.0);
        for (i, &[extinct, least, greatest, mean, deepest]) in cells.iter().enumerate() {
            rule.set(
                extinct,
                verdict.is(rule, Found::Periodic).select(rule.has_stayed_zero(i), rule.get(extinct)),
            );
            rule.copy(&[least, greatest], &[Field::Min.var(i), Field::Max.var(i)]);
            rule.set(mean, rule.get(rule.tangent()[i]) / rule.time_since(begun));
            if rule.is_log(i) {
                rule.set(deepest, rule.get(Field::MinLog.var(i)));
                let is_faint = rule.get(greatest).max(-rule.get(least)).less(LEAST_MEASURABLE);
                let is_live = !rule.get(extinct).or(rule.is_pinned(i));
                rule.raise_if(
                    rule.truth(accuracy.float == Float::F32).and(is_faint).and(is_live),
                    Doubt::Range,
                );
            }
        }
        for (i, &[least, greatest, mean]) in (states..).zip(&of_outputs) {
            rule.copy(&[least, greatest], &[Field::Min.var(i), Field::Max.var(i)]);
            rule.set(mean, rule.get(Field::Y.var(system.layout.tracked + i)) / rule.time_since(begun));
        }
        rule.go_to(Exit::Finished);
    });
    stall::define(&writer, Some(attractor.is_at_rest));

    let (row, carried) = (
        [&verdict.row()[..], &[has_statistics, forcing_period], &cells.concat(), &of_outputs.concat()]
            .concat(),
        attractor.carried(),
    );
    Some(writer.finish(&row, &carried, SampleArea::default()))
}

/// For each logarithm, whether it is taken for extinct though it is not yet at zero.
fn on_trial<'g>(rule: &Rule<'g>, extinct: &[Var]) -> Vec<Expr<'g>> {
    (0..rule.system.layout.logs).map(|i| rule.get(extinct[i]).and(!rule.is_pinned(i))).collect()
}

pub fn read(system: &System, float: Float, row: &[f64]) -> MapRow {
    let (verdict, pulse_rate) = VerdictVars::read(row);
    let (&[has_statistics, forcing_period], cells) =
        row[VerdictVars::LENGTH..].split_first_chunk().expect("a row has these");
    let mut answer = MapRow { verdict, pulse_rate, forcing_period, extinct: 0, statistics: Vec::new() };
    for (state, &i) in system.in_file_order.iter().enumerate().filter(|_| has_statistics != 0.0) {
        let [extinct, mut least, mut greatest, mean, deepest] = cells.as_chunks::<STATE_CELLS>().0[i];
        answer.extinct |= u64::from(extinct != 0.0) << state;
        // The extreme nearer to zero may have underflowed, where its logarithm has not.
        if i < system.layout.logs && (0.0..float.tiny()).contains(&least) && greatest > float.tiny() {
            least = deepest.exp();
        } else if i < system.layout.logs && (0.0..float.tiny()).contains(&-greatest) && least < -float.tiny()
        {
            greatest = -deepest.exp();
        }
        answer.statistics.push(Statistics { least, greatest, mean });
    }
    let of_outputs =
        cells[STATE_CELLS * system.layout.states..].as_chunks().0.iter().filter(|_| has_statistics != 0.0);
    answer.statistics.extend(of_outputs.map(|&[least, greatest, mean]| Statistics { least, greatest, mean }));
    answer
}
