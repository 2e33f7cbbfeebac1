//! Imitates XPPAUT's division, which replaces a zero divisor by a tiny number. A model that starts at 0/0 relies on that.

use std::collections::BTreeSet;

use super::formula::{Formula, Item};
use super::names::Names;
use super::statements::Role;
use crate::expr::MAX_NESTING;
use crate::scenario::read::MAX_TERMS;

/// An offset too small to change any ordinary divisor but zero. A test for zero would not work: it would become a switch,
/// whose mode is locked between events and so cannot hold at a single instant.
const TINY: f64 = 1e-30;

/// Adds [`TINY`] to each divisor that is zero at the initial state. A divisor that passes through zero later is hardly
/// ever evaluated exactly there.
///
/// `values` holds the initial values of the states and parameters, and `order` lists the symbols in dependency order.
pub fn guard_divisions(formulas: &mut [Formula], values: Vec<Option<f64>>, order: &[usize], names: &Names) {
    let mut start = Start { formulas, values, zero_divisions: BTreeSet::new(), terms_left: MAX_TERMS };
    for &symbol in order.iter().filter(|&&symbol| matches!(names[symbol].role, Role::Derived | Role::Fixed)) {
        start.values[symbol] = start.evaluate(symbol, &[], 0);
    }
    for &state in &names.states {
        start.evaluate(state, &[], 0);
    }
    for (symbol, place) in start.zero_divisions.into_iter().rev() {
        formulas[symbol].0.splice(place..place, [Item::Number(TINY), Item::Infix("+")]);
    }
}

/// The model at its initial state.
struct Start<'f> {
    formulas: &'f [Formula],
    values: Vec<Option<f64>>,
    /// The divisions by zero found so far, each as a symbol and the index of the `/` in that symbol's formula.
    zero_divisions: BTreeSet<(usize, usize)>,
    terms_left: usize,
}

impl Start<'_> {
    /// Evaluates a symbol's formula where possible, and records its divisions by zero. `depth` counts the enclosing calls.
    fn evaluate(&mut self, symbol: usize, arguments: &[Option<f64>], depth: usize) -> Option<f64> {
        let items = &self.formulas[symbol].0;
        self.terms_left = self.terms_left.checked_sub(items.len())?;
        // A formula with an `if` most likely guards its own divisions.
        if depth > MAX_NESTING || items.contains(&Item::Apply("if", 3)) {
            return None;
        }
        let mut stack: Vec<Option<f64>> = Vec::new();
        for (place, &item) in items.iter().enumerate() {
            let mut operands = stack.split_off(stack.len() - item.arity());
            if let (Item::Infix("/"), [_, divisor @ Some(0.0)]) = (item, &mut operands[..]) {
                self.zero_divisions.insert((symbol, place));
                *divisor = Some(TINY);
            }
            stack.push(match item {
                Item::Time => Some(0.0),
                Item::Argument(position) => arguments[position],
                Item::Call(function, _) => self.evaluate(function, &operands, depth + 1),
                _ => operands
                    .into_iter()
                    .collect::<Option<Vec<f64>>>()
                    .and_then(|x| item.value(&x, &self.values)),
            });
        }
        stack.pop()?
    }
}
