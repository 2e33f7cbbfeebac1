//! Parses an expression into postfix form, which can be built into a graph once its names have values.

use std::f64::consts::LN_10;
use std::ops::Range;

use super::lex::{Token, tokens};
use super::{Binary, Expr, Functions, Graph, SyntaxError, Unary};
use crate::error::suggest;

pub const MAX_NESTING: usize = 256;
/// Source text that is kept for messages is truncated to this many characters.
const LONGEST_QUOTE: usize = 60;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Relation {
    Less,
    AtMost,
    Greater,
    AtLeast,
    Equal,
    Unequal,
}

/// One instruction of a formula in postfix form.
#[derive(Clone, Debug)]
pub(super) enum Item {
    Number(f64),
    Name(String, Range<usize>),
    Unary(Unary),
    Binary(Binary),
    Compare(Relation),
    Log10,
    Step,
    If,
    And,
    Or,
    Not,
    /// A call of a user-defined function.
    Call {
        name: String,
        arguments: usize,
        span: Range<usize>,
    },
}

/// A parsed expression.
#[derive(Clone, Debug)]
pub struct Formula {
    pub(super) items: Vec<Item>,
    /// The text of each comparison, call and power, by the position of its last item.
    pub(super) quotes: Vec<(usize, String)>,
}

#[rustfmt::skip]
const FUNCTIONS: &[(&str, Item)] = {
    use {Binary::*, Unary::*};
    &[
        ("exp", Item::Unary(Exp)), ("log", Item::Unary(Ln)), ("ln", Item::Unary(Ln)), ("log10", Item::Log10),
        ("sqrt", Item::Unary(Sqrt)), ("sin", Item::Unary(Sin)), ("cos", Item::Unary(Cos)),
        ("tan", Item::Unary(Tan)), ("asin", Item::Unary(Asin)), ("acos", Item::Unary(Acos)),
        ("atan", Item::Unary(Atan)), ("atan2", Item::Binary(Atan2)), ("sinh", Item::Unary(Sinh)),
        ("cosh", Item::Unary(Cosh)), ("tanh", Item::Unary(Tanh)), ("abs", Item::Unary(Abs)),
        ("sign", Item::Unary(Sign)), ("min", Item::Binary(Min)), ("max", Item::Binary(Max)),
        ("floor", Item::Unary(Floor)), ("mod", Item::Binary(Mod)), ("pow", Item::Binary(Pow)),
        ("step", Item::Step), ("if", Item::If),
    ]
};

pub fn is_built_in(function: &str) -> bool {
    FUNCTIONS.iter().any(|(name, _)| *name == function)
}

// How tightly each kind of operator binds.
const OR: u8 = 1;
const AND: u8 = 2;
const COMPARISON: u8 = 3;
const SUM: u8 = 4;
const PRODUCT: u8 = 5;
const POWER: u8 = 6;

impl Formula {
    pub fn parse(text: &str) -> Result<Self, SyntaxError> {
        Self::parse_among(text, &[], &Functions::new())
    }

    /// Parses text that may call the user's `functions`; such calls must be [expanded](Self::expanded) before building.
    /// `states` is used only to improve error messages.
    pub fn parse_among(text: &str, states: &[String], functions: &Functions) -> Result<Self, SyntaxError> {
        let mut parser = Parser {
            text,
            states,
            functions,
            tokens: tokens(text)?,
            next: 0,
            items: Vec::new(),
            quotes: Vec::new(),
        };
        parser.expression(OR, 0)?;
        match parser.peek() {
            Token::End => Ok(Self { items: parser.items, quotes: parser.quotes }),
            _ => Err(parser.unexpected()),
        }
    }

    pub fn number(value: f64) -> Self {
        Self { items: vec![Item::Number(value)], quotes: Vec::new() }
    }

    pub fn names(&self) -> impl Iterator<Item = (&str, Range<usize>)> {
        self.items.iter().filter_map(|item| match item {
            Item::Name(name, span) => Some((name.as_str(), span.clone())),
            _ => None,
        })
    }

    pub fn is_condition(&self) -> bool {
        matches!(self.items.last(), Some(Item::Compare(_) | Item::And | Item::Or | Item::Not))
    }

