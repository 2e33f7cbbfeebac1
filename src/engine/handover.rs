//! Moves a long-running point from the GPU to the CPU engine, in the middle of a segment if necessary.
//!
//! A single GPU thread steps in f64 several times more slowly than the CPU engine, and a job lasts as long as its slowest
//! point. So a point may be given a budget of steps on the GPU. When that is spent, the point leaves with its whole slot.
//! The step count depends only on the point itself, so results stay reproducible.

use super::flowchart::{Flowchart, SEGMENT, Stage};
use crate::expr::{Graph, Routine, Var};
use crate::record::{Field, Layout};

/// The slot variable that holds the step attempts that a point has left on the GPU. The CPU engine ignores it.
pub const CARD_BUDGET: Var = Field::Memory.var(SEGMENT.index + 1);
/// The steps charged to the budget at the end of each segment. They stand for the dispatch rounds that the following rules
/// take, during which the other points keep stepping.
pub const SEGMENT_CHARGE: usize = 128;

/// All the variables of a slot, the doubts first.
pub fn whole_slot(layout: &Layout, memory: usize) -> Vec<Var> {
    let others = Field::ALL.iter().filter(|&&field| field.is_recorded() && field != Field::Doubts);
    let lengths = [&Field::Doubts].into_iter().chain(others).map(|&field| (field, layout.range(field).len()));
    let lengths = lengths.chain([(Field::Memory, memory)]);
    lengths.flat_map(|(field, length)| (0..length).map(move |index| field.var(index))).collect()
}

/// A copy of `flowchart` for points that were handed over: they enter with their whole slot and resume their segment.
pub fn continuation(layout: &Layout, flowchart: &Flowchart) -> Flowchart {
    let mut continued = Flowchart { entry: whole_slot(layout, flowchart.memory), ..flowchart.clone() };
    let graph = Graph::default();
    let program = graph.freeze(&[graph.var(SEGMENT)]);
    continued.stages[Flowchart::START.0] =
        Stage::Rule(Routine { program, targets: vec![Field::Route.var(0)] });
    continued
}
