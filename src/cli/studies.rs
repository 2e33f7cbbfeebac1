//! `run`: a scenario's studies, each as the command line that its table stands for.

use std::ffi::OsString;
use std::path::Path;

use clap::{Arg, ArgAction, ArgMatches, Args, Command as Parser};
use serde_json::json;

use super::compute::{self, ComputeFlags, Prepared, file_name, flags_for, given};
use super::flags::ValueFlags;
use super::{input_error, parsed};
use crate::error::{Error, Result, refuse, suggest};
use crate::job::{Command, Settings};
use crate::scenario::{Scenario, StudyEntry, parse_assignment};

pub fn arguments(parser: Parser) -> Parser {
    let studies = Arg::new("STUDY")
        .action(ArgAction::Append)
        .help("Studies to run; `figure-8` also means `figure-8a` and `figure-8b`");
    ComputeFlags::augment_args(parser.arg(compute::scenario_argument()).arg(studies)).args_override_self(true)
}

pub fn run(matches: &ArgMatches) -> Result<()> {
    let scenario = super::load_scenario(matches.get_one::<String>("SCENARIO").expect("it is required"))?;
    let chosen =
        choose(&scenario, &matches.get_many::<String>("STUDY").into_iter().flatten().collect::<Vec<_>>())?;
    let own: ComputeFlags = parsed(matches)?;
    if chosen.len() > 1 && own.execution.outputs.csv.is_some() {
        refuse!(
            "--csv takes one study's table, and {} would run; name one, or `export` each result",
            chosen.len()
        );
    }
    // Check all studies before running any, so that a mistake in the last is reported at once.
    let prepared: Vec<Prepared> =
        chosen.iter().map(|study| prepare(&scenario, study, Some(matches))).collect::<Result<_>>()?;
    for (study, mut prepared) in chosen.iter().zip(prepared) {
        if chosen.len() > 1 {
            prepared.flags.output = own
                .execution
                .output
                .as_ref()
                .map(|folder| folder.join(file_name(&study.name)))
                .or(prepared.flags.output);
            let event = json!({ "event": "study", "name": study.name });
            prepared.flags.outputs.reporter().tell(event, &format!("\n[{}]", study.name.escape_debug()));
        }
        prepared.run(&study.name)?;
    }
    Ok(())
}

fn choose<'s>(scenario: &'s Scenario, names: &[&String]) -> Result<Vec<&'s StudyEntry>> {
    if scenario.studies.is_empty() {
        refuse!(
            "{} has no [study.NAME] tables; a command such as `pulsemap map` needs none",
            scenario.source.path
        );
    }
    let mut chosen: Vec<&StudyEntry> =
        if names.is_empty() { scenario.studies.iter().collect() } else { Vec::new() };
    for name in names {
        let is_part = |study: &&StudyEntry| {
            study
                .name
                .strip_prefix(*name)
                .is_some_and(|rest| rest.len() == 1 && rest.starts_with(char::is_alphabetic))
        };
        let parts: Vec<&StudyEntry> = scenario.studies.iter().filter(is_part).collect();
        match scenario.study(name) {
            Err(_) if !parts.is_empty() => chosen.extend(parts),
            whole => chosen.push(whole?),
        }
    }
    Ok(chosen)
}

/// Prepares a study's job. The flags in `overrides`, from the command line of `run`, take precedence over the study's.
pub fn prepare(scenario: &Scenario, study: &StudyEntry, overrides: Option<&ArgMatches>) -> Result<Prepared> {
    let at_study = |error: Error| scenario.source.fault(study.span.clone(), &error.to_string(), "");
    let Some(command) = Command::ALL.into_iter().find(|command| command.name() == study.command) else {
        let hint = suggest(&study.command, Command::ALL.map(Command::name));
        return Err(scenario.source.fault(
            study.command_span.clone(),
            &format!("`{}` is not a command that a study can run", study.command),
            &hint,
        ));
    };
    let mut words = study_words(scenario, study, command)?;
    if let Some(matches) = overrides {
        override_words(scenario, command, matches, &mut words)?;
    }
    // If the study fails even without the overrides, report that error, at its place in the file.
    let in_file = |error| match overrides {
        Some(_) => prepare(scenario, study, None).err().unwrap_or(error),
        None => at_study(error),
    };
    parse(command, &words).and_then(|flags| Prepared::new(scenario, command, flags)).map_err(in_file)
}

