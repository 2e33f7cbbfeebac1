//! A question about a scenario, and the values that it is asked at.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::ops::RangeInclusive;

use super::Scenario;
use crate::error::{Error, Result, refuse};
use crate::job::{Command, Device, Job, Precision, Settings, Setup};
use crate::run::DeviceChoice;
use crate::scenario::{Axis, Grid, parse_assignment};

/// What to compute. Each method stands for the flag of its name in docs/commands.md.
///
/// A method that gets an invalid argument keeps the error, and [`Study::run`] returns it.
///
/// ```
/// use pulsemap::{Command, Scenario, Study};
///
/// let decay = Scenario::parse("parameters.k = 1\ninitial.x = 1\nequations.x = '-k*x'")?;
/// let answer = Study::new(&decay, Command::Ensemble).sweep_values("k", [1.0, 2.0]).until(1.0).run()?;
/// let x = answer.numbers("x").unwrap();
/// assert!((x[1] - (-2.0_f64).exp()).abs() < 1e-5);
/// # Ok::<(), pulsemap::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Study {
    scenario: Scenario,
    command: Command,
    /// The assignments, sorted by name so that the job does not depend on the order in which they were given.
    set: BTreeMap<String, String>,
    axes: Vec<Axis>,
    settings: Settings,
    pub(super) device: DeviceChoice,
    pub(super) threads: Option<usize>,
    first_error: Option<Error>,
}

impl Study {
    /// Creates a study with the scenario's own values and the command's default settings.
    pub fn new(scenario: &Scenario, command: Command) -> Self {
        Self {
            scenario: scenario.clone(),
            command,
            set: BTreeMap::new(),
            axes: Vec::new(),
            settings: Settings::default(),
            device: DeviceChoice::Auto,
            threads: None,
            first_error: None,
        }
    }

    /// Sets a parameter, or a state's initial value.
    pub fn set(self, name: &str, value: f64) -> Self {
        self.with_assignment(&format!("{name}={value:?}"))
    }

    /// Sweeps `count` evenly spaced values, including both ends of the range. The first sweep varies slowest.
    pub fn sweep(self, name: &str, range: RangeInclusive<f64>, count: usize) -> Self {
        self.with_sweep(&format!("{name}={:?}:{:?}:{count}", range.start(), range.end()))
    }

    /// Sweeps these values.
    pub fn sweep_values(self, name: &str, values: impl IntoIterator<Item = f64>) -> Self {
        let values: Vec<String> = values.into_iter().map(|value| format!("{value:?}")).collect();
        self.with_sweep(&format!("{name}={}", values.join(",")))
    }

    /// Runs at these points, each of which has a value for each name.
    pub fn points<const N: usize>(
        self,
        names: [&str; N],
        points: impl IntoIterator<Item = [f64; N]>,
    ) -> Self {
        self.change(|study| {
            let names = names
                .into_iter()
                .map(|name| Ok(parse_assignment(&study.scenario.0.model, &format!("{name}="))?.0));
            let (names, rows) =
                (names.collect::<Result<Vec<_>>>()?, points.into_iter().map(Vec::from).collect::<Vec<_>>());
            if N == 0 || rows.is_empty() || !rows.iter().flatten().all(|value| value.is_finite()) {
                refuse!("there must be at least one point, and its values must be finite");
            }
            study.axes.push(Axis::from_rows("point", &names, &rows));
            Ok(())
        })
    }

    /// Stops at this time.
    pub fn until(self, time: f64) -> Self {
        self.with_flag("until", time)
    }

    /// Stops after this many pulses.
    pub fn pulses(self, count: usize) -> Self {
        self.with_flag("pulses", count)
    }

    /// Discards this many pulses before measuring.
    pub fn transient(self, pulses: usize) -> Self {
        self.with_flag("transient", pulses)
    }

    /// Measures over this many pulses.
    pub fn record(self, pulses: usize) -> Self {
        self.with_flag("record", pulses)
    }

    /// Sets the order: the number of section pulses in one cycle.
    pub fn order(self, pulses: usize) -> Self {
        self.with_flag("order", pulses)
    }

    /// Names the pulse that serves as the Poincaré section, at which order and period are counted.
    pub fn section(self, pulse: &str) -> Self {
        self.with_flag("section", pulse)
    }

    /// Counts this state's maxima in place of the pulses.
    pub fn maxima(self, state: &str) -> Self {
        self.with_flag("maxima", state)
    }

    /// Sets the relative tolerance.
    pub fn rtol(self, tolerance: f64) -> Self {
        self.with_flag("rtol", tolerance)
    }

    /// Sets the floating-point precision.
    pub fn precision(self, precision: Precision) -> Self {
        Self { settings: Settings { precision, ..self.settings }, ..self }
    }

    /// Chooses the device that the study runs on.
    pub fn device(self, device: DeviceChoice) -> Self {
        Self { device, ..self }
    }

    /// Sets the number of threads. The default is one per core.
    pub fn threads(self, count: usize) -> Self {
        Self { threads: Some(count.max(1)), ..self }
    }

    fn change(mut self, change: impl FnOnce(&mut Self) -> Result<()>) -> Self {
        if self.first_error.is_none() {
            self.first_error = change(&mut self).err();
        }
        self
    }

    fn with_flag(self, flag: &str, value: impl Display) -> Self {
        self.change(|study| study.settings.assign(study.command, flag, &value.to_string()))
    }

    /// Sets a parameter or an initial value from the text `NAME=EXPRESSION`.
    pub(crate) fn with_assignment(self, text: &str) -> Self {
        self.change(|study| {
            let (name, value) = parse_assignment(&study.scenario.0.model, text)?;
            study.set.insert(name, value.into());
            Ok(())
        })
    }

    /// Adds a sweep from the text `NAME=RANGE`.
    pub(crate) fn with_sweep(self, text: &str) -> Self {
        let axis = Axis::parse_sweep(&self.scenario.0.model, text);
        self.with_axis(axis)
    }

    pub(crate) fn with_axis(self, axis: Result<Axis>) -> Self {
        self.change(|study| axis.map(|axis| study.axes.push(axis)))
    }

    pub(crate) fn with_settings(self, settings: Settings) -> Self {
        Self { settings, ..self }
    }

    /// Builds the job, or returns the first error in the study. The job's device is a placeholder, to be chosen later.
    pub(crate) fn job(&self) -> Result<Job> {
        self.first_error.clone().map_or(Ok(()), Err)?;
        let (grid, mut model) = (Grid::new(self.axes.clone())?, self.scenario.0.model.clone());
        for (name, value) in &self.set {
            if grid.names().contains(&name.as_str()) {
                refuse!("`{name}` is both set and swept; give it one or the other");
            }
            model.set(name, value)?;
        }
        Ok(Job {
            command: self.command,
            scenario: self.scenario.0.source.text.clone(),
            set: self.set.clone().into_iter().collect(),
            grid,
            device: Device::Reference,
            settings: self.settings.clone(),
        })
    }

    pub(crate) fn prepared(&self) -> Result<(Job, Setup)> {
        let job = self.job()?;
        let setup = job.setup_from(&self.scenario.0)?;
        Ok((job, setup))
    }
}
