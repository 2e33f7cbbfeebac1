//! How many pulses a study integrates at a point, as far as that is known before any point has been run.

use super::bifurcation::SAMPLES;
use crate::compiler::System;
use crate::job::{Command, Job};
use crate::methods::attractor::{LONGEST_WINDOW, RECORD, TRANSIENT};
use crate::methods::orbits::line_of;

/// The typical pulse count of an order-1 orbit search by bracketing, in the bundled models.
const LINE_PULSES: f64 = 20.0;
/// The typical pulse count, per state variable, of an order-1 orbit search by multistart.
const MULTISTART_PULSES: f64 = 200.0;

#[derive(Clone, Copy)]
pub struct Pulses {
    /// The pulses that a typical point needs for its result. It is infinite for an ensemble that has only a time limit.
    pub usual: f64,
    /// The additional pulses for a point whose trajectory does not settle.
    pub unsettled: f64,
    /// The pulses that a bifurcation diagram samples after the verdict.
    pub sampled: f64,
}

impl Pulses {
    pub fn of(job: &Job, system: &System) -> Self {
        let settings = &job.settings;
        let only = |usual: f64| Self { usual, unsettled: 0.0, sampled: 0.0 };
        let verdict = Self {
            usual: (settings.transient.unwrap_or(TRANSIENT) + settings.record.unwrap_or(RECORD)) as f64,
            unsettled: 2.0 * LONGEST_WINDOW as f64,
            sampled: 0.0,
        };
        let search = (settings.order.unwrap_or(1).pow(2) * settings.probes.unwrap_or(1)) as f64;
        match job.command {
            Command::Existence if line_of(system).is_some() => only(LINE_PULSES * search),
            Command::Existence => only(MULTISTART_PULSES * search * system.layout.states as f64),
            Command::Ensemble => only(settings.pulses.map_or(f64::INFINITY, |pulses| pulses as f64)),
            Command::Bifurcation => Self { sampled: settings.record.unwrap_or(SAMPLES) as f64, ..verdict },
            _ => verdict,
        }
    }
}
