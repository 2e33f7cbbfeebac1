//! A model built into a graph, with every parameter that is not swept folded to its value.

use std::collections::HashMap;
use std::f64::consts::PI;

use super::{Model, Pulse, Trigger};
use crate::error::{Result, refuse};
use crate::expr::{Expr, Formula, Graph, Relation, Var};

/// The variable family of the swept values, which are indexed in the order of the grid's columns.
pub const SWEPT: &str = "swept";
pub const TIME: Var = Var { family: "t", index: 0 };

/// The graph variable of the state at this position in the file.
pub fn state_var(index: usize) -> Var {
    Var { family: "x", index }
}

/// A model's formulas as expressions in one graph.
#[derive(Clone)]
pub struct Equations<'g> {
    pub parameters: Vec<Expr<'g>>,
    pub initial: Vec<Expr<'g>>,
    pub rates: Vec<Expr<'g>>,
    pub outputs: Vec<Expr<'g>>,
    pub pulses: Vec<PulseTerms<'g>>,
    /// The source text of each comparison, call and power, by which switches are named in messages.
    pub quotes: HashMap<Expr<'g>, String>,
}

#[derive(Clone)]
pub struct PulseTerms<'g> {
    pub timing: Timing<'g>,
    pub condition: Expr<'g>,
    /// Every state's value after the pulse.
    pub after: Vec<Expr<'g>>,
    pub stop: bool,
    pub cascade: Option<bool>,
}

#[derive(Clone)]
pub enum Timing<'g> {
    Crossing(Guard<'g>),
    /// Fires when this condition turns true.
    Condition(Expr<'g>),
    Every {
        period: Expr<'g>,
        offset: Expr<'g>,
    },
    At(Vec<Expr<'g>>),
}

/// A threshold crossing, which fires when `above` rises past `below`.
#[derive(Clone, Copy)]
pub struct Guard<'g> {
    pub above: Expr<'g>,
    pub below: Expr<'g>,
    pub strict: bool,
    pub both_ways: bool,
    /// The state whose local maxima this guard detects, if it comes from a [`Trigger::Peak`].
    pub peak_of: Option<usize>,
}

impl<'g> Guard<'g> {
    pub fn rising(above: Expr<'g>, below: Expr<'g>) -> Self {
        Self { above, below, strict: false, both_ways: false, peak_of: None }
    }

    pub fn comparison(self) -> Expr<'g> {
        match (self.both_ways, self.strict) {
            (true, _) => self.above.equals(self.below),
            (_, true) => self.above.greater(self.below),
            _ => self.above.at_least(self.below),
        }
    }
}

impl Model {
    /// Builds the model in `graph`. The parameters and initial values named in `swept` become variables.
    pub fn equations<'g>(&self, graph: &'g Graph, swept: &[&str]) -> Result<Equations<'g>> {
        let swept_as = |name: &str| {
            let index = swept.iter().position(|known| *known == name)?;
            Some(graph.var(Var { family: SWEPT, index }))
        };
        let mut values =
            HashMap::from([("pi", graph.constant(PI)), ("π", graph.constant(PI)), ("t", graph.var(TIME))]);
        values.extend(self.state_names().enumerate().map(|(i, name)| (name, graph.var(state_var(i)))));
        for named in self.in_dependency_order().expect("circles are refused on reading") {
            let value =
                swept_as(&named.name).unwrap_or_else(|| named.formula.build(graph, &|name| values[name]));
            values.insert(&named.name, value);
        }
        let terms = Terms { graph, values };
        let rates: Vec<Expr> = self.states.iter().map(|state| terms.build(&state.rate)).collect();
        let initial =
            self.states.iter().map(|state| swept_as(&state.name).unwrap_or(terms.build(&state.initial)));
        let equations = Equations {
            parameters: self.parameter_names().map(|name| terms.values[name]).collect(),
            initial: initial.collect(),
            pulses: self.pulses.iter().map(|pulse| terms.pulse(pulse, &rates)).collect::<Result<_>>()?,
            rates,
            outputs: self.output_names().map(|name| terms.values[name]).collect(),
            quotes: terms.quotes(self),
        };
        let names = self.parameter_names().chain(self.state_names());
        for (name, value) in names.zip(equations.parameters.iter().chain(&equations.initial)) {
            if let Some(value) = value.value().filter(|value| !value.is_finite()) {
                refuse!("`{name}` comes to {value}; it must be a finite number");
            }
        }
        Ok(equations)
    }
}

