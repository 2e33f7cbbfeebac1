//! Records a program: its variables, its statements, and the places at which it is suspended.

use std::cell::{Cell, RefCell};

use rustc_hash::FxHashMap;

use super::blocks::{Action, Block, BlockId, End, VARIABLE};
use super::bundle::Bundle;
use crate::engine::{CARD_BUDGET, Exit, HostFunction, Method, SEGMENT, SUCCESSOR};
use crate::expr::{Argument, Expr, Flag, Graph, Node, Real, Truth, Value, Var};
use crate::record::Field;

/// The builder that records a program as a control-flow graph of basic blocks.
pub struct Code<'g> {
    pub graph: &'g Graph,
    pub(super) blocks: RefCell<Vec<Block<'g>>>,
    current: Cell<BlockId>,
    /// For each variable that has been read in the current block, the temporary that holds its present value.
    copies: RefCell<FxHashMap<Var, Expr<'g>>>,
    pub(super) variables: Cell<usize>,
    /// The length of the leading part of `Memory`, which has fixed places. The program's variables are allocated after it.
    pub(super) reserved: Cell<usize>,
    pub(super) on_stall: Cell<Option<BlockId>>,
    /// The variables whose initial values the host supplies for each point.
    pub(super) entry: RefCell<Vec<Var>>,
    /// The variables that a point takes along when it leaves for a later pass.
    pub(super) carried: RefCell<Vec<Var>>,
    /// The variables that make up a finished point's row of results.
    pub(super) row: RefCell<Vec<Var>>,
}

/// A mutable variable of the program. Every other value is immutable: `get` returns a snapshot that a later `set` leaves alone.
#[derive(Clone, Copy)]
pub struct Variable<'g, T> {
    code: &'g Code<'g>,
    cells: T,
}

impl<'g, T: Bundle<'g>> Variable<'g, T> {
    pub fn get(&self) -> T {
        self.cells.map(&mut |cell| self.code.get(var_of(cell)).0)
    }

    pub fn set(&self, value: T) {
        let (cells, parts) = (self.vars(), value.parts());
        assert_eq!(cells.len(), parts.len(), "a variable keeps its shape");
        cells.into_iter().zip(parts).for_each(|(cell, part)| self.code.set(cell, Real(part)));
    }

    fn vars(&self) -> Vec<Var> {
        self.cells.parts().into_iter().map(var_of).collect()
    }
}

impl<'g> Variable<'g, Real<'g>> {
    pub fn add(&self, term: impl Argument<Real<'g>>) {
        self.set(self.get() + term);
    }
}

fn var_of(cell: Expr) -> Var {
    let Node::Var(var) = cell.node() else { unreachable!("a cell is a variable") };
    var
}

/// Values and variables.
impl<'g> Code<'g> {
    pub fn new(graph: &'g Graph) -> Self {
        Self {
            graph,
            blocks: RefCell::new(vec![Block { is_reachable: true, ..Block::new(false) }]),
            current: Cell::new(0),
            copies: RefCell::default(),
            variables: Cell::new(0),
            reserved: Cell::new(CARD_BUDGET.index + 1),
            on_stall: Cell::new(None),
            entry: RefCell::default(),
            carried: RefCell::default(),
            row: RefCell::default(),
        }
    }

