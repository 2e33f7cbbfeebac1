//! Reads a `[study.NAME]` table as a command with flags, so that both mean the same by construction.

use std::ops::Range;

use toml::de::DeValue;

use super::Pulse;
use super::read::Names;
use super::read_pulse::read_pulses;
use super::table::Entry;
use crate::error::Result;

#[derive(Clone, Debug)]
pub struct StudyEntry {
    pub name: String,
    pub span: Range<usize>,
    pub command: String,
    pub command_span: Range<usize>,
    pub flags: Vec<Flag>,
    /// The study's own pulses, which replace the model's.
    pub pulses: Option<Vec<Pulse>>,
}

/// One command-line flag, with the span of the key in the file that it comes from.
#[derive(Clone, Debug)]
pub struct Flag {
    pub name: String,
    pub value: Option<String>,
    pub span: Range<usize>,
}

pub fn read_study(names: &Names, study: &Entry) -> Result<StudyEntry> {
    let (mut command, mut pulses, mut flags) = (None, None, Vec::new());
    for entry in study.entries()? {
        match entry.key {
            "run" => command = Some((entry.text()?.to_owned(), entry.key_span.clone())),
            "pulse" => pulses = Some(read_pulses(names, &entry)?),
            _ => flags.extend(read_flags(&entry)?),
        }
    }
    let Some((command, command_span)) = command else {
        return Err(study.key_fault("this study names no command", "add a line such as run = \"map\""));
    };
    Ok(StudyEntry {
        name: study.key.into(),
        span: study.key_span.clone(),
        command,
        command_span,
        flags,
        pulses,
    })
}

fn read_flags(entry: &Entry) -> Result<Vec<Flag>> {
    let name = entry.key.replace('_', "-");
    let flag = |value, place: &Entry| Flag { name: name.clone(), value, span: place.key_span.clone() };
    let assignment = |pair: &Entry| Ok(format!("{}={}", pair.key, joined(pair)?));
    let mut flags = Vec::new();
    for item in entry.items() {
        match item.value() {
            DeValue::Boolean(true) => flags.push(flag(None, entry)),
            DeValue::Boolean(false) => {}
            // A `start` table becomes a single flag for several states. Any other table becomes one flag for each key.
            DeValue::Table(_) if name == "start" => {
                let pairs = item.entries()?.iter().map(assignment).collect::<Result<Vec<_>>>()?;
                flags.push(flag(Some(pairs.join(",")), entry));
            }
            DeValue::Table(_) => {
                for pair in item.entries()? {
                    flags.push(flag(Some(assignment(&pair)?), &pair));
                }
            }
            _ => flags.push(flag(Some(joined(&item)?), entry)),
        }
    }
    Ok(flags)
}

/// Formats a value as the text of a flag. An array's elements are joined by commas.
fn joined(entry: &Entry) -> Result<String> {
    let word = |item: &Entry| match item.value() {
        DeValue::String(text) => Ok(text.to_string()),
        _ => item.number().map(|number| match number.abs() {
            0.0 | 1e-4..1e16 => number.to_string(),
            _ => format!("{number:e}"),
        }),
    };
    Ok(entry.items().iter().map(word).collect::<Result<Vec<_>>>()?.join(","))
}
