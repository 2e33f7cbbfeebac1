//! XPPAUT divides by a tiny number in place of zero. A model that starts at 0/0 relies on that.

use super::formula::{Formula, Item};
use super::lines::Line;
use super::parse::Reader;
use super::statements::Role;
use crate::error::Result;

/// What XPPAUT divides by in place of zero.
const TINY: f64 = 2.23e-15;

/// Writes XPPAUT's rule into each division whose divisor is zero at the start. Elsewhere it would only
/// add switches: a divisor that passes through zero later is hardly ever evaluated there.
///
/// `values` has those of the states and parameters, and `order` is that of the symbols' dependence.
pub fn guard_divisions(
    formulas: &mut [Formula],
    mut values: Vec<Option<f64>>,
    order: &[usize],
    reader: &mut Reader,
) -> Result<()> {
    let (states, others): (Vec<usize>, Vec<usize>) =
        order.iter().partition(|&&symbol| reader.names[symbol].state.is_some());
    for symbol in others.into_iter().chain(states) {
        let (line, role) = (reader.names[symbol].line, reader.names[symbol].role);
        // A formula with an `if` has most likely seen to its own zeros.
        if !formulas[symbol].0.contains(&Item::Apply("if", 3)) {
            let value;
            (formulas[symbol], value) = guarded(line, &formulas[symbol], &values, reader)?;
            if matches!(role, Role::Derived | Role::Fixed) {
                values[symbol] = value;
            }
        }
    }
    Ok(())
}

/// The formula with its guards, and its value at the start if that is known.
fn guarded(
    line: &Line,
    formula: &Formula,
    values: &[Option<f64>],
    reader: &mut Reader,
) -> Result<(Formula, Option<f64>)> {
    let mut items = Vec::new();
    // For each value that is not yet used, where its items begin.
    let mut stack: Vec<(usize, Option<f64>)> = Vec::new();
    for &item in &formula.0 {
        let mut operands = stack.split_off(stack.len() - item.arity());
        if let (Item::Infix("/"), [_, (start, divisor @ Some(0.0))]) = (item, &mut operands[..]) {
            let end = items.len();
            reader.spend(line, end - *start)?;
            items.extend([Item::Number(0.0), Item::Infix("=="), Item::Number(TINY)]);
            items.extend_from_within(*start..end);
            items.push(Item::Apply("if", 3));
            *divisor = Some(TINY);
        }
        let known: Option<Vec<f64>> = operands.iter().map(|(_, value)| *value).collect();
        let value = if item == Item::Time { Some(0.0) } else { known.and_then(|x| item.value(&x, values)) };
        stack.push((operands.first().map_or(items.len(), |(start, _)| *start), value));
        items.push(item);
    }
    Ok((Formula(items), stack.pop().and_then(|(_, value)| value)))
}