    pub fn real(&self, value: f64) -> Real<'g> {
        Real::constant(self.graph, value)
    }

    pub fn flag(&self, value: bool) -> Flag<'g> {
        Flag::constant(self.graph, value)
    }

    pub fn sum(&self, terms: impl IntoIterator<Item = Real<'g>>) -> Real<'g> {
        terms.into_iter().fold(self.real(0.0), |sum, term| sum + term)
    }

    pub fn count(&self, tests: impl IntoIterator<Item = Flag<'g>>) -> Real<'g> {
        self.sum(tests.into_iter().map(Flag::real))
    }

    pub fn any(&self, tests: impl IntoIterator<Item = Flag<'g>>) -> Flag<'g> {
        tests.into_iter().fold(self.flag(false), |any, test| any | test)
    }

    pub fn all(&self, tests: impl IntoIterator<Item = Flag<'g>>) -> Flag<'g> {
        tests.into_iter().fold(self.flag(true), |all, test| all & test)
    }

    /// The largest absolute value.
    pub fn max_norm(&self, values: impl IntoIterator<Item = Real<'g>>) -> Real<'g> {
        values.into_iter().map(Real::abs).reduce(Value::max).unwrap_or(self.real(0.0))
    }

    /// The entry of a list at a position that depends on the point.
    pub fn pick(&self, position: Real<'g>, list: impl IntoIterator<Item = f64>) -> Real<'g> {
        let entries = list.into_iter().enumerate();
        entries.fold(self.real(0.0), |others, (k, entry)| position.eq(k as f64).select(entry, others))
    }

    /// Reads an element of the slot. Later assignments to the element do not affect the returned value.
    pub fn get(&self, var: impl Into<Var>) -> Real<'g> {
        let var = var.into();
        if Field::Input.contains(var) {
            return Real(self.graph.var(var));
        }
        let known = self.copies.borrow().get(&var).copied();
        Real(known.unwrap_or_else(|| {
            let copy = self.temporary(self.graph.var(var));
            self.copies.borrow_mut().insert(var, copy);
            copy
        }))
    }

    pub fn set(&self, var: impl Into<Var>, value: impl Argument<Real<'g>>) {
        let var = var.into();
        self.copies.borrow_mut().remove(&var);
        self.push(var, value.value(self.graph).0);
    }

    pub fn add(&self, var: impl Into<Var> + Copy, term: impl Argument<Real<'g>>) {
        self.set(var, self.get(var) + term);
    }

    pub fn variable<T: Bundle<'g>>(&'g self, initial: T) -> Variable<'g, T> {
        let variable = self.declare(&initial);
        variable.set(initial);
        variable
    }

    /// Declares a variable with the same shape as `example`. Its value is undefined until it is set.
    pub fn declare<T: Bundle<'g>>(&'g self, example: &T) -> Variable<'g, T> {
        Variable { code: self, cells: example.map(&mut |_| self.graph.var(self.fresh())) }
    }

    /// Evaluates `value` here and stores it. Otherwise an expression is evaluated again in each rule that uses it.
    pub fn keep<T: Bundle<'g>>(&self, value: T) -> T {
        value.map(&mut |part| if part.value().is_some() { part } else { self.temporary(part) })
    }

    /// Reserves `length` consecutive places in each slot.
    pub fn reserve(&self, length: usize) -> Vec<Var> {
        let first = self.reserved.replace(self.reserved.get() + length);
        (first..first + length).map(|index| Field::Memory.var(index)).collect()
    }

    fn fresh(&self) -> Var {
        Var { family: VARIABLE, index: self.variables.replace(self.variables.get() + 1) }
    }

    fn temporary(&self, value: Expr<'g>) -> Expr<'g> {
        let var = self.fresh();
        self.push(var, value);
        self.graph.var(var)
    }

    fn push(&self, var: Var, value: Expr<'g>) {
        self.blocks.borrow_mut()[self.current.get()].statements.push((var, value));
    }
}

/// A point's entry and exit, and the operations that suspend it.
impl<'g> Code<'g> {
    /// Adds `vars` to the entry variables, whose initial values the host supplies.
    pub fn receive(&self, vars: impl IntoIterator<Item = Var>) {
        self.entry.borrow_mut().extend(vars);
    }

