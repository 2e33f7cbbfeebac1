//! A program as a control-flow graph of basic blocks.

use crate::engine::{Exit, HostFunction, Method};
use crate::expr::{Expr, Var};

/// The family of a program's variables, before they have places in a slot.
pub const VARIABLE: &str = "variable";

pub type BlockId = usize;

/// An expression reads only temporaries, which one statement each assigns. The one exception is the statement that
/// copies a variable to a temporary.
pub struct Block<'g> {
    pub statements: Vec<(Var, Expr<'g>)>,
    pub end: End<'g>,
    pub is_reachable: bool,
    /// It is one of several ways on, so many points that come near it will not need it.
    pub is_optional: bool,
}

#[derive(Clone)]
pub enum End<'g> {
    Jump(BlockId),
    Branch(Expr<'g>, [BlockId; 2]),
    /// The point waits for a stage, and then resumes at a block.
    Suspend(Action, BlockId),
    /// The point goes to the stage whose number a variable of the slot holds.
    Route(Var),
    Exit(Exit),
}

#[derive(Clone)]
pub enum Action {
    Integrate(Method),
    CountSamples,
    Host { function: HostFunction, arguments: Vec<Var>, results: Vec<Var> },
    Report(Vec<Var>),
}

impl Block<'_> {
    pub fn new(is_optional: bool) -> Self {
        Self { statements: Vec::new(), end: End::Exit(Exit::Finished), is_reachable: false, is_optional }
    }

    /// The blocks that may follow it within one rule.
    pub fn successors(&self) -> &[BlockId] {
        match &self.end {
            End::Jump(next) => std::slice::from_ref(next),
            End::Branch(_, targets) => targets,
            _ => &[],
        }
    }

    /// The block that it leads to, if it does nothing else.
    pub fn forwards_to(&self) -> Option<BlockId> {
        match self.end {
            End::Jump(next) if self.statements.is_empty() => Some(next),
            _ => None,
        }
    }
}
