//! Gathers a flowchart's variables and stages.

use std::cell::{Cell, RefCell};

use super::rule::Rule;
use crate::analysis::accuracy::Accuracy;
use crate::compiler::System;
use crate::engine::{
    CARD_BUDGET, Flowchart, Method, SampleArea, Segment, Stage, StageId, Tuning, whole_slot,
};
use crate::expr::{Graph, Var};
use crate::job::Settings;
use crate::record::{Field, Mode};

/// What a flowchart is written for.
#[derive(Clone, Copy)]
pub struct Brief<'a> {
    pub system: &'a System,
    pub settings: &'a Settings,
    pub accuracy: Accuracy,
    pub tuning: Tuning,
    /// The points come from an earlier pass, with whatever that carried out of [`Exit::InDoubt`].
    pub is_redo: bool,
    /// Each point comes with a budget of steps on a card, and leaves by [`Exit::Long`] when that is spent.
    pub has_card_budget: bool,
}

/// The ways out of every flowchart. The first value of each is the point's doubt.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Exit {
    /// With the study's row.
    Finished = 1,
    /// The rules cannot say, and the host must.
    Unclear,
    /// f32 cannot say. With what a redo can start from.
    InDoubt,
    /// Explicit steps would be too many.
    Stiff,
    /// It has used its budget on a card. With its whole slot.
    Long,
}

impl Exit {
    const ALL: [Self; 5] = [Self::Finished, Self::Unclear, Self::InDoubt, Self::Stiff, Self::Long];

    /// How many values a doubted point takes out of a flowchart.
    pub fn carried(flowchart: &Flowchart) -> usize {
        match &flowchart.stages[Self::InDoubt as usize] {
            Stage::Exit(vars) => vars.len() - 1,
            _ => unreachable!("it is an exit"),
        }
    }

    pub fn of(stage: StageId) -> Self {
        Self::ALL[stage.0 - 1]
    }
}

impl From<Exit> for StageId {
    fn from(exit: Exit) -> Self {
        Self(exit as usize)
    }
}

/// Where every point begins, and where every segment goes that runs out of steps.
pub const START: StageId = StageId(0);
pub const STALLED: StageId = StageId(Exit::ALL.len() + 1);

/// A segment as a rule calls it: the stage that integrates, and the one to return to.
#[derive(Clone, Copy, PartialEq)]
pub struct SegmentCall {
    pub stage: StageId,
    pub then: StageId,
}

pub struct Writer<'g> {
    pub graph: &'g Graph,
    pub system: &'g System,
    pub settings: &'g Settings,
    pub accuracy: Accuracy,
    pub is_redo: bool,
    pub has_card_budget: bool,
    /// Whether the segments that are declared from now on let populations sink out of range.
    pub allows_depth: Cell<bool>,
    tuning: Tuning,
    stages: RefCell<Vec<Option<Stage>>>,
    memory: Cell<usize>,
}

impl<'g> Writer<'g> {
    pub fn new(graph: &'g Graph, brief: Brief<'g>) -> Self {
        let Brief { system, settings, accuracy, tuning, is_redo, has_card_budget } = brief;
        let stages = RefCell::new((0..=STALLED.0).map(|_| None).collect());
        let (memory, allows_depth) = (Cell::new(CARD_BUDGET.index + 1), Cell::new(false));
        Self {
            graph,
            system,
            settings,
            accuracy,
            is_redo,
            has_card_budget,
            allows_depth,
            tuning,
            stages,
            memory,
        }
    }

    /// Makes room for so many values in each slot, and returns the index of the first.
    pub fn reserve(&self, length: usize) -> usize {
        self.memory.replace(self.memory.get() + length)
    }

    pub fn variables<const N: usize>(&self) -> [Var; N] {
        std::array::from_fn(|_| Field::Memory.var(self.reserve(1)))
    }

    pub fn array(&self, length: usize) -> Vec<Var> {
        let first = self.reserve(length);
        (first..first + length).map(|index| Field::Memory.var(index)).collect()
    }

    /// Stages that are yet to be defined.
    pub fn declare<const N: usize>(&self) -> [StageId; N] {
        std::array::from_fn(|_| self.add(None))
    }

    fn add(&self, stage: Option<Stage>) -> StageId {
        let mut stages = self.stages.borrow_mut();
        stages.push(stage);
        StageId(stages.len() - 1)
    }

    pub fn define(&self, stage: StageId, statements: impl FnOnce(&mut Rule<'g>)) {
        let routine = Rule::write(self.graph, self.system, statements);
        self.stages.borrow_mut()[stage.0] = Some(Stage::Rule(routine));
    }

    pub fn segment(&self, mode: Mode, then: impl Into<StageId>) -> SegmentCall {
        self.segment_at(self.tuning.rtol, mode, then.into())
    }

    /// A segment with a tolerance of its own.
    pub fn segment_at(&self, rtol: f64, mode: Mode, then: StageId) -> SegmentCall {
        let tuning = Tuning { rtol, atol: self.tuning.atol * rtol / self.tuning.rtol, ..self.tuning };
        let (allows_depth, scheme) = (self.allows_depth.get(), self.accuracy.stepping.scheme());
        let method = Method { mode, float: self.accuracy.float, tuning, allows_depth, scheme };
        let has_method = |stage: &Option<Stage>| stage.as_ref().and_then(Stage::method) == Some(method);
        let known = self.stages.borrow().iter().position(has_method).map(StageId);
        let stage =
            known.unwrap_or_else(|| self.add(Some(Stage::Integrate(Segment { method, on_stall: STALLED }))));
        SegmentCall { stage, then }
    }

    pub fn count_samples(&self, then: StageId) -> StageId {
        self.add(Some(Stage::Count { then }))
    }

    /// A point comes with its doubt and its inputs; to a redo with the `carried` variables; and then with any budget.
    pub fn finish(self, row: &[Var], carried: &[Var], samples: SampleArea) -> Flowchart {
        let mut stages = self.stages.into_inner();
        let after_doubt = |vars: &[Var]| [&[Field::Doubt.var(0)], vars].concat();
        for (exit, vars) in Exit::ALL.into_iter().zip([row, &[], carried, &[]]) {
            stages[exit as usize] = Some(Stage::Exit(after_doubt(vars)));
        }
        let slot = whole_slot(&self.system.layout, self.memory.get());
        stages[Exit::Long as usize] =
            Some(Stage::Exit(if self.has_card_budget { slot } else { after_doubt(&[]) }));
        let mut entry: Vec<Var> = (0..self.system.layout.inputs).map(|i| Field::Input.var(i)).collect();
        entry.extend(if self.is_redo { carried } else { &[] });
        entry.extend(self.has_card_budget.then_some(CARD_BUDGET));
        Flowchart {
            float: self.accuracy.float,
            stages: stages.into_iter().map(|stage| stage.expect("every stage is defined")).collect(),
            entry: after_doubt(&entry),
            memory: self.memory.get(),
            samples,
            long_exit: self.has_card_budget.then_some(Exit::Long.into()),
        }
    }
}
