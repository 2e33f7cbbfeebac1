//! One rule, written as statements. Running them builds an expression for each variable that they assign.

use std::collections::{BTreeMap, BTreeSet};

use crate::compiler::System;
use crate::engine::StageId;
use crate::expr::{Expr, Graph, Operand, Routine, Var};
use crate::record::Field;

type Values<'g> = BTreeMap<Var, Expr<'g>>;

pub struct Rule<'g> {
    pub graph: &'g Graph,
    pub system: &'g System,
    /// What the statements so far have assigned.
    values: Values<'g>,
    /// The conditions of the enclosing branches.
    path: Expr<'g>,
    /// Each `go_to` so far: when it is reached, and the values then.
    departures: Vec<(Expr<'g>, Values<'g>)>,
    has_left: bool,
}

impl<'g> Rule<'g> {
    /// Every way through the statements must end in a `go_to`.
    pub fn write(graph: &'g Graph, system: &'g System, statements: impl FnOnce(&mut Self)) -> Routine {
        let (values, path) = (Values::new(), graph.constant(1.0));
        let mut rule = Self { graph, system, values, path, departures: Vec::new(), has_left: false };
        statements(&mut rule);
        assert!(rule.has_left, "a rule must say where its point goes next");
        let mut departures = rule.departures.into_iter().rev();
        let (_, last) = departures.next().expect("it has left");
        let values = departures.fold(last, |later, (test, values)| merge(test, &values, &later));
        let (targets, outputs): (Vec<Var>, Vec<Expr>) =
            values.into_iter().filter(|&(var, value)| value != graph.var(var)).unzip();
        Routine { program: graph.freeze(&outputs), targets }
    }

    pub fn get(&self, var: impl Into<Var>) -> Expr<'g> {
        let var = var.into();
        self.values.get(&var).copied().unwrap_or_else(|| self.graph.var(var))
    }

    pub fn get_all(&self, vars: &[Var]) -> Vec<Expr<'g>> {
        vars.iter().map(|&var| self.get(var)).collect()
    }

    pub fn set(&mut self, var: impl Into<Var>, value: impl Operand<'g>) {
        self.values.insert(var.into(), value.within(self.graph));
    }

    pub fn set_all(&mut self, vars: &[Var], values: impl IntoIterator<Item = Expr<'g>>) {
        for (&var, value) in vars.iter().zip(values) {
            self.set(var, value);
        }
    }

    pub fn clear(&mut self, vars: &[Var]) {
        for &var in vars {
            self.set(var, 0.0);
        }
    }

    pub fn copy(&mut self, to: &[Var], from: &[Var]) {
        self.set_all(to, self.get_all(from));
    }

    pub fn add(&mut self, var: impl Into<Var> + Copy, term: impl Operand<'g>) {
        self.set(var, self.get(var) + term);
    }

    pub fn number(&self, value: f64) -> Expr<'g> {
        self.graph.constant(value)
    }

    pub fn truth(&self, value: bool) -> Expr<'g> {
        self.number(value.into())
    }

    /// The entry of a list at a position that is known only on the device.
    pub fn pick(&self, position: Expr<'g>, list: impl IntoIterator<Item = impl Operand<'g>>) -> Expr<'g> {
        let entries = list.into_iter().map(|entry| entry.within(self.graph)).enumerate();
        let chosen =
            entries.reduce(|(_, earlier), (k, entry)| (k, position.equals(k as f64).select(entry, earlier)));
        chosen.map_or(self.number(0.0), |(_, entry)| entry)
    }

    /// An `if`. A branch that ends in a `go_to` is an early return.
    pub fn when(&mut self, test: Expr<'g>, branch: impl FnOnce(&mut Self)) {
        if test.is_zero() {
            return;
        }
        let (outside, path) = (self.values.clone(), self.path);
        self.path = path.and(test);
        branch(self);
        self.path = path;
        self.values =
            if std::mem::take(&mut self.has_left) { outside } else { merge(test, &self.values, &outside) };
    }

    pub fn go_to(&mut self, stage: impl Into<StageId>) {
        self.go_to_chosen(self.number(stage.into().0 as f64));
    }

    pub fn go_to_if(&mut self, test: Expr<'g>, stage: impl Into<StageId>) {
        self.when(test, |rule| rule.go_to(stage));
    }

    /// Goes to the stage whose number an expression gives.
    pub fn go_to_chosen(&mut self, stage: Expr<'g>) {
        self.set(Field::Route, stage);
        self.departures.push((self.path, self.values.clone()));
        self.has_left = true;
    }
}

fn merge<'g>(test: Expr<'g>, yes: &Values<'g>, no: &Values<'g>) -> Values<'g> {
    let value =
        |values: &Values<'g>, var: Var| values.get(&var).copied().unwrap_or_else(|| test.graph.var(var));
    let vars: BTreeSet<Var> = yes.keys().chain(no.keys()).copied().collect();
    vars.into_iter().map(|var| (var, test.select(value(yes, var), value(no, var)))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::compiler::Needs;
    use crate::scenario::Scenario;

    #[test]
    fn branches_and_early_returns_mean_what_they_do_in_plain_code() {
        let system = System::new(&Scenario::bundled("lorenz").unwrap().model, &[], Needs::default()).unwrap();
        let (graph, [x, y]) = (Graph::default(), [0, 1].map(|index| Field::Memory.var(index)));
        let routine = Rule::write(&graph, &system, |rule| {
            rule.when(rule.get(x).greater(0.0), |rule| {
                rule.add(y, 10.0);
                rule.go_to_if(rule.get(x).greater(1.0), StageId(1));
                rule.add(y, 100.0);
            });
            rule.go_to_if(rule.get(y).greater(50.0), StageId(2));
            rule.set(y, -1.0);
            rule.go_to(StageId(3));
        });
        assert_eq!(routine.targets, [y, Field::Route.var(0)]);
        for (x, expected) in [(2.0, [15.0, 1.0]), (0.5, [115.0, 2.0]), (-1.0, [-1.0, 3.0])] {
            assert_eq!(routine.program.values(|var| [x, 5.0][var.index]), expected);
        }
    }
}
