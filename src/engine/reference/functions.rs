//! The model's expressions, evaluated on dual numbers.

use crate::engine::{Field, Layout, Mode, System};
use crate::expr::{Binary, Dual, Node, Program, Var};
use crate::scenario::TIME;

/// The system's exact programs, with each variable turned into a position in one array.
pub struct Bound {
    pub flow: Program,
    pub guards: Program,
    pub conditions: Program,
    pub resets: Vec<Program>,
    pub shadows: Program,
    pub intervals: Program,
    pub longest_step: Program,
    pub divisors: Program,
}

impl Bound {
    pub fn new(system: &System) -> Self {
        let position = |var: Var| {
            system.layout.start(if var == TIME { Field::Epoch } else { Field::of(var) }) + var.index
        };
        let bind = |program: &Program| {
            let bound = |node: &Node<usize>| match *node {
                Node::Var(var) => Node::Var(Var { index: position(var), ..var }),
                other => other,
            };
            Program { nodes: program.nodes.iter().map(bound).collect(), outputs: program.outputs.clone() }
        };
        let exact = &system.exact;
        Self {
            flow: bind(&exact.flow),
            guards: bind(&exact.guards),
            conditions: bind(&exact.conditions),
            resets: exact.resets.iter().map(bind).collect(),
            shadows: bind(&exact.shadows),
            intervals: bind(&exact.intervals),
            longest_step: bind(&exact.longest_step),
            divisors: bind(&exact.divisors),
        }
    }
}

pub struct Functions<'a> {
    pub programs: &'a Bound,
    layout: &'a Layout,
    mode: Mode,
    variables: Vec<Dual>,
    scratch: Vec<Dual>,
}

impl<'a> Functions<'a> {
    pub fn new(programs: &'a Bound, layout: &'a Layout, mode: Mode, inputs: &[f64]) -> Self {
        let variables = vec![Dual::default(); layout.total_length()];
        let mut functions = Self { programs, layout, mode, variables, scratch: Vec::new() };
        functions.set(Field::Input, inputs);
        functions
    }

    pub fn set(&mut self, field: Field, values: &[f64]) {
        self.variables[self.layout.range(field)]
            .iter_mut()
            .zip(values)
            .for_each(|(variable, &value)| *variable = value.into());
    }

    /// Puts the model at a time and a state. `direction` gives the rates that derivatives are taken along.
    pub fn place(&mut self, time: Dual, state: &[f64], direction: &[f64]) {
        self.variables[self.layout.start(Field::Epoch)] = time;
        let first = self.layout.start(Field::Z);
        for (i, &value) in state[..self.layout.states].iter().enumerate() {
            self.variables[first + i] = Dual { value, rate: direction.get(i).copied().unwrap_or(0.0) };
        }
    }

    pub fn evaluate(&mut self, program: &Program) -> Vec<Dual> {
        program.evaluate(&mut self.scratch, |var| self.variables[var.index]).collect()
    }

    /// The rates of the tracked values, and of the tangent or the integrals that follow them.
    pub fn slope(&mut self, time: f64, y: &[f64], slope: &mut [f64]) {
        let (tracked, states) = (self.layout.tracked, self.layout.states);
        self.place(time.into(), y, if self.mode == Mode::Tangent { &y[tracked..] } else { &[] });
        for (i, rate) in
            self.programs.flow.evaluate(&mut self.scratch, |var| self.variables[var.index]).enumerate()
        {
            slope[i] = rate.value;
            if self.mode == Mode::Tangent && i < states {
                slope[tracked + i] = rate.rate;
            }
        }
        if self.mode == Mode::Statistics {
            (0..states).for_each(|i| slope[tracked + i] = self.in_own_units(i, y[i]));
        }
    }

    pub fn in_own_units(&self, coordinate: usize, held: f64) -> f64 {
        let signs = &self.variables[self.layout.range(Field::Sign)];
        signs.get(coordinate).map_or(held, |sign| Binary::SignedExp.apply(sign.value, held))
    }
}
