//! User-defined functions. Each call is inlined, so later passes never see one.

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

/// Why inlining failed: a faulty call, or a result that exceeds the size limit.
pub enum Unexpanded {
    Fault(SyntaxError),
    NoRoom,
}

/// A postfix item, and the source text of the subexpression that it completes, if that is recorded.
type Term = (Item, Option<Rc<str>>);

impl Formula {
    /// Inlines every call. `room` is the number of items that may still be written, and is reduced by those that are.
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

/// The outermost call being inlined. Errors inside a body point here, since the body is not in the formula's own text.
#[derive(Clone, Copy)]
struct Call<'c> {
    span: &'c Range<usize>,
    text: &'c str,
}

impl<'f> Expander<'f> {
    /// Copies a formula's items, with `arguments` substituted for their names and calls inlined recursively.
    fn expand(
        &mut self,
        formula: &Formula,
        arguments: &HashMap<&str, Vec<Term>>,
        outer: Option<Call>,
    ) -> Result<Vec<Term>, Unexpanded> {
        let quotes: HashMap<usize, &str> =
            formula.quotes.iter().map(|(at, text)| (*at, text.as_str())).collect();
        // `starts` mirrors the evaluation stack: for each pending operand, the index in `terms` at which it begins.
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
