//! Reads a scenario's tables into a model, and checks every name in it.

use std::cell::Cell;
use std::collections::HashMap;
use std::ops::Range;

use super::model::{Named, State};
use super::read_functions::read_functions;
use super::read_pulse::read_pulses;
use super::read_study::read_study;
use super::table::{Entry, parse_document};
use super::{Model, Source, StudyEntry};
use crate::error::{Error, Result, refuse, suggest};
use crate::expr::{Formula, Function, Functions, Unexpanded, canonical_name, is_name};

pub const MAX_BYTES: usize = 16 << 20;
/// The limit on states, since a set of them is stored as one 64-bit word.
pub const MAX_STATES: usize = 64;
pub const MAX_OUTPUTS: usize = 256;
pub const MAX_PARAMETERS: usize = 10_000;
/// The limit on numbers, names and operations in all expressions together, after function calls are inlined.
pub const MAX_TERMS: usize = 200_000;

/// Which names an expression may use.
#[derive(Clone, Copy, PartialEq)]
pub enum Scope {
    /// Values that do not change along a trajectory.
    Fixed,
    Everything,
}

/// The names that a file declares.
pub struct Names {
    /// For each name, the narrowest scope that has it.
    scopes: HashMap<String, Scope>,
    /// The names in a fixed order, so that spelling hints are the same on every run.
    declared: Vec<String>,
    pub states: Vec<String>,
    functions: Functions,
    terms_left: Cell<usize>,
}

pub fn read(source: &Source) -> Result<(Model, Vec<StudyEntry>)> {
    let document = parse_document(source)?;
    let keys = [
        "title",
        "source",
        "parameters",
        "initial",
        "definitions",
        "equations",
        "outputs",
        "functions",
        "labels",
        "pulse",
        "study",
    ];
    let [
        title,
        citation,
        parameters,
        initial,
        definitions,
        equations,
        outputs,
        functions,
        labels,
        pulse,
        study,
    ] = Entry::root(source, &document).fields(keys)?;
    let (parameters, initial, outputs) = (entries(&parameters)?, entries(&initial)?, entries(&outputs)?);
    let definitions = [entries(&definitions)?, outputs.clone()].concat();
    let equations = entries(&equations)?;
    if equations.is_empty() {
        refuse!(
            "{} has no [equations]; `pulsemap scenarios algae-fish` prints a file to start from",
            source.path
        );
    }
    for (entries, limit, kind) in [
        (&equations, MAX_STATES, "states"),
        (&parameters, MAX_PARAMETERS, "parameters"),
        (&outputs, MAX_OUTPUTS, "outputs"),
    ] {
        if let Some(entry) = entries.get(limit) {
            return Err(entry.key_fault(&format!("a model may have at most {limit} {kind}"), ""));
        }
    }

    let mut names = Names::declare(&parameters, &equations, &definitions)?;
    names.define(&entries(&functions)?)?;
    let text = |entry: Option<Entry>| entry.map_or(Ok(String::new()), |entry| entry.text().map(String::from));
    let mut model = Model { title: text(title)?, citation: text(citation)?, ..Model::default() };
    model.parameters = names.read_named(&parameters, Scope::Fixed)?;
    model.definitions = names.read_named(&definitions, Scope::Everything)?;
    model.outputs = outputs.iter().map(name_of).collect();
    match model.in_dependency_order() {
        Ok(order) => names.admit_fixed(&order),
        Err(circle) => {
            let first = parameters.iter().chain(&definitions).find(|entry| name_of(entry) == circle[0]);
            let message = format!("these are defined in a circle: {}", circle.join(" → "));
            return Err(first
                .expect("a declared name")
                .key_fault(&message, "give one of them a value of its own"));
        }
    }
    model.states = read_states(&names, &equations, &initial)?;
    model.pulses = pulse.map_or(Ok(Vec::new()), |entry| read_pulses(&names, &entry))?;
    for entry in entries(&labels)? {
        let name = name_of(&entry);
        if !names.scopes.contains_key(&name) {
            return Err(entry.key_fault(&format!("there is no `{name}` to label"), &names.hint(&name)));
        }
        model.labels.insert(name, entry.text()?.into());
    }
    let studies = entries(&study)?.iter().map(|entry| read_study(&names, entry)).collect::<Result<_>>()?;
    Ok((model, studies))
}

fn entries<'a>(table: &Option<Entry<'a>>) -> Result<Vec<Entry<'a>>> {
    table.as_ref().map_or(Ok(Vec::new()), Entry::entries)
}

/// The name that a key declares; `"x'"` and `"dx/dt"` declare `x`.
fn name_of(entry: &Entry) -> String {
    let key = entry.key.trim();
    let quotient = key.strip_prefix('d').and_then(|rest| rest.strip_suffix("/dt"));
    canonical_name(quotient.or(key.strip_suffix(['\'', '′', '’'])).unwrap_or(key))
}

fn read_states(names: &Names, equations: &[Entry], initial: &[Entry]) -> Result<Vec<State>> {
    let mut starts = vec![None; equations.len()];
    for entry in initial {
        starts[names.state(entry)?] = Some(names.formula(entry, Scope::Fixed)?);
    }
    let state = |(entry, start): (&Entry, Option<Formula>)| {
        let name = name_of(entry);
        let rate = names.formula(entry, Scope::Everything)?;
        let missing = || {
            entry.key_fault(
                &format!("`{name}` has no initial value"),
                &format!("add `{name} = ...` under [initial]"),
            )
        };
        Ok(State { initial: start.ok_or_else(missing)?, rate, name })
    };
    equations.iter().zip(starts).map(state).collect()
}

