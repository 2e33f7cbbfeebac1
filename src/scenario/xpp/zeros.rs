//! XPPAUT divides by a tiny number in place of zero. A model that starts at 0/0 relies on that.

use std::collections::BTreeSet;

use super::formula::{Formula, Item};
use super::names::Names;
use super::statements::Role;
use crate::expr::MAX_NESTING;
use crate::scenario::read::MAX_TERMS;

/// Too small to change any divisor but zero. A test for zero would be a switch, which holds at no instant.
const TINY: f64 = 1e-30;

/// Adds [`TINY`] to each divisor that is zero at the start. One that passes through zero later is hardly
/// ever evaluated there.
///
/// `values` has those of the states and parameters, and `order` is that of the symbols' dependence.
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
    /// Each by its symbol, and its place in that one's formula.
    zero_divisions: BTreeSet<(usize, usize)>,
    terms_left: usize,
}

impl Start<'_> {
    /// The value of a symbol's formula, if that is known, inside `depth` calls.
    fn evaluate(&mut self, symbol: usize, arguments: &[Option<f64>], depth: usize) -> Option<f64> {
        let items = &self.formulas[symbol].0;
        self.terms_left = self.terms_left.checked_sub(items.len())?;
        // A formula with an `if` has most likely seen to its own zeros.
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
