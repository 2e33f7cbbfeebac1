//! The names that a file declares, whatever their case, and how the scenario spells them.

use std::collections::{HashMap, HashSet};
use std::ops::Index;

use super::formula::FUNCTIONS;
use super::limits::too_many;
use super::lines::Line;
use super::statements::{Kind, Role, Statement};
use crate::error::{Error, Result, suggest};
use crate::expr::{canonical_name, is_built_in, is_name};
use crate::scenario::read::{MAX_PARAMETERS, MAX_STATES};

/// The limit on a name's length, in bytes. A sum repeats its names, so without it a short file could expand hugely.
pub const LONGEST_NAME: usize = 64;
const MAX_ARGUMENTS: usize = 20;
const RESERVED_IN_XPPAUT: &[&str] = &["t", "pi", "not", "if", "then", "else", "sum", "of", "shift"];
const RESERVED_IN_SCENARIOS: &[&str] = &["t", "pi", "π", "and", "or", "not"];

pub struct Symbol<'a> {
    pub line: &'a Line<'a>,
    pub role: &'a Role,
    pub formula: &'a str,
    /// The name as it is spelt in its declaration.
    pub written: &'a str,
    /// The name as it is spelt in the translated scenario.
    pub name: String,
    /// Its place among the states, which include the parameters that a `global` assigns to.
    pub state: Option<usize>,
}

#[derive(Default)]
pub struct Names<'a> {
    /// The symbols in file order. Formulas refer to a symbol by its index here.
    pub symbols: Vec<Symbol<'a>>,
    pub states: Vec<usize>,
    by_key: HashMap<String, usize>,
    /// The [`key`] of each name used in the scenario. Names must differ in more than case, since flags ignore case.
    taken: HashSet<String>,
    /// The length in bytes of the longest *odd* name: one that is not an identifier, such as `k-1`.
    longest_odd: usize,
}

/// Normalises a name or a formula as XPPAUT does: removes all whitespace, and converts to lower case.
pub fn key(text: &str) -> String {
    text.split_whitespace().collect::<String>().to_ascii_lowercase()
}

impl<'a> Index<usize> for Names<'a> {
    type Output = Symbol<'a>;

    fn index(&self, symbol: usize) -> &Symbol<'a> {
        &self.symbols[symbol]
    }
}

impl Symbol<'_> {
    pub fn arguments(&self) -> &[String] {
        if let Role::Function { arguments } = self.role { arguments } else { &[] }
    }

    pub fn is_function(&self) -> bool {
        matches!(self.role, Role::Function { .. })
    }

    /// Whether a `set` or a `global` may give it a value.
    pub fn is_settable(&self) -> bool {
        matches!(self.role, Role::State | Role::Parameter(_))
    }

    pub fn value(&self) -> Option<f64> {
        if let Role::Parameter(value) | Role::Number(value) = self.role { Some(*value) } else { None }
    }
}

