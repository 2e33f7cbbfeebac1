//! Moves a long point from a card to the CPU engine, in the middle of a segment if need be.
//!
//! A lone thread of a card takes a step in f64 several times as slowly as the CPU engine, and a job ends no
//! sooner than its longest point. So a point may come with a budget of steps. When that is spent it leaves the card
//! with its whole slot. The count depends on nothing but the point, so neither does the result.

use super::flowchart::{Flowchart, SEGMENT, Stage};
use crate::expr::{Graph, Routine, Var};
use crate::record::{Field, Layout};

/// The step attempts that a point has left on a card. The CPU engine ignores it.
pub const CARD_BUDGET: Var = Field::Memory.var(SEGMENT.index + 1);
/// The end of a segment is charged as so many steps: its rules take some rounds, in which the other points step.
pub const SEGMENT_CHARGE: usize = 128;

/// All the variables of a slot, the doubts first.
pub fn whole_slot(layout: &Layout, memory: usize) -> Vec<Var> {
    let others = Field::ALL.iter().filter(|&&field| field.is_recorded() && field != Field::Doubts);
    let lengths = [&Field::Doubts].into_iter().chain(others).map(|&field| (field, layout.range(field).len()));
    let lengths = lengths.chain([(Field::Memory, memory)]);
    lengths.flat_map(|(field, length)| (0..length).map(move |index| field.var(index))).collect()
}

/// The same flowchart, for points that come with their whole slot and go on with the segment that they were in.
pub fn continuation(layout: &Layout, flowchart: &Flowchart) -> Flowchart {
    let mut continued = Flowchart { entry: whole_slot(layout, flowchart.memory), ..flowchart.clone() };
    let graph = Graph::default();
    let program = graph.freeze(&[graph.var(SEGMENT)]);
    continued.stages[Flowchart::START.0] =
        Stage::Rule(Routine { program, targets: vec![Field::Route.var(0)] });
    continued
}