    /// The relation, if the formula's outermost operation is a comparison.
    pub fn relation(&self) -> Option<Relation> {
        if let Some(Item::Compare(relation)) = self.items.last() { Some(*relation) } else { None }
    }

    pub fn build<'g>(&self, graph: &'g Graph, value_of: &impl Fn(&str) -> Expr<'g>) -> Expr<'g> {
        build(&self.items, graph, value_of, drop)[0]
    }

    /// Each comparison, call and power, with its text.
    pub fn quotes<'g>(
        &self,
        graph: &'g Graph,
        value_of: &impl Fn(&str) -> Expr<'g>,
    ) -> Vec<(Expr<'g>, &str)> {
        let mut values = Vec::new();
        build(&self.items, graph, value_of, |value| values.push(value));
        self.quotes.iter().map(|(item, text)| (values[*item], text.as_str())).collect()
    }

    /// The two sides of a formula that has a [`relation`](Self::relation).
    pub fn build_sides<'g>(&self, graph: &'g Graph, value_of: &impl Fn(&str) -> Expr<'g>) -> [Expr<'g>; 2] {
        let sides = build(&self.items[..self.items.len() - 1], graph, value_of, drop);
        [sides[0], sides[1]]
    }
}

impl Item {
    pub(super) fn arity(&self) -> usize {
        match self {
            Self::Number(_) | Self::Name(..) => 0,
            Self::Unary(_) | Self::Log10 | Self::Step | Self::Not => 1,
            Self::Binary(_) | Self::Compare(_) | Self::And | Self::Or => 2,
            Self::If => 3,
            Self::Call { arguments, .. } => *arguments,
        }
    }
}

/// Evaluates postfix items into the graph, and returns the final stack. `note` is called with each item's value.
fn build<'g>(
    items: &[Item],
    graph: &'g Graph,
    value_of: &impl Fn(&str) -> Expr<'g>,
    mut note: impl FnMut(Expr<'g>),
) -> Vec<Expr<'g>> {
    let mut stack: Vec<Expr<'g>> = Vec::new();
    for item in items {
        let x = stack.split_off(stack.len() - item.arity());
        stack.push(match item {
            Item::Number(value) => graph.constant(*value),
            Item::Name(name, _) => value_of(name),
            Item::Unary(op) => x[0].unary(*op),
            Item::Binary(op) => x[0].binary(*op, x[1]),
            Item::Compare(Relation::Less) => x[0].less(x[1]),
            Item::Compare(Relation::Greater) => x[1].less(x[0]),
            Item::Compare(Relation::AtMost) => x[0].binary(Binary::AtMost, x[1]),
            Item::Compare(Relation::AtLeast) => x[1].binary(Binary::AtMost, x[0]),
            Item::Compare(Relation::Equal) => x[0].equals(x[1]),
            Item::Compare(Relation::Unequal) => 1.0 - x[0].equals(x[1]),
            Item::Log10 => x[0].unary(Unary::Ln) / LN_10,
            Item::Step => graph.constant(0.0).binary(Binary::AtMost, x[0]),
            Item::If => x[0].select(x[1], x[2]),
            Item::And => x[0].select(x[1].select(1.0, 0.0), 0.0),
            Item::Or => x[0].select(1.0, x[1].select(1.0, 0.0)),
            Item::Not => x[0].select(0.0, 1.0),
            Item::Call { .. } => unreachable!("calls are expanded on reading"),
        });
        note(stack[stack.len() - 1]);
    }
    stack
}

struct Parser<'t> {
    text: &'t str,
    states: &'t [String],
    functions: &'t Functions,
    tokens: Vec<(Token, Range<usize>)>,
    next: usize,
    items: Vec<Item>,
    quotes: Vec<(usize, String)>,
}

