//! XPPAUT formulas in postfix form: evaluates constant ones, and prints them as infix expressions in a scenario's syntax.

use std::f64::consts::PI;

use super::names::Names;
use crate::expr::MAX_NESTING;

/// A formula in postfix order, so that a long sum needs no deep recursion and substitution is a splice.
#[derive(Clone, Default, PartialEq)]
pub struct Formula(pub Vec<Item>);

#[derive(Clone, Copy, PartialEq)]
pub enum Item {
    Number(f64),
    Pi,
    Time,
    Symbol(usize),
    Argument(usize),
    Negate,
    Not,
    /// A binary operator, in a scenario's spelling.
    Infix(&'static str),
    /// A built-in function, in a scenario's spelling, and its number of arguments.
    Apply(&'static str, usize),
    /// A call of a user-defined function: its symbol, and its number of arguments.
    Call(usize, usize),
}

pub struct Function {
    pub xppaut: &'static str,
    pub item: Item,
}

#[rustfmt::skip]
pub const FUNCTIONS: &[Function] = {
    const fn renamed(xppaut: &'static str, scenario: &'static str) -> Function {
        Function { xppaut, item: Item::Apply(scenario, 1) }
    }
    const fn one(name: &'static str) -> Function {
        renamed(name, name)
    }
    const fn two(name: &'static str) -> Function {
        Function { xppaut: name, item: Item::Apply(name, 2) }
    }
    &[
        one("exp"), one("ln"), one("log"), one("log10"), one("sqrt"), one("sin"), one("cos"), one("tan"),
        one("asin"), one("acos"), one("atan"), one("sinh"), one("cosh"), one("tanh"), one("abs"), one("sign"),
        two("atan2"), two("min"), two("max"), two("mod"), renamed("heav", "step"), renamed("flr", "floor"),
    ]
};

/// Operator precedence in a scenario's syntax, from lowest to highest. A `Text` has that of its outermost operator.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Strength {
    Or,
    And,
    Not,
    Comparison,
    Sum,
    Product,
    Power,
    Atom,
}

struct Text {
    text: String,
    strength: Strength,
    /// The depth to which its brackets are nested.
    nesting: usize,
}

impl Item {
    pub fn arity(self) -> usize {
        match self {
            Self::Number(_) | Self::Pi | Self::Time | Self::Symbol(_) | Self::Argument(_) => 0,
            Self::Negate | Self::Not => 1,
            Self::Infix(_) => 2,
            Self::Apply(_, arity) | Self::Call(_, arity) => arity,
        }
    }

    /// Evaluates this item on the operands `x`, with the symbols' known `values`. Returns `None` for a symbol without a
    /// value, or for an item that is not handled here, such as a comparison or a call.
    pub fn value(self, x: &[f64], values: &[Option<f64>]) -> Option<f64> {
        Some(match self {
            Self::Number(value) => value,
            Self::Pi => PI,
            Self::Symbol(symbol) => values[symbol]?,
            Self::Negate => -x[0],
            Self::Infix("+") => x[0] + x[1],
            Self::Infix("-") => x[0] - x[1],
            Self::Infix("*") => x[0] * x[1],
            Self::Infix("/") => x[0] / x[1],
            Self::Infix("^") => x[0].powf(x[1]),
            Self::Apply("abs", _) => x[0].abs(),
            Self::Apply("floor", _) => x[0].floor(),
            Self::Apply("sqrt", _) => x[0].sqrt(),
            Self::Apply("exp", _) => x[0].exp(),
            Self::Apply("sin", _) => x[0].sin(),
            Self::Apply("cos", _) => x[0].cos(),
            Self::Apply("sinh", _) => x[0].sinh(),
            Self::Apply("cosh", _) => x[0].cosh(),
            Self::Apply("tanh", _) => x[0].tanh(),
            Self::Apply("ln" | "log", _) => x[0].ln(),
            Self::Apply("min", _) => x[0].min(x[1]),
            Self::Apply("max", _) => x[0].max(x[1]),
            Self::Apply("mod", _) => x[0].rem_euclid(x[1]),
            _ => return None,
        })
    }

    pub fn symbol(self) -> Option<usize> {
        if let Self::Symbol(symbol) | Self::Call(symbol, _) = self { Some(symbol) } else { None }
    }
}

impl Formula {
    pub fn number(value: f64) -> Self {
        Self(vec![Item::Number(value)])
    }

    pub fn symbols(&self) -> impl Iterator<Item = usize> {
        self.0.iter().filter_map(|item| item.symbol())
    }