struct Terms<'g, 'm> {
    graph: &'g Graph,
    values: HashMap<&'m str, Expr<'g>>,
}

impl<'g> Terms<'g, '_> {
    fn build(&self, formula: &Formula) -> Expr<'g> {
        formula.build(self.graph, &|name| self.values[name])
    }

    fn quotes(&self, model: &Model) -> HashMap<Expr<'g>, String> {
        let triggers = model.pulses.iter().filter_map(|pulse| match &pulse.trigger {
            Trigger::When(condition) => Some(condition),
            _ => None,
        });
        let definitions = model.definitions.iter().map(|named| &named.formula);
        let mut quotes = HashMap::new();
        for formula in definitions.chain(model.states.iter().map(|state| &state.rate)).chain(triggers) {
            for (expr, text) in formula.quotes(self.graph, &|name| self.values[name]) {
                quotes.entry(expr).or_insert_with(|| text.to_owned());
            }
        }
        quotes
    }

    fn pulse(&self, pulse: &Pulse, rates: &[Expr<'g>]) -> Result<PulseTerms<'g>> {
        let mut after: Vec<Expr> = (0..rates.len()).map(|i| self.graph.var(state_var(i))).collect();
        for (position, formula) in &pulse.set {
            after[*position] = self.build(formula);
        }
        let condition = pulse.condition.as_ref().map_or(self.graph.constant(1.0), |test| self.build(test));
        Ok(PulseTerms {
            timing: self.timing(pulse, rates)?,
            condition,
            after,
            stop: pulse.stop,
            cascade: pulse.cascade,
        })
    }

    fn timing(&self, pulse: &Pulse, rates: &[Expr<'g>]) -> Result<Timing<'g>> {
        let checked = |formula: &Formula, rule: &str, holds: fn(f64) -> bool| {
            let time = self.build(formula);
            match time.value() {
                Some(value) if !(value.is_finite() && holds(value)) => {
                    refuse!("pulse {}: {rule}, but it comes to {value}", pulse.name)
                }
                _ => Ok(time),
            }
        };
        Ok(match &pulse.trigger {
            Trigger::When(condition) if matches!(condition.relation(), None | Some(Relation::Unequal)) => {
                Timing::Condition(self.build(condition))
            }
            Trigger::When(condition) => {
                use Relation::{AtMost, Equal, Greater, Less};
                let [left, right] = condition.build_sides(self.graph, &|name| self.values[name]);
                let relation = condition.relation();
                let (above, below) =
                    if matches!(relation, Some(Less | AtMost)) { (right, left) } else { (left, right) };
                let strict = matches!(relation, Some(Less | Greater));
                Timing::Crossing(Guard {
                    above,
                    below,
                    strict,
                    both_ways: relation == Some(Equal),
                    peak_of: None,
                })
            }
            Trigger::Peak(state) => Timing::Crossing(Guard {
                peak_of: Some(*state),
                ..Guard::rising(self.graph.constant(0.0), rates[*state])
            }),
            Trigger::Every { period, offset } => Timing::Every {
                period: checked(period, "`every` must be above zero", |period| period > 0.0)?,
                offset: checked(offset, "`offset` must be finite", |_| true)?,
            },
            Trigger::At(times) => {
                let time =
                    |formula| checked(formula, "a time in `at` must be zero or more", |time| time >= 0.0);
                Timing::At(times.iter().map(time).collect::<Result<_>>()?)
            }
        })
    }
}
