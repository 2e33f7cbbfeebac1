//! Builds a routine by symbolic execution: each variable maps to its value after the assignments made so far.

use std::collections::BTreeMap;

use crate::expr::{Binary, Expr, Graph, Operand, Var};
use crate::record::{Doubt, Field};

pub struct Assignments<'g> {
    pub graph: &'g Graph,
    values: BTreeMap<Var, Expr<'g>>,
}

impl<'g> Assignments<'g> {
    pub fn new(graph: &'g Graph) -> Self {
        Self { graph, values: BTreeMap::new() }
    }

    pub fn get(&self, var: impl Into<Var>) -> Expr<'g> {
        let var = var.into();
        self.values.get(&var).copied().unwrap_or_else(|| self.graph.var(var))
    }

    pub fn get_all(&self, field: Field, count: usize) -> Vec<Expr<'g>> {
        (0..count).map(|i| self.get(field.var(i))).collect()
    }

    pub fn set(&mut self, var: impl Into<Var>, value: impl Operand<'g>) {
        self.values.insert(var.into(), value.within(self.graph));
    }

    pub fn set_if(&mut self, test: Expr<'g>, var: impl Into<Var> + Copy, value: impl Operand<'g>) {
        self.set(var, test.select(value, self.get(var)));
    }

    /// Assigns consecutive elements of a field, starting at index `first`.
    pub fn set_from(&mut self, field: Field, first: usize, values: impl IntoIterator<Item = Expr<'g>>) {
        for (i, value) in values.into_iter().enumerate() {
            self.set(field.var(first + i), value);
        }
    }

    pub fn raise_if(&mut self, test: Expr<'g>, doubt: Doubt) {
        self.set_if(test, Field::Doubts, self.get(Field::Doubts).binary(Binary::Union, doubt.code()));
    }

    /// Rewrites `roots` so that they read each variable's current value, after the assignments made so far.
    pub fn present_all(&self, roots: &[Expr<'g>]) -> Vec<Expr<'g>> {
        self.graph.substitute(roots, |var| self.values.get(&var).copied())
    }

    pub fn present(&self, expr: Expr<'g>) -> Expr<'g> {
        self.present_all(&[expr])[0]
    }

    /// The variables that change, and their new values.
    pub fn finish(self) -> (Vec<Var>, Vec<Expr<'g>>) {
        self.values.into_iter().filter(|&(var, value)| value != self.graph.var(var)).unzip()
    }
}
