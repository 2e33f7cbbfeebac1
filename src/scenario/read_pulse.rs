//! Parses and checks a scenario's `[[pulse]]` tables: each pulse's trigger, condition and reset map.

use super::read::{Names, Scope};
use super::table::Entry;
use super::{Pulse, Trigger};
use crate::error::Result;
use crate::expr::Formula;

pub const MAX_PULSES: usize = 256;
/// The maximum length of a pulse's `at` list.
const MAX_TIMES: usize = 4096;

pub fn read_pulses(names: &Names, list: &Entry) -> Result<Vec<Pulse>> {
    let mut pulses: Vec<Pulse> = Vec::new();
    for entry in list.items() {
        if pulses.len() == MAX_PULSES {
            return Err(entry.fault(&format!("a model may have at most {MAX_PULSES} pulses"), ""));
        }
        let pulse = read_pulse(names, &entry, pulses.len() + 1)?;
        if pulses.iter().any(|other| other.name == pulse.name) {
            return Err(entry.fault(&format!("two pulses are named `{}`", pulse.name), "rename one of them"));
        }
        pulses.push(pulse);
    }
    Ok(pulses)
}

/// Reads one pulse. `number` is its position in the file, counted from 1, and serves as its default name.
fn read_pulse(names: &Names, entry: &Entry, number: usize) -> Result<Pulse> {
    let [name, when, every, offset, at, condition, set, stop, cascade] =
        entry.fields(["name", "when", "every", "offset", "at", "if", "set", "stop", "cascade"])?;
    if let (Some(cascade), None) = (&cascade, &when) {
        return Err(cascade.key_fault("`cascade` goes with `when`", "put it on the pulse that is set off"));
    }
    if let (Some(offset), None) = (&offset, &every) {
        return Err(offset.key_fault("`offset` goes with `every`", ""));
    }
    let fixed = |entry: &Entry| names.formula(entry, Scope::Fixed);
    let trigger = match (when, every, at) {
        (Some(when), None, None) => Trigger::When(read_condition(names, &when)?),
        (None, Some(every), None) => Trigger::Every {
            period: fixed(&every)?,
            offset: offset.as_ref().map_or(Ok(Formula::number(0.0)), fixed)?,
        },
        (None, None, Some(at)) => match at.items() {
            times if (1..=MAX_TIMES).contains(&times.len()) => {
                Trigger::At(times.iter().map(fixed).collect::<Result<_>>()?)
            }
            _ => return Err(at.key_fault(&format!("`at` takes from 1 to {MAX_TIMES} times"), "")),
        },
        _ => {
            let help = "give it one of `when`, `every` and `at`; a further condition goes in `if`";
            return Err(entry.fault("a pulse needs exactly one trigger", help));
        }
    };
    let assignment = |entry: &Entry| Ok((names.state(entry)?, names.formula(entry, Scope::Everything)?));
    Ok(Pulse {
        name: name.map_or(Ok(number.to_string()), |name| name.text().map(String::from))?,
        trigger,
        condition: condition.map(|entry| read_condition(names, &entry)).transpose()?,
        set: set
            .map_or(Ok(Vec::new()), |set| set.entries())?
            .iter()
            .map(assignment)
            .collect::<Result<_>>()?,
        stop: stop.map_or(Ok(false), |stop| stop.boolean())?,
        cascade: cascade.map(|cascade| cascade.boolean()).transpose()?,
    })
}

fn read_condition(names: &Names, entry: &Entry) -> Result<Formula> {
    let formula = names.formula(entry, Scope::Everything)?;
    match formula.is_condition() {
        true => Ok(formula),
        false => Err(entry.fault(&format!("`{}` needs a comparison", entry.key), "write it as \"x >= h\"")),
    }
}
