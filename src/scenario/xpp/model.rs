//! Puts the statements together: formulas, initial values, outputs and pulses.

use super::formula::{Formula, Item};
use super::globals::{Pulse, read_pulses};
use super::limits::too_many;
use super::lines::Line;
use super::names::{Names, check_name, key};
use super::parse::Reader;
use super::statements::{Initial, Kind, Role, Statement, number};
use super::uses::{Dependencies, Uses};
use super::zeros::guard_divisions;
use crate::error::Result;
use crate::scenario::read::MAX_OUTPUTS;

pub struct Model<'a> {
    pub names: Names<'a>,
    /// For each symbol, its value, its rate if it is a state, or its body if it is a function.
    pub formulas: Vec<Formula>,
    /// For each symbol, whether its value was used to expand a `sum` or a `shift`, so that it cannot be set or swept.
    pub pinned: Vec<bool>,
    pub states: Vec<State<'a>>,
    pub outputs: Vec<Output<'a>>,
    pub pulses: Vec<Pulse<'a>>,
    /// What the rates and the pulses depend on.
    pub dynamics: Uses,
    pub uses_time: bool,
}

pub struct State<'a> {
    pub symbol: usize,
    pub initial: Formula,
    /// The line that gives the initial value.
    pub line: Option<&'a Line<'a>>,
    /// Whether the initial value comes from `global 0 t`, which overrides a `set`.
    pub is_computed: bool,
}

pub struct Output<'a> {
    pub line: &'a Line<'a>,
    pub written: &'a str,
    pub name: String,
    pub formula: Formula,
    /// The symbol of the definition that this output reports under the same name, as in `aux ica=ica`.
    pub definition: Option<usize>,
}

impl<'a> Model<'a> {
    pub fn read(statements: &'a [Statement<'a>]) -> Result<Self> {
        let mut reader = Reader::new(Names::declare(statements)?);
        let mut formulas = read_formulas(&mut reader)?;
        let dependencies = Dependencies::trace(&reader.names, &formulas)?;
        check_derived(&reader.names, &dependencies)?;
        let outputs = read_outputs(statements, &mut reader)?;
        let mut pulses = read_pulses(statements, &mut reader, &dependencies)?;
        let mut states = read_states(statements, &mut reader, &dependencies)?;
        let rates = states.iter().map(|state| &formulas[state.symbol]);
        let dynamics = dependencies.of_all(rates.chain(pulses.iter().flat_map(Pulse::formulas)));
        let uses_time = dynamics.time
            || dependencies.of_all(outputs.iter().map(|output| &output.formula)).time
            || pulses.iter().any(|pulse| pulse.when.is_none());
        absorb_start(&mut pulses, &mut states, &dependencies);
        let pinned = pin(&reader, &formulas);
        let mut values = reader.constants.clone();
        for state in &states {
            values[state.symbol] = state.initial.value(&reader.constants);
        }
        guard_divisions(&mut formulas, values, &dependencies.order, &reader.names);
        Ok(Self { names: reader.names, formulas, pinned, states, outputs, pulses, dynamics, uses_time })
    }
}

fn read_formulas(reader: &mut Reader) -> Result<Vec<Formula>> {
    let mut formulas = vec![Formula::default(); reader.names.symbols.len()];
    // Derived parameters come first, since the bounds of a sum may use their values.
    let mut order: Vec<usize> = (0..formulas.len()).collect();
    order.sort_by_key(|&symbol| *reader.names[symbol].role != Role::Derived);
    for index in order {
        let symbol = &reader.names[index];
        let (line, role, text) = (symbol.line, symbol.role, symbol.formula);
        formulas[index] = match role {
            Role::Parameter(_) if symbol.state.is_some() => Formula::number(0.0),
            Role::Parameter(value) | Role::Number(value) => Formula::number(*value),
            Role::Function { arguments } => reader.formula(line, text, arguments)?,
            _ => reader.formula(line, text, &[])?,
        };
        if *role == Role::Derived {
            reader.constants[index] = formulas[index].value(&reader.constants);
        }
    }
    Ok(formulas)
}

/// Refuses a derived parameter (`!a=...`) that depends on time, a fixed quantity or a state with an equation.
fn check_derived(names: &Names, dependencies: &Dependencies) -> Result<()> {
    let own_states = names.states.iter().copied().filter(|&state| *names[state].role == Role::State);
    let own_states = dependencies.states_among(own_states);
    for (index, symbol) in names.symbols.iter().enumerate() {
        let uses = dependencies.of_symbol(index);
        if *symbol.role == Role::Derived && (uses.time || uses.fixed || uses.states() & own_states != 0) {
            let message =
                format!("`!{}` may use only parameters: XPPAUT evaluates it before the run", symbol.written);
            return Err(symbol.line.fault(&message, "without `!` it follows the states and the time"));
        }
    }
    Ok(())
}

