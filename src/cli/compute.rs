//! The computing commands: flags become a job, and the job is run.

use std::path::{Path, PathBuf};

use clap::parser::ValueSource;
use clap::{Arg, ArgMatches, Args, Command as Parser};

use super::flags::{ExecutionFlags, ValueFlags};
use super::parsed;
use crate::error::{Result, refuse, suggest};
use crate::job::{Command, Device, Job, Settings, Setup};
use crate::run::{choose_device, execute};
use crate::scenario::Scenario;
use crate::store::{FigureOptions, Manifest, Stored, is_device_name};

#[derive(Args, Clone)]
pub struct ComputeFlags {
    #[command(flatten)]
    pub values: ValueFlags,
    #[command(flatten)]
    settings: Settings,
    #[command(flatten)]
    pub execution: ExecutionFlags,
    #[command(flatten)]
    figure: FigureOptions,
}

pub fn scenario_argument() -> Arg {
    Arg::new("SCENARIO")
        .required(true)
        .help("A scenario or .ode file, the name of a bundled scenario, or a result that holds one")
}

/// The parser of a computing command. Flags that do not apply to it are hidden from its help, but are still parsed, so
/// that [`flags_for`] can refuse them by name.
pub fn parser(command: Command) -> Parser {
    let parser = ComputeFlags::augment_args(Parser::new(command.name()).arg(scenario_argument()));
    parser.args_override_self(true).mut_args(|arg| {
        let applies = arg.get_long().is_none_or(|flag| Settings::applies(flag, command));
        arg.hide(!applies)
    })
}

/// The long name and the clap id of each computing flag that was given on the command line.
pub fn given(matches: &ArgMatches) -> impl Iterator<Item = (String, &str)> {
    let flags: Vec<String> = ComputeFlags::augment_args(Parser::new(""))
        .get_arguments()
        .map(|arg| arg.get_id().to_string())
        .collect();
    let is_given = move |id: &&str| {
        flags.iter().any(|flag| flag == id) && matches.value_source(id) == Some(ValueSource::CommandLine)
    };
    matches.ids().map(clap::Id::as_str).filter(is_given).map(|id| (id.replace('_', "-"), id))
}

pub fn flags_for(command: Command, matches: &ArgMatches) -> Result<ComputeFlags> {
    given(matches).try_for_each(|(flag, _)| Settings::check_applies(&flag, command))?;
    parsed(matches)
}

pub fn run(command: Command, matches: &ArgMatches) -> Result<()> {
    let scenario = super::load_scenario(matches.get_one::<String>("SCENARIO").expect("it is required"))?;
    Prepared::new(&scenario, command, flags_for(command, matches)?)?.run(command.name())
}

/// A job that has been checked against its scenario. Its device is yet to be chosen.
pub struct Prepared {
    pub manifest: Manifest,
    pub setup: Setup,
    pub flags: ExecutionFlags,
    pub warnings: Vec<String>,
}

impl Prepared {
    pub fn new(scenario: &Scenario, command: Command, flags: ComputeFlags) -> Result<Self> {
        let mut settings = flags.settings;
        settings.keep_samples |= command == Command::Bifurcation && flags.execution.outputs.csv.is_some();
        settings.log_bins = command == Command::Bifurcation && flags.figure.log;
        let (study, warnings) = flags.values.study(scenario, command);
        let (job, setup) = study.with_settings(settings).prepared()?;
        check_states(&flags.figure, &setup)?;
        Ok(Self {
            manifest: Manifest::new(&scenario.name, job, flags.figure),
            setup,
            flags: flags.execution,
            warnings,
        })
    }

    /// Chooses the device and the folder, and runs the job. `study` names the default folder.
    pub fn run(mut self, study: &str) -> Result<()> {
        self.warnings.iter().for_each(|warning| self.flags.outputs.reporter().warn(warning));
        if self.manifest.job.command.is_tiled() {
            self.manifest.job.device =
                self.flags.device.named().map_or_else(|| self.likely_device(study), Ok)?;
        }
        let folder = self.flags.output.clone().unwrap_or_else(|| self.default_folder(study));
        execute(self.manifest, &self.setup, &self.flags.execution(folder))
    }

    /// Resolves `--device auto`, taking account of any result of the same job that is already in the folder.
    fn likely_device(&self, study: &str) -> Result<Device> {
        let job = &self.manifest.job;
        let folder = self.flags.output.clone().unwrap_or_else(|| self.usual_folder(study));
        let is_kept = |earlier: &Manifest| {
            let is_same = earlier.differences(&Job { device: earlier.job.device, ..job.clone() }).is_empty();
            is_same && !(earlier.complete && self.flags.outputs.overwrite)
        };
        let earlier = Stored::open(&folder).ok().map(|stored| stored.manifest).filter(is_kept);
        choose_device(
            job,
            &self.setup,
            earlier.map(|earlier| (earlier.job.device, earlier.complete)),
            &self.flags.outputs.reporter(),
            &self.flags.outputs.reporter().as_warn(),
        )
    }

    fn usual_folder(&self, study: &str) -> PathBuf {
        Path::new("out").join(file_name(&self.manifest.scenario_name)).join(file_name(study))
    }

    /// The result folder when `-o` is absent. If the usual one holds the same job from another kind of device, the
    /// device's name is appended, so that the two results can be compared. `--overwrite` keeps the usual folder.
    fn default_folder(&self, study: &str) -> PathBuf {
        let (job, usual) = (&self.manifest.job, self.usual_folder(study));
        let differs_in_device = |stored: Stored| {
            stored.manifest.job.device != job.device && stored.manifest.differences(job).len() == 1
        };
        if Stored::open(&usual).is_ok_and(differs_in_device) && !self.flags.outputs.overwrite {
            return usual.with_file_name(format!("{}-{:?}", file_name(study), job.device).to_lowercase());
        }
        usual
    }
}

pub fn check_states(figure: &FigureOptions, setup: &Setup) -> Result<()> {
    match figure.states.iter().find(|name| setup.model.reported_position(name).is_none()) {
        Some(name) => refuse!(
            "--states takes states and outputs, and `{name}` is none; {}",
            suggest(name, setup.model.reported_names())
        ),
        None => Ok(()),
    }
}

/// Turns a scenario's or a study's name into a single safe path component.
pub fn file_name(name: &str) -> String {
    let is_plain = |position: usize, c: char| c.is_alphanumeric() || (position > 0 && matches!(c, '-' | '.'));
    let plain: String = name
        .chars()
        .take(60)
        .enumerate()
        .map(|(position, c)| if is_plain(position, c) { c } else { '_' })
        .collect();
    if plain.is_empty() || cfg!(windows) && is_device_name(&plain) { format!("_{plain}") } else { plain }
}
