//! Samples one trajectory on a uniform time grid, at each change of a switch, and just before and after each pulse.

use super::solver::Integrator;
use crate::compiler::{Needs, Outputs};
use crate::error::Result;
use crate::job::Setup;
use crate::record::{Doubts, NEVER, Status, Trajectory};

/// The default length of time to show of a trajectory without pulses.
const QUIET_SPAN: f64 = 100.0;

/// The fraction of a span by which its last pulse may be late when the span is integrated again with different steps.
const LATENESS: f64 = 1e-6;

/// The system features needed for tracing. Every pulse and every change of a switch ends a segment, so it can be sampled.
pub fn needs(setup: &Setup) -> Needs {
    let others = (0..setup.model.pulses.len()).filter(|pulse| !setup.section.contains(pulse));
    Needs {
        section: setup.section.iter().copied().chain(others).collect(),
        until: true,
        forcing_period: true,
        before: true,
        switchings: true,
        outputs: Outputs::AtAnyTime,
        ..Needs::default()
    }
}

/// Where a sample is taken. `Before` and `After` are the two sides of a pulse.
#[derive(Clone, Copy, PartialEq)]
pub enum Moment {
    /// On the uniform grid, or at either end of the trajectory.
    Even,
    Before,
    After,
    /// A switch changes, and no pulse fires.
    Switching,
}

pub struct Sample {
    pub time: f64,
    /// The states, in the order of the model file.
    pub states: Vec<f64>,
    pub outputs: Vec<f64>,
    pub moment: Moment,
    pub fired: Vec<usize>,
    /// The switches whose modes change at this sample.
    pub switched: Vec<usize>,
    /// The switches on whose surfaces the state slides from this sample on.
    pub sliding: Vec<usize>,
    pub doubts: Doubts,
}

/// The extent of the part of a trajectory to be sampled: its end time and, optionally, a count of section pulses.
pub struct Span {
    pub until: f64,
    pub pulses: Option<usize>,
    /// The approximate number of steps needed to integrate the span.
    pub steps: f64,
}