impl Names {
    fn declare(parameters: &[Entry], states: &[Entry], definitions: &[Entry]) -> Result<Self> {
        let mut scopes = HashMap::new();
        let mut declared = Vec::new();
        let groups =
            [(parameters, Scope::Fixed), (states, Scope::Everything), (definitions, Scope::Everything)];
        for (entry, scope) in
            groups.iter().flat_map(|(entries, scope)| entries.iter().map(move |entry| (entry, *scope)))
        {
            let name = name_of(entry);
            if !is_name(&name) || name.starts_with("__") {
                let help = "a name is a letter, then letters, digits and underscores";
                return Err(entry.key_fault(&format!("`{}` cannot be a name", entry.key), help));
            }
            if matches!(name.as_str(), "t" | "and" | "or" | "not") {
                let help = "`t` is the time, and `and`, `or` and `not` join conditions; choose another name";
                return Err(entry.key_fault(&format!("`{name}` is reserved"), help));
            }
            if scopes.insert(name.clone(), scope).is_some() {
                let help = "a name is a parameter, a state, a definition or an output; rename one of them";
                return Err(entry.key_fault(&format!("`{name}` is declared twice"), help));
            }
            declared.push(name);
        }
        scopes.insert("t".into(), Scope::Everything);
        scopes.entry("pi".into()).or_insert(Scope::Fixed);
        scopes.entry("π".into()).or_insert(Scope::Fixed);
        Ok(Self {
            scopes,
            declared,
            states: states.iter().map(name_of).collect(),
            functions: Functions::new(),
            terms_left: Cell::new(MAX_TERMS),
        })
    }

    /// Reads the user's functions and checks the names in their bodies, even for a function that is never called.
    fn define(&mut self, entries: &[Entry]) -> Result<()> {
        let names;
        (self.functions, names) = read_functions(entries, &self.states)?;
        for (entry, name) in entries.iter().zip(&names) {
            let Function { arguments, body } = &self.functions[name];
            let is_known =
                |used: &str| self.scopes.contains_key(used) || arguments.iter().any(|own| own == used);
            if let Some((used, span)) = body.names().find(|(used, _)| !is_known(used)) {
                return Err(self.unknown(entry, used, span));
            }
        }
        Ok(())
    }

    fn unknown(&self, entry: &Entry, name: &str, span: Range<usize>) -> Error {
        let hint = match self.functions.get(name) {
            Some(function) => format!("it is a function: write `{name}({})`", function.arguments.join(", ")),
            None => self.hint(name),
        };
        entry.fault_inside(span, &format!("unknown name `{name}`"), &hint)
    }

    fn read_named(&self, entries: &[Entry], scope: Scope) -> Result<Vec<Named>> {
        entries
            .iter()
            .map(|entry| Ok(Named { name: name_of(entry), formula: self.formula(entry, scope)? }))
            .collect()
    }

    /// Moves each definition that depends only on parameters into [`Scope::Fixed`].
    fn admit_fixed(&mut self, in_dependency_order: &[&Named]) {
        for named in in_dependency_order {
            if named.formula.names().all(|(used, _)| self.scopes[used] == Scope::Fixed) {
                self.scopes.insert(named.name.clone(), Scope::Fixed);
            }
        }
    }

    fn hint(&self, name: &str) -> String {
        let is_known = |part: &str| self.scopes.contains_key(part);
        let mut halves = name.char_indices().skip(1).take(64).map(|(at, _)| name.split_at(at));
        match halves.find(|(left, right)| is_known(left) && is_known(right)) {
            Some((left, right)) => format!("did you mean `{left}*{right}`?"),
            None if name == "e" => "write `exp(x)` for the exponential, or declare `e` as a parameter".into(),
            None => suggest(name, self.declared.iter().map(String::as_str)),
        }
    }

    /// The position of the state that an entry's key names.
    pub fn state(&self, entry: &Entry) -> Result<usize> {
        let name = name_of(entry);
        self.states.iter().position(|state| *state == name).ok_or_else(|| {
            let hint = match self.scopes.get(&name) {
                Some(Scope::Fixed) => format!(
                    "only a state can change; make it one, with its value under [initial] and `{name} = 0` under [equations]"
                ),
                _ => suggest(&name, self.states.iter().map(String::as_str)),
            };
            entry.key_fault(&format!("`{name}` is not a state: it has no equation"), &hint)
        })
    }

    /// Parses an entry's formula, inlines its function calls, and checks that all its names are in `scope`.
    pub fn formula(&self, entry: &Entry, scope: Scope) -> Result<Formula> {
        let mut room = self.terms_left.get();
        let formula = entry.formula(&self.states, &self.functions)?.expanded(&self.functions, &mut room);
        self.terms_left.set(room);
        let formula = formula.map_err(|error| match error {
            Unexpanded::Fault(error) => entry.fault_inside(error.span, &error.message, &error.help),
            Unexpanded::NoRoom => {
                let message = format!("the model has more than {MAX_TERMS} numbers, names and operations");
                entry.key_fault(&message, "name repeated parts under [definitions]")
            }
        })?;
        for (name, span) in formula.names() {
            match self.scopes.get(name) {
                None => return Err(self.unknown(entry, name, span)),
                Some(Scope::Everything) if scope == Scope::Fixed => {
                    let message = format!("`{}` may use only parameters, and `{name}` is none", entry.key);
                    let help = "what depends on the states or on time belongs under [definitions]";
                    return Err(entry.fault_inside(span, &message, help));
                }
                Some(_) => {}
            }
        }
        Ok(formula)
    }
}
