//! Parses formulas with XPPAUT's operator precedence, and expands their `sum` and `shift` calls.

use std::collections::HashSet;

use super::formula::{FUNCTIONS, Formula, Item};
use super::limits::{too_deep, too_many_terms};
use super::lines::Line;
use super::names::{Names, Symbol, key};
use super::statements::Role;
use super::tokens::{Token, tokens};
use crate::error::{Error, Result};
use crate::expr::MAX_NESTING;
use crate::scenario::read::MAX_TERMS;

// XPPAUT has three precedence levels, all left-associative.
/// `+ - |`
const SUM: u8 = 1;
/// `* / &`, and a leading `-` or `not`
const PRODUCT: u8 = 2;
/// `^` and the comparisons
const POWER: u8 = 3;

#[rustfmt::skip]
const UNSUPPORTED: &[(&str, &[&str])] = &[
    ("delays", &["delay", "del_shft"]),
    ("random numbers", &["ran", "normal", "poisson"]),
    ("Bessel functions", &["besselj", "bessely", "besseli"]),
    ("error function", &["erf", "erfc"]),
    ("gamma function", &["lgamma"]),
    ("boundary conditions", &["hom_bcs"]),
    ("addresses of variables", &["ishift", "set"]),
];

/// The parsing state that all formulas of one file share.
pub struct Reader<'a> {
    pub names: Names<'a>,
    /// For each symbol, its value if that never changes along a trajectory and is known.
    pub constants: Vec<Option<f64>>,
    /// The symbols whose values have been used in the bounds of a `sum` or the offset of a `shift`.
    pub pinned: HashSet<usize>,
    /// The two lists of symbols that `shift` moves along: the states followed by the fixed quantities, and the parameters.
    memories: [Vec<usize>; 2],
    terms: usize,
}

impl<'a> Reader<'a> {
    pub fn new(names: Names<'a>) -> Self {
        let those = |is_kept: fn(&Role) -> bool| -> Vec<usize> {
            (0..names.symbols.len()).filter(|&symbol| is_kept(names[symbol].role)).collect()
        };
        let variables = [those(|role| *role == Role::State), those(|role| *role == Role::Fixed)].concat();
        let parameters = those(|role| matches!(role, Role::Parameter(_) | Role::Number(_) | Role::Derived));
        let constant = |symbol: &Symbol| symbol.value().filter(|_| symbol.state.is_none());
        let constants = names.symbols.iter().map(constant).collect();
        Self { names, constants, pinned: HashSet::new(), memories: [variables, parameters], terms: 0 }
    }

    pub fn formula(&mut self, line: &Line, text: &str, arguments: &[String]) -> Result<Formula> {
        let (text, arguments) = (key(text), arguments.iter().map(|name| key(name)).collect::<Vec<_>>());
        let tokens = tokens(line, &text, &self.names, &arguments)?;
        let mut parser =
            Parser { reader: self, line, arguments, tokens, next: 0, counter: None, items: Vec::new() };
        parser.expression(SUM, 0)?;
        match parser.peek() {
            Token::End => Ok(Formula(parser.items)),
            _ => Err(parser.unexpected()),
        }
    }

    /// Counts terms against the limit as they are made, so that expanding a sum cannot exhaust the memory.
    pub fn spend(&mut self, line: &Line, terms: usize) -> Result<()> {
        self.terms += terms;
        if self.terms > MAX_TERMS { Err(too_many_terms(line)) } else { Ok(()) }
    }
}

struct Parser<'p, 'a> {
    reader: &'p mut Reader<'a>,
    line: &'p Line<'p>,
    arguments: Vec<String>,
    tokens: Vec<Token<'p>>,
    next: usize,
    /// The value of `i'`, inside a sum.
    counter: Option<i64>,
    items: Vec<Item>,
}

