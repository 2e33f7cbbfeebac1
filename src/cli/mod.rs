//! The command line.

mod benchmark;
mod check;
mod compute;
mod flags;
mod results;
mod show;
mod studies;

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::{Arg, ArgMatches, Args, Command as Parser, FromArgMatches};

use crate::error::{Error, Result, refuse, suggest};
use crate::job::Command;
use crate::run::{describe_devices, devices_as_json, say};
use crate::scenario::{Scenario, Source, bundled};
use crate::store::Stored;

const QUESTIONS: [&str; 8] = [
    "Where does the trajectory end up? Regime, order, period, Lyapunov exponent and cost",
    "Which periodic orbits of an order exist, stable or not?",
    "The state after --until T or --pulses N, whichever is first",
    "The attractor along one sweep, as a diagram",
    "One trajectory, or a few: time series and phase portraits",
    "One periodic orbit by Newton's method, with its Floquet multipliers",
    "Where the attractor bifurcates: points along one sweep, curves for two",
    "The power spectrum after the transient",
];

fn parser() -> Parser {
    let computing = Command::ALL.map(|command| compute::parser(command).about(QUESTIONS[command as usize]));
    let with = |name: &'static str, about: &'static str, add: fn(Parser) -> Parser| {
        add(Parser::new(name)).about(about)
    };
    Parser::new("pulsemap")
        .version(env!("CARGO_PKG_VERSION"))
        .about("Maps the periodic orbits and the chaos of impulsive ODEs over planes of parameters")
        .after_help("Start with: pulsemap run algae-fish figure-6")
        .subcommand_required(true)
        .arg_required_else_help(true)
        .subcommand(with("run", "Run a scenario's studies, or the named ones", studies::arguments))
        .subcommands(computing)
        .subcommand(with(
            "check",
            "Describe a scenario's model, or say what is wrong with it",
            check::Check::augment_args,
        ))
        .subcommand(with("scenarios", "List the bundled scenarios, or print one to start from", |parser| {
            parser.arg(Arg::new("NAME"))
        }))
        .subcommand(with("import", "Print an XPPAUT file as a scenario", |parser| {
            parser.arg(Arg::new("FILE").required(true).value_parser(clap::value_parser!(PathBuf)))
        }))
        .subcommand(with("devices", "List adapters, and say how to fix a host that shows none", |parser| {
            parser.arg(
                Arg::new("json").long("json").action(clap::ArgAction::SetTrue).help("Print one JSON object"),
            )
        }))
        .subcommand(with("plot", "Draw a stored result's figures", show::Plot::augment_args))
        .subcommand(with(
            "view",
            "Open a stored result in a browser, to zoom and click in",
            show::View::augment_args,
        ))
        .subcommand(with("export", "Write a stored result as CSV", results::Export::augment_args))
        .subcommand(with(
            "validate",
            "Check a sample of a stored result against the reference",
            results::Validate::augment_args,
        ))
        .subcommand(with("merge", "Join the results of shards", results::Merge::augment_args))
        .subcommand(with(
            "resume",
            "Finish a stored result, or redo it elsewhere, from its own record",
            results::Resume::augment_args,
        ))
        .subcommand(with("status", "Say what a stored result holds and lacks", results::Status::augment_args))
        .subcommand(with("bench", "Compare this machine's devices", benchmark::Bench::augment_args))
}

fn input_error(error: &clap::Error) -> Error {
    Error::Input(error.render().to_string().trim_start_matches("error: ").trim_end().into())
}

fn parsed<T: FromArgMatches>(matches: &ArgMatches) -> Result<T> {
    T::from_arg_matches(matches).map_err(|error| input_error(&error))
}

pub fn run(arguments: Vec<OsString>) -> Result<()> {
    let matches = match parser().no_binary_name(true).bin_name("pulsemap").try_get_matches_from(arguments) {
        Ok(matches) => matches,
        Err(error) if error.use_stderr() => return Err(input_error(&error)),
        Err(help) => return say(help.render().to_string()),
    };
    let (name, matches) = matches.subcommand().expect("a command is required");
    if let Some(command) = Command::ALL.into_iter().find(|command| command.name() == name) {
        return compute::run(command, matches);
    }
    match name {
        "run" => studies::run(matches),
        "check" => parsed::<check::Check>(matches)?.run(),
        "scenarios" => scenarios(matches.get_one::<String>("NAME")),
        "import" => {
            say(Scenario::import(matches.get_one::<PathBuf>("FILE").expect("it is required"))?.source.text)
        }
        "devices" if matches.get_flag("json") => say(format!("{}\n", devices_as_json()?)),
        "devices" => say(describe_devices(flags::Threads::default().count())? + "\n"),
        "plot" => parsed::<show::Plot>(matches)?.run(),
        "view" => parsed::<show::View>(matches)?.run(),
        "export" => parsed::<results::Export>(matches)?.run(),
        "validate" => parsed::<results::Validate>(matches)?.run(),
        "merge" => parsed::<results::Merge>(matches)?.run(),
        "resume" => parsed::<results::Resume>(matches)?.run(),
        "status" => parsed::<results::Status>(matches)?.run(),
        _ => parsed::<benchmark::Bench>(matches)?.run(),
    }
}

/// Loads a scenario from a file, a bundled name, or a result folder, which stores the scenario that it was computed from.
fn load_scenario(word: &str) -> Result<Scenario> {
    let path = Path::new(word);
    if !path.is_dir() || bundled::text(word).is_some() || !Stored::is_result(path) {
        return Scenario::load(word);
    }
    let manifest = Stored::open(path)?.manifest;
    Scenario::parse(&manifest.scenario_name, Source::new(word, &manifest.job.scenario))
}

fn scenarios(name: Option<&String>) -> Result<()> {
    if let Some(name) = name {
        let Some(text) = bundled::text(name) else {
            refuse!("no scenario `{name}` is bundled; {}", suggest(name, bundled::names()))
        };
        return say(text);
    }
    for name in bundled::names() {
        let scenario = Scenario::bundled(name)?;
        let studies: Vec<&str> = scenario.studies.iter().map(|study| study.name.as_str()).collect();
        say(format!("{name:<19}{}\n{:<19}studies: {}\n", scenario.model.title, "", studies.join(", ")))?;
    }
    Ok(())
}

#[cfg(test)]
#[test]
fn the_parser_is_consistent() {
    parser().debug_assert();
}
