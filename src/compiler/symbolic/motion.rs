//! What an expression of the states varies with between events.

use std::collections::BTreeSet;

use super::hoist::is_fixed;
use super::phases::affine_in;
use crate::expr::{Expr, Var};
use crate::record::Field;
use crate::scenario::{TIME, state_var};

/// Values that differ by this fraction are the same but for rounding.
const ROUNDING: f64 = 1e-12;
const TRIALS: u32 = 8;

pub struct Motion {
    /// The states whose rates are not zero.
    states: BTreeSet<Var>,
}

impl Motion {
    pub fn new(rates: &[Expr]) -> Self {
        Self { states: (0..rates.len()).filter(|&i| !rates[i].is_zero()).map(state_var).collect() }
    }

    pub fn is_time(var: Var) -> bool {
        var == TIME || Field::Elapsed.contains(var)
    }

    pub fn variables(&self, expr: Expr) -> BTreeSet<Var> {
        expr.variables().into_iter().filter(|var| Self::is_time(*var) || self.states.contains(var)).collect()
    }

    pub fn moves(&self, expr: Expr) -> bool {
        !self.variables(expr).is_empty()
    }

    /// The one variable of `slope * x + intercept`, with that slope and intercept, which are fixed.
    pub fn affine<'g>(&self, expr: Expr<'g>) -> Option<(Var, [Expr<'g>; 2])> {
        let x = *self.variables(expr).first()?;
        Some((x, affine_in(expr, x)?))
    }
}

/// A value of an expression at arguments that belong to no grid.
pub fn in_general(expr: Expr, trial: u32, instead: impl Fn(Var) -> Option<f64>) -> f64 {
    let general = |var: Var| {
        let seed = var.family.bytes().map(f64::from).sum::<f64>() + 2.399 * var.index as f64;
        let wave = (seed + 1.3 * f64::from(trial) * (1.0 + var.index as f64)).sin();
        if Field::Branch.contains(var) { wave.signum() } else { 1.0 + 0.5 * wave }
    };
    expr.graph.freeze(&[expr]).values(|var| instead(var).unwrap_or_else(|| general(var)))[0]
}

/// Whether two expressions are one, however differently they were typed.
pub fn are_equal<'g>(a: Expr<'g>, b: Expr<'g>) -> bool {
    let agree = |trial: u32| {
        let [x, y] = [a, b].map(|expr| in_general(expr, trial, |_| None));
        (x - y).abs() <= ROUNDING * x.abs()
    };
    a == b || (a.value().is_none() || b.value().is_none()) && (0..TRIALS).all(agree)
}

/// `factor` and `rest` in `factor * part + rest`, if the factor is fixed and the rest lacks that part.
pub fn affine_in_part<'g>(expr: Expr<'g>, part: Expr<'g>) -> Option<[Expr<'g>; 2]> {
    let found = expr.factor_out_part(part);
    (!found.factor.is_zero() && is_fixed(found.factor) && !found.rest.parts().contains(&part))
        .then_some([found.factor, found.rest])
}
