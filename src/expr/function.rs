//! The user's own functions. A call is replaced by the body, so nothing later knows of them.

use std::collections::HashMap;
use std::ops::Range;
use std::rc::Rc;

use super::SyntaxError;
use super::parse::{Formula, Item, MAX_NESTING};

pub struct Function {
    pub arguments: Vec<String>,
    pub body: Formula,
}

pub type Functions = HashMap<String, Function>;

pub enum Unexpanded {
    Fault(SyntaxError),
    NoRoom,
}

/// An item, and the text that ends with it.
type Term = (Item, Option<Rc<str>>);

impl Formula {
    /// With no call left. Each term that is written uses up one of `room`.
    pub fn expanded(&self, functions: &Functions, room: &mut usize) -> Result<Self, Unexpanded> {
        let terms = Expander { functions, room, callers: Vec::new() }.expand(self, &HashMap::new(), None)?;
        let quotes =
            terms.iter().enumerate().filter_map(|(at, (_, quote))| Some((at, quote.as_deref()?.into())));
        Ok(Self { quotes: quotes.collect(), items: terms.into_iter().map(|(item, _)| item).collect() })
    }
}

struct Expander<'f> {
    functions: &'f Functions,
    room: &'f mut usize,
    callers: Vec<&'f str>,
}

/// The outermost call, which is all of a body that the formula's own text shows.
#[derive(Clone, Copy)]
struct Call<'c> {
    span: &'c Range<usize>,
    text: &'c str,
}

impl<'f> Expander<'f> {
    fn expand(
        &mut self,
        formula: &Formula,
        arguments: &HashMap<&str, Vec<Term>>,
        outer: Option<Call>,
    ) -> Result<Vec<Term>, Unexpanded> {
        let quotes: HashMap<usize, &str> =
            formula.quotes.iter().map(|(at, text)| (*at, text.as_str())).collect();
        // Where the terms of each value that is not yet used begin.
        let (mut terms, mut starts): (Vec<Term>, Vec<usize>) = Default::default();
        for (position, item) in formula.items.iter().enumerate() {
            let operands = starts.split_off(starts.len() - item.arity());
            starts.push(operands.first().copied().unwrap_or(terms.len()));
            let quote = quotes.get(&position).copied();
            let written = match (item, outer) {
                (Item::Call { name, span, .. }, _) => {
                    let mut values: Vec<_> =
                        operands.iter().rev().map(|&start| terms.split_off(start)).collect();
                    values.reverse();
                    self.call(name, values, outer.unwrap_or(Call { span, text: quote.unwrap_or(name) }))?
                }
                (Item::Name(name, _), _) if arguments.contains_key(name.as_str()) => {
                    arguments[name.as_str()].clone()
                }
                (Item::Name(name, _), Some(call)) => {
                    vec![(Item::Name(name.clone(), call.span.clone()), None)]
                }
                (_, Some(call)) => {
                    vec![(item.clone(), quote.map(|own| format!("{own} in {}", call.text).into()))]
                }
                (_, None) => vec![(item.clone(), quote.map(Rc::from))],
            };
            if !matches!(item, Item::Call { .. }) {
                *self.room = self.room.checked_sub(written.len()).ok_or(Unexpanded::NoRoom)?;
            }
            terms.extend(written);
        }
        Ok(terms)
    }

    fn call(&mut self, name: &str, values: Vec<Vec<Term>>, call: Call) -> Result<Vec<Term>, Unexpanded> {
        let (name, function) = self.functions.get_key_value(name).expect("the parser has found it");
        let fault =
            |message, help: &str| Unexpanded::Fault(SyntaxError::new(call.span.clone(), message, help));
        if self.callers.contains(&name.as_str()) {
            let message = format!("`{name}` calls itself: {} → {name}", self.callers.join(" → "));
            return Err(fault(message, "a function cannot be recursive"));
        } else if self.callers.len() == MAX_NESTING {
            let message = format!("these calls are nested more than {MAX_NESTING} deep");
            return Err(fault(message, ""));
        }
        self.callers.push(name);
        let arguments = function.arguments.iter().map(String::as_str).zip(values).collect();
        let terms = self.expand(&function.body, &arguments, Some(call));
        self.callers.pop();
        terms
    }
}