impl<'p> Parser<'p, '_> {
    fn peek(&self) -> Token<'p> {
        self.tokens[self.next]
    }

    fn take(&mut self, token: Token) -> bool {
        let is_next = self.peek() == token;
        self.next += usize::from(is_next);
        is_next
    }

    fn expect(&mut self, symbol: &'static str) -> Result<()> {
        if self.take(Token::Symbol(symbol)) { Ok(()) } else { Err(self.unexpected()) }
    }

    /// Consumes `then(`, `else(` or `of(`. `form` is the correct syntax, for the error's hint.
    fn open(&mut self, word: &str, form: &str) -> Result<()> {
        match self.take(Token::Name(word)) && self.take(Token::Symbol("(")) {
            true => Ok(()),
            false => Err(self.line.fault(&format!("`{word}(` is missing"), &format!("write {form}"))),
        }
    }

    fn push(&mut self, item: Item) -> Result<()> {
        self.items.push(item);
        self.reader.spend(self.line, 1)
    }

    /// Parses operators that bind at least as tightly as `loosest`, inside `depth` brackets.
    fn expression(&mut self, loosest: u8, depth: usize) -> Result<()> {
        if depth > MAX_NESTING {
            return Err(too_deep(self.line));
        }
        self.operand(loosest, depth)?;
        while let Token::Symbol(operator) = self.peek() {
            let level = match operator {
                "+" | "-" | "or" => SUM,
                "*" | "/" | "and" => PRODUCT,
                "(" | ")" | "," | "not" => break,
                _ => POWER,
            };
            if level < loosest {
                break;
            }
            self.next += 1;
            self.expression(level + 1, depth)?;
            self.push(Item::Infix(operator))?;
        }
        Ok(())
    }

    fn operand(&mut self, loosest: u8, depth: usize) -> Result<()> {
        let token = self.peek();
        self.next += 1;
        match token {
            Token::Symbol("not") if loosest > PRODUCT => {
                let message = "XPPAUT loses the operand before this `not`";
                Err(self.line.fault_at("not", message, "put it in brackets, as in a&(not(b))"))
            }
            Token::Symbol(prefix @ ("-" | "+" | "not")) => {
                self.expression(loosest.max(POWER), depth + usize::from(self.peek() != Token::Symbol("(")))?;
                match prefix {
                    "-" => self.push(Item::Negate),
                    "not" => self.push(Item::Not),
                    _ => Ok(()),
                }
            }
            Token::Symbol("(") => self.enclosed(depth + 1),
            Token::Number(value) => self.push(Item::Number(value)),
            Token::Name(name) if self.take(Token::Symbol("(")) => self.call(name, depth + 1),
            Token::Name(name) => self.push(self.value_named(name)?),
            Token::Counter => self.count(),
            _ => Err(self.line.fault("a value is missing", "an operator needs one on each side")),
        }
    }

    /// Parses an expression, and consumes the closing bracket after it.
    fn enclosed(&mut self, depth: usize) -> Result<()> {
        self.expression(SUM, depth)?;
        self.expect(")")
    }

    fn value_named(&self, name: &str) -> Result<Item> {
        let names = &self.reader.names;
        let argument = self.arguments.iter().position(|argument| argument == name);
        match (argument, names.find(name), name) {
            (Some(position), ..) => Ok(Item::Argument(position)),
            (_, Some(symbol), _) if !names[symbol].is_function() => Ok(Item::Symbol(symbol)),
            (.., "t") => Ok(Item::Time),
            (.., "pi") => Ok(Item::Pi),
            _ => {
                let what = "a parameter, a state or a fixed quantity";
                Err(names.misfit(self.line, name, what, |symbol| !symbol.is_function()))
            }
        }
    }

    /// Parses what follows `name(`.
    fn call(&mut self, name: &str, depth: usize) -> Result<()> {
        let names = &self.reader.names;
        let own = names.find(name).filter(|&symbol| names[symbol].is_function());
        let built_in = FUNCTIONS.iter().find(|function| function.xppaut == name);
        match (own, built_in, name) {
            (Some(symbol), ..) => {
                self.apply(name, Item::Call(symbol, names[symbol].arguments().len()), depth)
            }
            (_, Some(function), _) => self.apply(name, function.item, depth),
            (.., "if") => self.choice(depth),
            (.., "sum") => self.sum(depth),
            (.., "shift") => self.shift(depth),
            (.., "ceil") => {
                self.apply(name, Item::Negate, depth)?;
                self.push(Item::Apply("floor", 1))?;
                self.push(Item::Negate)
            }
            _ => Err(match UNSUPPORTED.iter().find(|(_, functions)| functions.contains(&name)) {
                Some((what, _)) => self.line.unsupported(name, what),
                None => names.misfit(self.line, name, "a function", Symbol::is_function),
            }),
        }
    }

    fn apply(&mut self, name: &str, function: Item, depth: usize) -> Result<()> {
        let (mut count, mut last_start) = (0, 0);
        while count == 0 || self.take(Token::Symbol(",")) {
            last_start = self.items.len();
            self.expression(SUM, depth)?;
            count += 1;
        }
        self.expect(")")?;
        if count != function.arity() {
            let message = format!("`{name}` takes {} argument(s), not {count}", function.arity());
            return Err(self.line.fault_at(name, &message, ""));
        }
        let last = || Formula(self.items[last_start..].to_vec()).value(&self.reader.constants);
        if name == "mod" && last().is_some_and(|divisor| divisor < 0.0) {
            let message = "with a negative divisor, XPPAUT's `mod` is no remainder";
            return Err(self.line.fault_at(name, message, "make the divisor positive"));
        }
        self.push(function)
    }

    fn choice(&mut self, depth: usize) -> Result<()> {
        self.enclosed(depth)?;
        for word in ["then", "else"] {
            self.open(word, "if(condition)then(a)else(b)")?;
            self.enclosed(depth)?;
        }
        self.push(Item::Apply("if", 3))
    }

    /// Parses the summand once for each value of `i'`.
    fn sum(&mut self, depth: usize) -> Result<()> {
        if self.counter.is_some() {
            return Err(self.line.fault("sums cannot be nested: there is only one `i'`", ""));
        }
        let first = self.whole_number("sum", ",", depth)?;
        let last = self.whole_number("sum", ")", depth)?;
        self.open("of", "sum(first,last)of(term)")?;
        let summand = self.next;
        for counter in first..=last {
            (self.next, self.counter) = (summand, Some(counter));
            self.enclosed(depth)?;
            if counter > first {
                self.push(Item::Infix("+"))?;
            }
        }
        self.counter = None;
        if first > last {
            self.skip_enclosed()?;
            self.push(Item::Number(0.0))?;
        }
        Ok(())
    }

    fn skip_enclosed(&mut self) -> Result<()> {
        let mut open = 1;
        while open > 0 {
            match self.peek() {
                Token::Symbol("(") => open += 1,
                Token::Symbol(")") => open -= 1,
                Token::End => return Err(self.unexpected()),
                _ => {}
            }
            self.next += 1;
        }
        Ok(())
    }

    fn count(&mut self) -> Result<()> {
        let Some(counter) = self.counter else {
            return Err(self.line.fault_at(
                "i'",
                "`i'` has a value only inside a sum",
                "pass it as an argument",
            ));
        };
        self.push(Item::Number(counter.unsigned_abs() as f64))?;
        if counter < 0 { self.push(Item::Negate) } else { Ok(()) }
    }

    /// Parses the arguments of `shift(x, k)`, which stands for the name declared k places after x.
    fn shift(&mut self, depth: usize) -> Result<()> {
        let base = if let Token::Name(name) = self.peek() { self.value_named(name)?.symbol() } else { None };
        let base =
            base.ok_or_else(|| self.line.fault_at("shift", "`shift` starts from a declared name", ""))?;
        self.next += 1;
        self.expect(",")?;
        let offset = self.whole_number("shift", ")", depth)?;
        let shifted = self.reader.memories.iter().find_map(|memory| {
            let place = memory.iter().position(|&symbol| symbol == base)?;
            memory.get(place.checked_add_signed(isize::try_from(offset).ok()?)?).copied()
        });
        let Some(symbol) = shifted else {
            let message =
                format!("there is no name {offset} place(s) after `{}`", self.reader.names[base].written);
            return Err(self.line.fault_at("shift", &message, ""));
        };
        self.push(Item::Symbol(symbol))
    }

    /// Parses a constant argument of `function` and the `closing` symbol after it. Returns its value, truncated to an integer.
    fn whole_number(&mut self, function: &str, closing: &'static str, depth: usize) -> Result<i64> {
        let start = self.items.len();
        self.expression(SUM, depth)?;
        self.expect(closing)?;
        let formula = Formula(self.items.split_off(start));
        self.reader.pinned.extend(formula.symbols());
        match formula.value(&self.reader.constants).filter(|value| value.is_finite()) {
            Some(value) => Ok(value as i64),
            None => {
                let message =
                    format!("`{function}` can count only by arithmetic on numbers, parameters and `i'`");
                Err(self.line.fault_at(function, &message, ""))
            }
        }
    }

    /// The error for a token that follows a complete value.
    fn unexpected(&self) -> Error {
        match self.peek() {
            Token::End => self.line.fault("a bracket is never closed", "add `)`"),
            Token::Symbol(")") => self.line.fault("a bracket closes too early, or closes nothing", ""),
            Token::Symbol(",") => {
                self.line.fault_at(",", "a comma has no meaning here", "a line holds one formula")
            }
            _ => self.line.fault("an operator is missing", "to multiply, write `*`"),
        }
    }
}