fn read_outputs<'a>(statements: &'a [Statement<'a>], reader: &mut Reader) -> Result<Vec<Output<'a>>> {
    let mut outputs: Vec<Output> = Vec::new();
    for Statement { line, kind } in statements {
        let Kind::Aux { name: written, formula } = kind else { continue };
        if outputs.len() == MAX_OUTPUTS {
            return Err(too_many(line, MAX_OUTPUTS, "outputs"));
        }
        check_name(line, written)?;
        let formula = reader.formula(line, formula, &[])?;
        let definition = reader.names.find(written).filter(|&symbol| {
            formula.0 == [Item::Symbol(symbol)]
                && matches!(reader.names[symbol].role, Role::Fixed | Role::Derived)
                && outputs.iter().all(|output| output.definition != Some(symbol))
        });
        let name = match definition {
            Some(symbol) => reader.names[symbol].name.clone(),
            None => reader.names.fresh(written),
        };
        outputs.push(Output { line, written, name, formula, definition });
    }
    Ok(outputs)
}

fn read_states<'a>(
    statements: &'a [Statement<'a>],
    reader: &mut Reader,
    dependencies: &Dependencies,
) -> Result<Vec<State<'a>>> {
    let names = &reader.names;
    let mut given: Vec<Option<(&Line, &Initial)>> = vec![None; names.states.len()];
    for Statement { line, kind } in statements {
        let Kind::Initial { name, value } = kind else { continue };
        let is_formula = |value: &Initial| matches!(value, Initial::Formula(_));
        let state = names.find(name).filter(|&symbol| *names[symbol].role == Role::State);
        match state.and_then(|symbol| names[symbol].state) {
            Some(state)
                if given[state].is_some_and(|(_, earlier)| is_formula(earlier) && !is_formula(value)) => {}
            Some(state) => given[state] = Some((line, value)),
            // XPPAUT lets the range of initial values be wider than that of the equations.
            None if is_formula(value) => {}
            None => return Err(names.misfit(line, name, "a state", |symbol| *symbol.role == Role::State)),
        }
    }
    let symbols = names.states.clone();
    let state = |(symbol, given): (usize, Option<(&'a Line<'a>, &Initial)>)| {
        let initial = match given {
            None => Formula::number(reader.names[symbol].value().unwrap_or(0.0)),
            Some((_, Initial::Listed(value))) => Formula::number(*value),
            Some((line, Initial::Written(text))) => Formula::number(written_value(line, text)?),
            Some((line, Initial::Formula(text))) => match reader.formula(line, text, &[])? {
                formula if dependencies.of(&formula).is_constant() => formula,
                _ => return Err(line.fault("an initial value may use only parameters that never change", "")),
            },
        };
        Ok(State { symbol, initial, line: given.map(|(line, _)| line), is_computed: false })
    };
    symbols.into_iter().zip(given).map(state).collect()
}

/// The number after `x(0)=`, if XPPAUT reads it as it is written.
fn written_value(line: &Line, text: &str) -> Result<f64> {
    let Some(value) = number(key(text).trim_end_matches(';')) else {
        let message =
            "XPPAUT does not evaluate a formula after `(0)=`: it starts from its first number, or 0";
        return Err(line.fault(message, "write the number out, or compute it with global 0 t {x=...}"));
    };
    let is_bare_negative = text.starts_with('-') && number(text.trim_end_matches(';')).is_some();
    let is_bare_positive =
        !text.trim_start().starts_with(['-', '+']) && !text.ends_with(';') && line.aside.is_none();
    match is_bare_negative || is_bare_positive || value == 0.0 {
        true => Ok(value),
        false => Err(line.fault(
            &format!("XPPAUT would start from 0 here, not from {value}"),
            &format!("write `(0)={value}`, with no space before a minus and nothing after the number"),
        )),
    }
}

/// If the only pulse is a `global 0 t` that assigns constants, turns it into initial values, so the model has no pulses.
fn absorb_start<'a>(pulses: &mut Vec<Pulse<'a>>, states: &mut [State<'a>], dependencies: &Dependencies) {
    let [start @ Pulse { when: None, stop: false, .. }] = &pulses[..] else { return };
    if dependencies.of_all(start.formulas()).is_constant() {
        for state in states {
            if let Some((_, value)) = start.set.iter().find(|(symbol, _)| *symbol == state.symbol) {
                (state.initial, state.line, state.is_computed) = (value.clone(), Some(start.lines[0]), true);
            }
        }
        pulses.clear();
    }
}

/// Marks the symbols whose values were used to expand a `sum` or a `shift`, and the symbols that those depend on.
fn pin(reader: &Reader, formulas: &[Formula]) -> Vec<bool> {
    let mut pinned = vec![false; formulas.len()];
    let mut pending: Vec<usize> = reader.pinned.iter().copied().collect();
    while let Some(symbol) = pending.pop() {
        if !std::mem::replace(&mut pinned[symbol], true) {
            pending.extend(formulas[symbol].symbols());
        }
    }
    pinned
}
