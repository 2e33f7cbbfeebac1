//! `check`: checks a scenario and its studies, and describes its model or prints its kernel.

use std::io::IsTerminal;

use clap::{Args, ValueEnum};

use super::flags::ValueFlags;
use super::studies;
use crate::compiler::{Kind, Needs, System};
use crate::engine::gpu::spirv;
use crate::error::{Result, refuse};
use crate::expr::Graph;
use crate::job::{Command, Device, Job, Precision, Settings};
use crate::run::{Reporter, say};
use crate::scenario::{Model, Scenario, Trigger};
use crate::schedule::{Hardware, Solver};
use crate::study::warnings;

#[derive(Args)]
pub struct Check {
    /// A scenario or .ode file, or the name of a bundled scenario
    scenario: String,
    /// Print the kernel of `map`, or of `ensemble` if there are no pulses
    #[arg(long, value_enum, value_name = "LANGUAGE")]
    emit: Option<Language>,
    /// The kernel's number format
    #[arg(long, value_enum, default_value_t)]
    precision: Precision,
    #[command(flatten)]
    values: ValueFlags,
}

#[derive(Clone, Copy, ValueEnum)]
enum Language {
    Wgsl,
    Spirv,
}

impl Check {
    pub fn run(self) -> Result<()> {
        let scenario = super::load_scenario(&self.scenario)?;
        for study in &scenario.studies {
            let prepared = studies::prepare(&scenario, study, None)?;
            warnings(&prepared.manifest.job, &prepared.setup)
                .map_err(|error| scenario.source.fault(study.span.clone(), &error.to_string(), ""))?;
        }
        let has_pulses = !scenario.model.pulses.is_empty();
        let settings = Settings {
            precision: self.precision,
            until: (!has_pulses).then_some(1.0),
            ..Settings::default()
        };
        let (study, of_points) =
            self.values.study(&scenario, if has_pulses { Command::Map } else { Command::Ensemble });
        let (job, setup) = study.with_settings(settings).prepared()?;
        let job = Job { device: Device::Cpu, ..job };
        of_points
            .iter()
            .chain(&warnings(&job, &setup)?)
            .for_each(|warning| Reporter::default().warn(warning));
        let kernel = || {
            Solver::new(&job, &setup, &Hardware::default())
                .map(|solver| solver.wgsl().expect("these settings have rules"))
        };
        match self.emit {
            None => say(describe(&scenario, &setup.model)?),
            Some(Language::Wgsl) => say(kernel()?),
            Some(Language::Spirv) if std::io::stdout().is_terminal() => {
                refuse!("SPIR-V is binary: send it to a file with > kernel.spv")
            }
            Some(Language::Spirv) => say(bytemuck::cast_slice(&spirv(&kernel()?)?)),
        }
    }
}

fn describe(scenario: &Scenario, model: &Model) -> Result<String> {
    let graph = Graph::default();
    let (equations, system) = (model.equations(&graph, &[])?, System::new(model, &[], Needs::default())?);
    let mut lines: Vec<String> =
        [&model.title, &model.citation].into_iter().filter(|line| !line.is_empty()).cloned().collect();
    lines.push(format!("{} states", model.states.len()));
    for ((name, initial), coordinate) in
        model.state_names().zip(&equations.initial).zip(system.in_file_order.clone())
    {
        let control = match system.coordinates[coordinate].kind {
            Kind::Log => "a population, integrated as its logarithm",
            Kind::Vanishing => "its error is measured against its recent size",
            Kind::Plain => "its error is measured against its largest size",
        };
        lines.push(format!("  {name} = {:?} at first; {control}", initial.value().unwrap_or(f64::NAN)));
    }
    if !model.outputs.is_empty() {
        lines.push(format!("{} outputs: {}", model.outputs.len(), model.outputs.join(", ")));
    }
    lines.push(format!("{} parameters", model.parameters.len()));
    let values = model.parameter_names().zip(&equations.parameters);
    lines.extend(values.map(|(name, value)| format!("  {name} = {:?}", value.value().unwrap_or(f64::NAN))));
    lines.push(format!("{} pulses", model.pulses.len()));
    for pulse in &model.pulses {
        let trigger = match &pulse.trigger {
            Trigger::Every { .. } => "at even intervals".into(),
            Trigger::At(times) => format!("at {} given times", times.len()),
            Trigger::When(condition) if condition.relation().is_none() => {
                "when its whole condition turns true".into()
            }
            _ => "at a threshold".into(),
        };
        let changed: Vec<&str> =
            pulse.set.iter().map(|(state, _)| model.states[*state].name.as_str()).collect();
        let effect = match (changed.is_empty(), pulse.stop) {
            (true, false) => "is a section".into(),
            (true, true) => "stops".into(),
            (false, stops) => format!("sets {}{}", changed.join(", "), if stops { " and stops" } else { "" }),
        };
        lines.push(format!(
            "  {}: fires {trigger}{}{}, and {effect}",
            pulse.name,
            if pulse.cascade == Some(true) { " or when another pulse carries it there" } else { "" },
            if pulse.condition.is_some() { " if its condition holds" } else { "" }
        ));
    }
    lines.extend(switch_lines(&system));
    lines.push(format!("{} studies", scenario.studies.len()));
    lines.extend(scenario.studies.iter().map(|study| format!("  {}: {}", study.name, study.command)));
    Ok(lines.join("\n") + "\n")
}

fn switch_lines(system: &System) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for switch in &system.switches {
        let what = if switch.is_kink {
            "a kink"
        } else if switch.is_in_flow {
            "a jump"
        } else {
            "part of a trigger"
        };
        let place = if switch.is_timed { "at known times" } else { "located as the trajectory goes" };
        let sliding = if switch.slide.is_some() { "; the state may slide on it" } else { "" };
        let line = format!("  {}: {what}, {place}{sliding}", switch.name);
        lines.extend((!lines.contains(&line)).then_some(line));
    }
    lines.insert(0, format!("{} switches", lines.len()));
    lines
}
