//! A `Job` holds all the inputs that determine a result. Applying its overrides to its scenario gives a `Setup`, from which
//! the system is compiled.

use serde::{Deserialize, Serialize};

use super::command::Command;
use super::settings::Settings;
use crate::compiler::{Forcing, Needs, System, is_angle_of};
use crate::engine::Tuning;
use crate::error::{Result, refuse, suggest};
use crate::expr::Formula;
use crate::scenario::{Axis, Grid, Model, Pulse, Scenario, Source, Trigger};

/// The maximum number of trajectories in `simulate`, `orbit` and `spectrum`, which draw them all in one figure.
const MAX_TRAJECTORIES: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Device {
    Gpu,
    Cpu,
    Reference,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Job {
    pub command: Command,
    /// The scenario's text.
    pub scenario: String,
    /// The `--set` overrides: the name of a parameter or state, and the expression that replaces its value.
    pub set: Vec<(String, String)>,
    pub grid: Grid,
    pub device: Device,
    pub settings: Settings,
}

/// A job's model after its overrides have been applied, and its Poincaré section.
pub struct Setup {
    pub model: Model,
    /// The indices of the pulses that count as section pulses, with the primary one first.
    pub section: Vec<usize>,
    /// A relative perturbation of the initial state, with which `validate` tests sensitivity. It is otherwise zero.
    pub perturbation: f64,
}

impl Job {
    pub fn setup(&self) -> Result<Setup> {
        self.setup_from(&Scenario::parse("", Source::new("the stored scenario", &self.scenario))?)
    }

    pub fn setup_from(&self, scenario: &Scenario) -> Result<Setup> {
        let (settings, mut model) = (&self.settings, scenario.model.clone());
        for (name, value) in &self.set {
            model.set(name, value)?;
        }
        if let Some(study) = &settings.pulses_of {
            model.pulses = scenario.study(study)?.pulses.clone().unwrap_or(model.pulses);
        }
        if settings.no_pulses {
            model.pulses.clear();
        }
        let mut section: Vec<usize> = match &settings.section {
            None => (0..model.pulses.len()).take(1).collect(),
            Some(name) => match model.pulses.iter().position(|pulse| pulse.name == *name) {
                Some(pulse) => vec![pulse],
                None => refuse!(
                    "there is no pulse `{name}`; {}",
                    suggest(name, model.pulses.iter().map(|p| &*p.name))
                ),
            },
        };
        if let Some(state) = self.maxima_of(&model)? {
            let own = model.pulses.len();
            let is_diagram = self.command == Command::Bifurcation;
            // A rotating angle has no smooth maximum, so its passage through π (mod 2π) counts as one.
            if !is_diagram && is_angle_of(&model, &self.grid.names(), state)? {
                let of_angle = |text: &str| {
                    Formula::parse(&text.replace('_', &model.states[state].name)).expect("it is a formula")
                };
                let wrap = Pulse {
                    condition: Some(of_angle("cos(_) < 0")),
                    ..Pulse::section("wrap", Trigger::When(of_angle("sin(_) == 0")))
                };
                model.pulses.push(wrap);
            }
            model.pulses.push(Pulse::section("maximum", Trigger::Peak(state)));
            // A reset can also create a maximum, which a bifurcation diagram must sample, so a diagram counts the model's
            // own pulses too. The order is reversed to put the `maximum` pulse first.
            section = (if is_diagram { 0 } else { own }..model.pulses.len()).rev().collect();
        }
        let setup = Setup { model, section, perturbation: 0.0 };
        self.check(&setup)?;
        Ok(setup)
    }

    /// The state whose maxima define the section: the one that `--maxima` names, or the first if the model has no pulses.
    fn maxima_of(&self, model: &Model) -> Result<Option<usize>> {
        match &self.settings.maxima {
            None => Ok((Settings::applies("maxima", self.command) && model.pulses.is_empty()).then_some(0)),
            Some(name) => match model.state_position(name) {
                None => refuse!(
                    "--maxima takes a state, and `{name}` is none; {}",
                    suggest(name, model.state_names())
                ),
                found => Ok(found),
            },
        }
    }

    /// Rejects settings and grids that the command cannot run with.
    fn check(&self, setup: &Setup) -> Result<()> {
        let (settings, name) = (&self.settings, self.command.name());
        let counts_pulses = match self.command {
            Command::Ensemble if settings.until.is_none() && settings.pulses.is_none() => {
                refuse!("`ensemble` needs to know when to stop: give --until T, --pulses N or both")
            }
            Command::Spectrum if setup.section.is_empty() && settings.until.is_none() => {
                refuse!("with no pulses to count, `spectrum` needs --until T; --from T drops a transient")
            }
            Command::Ensemble | Command::Simulate | Command::Spectrum => {
                settings.until.is_none() && settings.pulses.is_some()
            }
            _ => true,
        };
        if counts_pulses && setup.section.is_empty() {
            refuse!(
                "`{name}` counts pulses, and this model has none; a [[pulse]] with no `set` serves as a section"
            );
        }
        if settings.from.zip(settings.until).is_some_and(|(from, until)| from >= until) {
            refuse!("--from must be earlier than --until");
        }
        let sweeps = self
            .grid
            .axes
            .iter()
            .filter(|axis| matches!(axis, Axis::Sweep { .. }) && axis.count() > 1)
            .count();
        let only_sweeps = sweeps == self.grid.axes.len();
        if self.command == Command::Boundary && !(only_sweeps && (1..=2).contains(&sweeps)) {
            refuse!("`boundary` needs one --sweep for points, or two for curves");
        }
        if settings.boundaries && !(only_sweeps && sweeps == 2) {
            refuse!("--boundaries needs exactly two sweeps");
        }
        if !self.command.is_tiled()
            && self.command != Command::Boundary
            && self.grid.count() > MAX_TRAJECTORIES
        {
            refuse!(
                "`{name}` follows at most {MAX_TRAJECTORIES} trajectories; `ensemble` and `map` take more"
            );
        }
        Ok(())
    }

    /// Compiles the model with the features in `needs`. The section is the setup's, unless `needs` specifies one.
    pub fn system(&self, setup: &Setup, needs: Needs) -> Result<System> {
        let needs =
            if needs.section.is_empty() { Needs { section: setup.section.clone(), ..needs } } else { needs };
        let system = System::new(
            &setup.model,
            &self.grid.names(),
            Needs { perturbation: setup.perturbation, ..needs },
        )?;
        let seeks_orbits = matches!(self.command, Command::Existence | Command::Orbit | Command::Boundary);
        if (seeks_orbits || self.settings.boundaries) && matches!(system.forcing, Forcing::Aperiodic) {
            refuse!(
                "this model has no periodic orbits to solve for: it uses `at`, or `t` outside sin, cos, tan and mod; \
                 `map` and `simulate` still apply"
            );
        }
        Ok(system)
    }

    pub fn tuning(&self, rtol: f64) -> Tuning {
        let Settings { atol, max_step, dt, .. } = self.settings;
        Tuning { rtol, atol: atol.unwrap_or(0.0), max_step, fixed_step: dt }
    }
}
