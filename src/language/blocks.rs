//! A program as a control-flow graph of basic blocks.

use crate::engine::{Exit, HostFunction, Method};
use crate::expr::{Expr, Var};

/// The family of a program's variables, before they have places in a slot.
pub const VARIABLE: &str = "variable";

pub type BlockId = usize;

/// A basic block: a list of assignments, and a terminator. Expressions read only inputs and *temporaries*, which are each
/// assigned by one statement. The exception is a statement that copies a mutable variable to a temporary.
pub struct Block<'g> {
    pub statements: Vec<(Var, Expr<'g>)>,
    pub end: End<'g>,
    pub is_reachable: bool,
    /// Whether the block is reached conditionally, so that many points in the preceding block will skip it.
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

    /// The blocks that may follow this one without a suspension.
    pub fn successors(&self) -> &[BlockId] {
        match &self.end {
            End::Jump(next) => std::slice::from_ref(next),
            End::Branch(_, targets) => targets,
            _ => &[],
        }
    }

    /// The target of this block's jump, if the block consists of nothing else.
    pub fn forwards_to(&self) -> Option<BlockId> {
        match self.end {
            End::Jump(next) if self.statements.is_empty() => Some(next),
            _ => None,
        }
    }
}