impl Parser<'_> {
    /// Records the source text of the subexpression just parsed, which began at byte `start`.
    fn quote(&mut self, start: usize) {
        let mut letters = self.text[start..self.tokens[self.next - 1].1.end].chars();
        let kept: String = letters.by_ref().take(LONGEST_QUOTE).collect();
        let words: Vec<&str> = kept.split_whitespace().collect();
        self.quotes.push((self.items.len() - 1, words.join(" ") + letters.next().map_or("", |_| "…")));
    }

    fn peek(&self) -> &Token {
        &self.tokens[self.next].0
    }

    fn span(&self) -> Range<usize> {
        self.tokens[self.next].1.clone()
    }

    fn take(&mut self, symbol: &'static str) -> bool {
        let found = *self.peek() == Token::Symbol(symbol);
        self.next += usize::from(found);
        found
    }

    fn infix(&self) -> Option<(u8, Item)> {
        let symbol = match self.peek() {
            Token::Symbol(symbol) => symbol,
            Token::Name(word) => word.as_str(),
            _ => return None,
        };
        Some(match symbol {
            "or" => (OR, Item::Or),
            "and" => (AND, Item::And),
            "<" => (COMPARISON, Item::Compare(Relation::Less)),
            "<=" => (COMPARISON, Item::Compare(Relation::AtMost)),
            ">" => (COMPARISON, Item::Compare(Relation::Greater)),
            ">=" => (COMPARISON, Item::Compare(Relation::AtLeast)),
            "==" => (COMPARISON, Item::Compare(Relation::Equal)),
            "!=" => (COMPARISON, Item::Compare(Relation::Unequal)),
            "+" => (SUM, Item::Binary(Binary::Add)),
            "-" => (SUM, Item::Binary(Binary::Sub)),
            "*" => (PRODUCT, Item::Binary(Binary::Mul)),
            "/" => (PRODUCT, Item::Binary(Binary::Div)),
            "^" => (POWER, Item::Binary(Binary::Pow)),
            _ => return None,
        })
    }

    /// Parses by precedence climbing, taking operators that bind at least as tightly as `loosest`. `depth` is the nesting.
    fn expression(&mut self, loosest: u8, depth: usize) -> Result<(), SyntaxError> {
        if depth > MAX_NESTING {
            let message = format!("this is nested more than {MAX_NESTING} deep");
            return Err(SyntaxError::new(self.span(), message, "name some parts under [definitions]"));
        }
        let start = self.span().start;
        self.operand(depth)?;
        let mut compared = false;
        while let Some((strength, item)) = self.infix().filter(|(strength, _)| *strength >= loosest) {
            if strength == COMPARISON && std::mem::replace(&mut compared, true) {
                let help = "write `a < b and b < c`";
                return Err(SyntaxError::new(self.span(), "comparisons cannot be chained", help));
            }
            self.next += 1;
            match strength {
                POWER => self.expression(POWER, depth + usize::from(!self.opens_bracket()))?,
                _ => self.expression(strength + 1, depth)?,
            }
            self.items.push(item);
            if matches!(strength, COMPARISON | POWER) {
                self.quote(start);
            }
        }
        Ok(())
    }

    fn opens_bracket(&self) -> bool {
        *self.peek() == Token::Symbol("(")
    }

    fn operand(&mut self, depth: usize) -> Result<(), SyntaxError> {
        let (token, span) = self.tokens[self.next].clone();
        let prefix = match &token {
            Token::Symbol("-") => Some((POWER, Some(Item::Unary(Unary::Neg)))),
            Token::Symbol("+") => Some((POWER, None)),
            Token::Symbol("√") => Some((POWER, Some(Item::Unary(Unary::Sqrt)))),
            Token::Symbol("not") => Some((COMPARISON, Some(Item::Not))),
            Token::Name(word) if word == "not" => Some((COMPARISON, Some(Item::Not))),
            Token::Number(_) | Token::Name(_) | Token::Symbol("(") => None,
            _ => {
                let help = "a number, a name or an opening bracket belongs here";
                return Err(SyntaxError::new(span, "a value is missing", help));
            }
        };
        self.next += 1;
        if let Some((strength, item)) = prefix {
            self.expression(strength, depth + usize::from(!self.opens_bracket()))?;
            self.items.extend(item);
            return Ok(());
        }
        match token {
            Token::Number(value) if value.is_finite() => self.items.push(Item::Number(value)),
            Token::Number(_) => {
                return Err(SyntaxError::new(span, "this number is too large", "the largest is 1.8e308"));
            }
            Token::Name(name) if self.take("(") => self.call(&name, span, depth + 1)?,
            Token::Name(name) => self.items.push(Item::Name(name, span)),
            _ => {
                self.expression(OR, depth + 1)?;
                self.close(span)?;
            }
        }
        if let Token::Raised(power) = *self.peek() {
            self.next += 1;
            self.items.extend([Item::Number(power), Item::Binary(Binary::Pow)]);
        }
        Ok(())
    }

    fn call(&mut self, name: &str, span: Range<usize>, depth: usize) -> Result<(), SyntaxError> {
        let own = self.functions.get(name).map(|function| &function.arguments);
        let item = match (own, FUNCTIONS.iter().find(|(known, _)| *known == name)) {
            (Some(own), _) => Item::Call { name: name.into(), arguments: own.len(), span: span.clone() },
            (_, Some((_, built_in))) => built_in.clone(),
            _ => return Err(self.no_function(name, span)),
        };
        let mut count = 0;
        while count == 0 || self.take(",") {
            self.expression(OR, depth)?;
            count += 1;
        }
        self.close(span.clone())?;
        let takes_more = matches!(item, Item::Binary(Binary::Min | Binary::Max));
        if count < item.arity() || (count > item.arity() && !takes_more) {
            let form = own.map_or_else(
                || ["x", "a, b", "condition, a, b"][item.arity() - 1].into(),
                |own| own.join(", "),
            );
            let message = format!("`{name}` takes {} argument(s), not {count}", item.arity());
            return Err(SyntaxError::new(span, message, format!("write `{name}({form})`")));
        }
        self.items.extend(std::iter::repeat_n(item.clone(), count + 1 - item.arity()));
        self.quote(span.start);
        Ok(())
    }

    /// The error for a call of an unknown function. The opening bracket has just been consumed.
    fn no_function(&self, name: &str, span: Range<usize>) -> SyntaxError {
        let is_state = self.states.iter().any(|state| state == name);
        let is_of_time = is_state && matches!(self.peek(), Token::Name(first) if first == "t");
        let (message, help) = match self.tokens.get(self.next + 1).filter(|_| is_of_time) {
            Some((Token::Symbol(")"), _)) => ("a state takes no argument".into(), format!("write `{name}`")),
            Some((Token::Symbol("-" | "+"), _)) => (
                format!("this is `{name}` at another time, and there are no delays"),
                "equations see only the present; a chain of states, each relaxing to the last, can stand for a delay"
                    .into(),
            ),
            _ => {
                let mut own: Vec<&str> = self.functions.keys().map(String::as_str).collect();
                own.sort_unstable();
                let nearest = suggest(name, own.into_iter().chain(FUNCTIONS.iter().map(|(known, _)| *known)));
                let help = format!("to multiply, write `{name}*(...)`; for a function, {nearest}");
                (format!("`{name}` is not a function"), help)
            }
        };
        SyntaxError::new(span, message, help)
    }

    fn close(&mut self, opening: Range<usize>) -> Result<(), SyntaxError> {
        match self.take(")") {
            true => Ok(()),
            false if *self.peek() == Token::End => {
                Err(SyntaxError::new(opening, "this bracket is never closed", "add `)`"))
            }
            false => Err(self.unexpected()),
        }
    }

    /// The error for a token that follows a complete value.
    fn unexpected(&self) -> SyntaxError {
        let (previous, found) = (&self.text[self.tokens[self.next - 1].1.clone()], &self.text[self.span()]);
        let (message, help) = match self.peek() {
            Token::Symbol(")") => ("this bracket closes nothing", "remove it, or add `(`".into()),
            Token::Symbol(",") => ("a comma has no meaning here", "decimals take a point: 0.5".into()),
            _ if is_built_in(previous) => ("a function needs brackets", format!("write `{previous}(...)`")),
            _ => ("an operator is missing", format!("to multiply, write `{previous}*{found}`")),
        };
        SyntaxError::new(self.span(), message, help)
    }
}
