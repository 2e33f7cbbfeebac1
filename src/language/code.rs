//! Records a program: its variables, its statements, and the points at which it is suspended.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;

use super::blocks::{Action, Block, BlockId, End, VARIABLE};
use super::bundle::Bundle;
use crate::engine::{CARD_BUDGET, Exit, HostFunction, Method, SEGMENT, SUCCESSOR};
use crate::expr::{Argument, Expr, Flag, Graph, Node, Real, Truth, Value, Var};
use crate::record::Field;

pub struct Code<'g> {
    pub graph: &'g Graph,
    pub(super) blocks: RefCell<Vec<Block<'g>>>,
    current: Cell<BlockId>,
    /// The temporaries that hold variables' present values, within the current block.
    copies: RefCell<HashMap<Var, Expr<'g>>>,
    pub(super) variables: Cell<usize>,
    /// The part of `Memory` that has fixed places. The variables follow it.
    pub(super) reserved: Cell<usize>,
    pub(super) on_stall: Cell<Option<BlockId>>,
    /// What a point comes with, what it takes to a later pass, and its row.
    pub(super) entry: RefCell<Vec<Var>>,
    pub(super) carried: RefCell<Vec<Var>>,
    pub(super) row: RefCell<Vec<Var>>,
}

/// A value that can be assigned to. All others keep the value that they had when they were read.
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

/// Values.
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

    /// An element of the record, as it is now.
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

    /// A variable of the same shape as an example, which holds anything until it is set.
    pub fn declare<T: Bundle<'g>>(&'g self, example: &T) -> Variable<'g, T> {
        Variable { code: self, cells: example.map(&mut |_| self.graph.var(self.fresh())) }
    }

    /// The same value, computed here. Any other is computed anew in each rule that uses it.
    pub fn keep<T: Bundle<'g>>(&self, value: T) -> T {
        value.map(&mut |part| if part.value().is_some() { part } else { self.temporary(part) })
    }

    /// Makes room for so many consecutive values in each slot.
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

/// What a point comes with and leaves with, and the stages that it waits for.
impl<'g> Code<'g> {
    /// Adds places of the slot to what a point comes with.
    pub fn receive(&self, vars: impl IntoIterator<Item = Var>) {
        self.entry.borrow_mut().extend(vars);
    }

    /// A value that a point comes with, of the same shape as an example.
    pub fn argument<T: Bundle<'g>>(&'g self, example: &T) -> T {
        let variable = self.declare(example);
        self.receive(variable.vars());
        variable.get()
    }

    /// Has a point take a variable along if it leaves for a later pass. With `is_received`, it also comes with it.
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

    /// Calls a function on the host, which no card can do.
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

    /// Sends values and places of the slot to the host, and goes on. No card can do this.
    pub fn report(&self, values: &impl Bundle<'g>, places: &[Var]) {
        self.suspend(Action::Report([&self.cells_for(values), places].concat()));
    }

    pub fn leave(&self, exit: Exit) {
        self.end_with(End::Exit(exit));
    }

    /// Ends the program. Its row is some values, and then some places of the slot.
    pub fn finish(&self, values: &impl Bundle<'g>, places: &[Var]) {
        *self.row.borrow_mut() = [&self.cells_for(values), places].concat();
        self.leave(Exit::Finished);
    }

    /// Defines what happens whenever a segment runs out of steps. After that the segment goes on, unless it is ended.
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

/// Blocks.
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

    /// Writes code that begins at another block, and then returns to the current one.
    pub(super) fn write_apart<T>(&self, entry: BlockId, write: impl FnOnce() -> T) -> T {
        let interrupted = self.current.get();
        self.blocks.borrow_mut()[entry].is_reachable = true;
        self.switch_to(entry);
        let value = write();
        self.switch_to(interrupted);
        value
    }
}
