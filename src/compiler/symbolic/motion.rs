//! Which variables an expression varies with between events, and numerical tests of whether expressions are equal.

use std::collections::BTreeSet;

use super::hoist::is_fixed;
use super::phases::affine_in;
use crate::expr::{Expr, Var};
use crate::record::Field;
use crate::scenario::{TIME, state_var};

/// The relative tolerance within which two values count as equal.
const ROUNDING: f64 = 1e-12;
const TRIALS: u32 = 8;

/// The *moving* variables of a model: time, and the states that change between events.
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

    /// The moving variables on which an expression depends.
    pub fn variables(&self, expr: Expr) -> BTreeSet<Var> {
        expr.variables().into_iter().filter(|var| Self::is_time(*var) || self.states.contains(var)).collect()
    }

    pub fn moves(&self, expr: Expr) -> bool {
        !self.variables(expr).is_empty()
    }

    /// Returns x and the coefficients, if an expression is `slope * x + intercept` with x moving and both coefficients fixed.
    pub fn affine<'g>(&self, expr: Expr<'g>) -> Option<(Var, [Expr<'g>; 2])> {
        let x = *self.variables(expr).first()?;
        Some((x, affine_in(expr, x)?))
    }
}

/// Evaluates an expression at a generic point, chosen by `trial`, where a coincidence is unlikely. Variables lie between
/// 0.5 and 1.5 and branches are ±1, except where `instead` supplies a value.
pub fn in_general(expr: Expr, trial: u32, instead: impl Fn(Var) -> Option<f64>) -> f64 {
    let general = |var: Var| {
        let seed = var.family.bytes().map(f64::from).sum::<f64>() + 2.399 * var.index as f64;
        let wave = (seed + 1.3 * f64::from(trial) * (1.0 + var.index as f64)).sin();
        if Field::Branch.contains(var) { wave.signum() } else { 1.0 + 0.5 * wave }
    };
    expr.graph.freeze(&[expr]).values(|var| instead(var).unwrap_or_else(|| general(var)))[0]
}

/// Whether two expressions are the same function, tested by comparing their values at several generic points.
pub fn are_equal<'g>(a: Expr<'g>, b: Expr<'g>) -> bool {
    let agree = |trial: u32| {
        let [x, y] = [a, b].map(|expr| in_general(expr, trial, |_| None));
        (x - y).abs() <= ROUNDING * x.abs()
    };
    a == b || (a.value().is_none() || b.value().is_none()) && (0..TRIALS).all(agree)
}

/// Writes an expression as `factor * part + rest`, if the factor is fixed and nonzero and the rest does not contain `part`.
pub fn affine_in_part<'g>(expr: Expr<'g>, part: Expr<'g>) -> Option<[Expr<'g>; 2]> {
    let found = expr.factor_out_part(part);
    (!found.factor.is_zero() && is_fixed(found.factor) && !found.rest.parts().contains(&part))
        .then_some([found.factor, found.rest])
}