impl<'a> Names<'a> {
    pub fn declare(statements: &'a [Statement<'a>]) -> Result<Self> {
        let mut names = Self::default();
        for Statement { line, kind } in statements {
            if let Kind::Declaration { name, role, formula } = kind {
                names.add(Symbol { line, role, formula, written: name, name: String::new(), state: None })?;
            }
        }
        if let Some(extra) =
            names.symbols.iter().filter(|symbol| symbol.value().is_some()).nth(MAX_PARAMETERS)
        {
            return Err(too_many(extra.line, MAX_PARAMETERS, "parameters"));
        }
        for Statement { line, kind } in statements {
            let Kind::Global(global) = kind else { continue };
            for (target, _) in &global.assignments {
                let is_parameter =
                    |&symbol: &usize| names[symbol].is_settable() && names[symbol].state.is_none();
                if let Some(parameter) = names.find(target).filter(is_parameter) {
                    names.make_state(parameter, line)?;
                }
            }
        }
        names.spell();
        Ok(names)
    }

    fn add(&mut self, symbol: Symbol<'a>) -> Result<()> {
        let Symbol { line, written, role, .. } = symbol;
        let key = key(written);
        check_name(line, written)?;
        check_arguments(line, symbol.arguments())?;
        if RESERVED_IN_XPPAUT.contains(&&*key) || FUNCTIONS.iter().any(|function| function.xppaut == key) {
            return Err(line.fault_at(written, &format!("`{written}` is reserved"), "choose another name"));
        }
        if !is_name(&key) {
            self.longest_odd = self.longest_odd.max(key.len());
        }
        if self.by_key.insert(key, self.symbols.len()).is_some() {
            let help = "names that differ only in case are the same name";
            return Err(line.fault_at(written, &format!("`{written}` is declared twice"), help));
        }
        self.symbols.push(symbol);
        if *role == Role::State { self.make_state(self.symbols.len() - 1, line) } else { Ok(()) }
    }

    fn make_state(&mut self, symbol: usize, line: &Line) -> Result<()> {
        if self.states.len() == MAX_STATES {
            let is_own = *self[symbol].role == Role::State;
            let states =
                if is_own { "states" } else { "states, and a parameter that this assigns to is one" };
            return Err(too_many(line, MAX_STATES, states));
        }
        self.symbols[symbol].state = Some(self.states.len());
        self.states.push(symbol);
        Ok(())
    }

    /// Gives each symbol a unique name in the scenario. Names that are already valid choose first, so that they are kept.
    fn spell(&mut self) {
        let clashes = |symbol: &Symbol| symbol.is_function() && is_built_in(&identifier(symbol.written));
        let mut order: Vec<usize> = (0..self.symbols.len()).collect();
        order.sort_by_cached_key(|&symbol| identifier(self[symbol].written) != self[symbol].written);
        for symbol in order {
            let mark = if clashes(&self[symbol]) { "_" } else { "" };
            self.symbols[symbol].name = self.fresh(&[self[symbol].written, mark].concat());
        }
    }

    /// Reserves and returns a valid name that resembles `written` and is not yet used in the scenario.
    pub fn fresh(&mut self, written: &str) -> String {
        let mut name = identifier(written);
        if self.taken.contains(&key(&name)) {
            name.push('_');
        }
        // Append a number, since appending underscores would take quadratic time when many names clash.
        while !self.taken.insert(key(&name)) {
            name += &self.taken.len().to_string();
        }
        name
    }

    pub fn find(&self, name: &str) -> Option<usize> {
        self.by_key.get(&key(name)).copied()
    }

    /// The length of the longest declared name that starts `formula` and is not an identifier, such as `k-1`.
    pub fn odd_name_length(&self, formula: &str) -> Option<usize> {
        let is_odd = |name: &str| self.by_key.contains_key(name) && !is_name(name);
        (1..=self.longest_odd).rev().find(|&length| formula.get(..length).is_some_and(is_odd))
    }

    /// The error "`name` is not `what`", with a spelling hint from the symbols for which `fits` holds.
    pub fn misfit(&self, line: &Line, name: &str, what: &str, fits: impl Fn(&Symbol<'a>) -> bool) -> Error {
        let known = self.symbols.iter().filter(|symbol| fits(symbol)).map(|symbol| symbol.written);
        line.fault_at(name, &format!("`{name}` is not {what}"), &suggest(name, known))
    }
}

/// Refuses a name that is too long, has no letter or starts with an operator. XPPAUT accepts almost anything as a name.
pub fn check_name(line: &Line, name: &str) -> Result<()> {
    if name.len() > LONGEST_NAME {
        return Err(line.fault(&format!("a name may have at most {LONGEST_NAME} characters"), ""));
    }
    if !name.contains(char::is_alphabetic) || name.starts_with(['-', '+', '*', '/']) {
        return Err(line.fault_at(name, &format!("`{name}` cannot be a name"), "a comment starts with `#`"));
    }
    Ok(())
}

fn check_arguments(line: &Line, arguments: &[String]) -> Result<()> {
    if arguments.len() > MAX_ARGUMENTS {
        return Err(line.fault(&format!("a function may have at most {MAX_ARGUMENTS} arguments"), ""));
    }
    for (position, argument) in arguments.iter().enumerate() {
        let is_repeated = arguments[..position].iter().any(|other| other.eq_ignore_ascii_case(argument));
        if !is_name(argument) || argument.len() > LONGEST_NAME || is_repeated {
            return Err(line.fault_at(argument, "each argument of a function needs a name of its own", ""));
        }
    }
    Ok(())
}

/// The nearest name that a scenario allows: `P.E.` gives `P_E`.
pub fn identifier(written: &str) -> String {
    let written = canonical_name(written);
    let words = written.split(|c| !is_name(&format!("_{c}"))).filter(|word| !word.is_empty());
    let mut name = words.collect::<Vec<_>>().join("_");
    if !is_name(&name) || name.starts_with("__") {
        name.insert(0, 'n');
    }
    if RESERVED_IN_SCENARIOS.contains(&&*name) {
        name.push('_');
    }
    name
}