    /// Declares a value that the host supplies for each point, with the same shape as `example`.
    pub fn argument<T: Bundle<'g>>(&'g self, example: &T) -> T {
        let variable = self.declare(example);
        self.receive(variable.vars());
        variable.get()
    }

    /// Includes `variable` in the row of a point that leaves for a later pass. With `is_received`, it is an entry variable too.
    pub fn carry<T: Bundle<'g>>(&self, variable: &Variable<'g, T>, is_received: bool) {
        self.carried.borrow_mut().extend(variable.vars());
        self.receive(variable.vars().into_iter().filter(|_| is_received));
    }

    /// Integrates the segment that the record describes.
    pub fn integrate(&self, method: Method) {
        self.suspend(Action::Integrate(method));
    }

    /// Counts the last segment's samples into the histograms.
    pub fn count_samples(&self) {
        self.suspend(Action::CountSamples);
    }

    /// Calls a function on the host, and returns its `results` values. A program that does this cannot run on a GPU.
    pub fn call_host(
        &self,
        function: HostFunction,
        arguments: &impl Bundle<'g>,
        results: usize,
    ) -> Vec<Real<'g>> {
        let results: Vec<Var> = (0..results).map(|_| self.fresh()).collect();
        self.suspend(Action::Host {
            function,
            arguments: self.cells_for(arguments),
            results: results.clone(),
        });
        results.into_iter().map(|result| self.get(result)).collect()
    }

    /// Sends `values` and the slot's `places` to the host, and goes on. A program that does this cannot run on a GPU.
    pub fn report(&self, values: &impl Bundle<'g>, places: &[Var]) {
        self.suspend(Action::Report([&self.cells_for(values), places].concat()));
    }

    pub fn leave(&self, exit: Exit) {
        self.end_with(End::Exit(exit));
    }

    /// Ends the program. The point's row of results is `values`, followed by the slot's `places`.
    pub fn finish(&self, values: &impl Bundle<'g>, places: &[Var]) {
        *self.row.borrow_mut() = [&self.cells_for(values), places].concat();
        self.leave(Exit::Finished);
    }

    /// Defines the handler for a *stall*, in which a segment spends its step budget. After the handler the segment resumes,
    /// unless the handler has called `end_segment` or left the program.
    pub fn on_stall(&self, handler: impl FnOnce()) {
        let entry = self.new_block(false);
        self.on_stall.set(Some(entry));
        self.write_apart(entry, || {
            handler();
            self.end_with(End::Route(SEGMENT));
        });
    }

    /// Within the handler of a stall, returns from the interrupted `integrate`.
    pub fn end_segment(&self) {
        self.end_with(End::Route(SUCCESSOR));
    }

    fn cells_for(&self, values: &impl Bundle<'g>) -> Vec<Var> {
        values.parts().into_iter().map(|part| var_of(self.temporary(part))).collect()
    }

    fn suspend(&self, action: Action) {
        let resumed = self.new_block(false);
        self.end_with(End::Suspend(action, resumed));
        self.switch_to(resumed);
    }
}

/// The construction of basic blocks.
impl<'g> Code<'g> {
    pub(super) fn new_block(&self, is_optional: bool) -> BlockId {
        let mut blocks = self.blocks.borrow_mut();
        blocks.push(Block::new(is_optional));
        blocks.len() - 1
    }

    pub(super) fn is_reachable(&self) -> bool {
        self.blocks.borrow()[self.current.get()].is_reachable
    }

    pub(super) fn current_block(&self) -> BlockId {
        self.current.get()
    }

    pub(super) fn switch_to(&self, block: BlockId) {
        self.current.set(block);
        self.copies.borrow_mut().clear();
    }

    /// Ends the current block. What is written next is unreachable, unless another block is switched to.
    pub(super) fn end_with(&self, end: End<'g>) {
        let is_reachable = self.is_reachable();
        let mut blocks = self.blocks.borrow_mut();
        let targets = match end {
            End::Jump(next) | End::Suspend(_, next) => vec![next],
            End::Branch(_, targets) => targets.to_vec(),
            End::Route(_) | End::Exit(_) => Vec::new(),
        };
        targets.into_iter().for_each(|target| blocks[target].is_reachable |= is_reachable);
        blocks[self.current.get()].end = end;
        drop(blocks);
        self.switch_to(self.new_block(false));
    }

    /// Records `write` starting at the block `entry`, and then goes back to recording the current block.
    pub(super) fn write_apart<T>(&self, entry: BlockId, write: impl FnOnce() -> T) -> T {
        let interrupted = self.current.get();
        self.blocks.borrow_mut()[entry].is_reachable = true;
        self.switch_to(entry);
        let value = write();
        self.switch_to(interrupted);
        value
    }
}
