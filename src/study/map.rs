//! `map`: each point's regime and pulse rate, and the extremes and means of its states and outputs on the attractor.

use super::tiled::TiledStudy;
use crate::compiler::{Needs, Outputs, System, whole_turns};
use crate::engine::SampleArea;
use crate::expr::{Flag, Float, Real, Truth, Value};
use crate::job::{Key, Measure, Options, Regime, Row, flags_cell};
use crate::language::{Label, bundle, choose};
use crate::methods::Point;
use crate::methods::attractor::{
    self, Attractor, Found, RECORD, RECORD_WINDOWS, VERDICT_LENGTH, classify, read_verdict,
};
use crate::record::{Doubt, Field, Mode, Status};
use crate::scenario::Model;

/// The steps over which a trajectory whose pulses have ceased is measured.
const STEPS_WITHOUT_PULSES: f64 = 1024.0;
/// In f32, a population that stays below this raises the `Range` doubt, since the integral for its mean may underflow.
const MIN_MEASURABLE: f64 = 1e-25;

pub struct Map;

/// The statistics of one state or output on an attractor.
#[derive(Clone, Copy)]
struct Statistics<'g> {
    min: Real<'g>,
    max: Real<'g>,
    mean: Real<'g>,
    /// For a population, the minimum of ln |x|, which stays accurate where x itself underflows.
    min_log: Real<'g>,
    is_extinct: Flag<'g>,
}
bundle!(Statistics { min, max, mean, min_log, is_extinct });

impl TiledStudy for Map {
    fn needs(&self, _: &Model) -> Needs {
        Needs { outputs: Outputs::Measured, ..attractor::needs() }
    }

    fn options(&self, system: &System) -> Options {
        Options { has_locking: system.layout.free_phase, ..Options::default() }
    }

    fn program(&self, p: &Point) -> SampleArea {
        p.allows_depth.set(p.system.tolerates_depth);
        let attractor = classify(p);
        let verdict = attractor.verdict;
        let statistics = p.attempt(|failure| {
            failure.leave_if(verdict.is(Found::Ended) & !p.has(Status::NoPulse));
            p.either(verdict.is_equilibrium(), || at_equilibrium(p), || measure(p, &attractor, failure))
        });
        p.conclude(&(verdict, (p.forcing_period(), statistics)), &[]);
        SampleArea::default()
    }

    fn write_row(&self, system: &System, float: Float, values: &[f64], row: &mut Row) {
        let (verdict, pulse_rate) = read_verdict(values);
        let (&[forcing_period, is_measured], statistics) =
            values[VERDICT_LENGTH..].split_first_chunk().expect("the program gives these");
        let statistics: &[[f64; 5]] = if is_measured == 0.0 { &[] } else { statistics.as_chunks().0 };
        let of_states = || system.in_file_order.iter().filter_map(|&i| Some((i, *statistics.get(i)?)));
        let extinct = of_states()
            .enumerate()
            .map(|(state, (_, [.., is_extinct]))| u64::from(is_extinct != 0.0) << state);
        verdict.write(row);
        row.set(Key::Extinct, flags_cell(extinct.sum()));
        row.set(Key::PulseRate, pulse_rate);

        let of_outputs =
            statistics.iter().skip(system.layout.states).map(|&[min, max, mean, ..]| [min, max, mean]);
        let reported =
            of_states().map(|(i, statistics)| as_reported(system, float, i, statistics)).chain(of_outputs);
        for (k, values) in reported.enumerate() {
            Measure::STATISTICS
                .into_iter()
                .zip(values)
                .for_each(|(measure, value)| row.measure(k, measure)[0] = value);
        }
        if system.layout.free_phase && forcing_period > 0.0 {
            let ratio = match verdict.regime {
                Regime::Periodic { order, period } => order as f64 / (period / forcing_period).round(),
                _ => pulse_rate * forcing_period,
            };
            row.set(Key::Locking, ratio);
        }
    }
}

fn at_equilibrium<'g>(p: &Point<'g>) -> Vec<Statistics<'g>> {
    let constant =
        |value, min_log, is_extinct| Statistics { min: value, max: value, mean: value, min_log, is_extinct };
    let states = p.per_state(|i| {
        constant(p.value(i), p.coordinate(i), p.is_zero(i) & p.flag(!p.system.coordinates[i].is_passive))
    });
    let outputs = p
        .evaluate(&p.system.exact.outputs)
        .into_iter()
        .map(|value| constant(value, p.real(0.0), p.flag(false)));
    states.into_iter().chain(outputs).collect()
}

