//! Reads `[functions]`, whose keys are such as `"hill(x, k)"`.

use super::table::Entry;
use crate::error::Result;
use crate::expr::{Formula, Function, Functions, canonical_name, is_built_in, is_name};

/// Returns the functions, and their names in the order of `entries`. The names used in their bodies are not yet checked.
pub fn read_functions(entries: &[Entry], states: &[String]) -> Result<(Functions, Vec<String>)> {
    let (mut functions, mut names) = (Functions::new(), Vec::new());
    // A body may call any of them, so all are declared first.
    for entry in entries {
        let (name, arguments) = signature(entry)?;
        if functions.insert(name.clone(), Function { arguments, body: Formula::number(0.0) }).is_some() {
            return Err(entry.key_fault(&format!("`{name}` is declared twice"), "rename one of them"));
        }
        names.push(name);
    }
    for (entry, name) in entries.iter().zip(&names) {
        let body = entry.formula(states, &functions)?;
        functions.get_mut(name).expect("it was declared").body = body;
    }
    Ok((functions, names))
}

fn signature(entry: &Entry) -> Result<(String, Vec<String>)> {
    let malformed = || {
        let message = format!("`{}` is not a function's name with its arguments", entry.key);
        entry.key_fault(&message, "write it as \"hill(x, k)\" = \"x^2/(k^2 + x^2)\"")
    };
    let (name, list) =
        entry.key.trim().strip_suffix(')').and_then(|key| key.split_once('(')).ok_or_else(malformed)?;
    let name = canonical_name(name.trim());
    let arguments: Vec<String> = list.split(',').map(|argument| canonical_name(argument.trim())).collect();
    let is_free = |word: &String| is_name(word) && !matches!(word.as_str(), "and" | "or" | "not");
    if !is_free(&name) || !arguments.iter().all(is_free) {
        return Err(malformed());
    } else if is_built_in(&name) {
        return Err(entry.key_fault(&format!("`{name}` is a built-in function"), "choose another name"));
    }
    let mut seen = std::collections::HashSet::new();
    match arguments.iter().find(|argument| !seen.insert(*argument)) {
        Some(twice) => {
            Err(entry.key_fault(&format!("two arguments are named `{twice}`"), "rename one of them"))
        }
        None => Ok((name, arguments)),
    }
}
