//! Runs a flowchart one point at a time, in scalar f64.

use std::sync::Arc;

use super::functions::{Bound, Functions};
use super::stepper::Stepper;
use crate::compiler::System;
use crate::engine::flowchart::slot_offset;
use crate::engine::{Flowchart, Method, Port, Processor, Rows, Runner, SUCCESSOR, Stage, StageId, Tuning};
use crate::error::Result;
use crate::expr::{Routine, Var};
use crate::record::{Field, Status, Trajectory};

#[derive(Clone, Copy, Default)]
pub struct Reference {
    /// If set, replaces the segment's relative tolerance for a trajectory that takes implicit steps.
    pub implicit_rtol: Option<f64>,
}

impl Processor for Reference {
    fn runner(&self, system: Arc<System>, flowchart: Arc<Flowchart>) -> Box<dyn Runner> {
        Box::new(ScalarRunner {
            bound: Bound::new(&system),
            system,
            flowchart,
            implicit_rtol: self.implicit_rtol,
        })
    }
}

struct ScalarRunner {
    system: Arc<System>,
    flowchart: Arc<Flowchart>,
    bound: Bound,
    implicit_rtol: Option<f64>,
}

impl Runner for ScalarRunner {
    fn run(&self, port: &mut dyn Port) -> Result<()> {
        let layout = &self.system.layout;
        loop {
            let mut rows = Rows::default();
            port.supply(1, &mut rows);
            let Some((point, entry)) = rows.iter().next() else { return Ok(()) };
            let mut slot = vec![0.0; self.flowchart.slot_length(layout)];
            for (&var, &value) in self.flowchart.entry.iter().zip(entry) {
                slot[slot_offset(layout, var)] = value;
            }
            self.follow(point, &mut slot, port)?;
        }
    }
}

impl ScalarRunner {
    /// Takes one point through the flowchart, from its start to an exit.
    fn follow(&self, point: usize, slot: &mut [f64], port: &mut dyn Port) -> Result<()> {
        let layout = &self.system.layout;
        let rows = |vars: &[Var], slot: &[f64]| Rows {
            points: vec![point],
            values: vars.iter().map(|&var| slot[slot_offset(layout, var)]).collect(),
        };
        let mut stage = Flowchart::START;
        loop {
            stage = match &self.flowchart.stages[stage.0] {
                Stage::Rule(routine) => self.apply(routine, slot),
                Stage::Integrate(segment) => {
                    port.go_on()?;
                    match self.integrate(segment.method, slot) {
                        Status::OutOfSteps => segment.on_stall,
                        _ => StageId(slot[slot_offset(layout, SUCCESSOR)] as usize),
                    }
                }
                Stage::Count { then } => {
                    self.flowchart.samples.count(layout, slot);
                    *then
                }
                Stage::Host(call) => {
                    call.apply(&self.system, slot);
                    call.then
                }
                Stage::Report { row, then } => {
                    port.receive(stage, &rows(row, slot))?;
                    *then
                }
                Stage::Exit(row) => return port.receive(stage, &rows(row, slot)),
            };
        }
    }

    /// Applies a rule to the slot, and returns the next stage.
    fn apply(&self, rule: &Routine, slot: &mut [f64]) -> StageId {
        let (layout, mut route) = (&self.system.layout, 0.0);
        let values = rule.program.values(|var| slot[slot_offset(layout, var)]);
        for (&target, value) in rule.targets.iter().zip(values) {
            *if Field::Route.contains(target) {
                &mut route
            } else {
                &mut slot[slot_offset(layout, target)]
            } = value;
        }
        StageId(route as usize)
    }

    fn integrate(&self, method: Method, slot: &mut [f64]) -> Status {
        let (system, layout, mode) = (&*self.system, &self.system.layout, method.mode);
        let (record, memory) = slot.split_at_mut(layout.record_length());
        let mut trajectory = Trajectory::from_record(layout, record);
        trajectory.set_implicit(trajectory.is_implicit() || method.scheme.is_implicit());
        let rtol = self.implicit_rtol.filter(|_| trajectory.is_implicit()).unwrap_or(method.tuning.rtol);
        let (model, tuning) = (Functions::new(&self.bound, layout, mode), Tuning { rtol, ..method.tuning });
        let samples = &mut memory[self.flowchart.samples.first_sample..];
        Stepper { system, tuning, mode, model, trajectory, samples }.integrate();
        Status::of(slot[layout.start(Field::Status)])
    }
}