impl Integrator<'_> {
    fn has_pulsed(&self, trajectory: &Trajectory) -> bool {
        trajectory.pulses() > 0.0
    }

    fn has_crossed_section(&self, trajectory: &Trajectory) -> bool {
        self.has_pulsed(trajectory) && trajectory.has_fired(self.system().needs.section[0])
    }

    /// Integrates to the next pulse or change of a switch, or to the time `until` if that is sooner. Returns whether the
    /// trajectory can continue, and which switches changed.
    fn advance_to_event(
        &self,
        trajectory: &mut Trajectory,
        until: Option<f64>,
    ) -> Result<(bool, Vec<usize>)> {
        let tally = trajectory.tally().to_vec();
        match until {
            Some(until) => self.advance_until(trajectory, until)?,
            None => drop(self.advance(trajectory, 1)?),
        }
        let switched = (0..self.system().switches.len()).filter(|&k| trajectory.tally()[k] != tally[k]);
        Ok((trajectory.status() == Status::Done, switched.collect()))
    }

    fn sample(&self, trajectory: &Trajectory, time: f64, moment: Moment, switched: &[usize]) -> Sample {
        let system = self.system();
        let value = |&i: &usize| {
            if moment == Moment::Before { trajectory.value_before(i) } else { trajectory.value(i) }
        };
        let is_at_pulse = matches!(moment, Moment::Before | Moment::After);
        let slides = |&k: &usize| system.switches[k].slide.is_some_and(|slide| trajectory.slides(slide));
        Sample {
            time,
            states: system.in_file_order.iter().map(value).collect(),
            outputs: match moment {
                Moment::Before => trajectory.before_pulse().evaluate(&system.exact.outputs),
                _ => trajectory.evaluate(&system.exact.outputs),
            },
            moment,
            fired: (0..system.layout.pulses)
                .filter(|&pulse| is_at_pulse && trajectory.has_fired(pulse))
                .collect(),
            switched: switched.to_vec(),
            sliding: (0..system.switches.len()).filter(slides).collect(),
            doubts: trajectory.doubts(),
        }
    }

    /// Integrates, without sampling, for `pulses` section pulses or to the time `until`, whichever comes first.
    /// Returns the span that was covered.
    pub fn skip(
        &self,
        trajectory: &mut Trajectory,
        pulses: Option<usize>,
        until: Option<f64>,
    ) -> Result<Span> {
        let (begun, mut last_pulse) = (trajectory.time(), trajectory.time());
        let (mut counted, mut steps, mut quiet) = (0, 0.0, 0.0);
        while pulses != Some(counted) {
            let (goes_on, switched) = self.advance_to_event(trajectory, until)?;
            steps += trajectory.steps();
            quiet = if self.has_crossed_section(trajectory) { 0.0 } else { quiet + trajectory.steps() };
            if self.has_crossed_section(trajectory) {
                (counted, last_pulse) = (counted + 1, trajectory.time());
            }
            if !goes_on || !self.has_pulsed(trajectory) && switched.is_empty() {
                break;
            } else if steps > self.settings().step_limit() {
                trajectory.set_status(Status::Stiff);
            } else if until.is_none()
                && quiet > self.settings().steps_without_pulse()
                && !(self.system().is_timed
                    && self.system().section_clocks().any(|clock| trajectory.wait(clock) < 0.5 * NEVER))
            {
                trajectory.set_status(Status::NoPulse);
            }
        }
        // Where pulses cease, time may have run far past anything worth seeing.
        let quiet_end = trajectory.time().min(last_pulse + (last_pulse - begun).max(QUIET_SPAN));
        Ok(Span {
            until: if trajectory.status() == Status::NoPulse { quiet_end } else { trajectory.time() },
            pulses,
            steps,
        })
    }

    /// Discards the transient and measures the span to be sampled after it. `transient` and `record` are the default counts
    /// of pulses. Returns the state at the start of the span, the span, and the trajectory's status at its end.
    pub fn window<'s>(
        &self,
        mut start: Trajectory<'s>,
        transient: usize,
        record: usize,
    ) -> Result<(Trajectory<'s>, Span, Status)> {
        let settings = self.settings();
        let has_pulses = !self.system().needs.section.is_empty();
        match settings.from {
            Some(from) => {
                self.skip(&mut start, None, Some(from))?;
            }
            None if has_pulses => {
                let dropped =
                    settings.transient.unwrap_or(if settings.until.is_some() { 0 } else { transient });
                self.skip(&mut start, Some(dropped), settings.until)?;
            }
            None => {}
        }
        let pulses = settings
            .pulses
            .or(settings.record)
            .or(settings.until.is_none().then_some(record))
            .filter(|_| has_pulses);
        let mut end = start.clone();
        let span = self.skip(
            &mut end,
            pulses,
            settings.until.or((!has_pulses).then_some(start.time() + QUIET_SPAN)),
        )?;
        start.set_implicit(end.is_implicit());
        Ok((start, span, if end.status() == Status::AtEvent { Status::Done } else { end.status() }))
    }

    /// Samples the span at the ends of `intervals` equal intervals, and at each pulse and change of a switch within it.
    pub fn trace(&self, mut trajectory: Trajectory, span: &Span, intervals: usize) -> Result<Vec<Sample>> {
        let begun = trajectory.time();
        // A segment of zero steps settles the switches, which shows whether the state starts out sliding.
        let mut settled = trajectory.clone();
        self.advance_steps(&mut settled, NEVER, 0.0)?;
        let mut samples = vec![self.sample(&settled, begun, Moment::Even, &[])];
        let (mut next, mut counted) = (1, 0);
        let mut goes_on =
            matches!(trajectory.status(), Status::AtEvent | Status::Done) && span.pulses != Some(0);
        while goes_on && next <= intervals {
            let is_last = next == intervals;
            let due = if is_last {
                span.until
            } else {
                begun + (span.until - begun) * next as f64 / intervals as f64
            };
            // `skip` timed the last pulse with different steps, so it may now come slightly later.
            let grace = if is_last && span.pulses.is_some() && self.settings().until != Some(due) {
                LATENESS * (due - begun)
            } else {
                0.0
            };
            let switched;
            (goes_on, switched) = self.advance_to_event(&mut trajectory, Some(due + grace))?;
            let has_arrived = trajectory.wait(0) > 0.5 * NEVER;
            let time = if has_arrived { due + grace } else { trajectory.time() };
            if self.has_pulsed(&trajectory) || trajectory.status() == Status::Stopped {
                let sliding = samples[samples.len() - 1].sliding.clone();
                samples.push(Sample { sliding, ..self.sample(&trajectory, time, Moment::Before, &[]) });
                samples.push(self.sample(&trajectory, time, Moment::After, &switched));
                counted += usize::from(self.has_crossed_section(&trajectory));
                goes_on &= span.pulses != Some(counted);
            } else if !goes_on || has_arrived {
                samples.push(self.sample(&trajectory, time, Moment::Even, &switched));
            } else {
                samples.push(self.sample(&trajectory, time, Moment::Switching, &switched));
            }
            next += usize::from(has_arrived);
        }
        Ok(samples)
    }
}
