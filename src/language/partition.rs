//! Chooses the blocks at which rules begin.
//!
//! A rule has no branches, so every point that enters it pays for all of it. But each further rule costs the point a
//! wait in a queue. So small blocks are copied into every rule that reaches them, and large ones begin a rule.

use std::collections::BTreeSet;

use rustc_hash::FxHashSet;

use super::blocks::{Block, BlockId, End, VARIABLE};
use crate::expr::{Expr, Graph, Node};

/// The most operations that a rule spends on conditional code, which many of its points do not need.
const MAX_OPTIONAL_COST: usize = 200;
/// The most operations in shared code that is copied into several rules.
const MAX_COPIED_COST: usize = 500;
/// The cost of an assignment in operations, for its load, select and store.
const ASSIGNMENT_COST: usize = 4;

/// The blocks at which a rule must begin: the roots, those that follow a suspension, and one on each loop that
/// has no suspension. No cycle then lies within a rule.
pub fn required_entries(blocks: &mut Vec<Block>, roots: &[BlockId]) -> BTreeSet<BlockId> {
    let mut entries: BTreeSet<BlockId> = roots.iter().copied().collect();
    for id in 0..blocks.len() {
        if let (End::Suspend(action, mut resumed), true) = (blocks[id].end.clone(), blocks[id].is_reachable) {
            while let Some(next) = blocks[resumed].forwards_to() {
                resumed = next;
            }
            blocks[id].end = End::Suspend(action, resumed);
            entries.insert(resumed);
        }
    }
    // Each loop is cut at a new block on its back edge, so that its first iteration can share the preceding rule.
    for (from, to) in depth_first(blocks, &entries).back_edges {
        let cut = blocks.len();
        blocks.push(Block { end: End::Jump(to), is_reachable: true, ..Block::new(false) });
        match &mut blocks[from].end {
            End::Branch(_, targets) => targets[usize::from(targets[1] == to)] = cut,
            end => *end = End::Jump(cut),
        }
        entries.insert(cut);
    }
    entries
}

/// Adds entries at conditional or shared blocks that cost too much to inline. `coarseness` multiplies both cost limits, so a
/// greater value gives fewer rules.
pub fn with_optional_entries<'g>(
    graph: &'g Graph,
    blocks: &[Block<'g>],
    mut entries: BTreeSet<BlockId>,
    coarseness: usize,
) -> BTreeSet<BlockId> {
    let order = topological_order(blocks, &entries);
    let costs = costs(graph, blocks, &order);
    let mut predecessors = vec![Vec::new(); blocks.len()];
    for &id in &order {
        blocks[id].successors().iter().for_each(|&next| predecessors[next].push(id));
    }
    // The cost of a block and of all that follows it within a rule. With `only_own`, only the blocks that it dominates count.
    let cost_from = |position: usize, entries: &BTreeSet<BlockId>, only_own: bool| {
        let mut members = BTreeSet::from([order[position]]);
        for &id in order[position + 1..].iter().filter(|id| !entries.contains(id)) {
            let inside = predecessors[id].iter().filter(|before| members.contains(before)).count();
            if inside > 0 && (!only_own || inside == predecessors[id].len()) {
                members.insert(id);
            }
        }
        members.into_iter().map(|id| costs[id]).sum::<usize>()
    };
    for (position, &id) in order.iter().enumerate().rev() {
        if blocks[id].is_optional && cost_from(position, &entries, true) > coarseness * MAX_OPTIONAL_COST {
            entries.insert(id);
        }
    }
    let mut rules_of: Vec<BTreeSet<BlockId>> = vec![BTreeSet::new(); blocks.len()];
    for (position, &id) in order.iter().enumerate() {
        let rules: BTreeSet<BlockId> =
            predecessors[id].iter().flat_map(|&before| &rules_of[before]).copied().collect();
        let is_copied = predecessors[id].len() > 1 && rules.len() > 1;
        if is_copied && cost_from(position, &entries, false) > coarseness * MAX_COPIED_COST {
            entries.insert(id);
        }
        rules_of[id] = if entries.contains(&id) { BTreeSet::from([id]) } else { rules };
    }
    entries
}

/// Orders the blocks so that each comes after its predecessors within a rule.
pub fn topological_order(blocks: &[Block], entries: &BTreeSet<BlockId>) -> Vec<BlockId> {
    depth_first(blocks, entries).finished.into_iter().rev().collect()
}

#[derive(Default)]
struct Search {
    finished: Vec<BlockId>,
    back_edges: Vec<(BlockId, BlockId)>,
}

/// A depth-first search from each entry, which stops at other entries. It finds the postorder and the back edges.
fn depth_first(blocks: &[Block], entries: &BTreeSet<BlockId>) -> Search {
    let (mut search, mut seen) = (Search::default(), entries.clone());
    for &entry in entries {
        let mut path = vec![(entry, blocks[entry].successors().iter())];
        while let Some((id, successors)) = path.last_mut() {
            let id = *id;
            match successors.next() {
                None => search.finished.extend(path.pop().map(|_| id)),
                Some(&next) if seen.insert(next) => path.push((next, blocks[next].successors().iter())),
                Some(&next) if next != entry && path.iter().any(|&(open, _)| open == next) => {
                    search.back_edges.push((id, next))
                }
                Some(_) => {}
            }
        }
    }
    search
}

/// Estimates the cost of each block in operations. A shared subexpression is charged to the first block that uses it.
fn costs<'g>(graph: &'g Graph, blocks: &[Block<'g>], order: &[BlockId]) -> Vec<usize> {
    let (mut costs, mut counted) = (vec![0; blocks.len()], FxHashSet::default());
    for &id in order {
        let Block { statements, end, .. } = &blocks[id];
        let mut roots: Vec<Expr> = statements.iter().map(|&(_, value)| value).collect();
        roots.extend(if let End::Branch(test, _) = end { Some(*test) } else { None });
        let new = graph.reachable_until(&roots, |expr| counted.contains(&expr));
        let is_copy = |value: Expr| matches!(value.node(), Node::Var(_));
        let assignments =
            statements.iter().filter(|&&(target, value)| target.family != VARIABLE || !is_copy(value));
        costs[id] = new.iter().filter(|expr| expr.node().operands().count() > 0).count()
            + ASSIGNMENT_COST * assignments.count();
        counted.extend(new);
    }
    costs
}