/// A flag's long name, and its value if it takes one.
type Word = (String, Option<OsString>);

fn parse(command: Command, words: &[Word]) -> Result<ComputeFlags> {
    let spelt = words.iter().map(|(flag, value)| {
        let mut word = OsString::from(format!("--{flag}{}", if value.is_some() { "=" } else { "" }));
        word.extend(value.clone());
        word
    });
    let matches = compute::parser(command)
        .try_get_matches_from([command.name().into(), "-".into()].into_iter().chain(spelt));
    flags_for(command, &matches.map_err(|error| input_error(&error))?)
}

/// Converts a study's table to flags. Each is checked alone, so that an error can point at its key.
fn study_words(scenario: &Scenario, study: &StudyEntry, command: Command) -> Result<Vec<Word>> {
    let parser = compute::parser(command);
    let known: Vec<&str> = parser.get_arguments().filter_map(Arg::get_long).collect();
    let mut words: Vec<Word> =
        study.pulses.iter().map(|_| ("pulses-of".into(), Some(study.name.clone().into()))).collect();
    for flag in &study.flags {
        let fault = |message: &str, help: &str| scenario.source.fault(flag.span.clone(), message, help);
        let name = if flag.name == "o" { "output" } else { &flag.name };
        if !known.contains(&name) {
            return Err(fault(
                &format!("unknown key `{name}`"),
                &suggest(name, known.iter().copied().chain(["run", "pulse"])),
            ));
        }
        // A file of points is looked for beside the scenario.
        let beside = |value: &String| Path::new(&scenario.source.path).with_file_name(value).into_os_string();
        let word = (
            name.to_owned(),
            flag.value.as_ref().map(|value| if name == "points" { beside(value) } else { value.into() }),
        );
        let check =
            |values: ValueFlags| ValueFlags { points: None, ..values }.study(scenario, command).0.job();
        if let Err(error) = parse(command, std::slice::from_ref(&word)).and_then(|flags| check(flags.values))
        {
            return Err(fault(error.to_string().lines().next().unwrap_or_default(), ""));
        }
        words.push(word);
    }
    Ok(words)
}

/// Merges the command line's flags into a study's `words`. `--start` and `--states` replace the study's lists, and
/// `--points` replaces its sweeps.
fn override_words(
    scenario: &Scenario,
    command: Command,
    matches: &ArgMatches,
    words: &mut Vec<Word>,
) -> Result<()> {
    let parser = compute::parser(command);
    let target = |(flag, value): &Word| match (flag.as_str(), value) {
        ("set" | "sweep", Some(value)) => {
            parse_assignment(&scenario.model, &value.to_string_lossy()).map(|(name, _)| Some(name))
        }
        _ => Ok(None),
    };
    let flags: Vec<_> = given(matches).filter(|(flag, _)| Settings::applies(flag, command)).collect();
    // The study's words that a flag replaces go first, so that none from the command line is removed with them.
    for (flag, _) in &flags {
        words.retain(|(other, _)| {
            !(matches!(&**flag, "start" | "states") && other == flag || flag == "points" && other == "sweep")
        });
    }
    for (flag, id) in flags {
        let takes_value =
            parser.get_arguments().any(|arg| arg.get_id() == id && arg.get_action().takes_values());
        for value in matches.get_raw(id).into_iter().flatten() {
            let word = (flag.clone(), takes_value.then(|| value.to_owned()));
            let name = target(&word)?;
            // Replace the study's `set` or `sweep` of the same name in place, so that a sweep keeps its axis.
            match words
                .iter()
                .position(|other| name.is_some() && target(other).is_ok_and(|other| other == name))
            {
                Some(position) => words[position] = word,
                None => words.push(word),
            }
        }
    }
    Ok(())
}