    /// Folds the formula bottom-up: `apply` gets each item with the results for its operands. Stops at the first `None`.
    pub fn reduce<T>(&self, mut apply: impl FnMut(Item, Vec<T>) -> Option<T>) -> Option<T> {
        let mut stack = Vec::new();
        for &item in &self.0 {
            let operands = stack.split_off(stack.len() - item.arity());
            stack.push(apply(item, operands)?);
        }
        stack.pop()
    }

    /// Evaluates the formula, if it is arithmetic on symbols that have a value in `constants`.
    pub fn value(&self, constants: &[Option<f64>]) -> Option<f64> {
        self.reduce(|item, operands| item.value(&operands, constants))
    }

    pub fn is_never_negative(&self) -> bool {
        match self.0.last() {
            Some(Item::Infix(operator)) => strength(operator) <= Strength::Comparison,
            Some(Item::Not | Item::Apply("step" | "abs" | "mod", _)) => true,
            _ => false,
        }
    }

    /// Builds the comparison of this formula with zero. A difference `a - b` becomes a comparison of `a` with `b`.
    pub fn against_zero(mut self, relation: &'static str) -> Self {
        if self.0.pop_if(|last| *last == Item::Infix("-")).is_none() {
            self.0.push(Item::Number(0.0));
        }
        self.0.push(Item::Infix(relation));
        self
    }

    /// Prints the formula in a scenario's syntax. Returns `None` if its brackets are nested deeper than a scenario allows.
    pub fn text(&self, names: &Names, arguments: &[String]) -> Option<String> {
        let text = self.reduce(|item, mut operands: Vec<Text>| {
            let text = match item {
                Item::Number(value) => Text::atom(number_text(value)),
                Item::Pi => Text::atom("pi"),
                Item::Time => Text::atom("t"),
                Item::Symbol(symbol) => Text::atom(&names[symbol].name),
                Item::Argument(position) => Text::atom(&arguments[position]),
                Item::Negate => operands.pop()?.at_least(Strength::Power).after("-", Strength::Product),
                Item::Not => operands.pop()?.at_least(Strength::Atom).after("not ", Strength::Not),
                Item::Infix(operator) => Text::infix(operands.remove(0), operator, operands.pop()?),
                Item::Apply(name, _) => Text::call(name, operands),
                Item::Call(symbol, _) => Text::call(&names[symbol].name, operands),
            };
            (text.nesting <= MAX_NESTING).then_some(text)
        });
        text.map(|text| text.text)
    }
}

/// The shortest text that reads back as this number, in TOML and in an expression alike.
pub fn number_text(value: f64) -> String {
    match value.abs() {
        0.0 | 1e-4..1e9 => value.to_string(),
        _ => format!("{value:e}"),
    }
}

fn strength(operator: &str) -> Strength {
    match operator {
        "or" => Strength::Or,
        "and" => Strength::And,
        "+" | "-" => Strength::Sum,
        "*" | "/" => Strength::Product,
        "^" => Strength::Power,
        _ => Strength::Comparison,
    }
}

impl Text {
    fn atom(text: impl Into<String>) -> Self {
        Self { text: text.into(), strength: Strength::Atom, nesting: 0 }
    }

    fn call(name: &str, arguments: Vec<Self>) -> Self {
        let nesting = arguments.iter().map(|argument| argument.nesting).max().unwrap_or(0) + 1;
        let texts: Vec<String> = arguments.into_iter().map(|argument| argument.text).collect();
        Self { text: format!("{name}({})", texts.join(", ")), strength: Strength::Atom, nesting }
    }

    fn bracketed_if(self, is_needed: bool) -> Self {
        if is_needed { Self::call("", vec![self]) } else { self }
    }

    fn at_least(self, strength: Strength) -> Self {
        let is_weaker = self.strength < strength;
        self.bracketed_if(is_weaker)
    }

    fn after(self, prefix: &str, strength: Strength) -> Self {
        Self { text: [prefix, &self.text].concat(), strength, ..self }
    }

    fn infix(left: Self, operator: &str, right: Self) -> Self {
        let strength = strength(operator);
        let chains = !matches!(strength, Strength::Comparison | Strength::Power);
        let left_needs = left.strength < strength || (left.strength == strength && !chains);
        let right_needs =
            right.strength <= strength || (strength >= Strength::Sum && right.text.starts_with('-'));
        let (mut left, right) = (left.bracketed_if(left_needs), right.bracketed_if(right_needs));
        let space = if strength < Strength::Product { " " } else { "" };
        left.text.extend([space, operator, space, &right.text]);
        Self { text: left.text, strength, nesting: left.nesting.max(right.nesting) }
    }
}
