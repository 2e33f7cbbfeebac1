//! The subject of a figure: a result's job and model, its drawing options, and the labels that follow from them.

use super::canvas::{Arrangement, Figure, Scale, short_number};
use super::{Framing, Window};
use crate::job::{Command, Device, Job, Precision};
use crate::scenario::{Model, Swept};
use crate::store::{FigureOptions, Stored};

/// A result's relative error is taken to be this multiple of the integrator's tolerance.
const TOLERANCES: f64 = 100.0;

#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub scenario_name: &'a str,
    pub job: &'a Job,
    pub model: &'a Model,
    pub options: &'a FigureOptions,
    pub framing: &'a Framing,
}

impl<'a> Subject<'a> {
    pub fn of(stored: &'a Stored, framing: &'a Framing) -> Self {
        let manifest = &stored.manifest;
        let (job, options) = (&manifest.job, &manifest.figure);
        Self { scenario_name: &manifest.scenario_name, job, model: &stored.setup.model, options, framing }
    }

    pub fn title(self) -> &'a str {
        let of_model = Some(self.model.title.as_str()).filter(|title| !title.is_empty());
        self.options.title.as_deref().or(of_model).unwrap_or(self.scenario_name)
    }

    /// An empty figure with the result's title, and the values of `--set` as its subtitle.
    pub(super) fn figure(self, arrangement: Arrangement) -> Figure {
        let set = self
            .job
            .set
            .iter()
            .map(|(name, value)| format!("{} = {}", self.symbol(name), value.replace('-', "−")));
        Figure::new(self.title(), &set.collect::<Vec<_>>().join(",  "), arrangement, self.framing.page)
    }

    /// A short name for a parameter or initial value: its label if that has at most three characters, or else its name.
    /// A state gets the suffix `(0)`.
    fn symbol(self, name: &str) -> String {
        let label = Some(self.model.label(name)).filter(|label| label.chars().count() <= 3).unwrap_or(name);
        if self.is_state(name) { format!("{label}(0)") } else { label.into() }
    }

    fn is_state(self, name: &str) -> bool {
        self.model.state_position(name).is_some()
    }

    /// The axis label of a swept name.
    pub fn swept_label(self, name: &str) -> String {
        format!("{}{}", if self.is_state(name) { "initial " } else { "" }, self.model.label(name))
    }

    /// Formats swept names and their values, as in `p = 0.5, q = 2`.
    pub(super) fn describe<'n>(self, values: impl Iterator<Item = (&'n str, f64)>) -> String {
        values
            .map(|(name, value)| format!("{} = {}", self.symbol(name), short_number(value)))
            .collect::<Vec<_>>()
            .join(", ")
    }

    /// The positions of the states and outputs that the user has chosen, if any.
    pub(super) fn chosen_states(self) -> Option<Vec<usize>> {
        let position = |name: &String| self.model.reported_position(name);
        let of_column = self.framing.column.as_ref().and_then(position).map(|state| vec![state]);
        of_column
            .or(Some(self.options.states.iter().filter_map(position).collect()))
            .filter(|states| !states.is_empty())
    }

    /// The name of a state or output. Figures treat outputs as further states, numbered after the model's own.
    pub(super) fn state_name(self, state: usize) -> &'a str {
        self.model.reported_names().nth(state).expect("it is a state or an output")
    }

    pub(super) fn state_label(self, state: usize) -> String {
        self.model.label(self.state_name(state)).into()
    }

    /// The limits that the user has given for the axis of a column, a state or the time.
    pub(super) fn ends_of(self, name: &str) -> Option<[f64; 2]> {
        let range = self.framing.range.filter(|_| self.framing.column.as_deref() == Some(name));
        let is_own = |window: &&Window| window.name == name && self.sweep_of(name).is_none();
        range.or(self.framing.windows.iter().find(is_own).map(|window| window.ends))
    }

    /// Applies the user's limits for `name`, if any, to an axis.
    pub(super) fn framed(self, name: &str, scale: Scale) -> Scale {
        scale.within(self.ends_of(name))
    }

    /// The name of a sweep's window. A swept initial value gets the suffix `_initial`, to distinguish
    /// it from the state's own axis.
    pub fn window_name(self, swept: &str) -> String {
        if self.is_state(swept) { format!("{swept}_initial") } else { swept.into() }
    }

    /// The swept name that a window's name stands for.
    pub(super) fn sweep_of(self, name: &str) -> Option<&'a str> {
        let draws_states =
            matches!(self.job.command, Command::Bifurcation | Command::Simulate | Command::Orbit);
        let is_meant = |swept: &&str| self.window_name(swept) == name || *swept == name && !draws_states;
        self.job.grid.names().into_iter().find(is_meant)
    }

    pub(super) fn window_of_sweep(self, swept: &str) -> Option<&'a Window> {
        self.framing.windows.iter().find(|window| self.sweep_of(&window.name) == Some(swept))
    }

    /// An axis that places a sweep's values by value, rather than in equal cells.
    pub fn axis_of_values(self, swept: Swept) -> Scale {
        let log = swept.values.is_log() && swept.at(0) > 0.0;
        let scale = Scale::fitted(&self.swept_label(swept.name), swept.values.iter(), log);
        scale.within(self.window_of_sweep(swept.name).map(|window| window.ends))
    }

    /// The relative difference below which two values are taken to differ only by integration error.
    pub(super) fn noise(self) -> f64 {
        let settings = &self.job.settings;
        let is_double = settings.precision == Precision::F64 || self.job.device == Device::Reference;
        (TOLERANCES
            * settings.rtol.unwrap_or(if is_double || !self.job.command.is_tiled() { 1e-9 } else { 1e-6 }))
        .min(1e-3)
    }
}
