//! Live-variable analysis: which variables a block or its successors may read before they assign them.

use std::collections::BTreeSet;

use super::blocks::{Action, Block, BlockId, End, VARIABLE};
use crate::engine::Exit;
use crate::expr::{Expr, Var};

/// A set of live variables, by index. The record's fields always count as live, and are not listed.
pub type Live = BTreeSet<usize>;

pub fn is_live(live: &Live, var: Var) -> bool {
    var.family != VARIABLE || live.contains(&var.index)
}

fn indices(vars: impl IntoIterator<Item = Var>) -> Vec<usize> {
    vars.into_iter().filter(|var| var.family == VARIABLE).map(|var| var.index).collect()
}

pub struct Liveness {
    /// The variables that are live at the start of each block.
    pub before: Vec<Live>,
    /// The variables that are live at the end of each block.
    pub after: Vec<Live>,
}

impl Liveness {
    /// Computes liveness by backward data-flow iteration, and removes dead assignments from `blocks`. `leaving` gives the
    /// variables that each exit reads.
    pub fn of(blocks: &mut [Block], on_stall: BlockId, leaving: &dyn Fn(Exit) -> Vec<Var>) -> Self {
        let reachable: Vec<BlockId> = (0..blocks.len()).rev().filter(|&id| blocks[id].is_reachable).collect();
        let reads = |value: Expr| indices(value.variables());
        let mut reads_of: Vec<Vec<Vec<usize>>> = vec![Vec::new(); blocks.len()];
        for &id in &reachable {
            reads_of[id] = blocks[id].statements.iter().map(|&(_, value)| reads(value)).collect();
        }
        let mut this =
            Self { before: vec![Live::new(); blocks.len()], after: vec![Live::new(); blocks.len()] };
        let mut is_used: Vec<Vec<bool>> = vec![Vec::new(); blocks.len()];
        let mut has_changed = true;
        while std::mem::take(&mut has_changed) {
            for &id in &reachable {
                let mut live = this.at_end_of(&blocks[id], on_stall, leaving);
                if live == this.after[id] && !is_used[id].is_empty() {
                    continue;
                }
                this.after[id] = live.clone();
                is_used[id].clear();
                for (&(target, _), reads) in blocks[id].statements.iter().zip(&reads_of[id]).rev() {
                    let is_needed = target.family != VARIABLE || live.remove(&target.index);
                    is_used[id].push(is_needed);
                    live.extend(reads.iter().filter(|_| is_needed));
                }
                has_changed |= live != this.before[id];
                this.before[id] = live;
            }
        }
        for id in reachable {
            blocks[id].statements.retain(|_| is_used[id].pop().expect("each has been visited"));
        }
        this
    }

    fn at_end_of(&self, block: &Block, on_stall: BlockId, leaving: &dyn Fn(Exit) -> Vec<Var>) -> Live {
        match &block.end {
            End::Jump(next) => self.before[*next].clone(),
            End::Branch(test, [yes, no]) => {
                let mut live = &self.before[*yes] | &self.before[*no];
                live.extend(indices(test.variables()));
                live
            }
            End::Suspend(action, resumed) => {
                let mut live = self.before[*resumed].clone();
                match action {
                    Action::Integrate(_) => live.extend(&self.before[on_stall]),
                    Action::CountSamples => {}
                    Action::Host { arguments, results, .. } => {
                        live.retain(|&index| !results.contains(&Var { family: VARIABLE, index }));
                        live.extend(indices(arguments.iter().copied()));
                    }
                    Action::Report(vars) => live.extend(indices(vars.iter().copied())),
                }
                live
            }
            // This ends the stall handler, which assigns only the record and variables that it reads at its next run.
            End::Route(_) => self.before[on_stall].clone(),
            End::Exit(exit) => indices(leaving(*exit)).into_iter().collect(),
        }
    }
}
