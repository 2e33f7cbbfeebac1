//! Formats a job as a command line, or as a scenario's `[study]` table.

use std::path::Path;

use serde_json::{Value, json};

use crate::error::{Result, refuse};
use crate::job::Job;
use crate::scenario::{Axis, Values};

/// The settings that are not at their defaults, under their flags' names.
fn settings(job: &Job) -> Vec<(String, Value)> {
    let Value::Object(all) = json!(job.settings) else { unreachable!("settings are a struct") };
    let is_given = |(flag, value): &(String, Value)| {
        let is_auto = matches!(&**flag, "precision" | "method") && value == "auto";
        !(is_auto || matches!(value, Value::Null | Value::Bool(false)))
    };
    let renamed =
        |(flag, value): (String, Value)| (if flag == "log-bins" { "log".into() } else { flag }, value);
    all.into_iter().filter(is_given).map(renamed).collect()
}

/// The POSIX shell command that runs a single-point job. It takes the scenario from the stored result, since the
/// original file may have changed.
pub fn command_line(job: &Job, result: &Path) -> String {
    let (name, result) = (job.command.name(), result.to_string_lossy());
    let result = if result.starts_with('-') { format!("./{result}") } else { result.into() };
    let mut words = vec!["pulsemap".into(), name.into(), result];
    words.extend(job.set.iter().flat_map(|(name, value)| ["--set".into(), format!("{name}={value}")]));
    for (flag, value) in settings(job) {
        words.push(match value {
            Value::Bool(_) => format!("--{flag}"),
            Value::String(text) => format!("--{flag}={text}"),
            number => format!("--{flag}={number}"),
        });
    }
    words.extend(["-o".into(), format!("out/point/{name}"), "--overwrite".into()]);
    let quoted = |word: &String| match word.chars().all(|c| c.is_alphanumeric() || "-_=+./:".contains(c)) {
        true => word.clone(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    };
    words.iter().map(quoted).collect::<Vec<_>>().join(" ")
}

pub fn study(job: &Job, name: &str) -> Result<String> {
    let text = |text: &str| toml::Value::String(text.into());
    let mut sweeps = toml::Table::new();
    for axis in &job.grid.axes {
        let Axis::Sweep { name, values } = axis else {
            refuse!("a table of points cannot be written as a study's sweep")
        };
        let values = match *values {
            Values::Range { from, to, count, log } => {
                // Round the ends to a precision that is far finer than a cell, but short enough to read.
                let digits =
                    (from.abs().max(to.abs()) * count as f64 / (to - from).abs()).log10().ceil() as usize + 2;
                let [from, to] = [from, to].map(|end| format!("{end:.digits$e}").parse().unwrap_or(end));
                text(&format!("{from:?}:{to:?}:{count}{}", if log { ":log" } else { "" }))
            }
            Values::List(ref values) => values.clone().into(),
        };
        sweeps.insert(name.clone(), values);
    }
    let value = |value: &str| {
        value.parse::<f64>().ok().filter(|number| number.is_finite()).map_or(text(value), toml::Value::Float)
    };
    let set: toml::Table = job.set.iter().map(|(name, given)| (name.clone(), value(given))).collect();
    let mut lines = vec![format!("[study.{name}]"), format!("run = {}", text(job.command.name()))];
    lines.extend((!set.is_empty()).then(|| format!("set = {}", toml::Value::Table(set))));
    lines.push(format!("sweep = {}", toml::Value::Table(sweeps)));
    for (flag, value) in settings(job) {
        lines.push(format!(
            "{flag} = {}",
            value.as_str().map_or(value.to_string(), |word| text(word).to_string())
        ));
    }
    Ok(lines.join("\n") + "\n")
}
