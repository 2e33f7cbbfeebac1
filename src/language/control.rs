//! Structured control flow: branches, loops, early exits and procedures.

use std::cell::{Cell, OnceCell};

use super::blocks::{BlockId, End};
use super::bundle::Bundle;
use super::code::{Code, Variable};
use crate::expr::{Argument, Expr, Flag, Real, Value};

/// A handle on an enclosing block or loop, for `break` and `continue`. The block or loop evaluates to a `T`.
pub struct Label<'g, T = ()> {
    code: &'g Code<'g>,
    start: BlockId,
    end: BlockId,
    value: OnceCell<Variable<'g, T>>,
}

impl<'g, T: Bundle<'g>> Label<'g, T> {
    /// A `break` with a value.
    pub fn give(&self, value: T) {
        self.value.get_or_init(|| self.code.declare(&value)).set(value);
        self.code.end_with(End::Jump(self.end));
    }

    pub fn give_if(&self, test: Flag<'g>, value: T) {
        self.value.get_or_init(|| self.code.declare(&value));
        self.code.when(test, || self.give(value));
    }

    /// A `continue`.
    pub fn repeat(&self) {
        self.code.end_with(End::Jump(self.start));
    }

    pub fn repeat_if(&self, test: Flag<'g>) {
        self.code.when(test, || self.repeat());
    }

    fn close(self) -> T {
        self.code.switch_to(self.end);
        self.value.get().expect("some way leads out").get()
    }
}

impl<'g> Label<'g> {
    /// A `break`.
    pub fn leave(&self) {
        self.give(());
    }

    pub fn leave_if(&self, test: Flag<'g>) {
        self.give_if(test, ());
    }
}

/// A run-time `Option`: `value` is meaningful only where `is_found` is set.
#[derive(Clone, Copy)]
pub struct Maybe<'g, T> {
    pub is_found: Flag<'g>,
    pub value: T,
}

impl<'g, T: Bundle<'g>> Bundle<'g> for Maybe<'g, T> {
    fn map(&self, replace: &mut dyn FnMut(Expr<'g>) -> Expr<'g>) -> Self {
        Self { is_found: self.is_found.map(replace), value: self.value.map(replace) }
    }
}

impl<'g> Code<'g> {
    /// An `if`.
    pub fn when(&self, test: Flag<'g>, body: impl FnOnce()) {
        match test.0.value() {
            Some(0.0) => {}
            Some(_) => body(),
            None => {
                let (taken, after) = (self.new_block(true), self.new_block(false));
                self.end_with(End::Branch(test.0, [taken, after]));
                self.switch_to(taken);
                body();
                self.end_with(End::Jump(after));
                self.switch_to(after);
            }
        }
    }

    /// An `if` with an `else`.
    pub fn either<T: Bundle<'g>>(
        &'g self,
        test: Flag<'g>,
        yes: impl FnOnce() -> T,
        no: impl FnOnce() -> T,
    ) -> T {
        self.block(|end| {
            self.when(test, || end.give(yes()));
            no()
        })
    }

    /// A labelled block, whose body may leave early with a value.
    pub fn block<T: Bundle<'g>>(&'g self, body: impl FnOnce(&Label<'g, T>) -> T) -> T {
        let label = self.label(false);
        label.give(body(&label));
        label.close()
    }

    /// Runs a body that signals failure by leaving its label. The result is found only if the body reaches its end.
    pub fn attempt<T: Bundle<'g>>(&'g self, body: impl FnOnce(&Label<'g>) -> T) -> Maybe<'g, T> {
        let (is_found, mut value) = (self.variable(self.flag(false)), None);
        self.block(|failure| {
            value = Some(self.keep(body(failure)));
            is_found.set(self.flag(true));
        });
        Maybe { is_found: is_found.get(), value: value.expect("the body has been written") }
    }

    /// A `loop`.
    pub fn repeat<T: Bundle<'g>>(&'g self, body: impl FnOnce(&Label<'g, T>)) -> T {
        let label = self.label(true);
        body(&label);
        label.repeat();
        label.close()
    }

    /// A `for` loop over `0..end`.
    pub fn for_each(&'g self, end: impl Argument<Real<'g>>, body: impl FnOnce(Real<'g>, &Label<'g>)) {
        let next = self.variable(self.real(0.0));
        self.repeat(|label| {
            let index = next.get();
            label.leave_if(index.ge(end));
            next.set(index + 1.0);
            body(index, label);
        });
    }

    fn label<T>(&'g self, is_loop: bool) -> Label<'g, T> {
        let (start, end) = (self.new_block(false), self.new_block(is_loop));
        self.end_with(End::Jump(start));
        self.switch_to(start);
        Label { code: self, start, end, value: OnceCell::new() }
    }
}

/// A subroutine whose body is recorded once and shared by all its callers, so that its stages are not duplicated.
pub struct Procedure<'g, Arguments, Results>(OnceCell<Definition<'g, Arguments, Results>>);

struct Definition<'g, Arguments, Results> {
    entry: BlockId,
    arguments: Variable<'g, Arguments>,
    results: Variable<'g, Results>,
    /// The index of the call site to return to, at run time.
    caller: Variable<'g, Real<'g>>,
    /// The number of call sites recorded so far.
    calls: Cell<usize>,
    /// The last block in the chain of tests on `caller`. It returns to the most recently recorded call site.
    last_return: Cell<BlockId>,
}

impl<Arguments, Results> Default for Procedure<'_, Arguments, Results> {
    fn default() -> Self {
        Self(OnceCell::new())
    }
}

impl<'g, Arguments: Bundle<'g>, Results: Bundle<'g>> Procedure<'g, Arguments, Results> {
    /// Records a call. Only the first call's `body` is recorded, so it must depend on its caller only through the arguments.
    pub fn call(
        &self,
        code: &'g Code<'g>,
        arguments: Arguments,
        body: impl FnOnce(Arguments) -> Results,
    ) -> Results {
        let definition = self.0.get_or_init(|| {
            let (entry, parameters) = (code.new_block(false), code.declare(&arguments));
            code.write_apart(entry, || Definition {
                entry,
                results: code.variable(body(parameters.get())),
                arguments: parameters,
                caller: code.declare(&code.real(0.0)),
                calls: Cell::new(0),
                last_return: Cell::new(code.current_block()),
            })
        });
        if code.is_reachable() {
            definition.arguments.set(arguments);
            definition.enter(code);
        }
        definition.results.get()
    }
}

impl<'g, Arguments, Results> Definition<'g, Arguments, Results> {
    /// Records a jump to the procedure, and extends the chain of tests on `caller` with a return to this call site.
    fn enter(&self, code: &'g Code<'g>) {
        let (number, resumed) = (self.calls.replace(self.calls.get() + 1), code.new_block(true));
        self.caller.set(code.real(number as f64));
        code.end_with(End::Jump(self.entry));
        let earlier = code.blocks.borrow()[self.last_return.get()].end.clone();
        code.write_apart(self.last_return.get(), || {
            if let End::Jump(previous) = earlier {
                let others = code.new_block(false);
                code.end_with(End::Branch(self.caller.get().eq(number as f64 - 1.0).0, [previous, others]));
                code.switch_to(others);
                self.last_return.set(others);
            }
            code.end_with(End::Jump(resumed));
        });
        code.switch_to(resumed);
    }
}