/// Integrates one more segment to take the statistics. It covers one period of a cycle, a quarter of `--record` on an
/// aperiodic attractor, or `STEPS_WITHOUT_PULSES` steps if the pulses have ceased.
fn measure<'g>(p: &Point<'g>, attractor: &Attractor<'g>, failure: &Label<'g>) -> Vec<Statistics<'g>> {
    let (layout, verdict, doubts) = (&p.system.layout, attractor.verdict, p.doubts());
    let (is_periodic, has_ceased) = (verdict.is(Found::Periodic), verdict.is(Found::Ended));
    let dying = p.variable(p.per_state(|_| p.flag(false)));
    p.when(!is_periodic & !has_ceased, || dying.set(dying_populations(p, attractor)));
    p.when(has_ceased, || {
        dying.set(p.negligible());
        p.extinguish(&dying.get());
        p.set(Field::Status, Status::Running.code());
    });

    p.begin_statistics();
    let (begun, aperiodic_pulses) =
        (p.now(), p.settings.record.unwrap_or(RECORD).div_ceil(RECORD_WINDOWS) as f64);
    p.either(
        has_ceased,
        || p.integrate_steps(Mode::Statistics, 1.0, p.real(STEPS_WITHOUT_PULSES)),
        || p.integrate(Mode::Statistics, is_periodic.select(verdict.pulses, aperiodic_pulses)),
    );
    let is_measured = choose(has_ceased, p.has(Status::OutOfSteps), p.has(Status::Done));
    p.set_doubts(doubts);
    p.raise_if(!is_measured, Doubt::Unmeasured);
    failure.leave_if(!is_measured);

    let statistics = |i: usize| {
        let [min, max, integral] =
            [Field::Min.var(i), Field::Max.var(i), Field::Y.var(layout.tracked + i)].map(|var| p.get(var));
        let is_extinct = if i < layout.states {
            choose(is_periodic, p.has_stayed_zero(i), dying.get()[i])
        } else {
            p.flag(false)
        };
        let mut min_log = p.real(0.0);
        if i < layout.logs {
            min_log = p.get(Field::MinLog.var(i));
            p.raise_if(
                p.is_f32() & max.max(-min).lt(MIN_MEASURABLE) & !is_extinct & !p.is_pinned(i),
                Doubt::Range,
            );
        }
        Statistics { min, max, mean: integral / p.time_since(begun), min_log, is_extinct }
    };
    (0..layout.reported()).map(statistics).collect()
}

/// Flags the states that die out on an aperiodic attractor. A population can decline for a long time and still recover,
/// so it is also pinned at zero in a trial run, and counts as dying only if it fails to invade.
fn dying_populations<'g>(p: &Point<'g>, attractor: &Attractor<'g>) -> Vec<Flag<'g>> {
    let can_die = |i: usize| p.flag(!p.is_log(i)) | p.can_die(i);
    let dying = p.variable(p.per_state(|i| can_die(i) & (p.is_pinned(i) | attractor.history.is_dying(p, i))));
    let on_trial = p.keep(p.per_state(|i| p.flag(p.is_log(i)) & dying.get()[i] & !p.is_pinned(i)));
    p.when(p.any(on_trial.clone()), || {
        let state = p.save();
        p.extinguish(&on_trial);
        p.integrate(Mode::Plain, p.settings.record.unwrap_or(RECORD).max(RECORD) as f64);
        let has_fallen = |i: usize| p.has(Status::Done) & p.coordinate(i).lt(0.0);
        dying.set(p.per_state(|i| choose(on_trial[i], has_fallen(i), dying.get()[i])));
        p.restore(&state);
    });
    dying.get()
}

/// The minimum, maximum and mean of coordinate `i`, as stored. An angle's are shifted by the whole turns of its mean.
fn as_reported(
    system: &System,
    float: Float,
    i: usize,
    [mut min, mut max, mean, min_log, _]: [f64; 5],
) -> [f64; 3] {
    // If the extreme nearer to zero has underflowed, recover it from its logarithm.
    if i < system.layout.logs && (0.0..float.tiny()).contains(&min) && max > float.tiny() {
        min = min_log.exp();
    } else if i < system.layout.logs && (0.0..float.tiny()).contains(&-max) && min < -float.tiny() {
        max = -min_log.exp();
    }
    let turns = if system.coordinates[i].is_angle { whole_turns(mean) } else { 0.0 };
    [min, max, mean].map(|value| value - turns)
}
