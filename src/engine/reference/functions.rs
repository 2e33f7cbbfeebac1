//! The model's expressions, evaluated on dual numbers.

use crate::compiler::System;
use crate::expr::{Binary, Dual, Node, Program, Rounded, Routine, Var};
use crate::record::{Field, Layout, Mode};
use crate::scenario::TIME;

/// The system's exact programs, with each variable resolved to an index into `Functions::variables`.
pub struct Bound {
    pub flow: Program,
    pub stage_flow: Program,
    pub outputs: Program,
    pub guards: Program,
    pub conditions: Program,
    pub resets: Vec<Program>,
    pub releases: Vec<Routine>,
    pub meet: Routine,
    pub settle: Routine,
    pub positions: Program,
    pub narrow_terms: Program,
    pub coarseness: Program,
    pub auxiliaries: Program,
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
        let bind_routine =
            |routine: &Routine| Routine { program: bind(&routine.program), targets: routine.targets.clone() };
        let exact = &system.exact;
        Self {
            flow: bind(&exact.flow),
            stage_flow: bind(&exact.stage_flow),
            outputs: bind(&exact.locked_outputs),
            guards: bind(&exact.guards),
            conditions: bind(&exact.conditions),
            resets: exact.resets.iter().map(bind).collect(),
            releases: exact.releases.iter().map(bind_routine).collect(),
            meet: bind_routine(&exact.meet),
            settle: bind_routine(&exact.settle),
            positions: bind(&exact.positions),
            narrow_terms: bind(&exact.narrow_terms),
            coarseness: bind(&exact.coarseness),
            auxiliaries: bind(&exact.auxiliaries),
            intervals: bind(&exact.intervals),
            longest_step: bind(&exact.longest_step),
            divisors: bind(&exact.divisors),
        }
    }
}

/// An evaluator of the bound programs, which holds the current value of every field as a dual number.
pub struct Functions<'a> {
    pub programs: &'a Bound,
    pub layout: &'a Layout,
    pub mode: Mode,
    variables: Vec<Dual>,
    scratch: Vec<Dual>,
}

impl<'a> Functions<'a> {
    pub fn new(programs: &'a Bound, layout: &'a Layout, mode: Mode) -> Self {
        let variables = vec![Dual::default(); layout.total_length()];
        Self { programs, layout, mode, variables, scratch: Vec::new() }
    }

    /// Loads all recorded fields from a trajectory's record, with zero derivatives.
    pub fn load(&mut self, record: &[f64]) {
        for (variable, &value) in self.variables.iter_mut().zip(record) {
            *variable = value.into();
        }
    }

    pub fn get(&self, var: Var) -> Dual {
        self.variables[self.layout.offset(var)]
    }

    pub fn assign(&mut self, var: Var, value: Dual) {
        self.variables[self.layout.offset(var)] = value;
    }

    pub fn set(&mut self, field: Field, values: &[f64]) {
        self.variables[self.layout.range(field)]
            .iter_mut()
            .zip(values)
            .for_each(|(variable, &value)| *variable = value.into());
    }

    /// Sets the time and the state for later evaluations. Derivatives are taken along `direction`, which is padded with zeros.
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

    /// Evaluates the right-hand side of the whole integrated vector: the states, the auxiliary states, and the tangent or
    /// the integrals.
    pub fn slope(&mut self, flow: &Program, time: f64, y: &[f64], slope: &mut [f64]) {
        let (tracked, states) = (self.layout.tracked, self.layout.states);
        self.place(time.into(), y, if self.mode == Mode::Tangent { &y[tracked..] } else { &[] });
        for (i, rate) in flow.evaluate(&mut self.scratch, |var| self.variables[var.index]).enumerate() {
            slope[i] = rate.value;
            if self.mode == Mode::Tangent && i < states {
                slope[tracked + i] = rate.rate;
            }
        }
        if self.mode == Mode::Statistics {
            (0..states).for_each(|i| slope[tracked + i] = self.state_from_coordinate(i, y[i]));
            if self.layout.measured_outputs() > 0 {
                self.follow_outputs(time, y, slope);
            }
        }
    }

    /// Fills the last three blocks of `slope`: the outputs, their time derivatives, and the magnitudes of their terms.
    fn follow_outputs(&mut self, time: f64, y: &[f64], slope: &mut [f64]) {
        let (count, first) = (self.layout.outputs, self.layout.tracked + self.layout.states);
        let finite = |value: f64| if value.is_finite() { value } else { 0.0 };
        self.place(Dual { value: time, rate: 1.0 }, y, slope);
        let rounded = self.programs.outputs.values(|var| Rounded::from(self.variables[var.index].value));
        for (k, output) in self.evaluate(&self.programs.outputs).into_iter().enumerate() {
            slope[first + k] = output.value;
            slope[first + count + k] = finite(output.rate);
            slope[first + 2 * count + k] = finite(output.value.abs() + rounded[k].error / f64::EPSILON);
        }
    }

    /// An estimate of the rounding error in the rate of each state and auxiliary state.
    pub fn rounding_of_rates(&mut self, time: f64, y: &[f64]) -> Vec<f64> {
        self.place(time.into(), y, &[]);
        let rates = self.programs.flow.values(|var| Rounded::from(self.variables[var.index].value));
        rates.iter().map(|rate| if rate.error.is_finite() { rate.error } else { 0.0 }).collect()
    }

    /// Converts the value `held` of a coordinate to its state, by undoing any logarithm.
    pub fn state_from_coordinate(&self, coordinate: usize, held: f64) -> f64 {
        let signs = &self.variables[self.layout.range(Field::Sign)];
        signs.get(coordinate).map_or(held, |sign| Binary::SignedExp.apply(sign.value, held))
    }
}
