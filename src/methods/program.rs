//! The set-up, entry and lowering that the programs of all studies share.

use super::budget;
use super::point::{Point, Specification};
use crate::engine::{CARD_BUDGET, Flowchart, SampleArea};
use crate::expr::{Graph, Value, Var};
use crate::language::Code;
use crate::record::{Field, Layout};

/// Records a program and lowers it to a flowchart. `body` must finish the point, and returns where it keeps any samples.
pub fn write_program(
    specification: Specification,
    body: impl for<'g> FnOnce(&Point<'g>) -> SampleArea,
) -> Flowchart {
    let Specification { system, accuracy, has_card_budget, .. } = specification;
    let graph = Graph::default();
    let code = Code::new(&graph);
    let point = Point::new(&code, specification);
    budget::define_escalation(&point);
    let samples = body(&point);
    code.receive(has_card_budget.then_some(CARD_BUDGET));
    code.lower(&system.layout, accuracy.float, samples, has_card_budget)
}

/// Begins a program whose points arrive with only their doubts and inputs. The trajectory starts at time zero.
pub fn begin_from_inputs(p: &Point) {
    p.receive(
        [Field::Doubts.var(0)].into_iter().chain((0..p.system.layout.inputs).map(|i| Field::Input.var(i))),
    );
    p.restart();
}

/// Begins a program whose points arrive with their whole [`record`].
pub fn begin_from_record(p: &Point) {
    p.receive(record(&p.system.layout));
    p.set(Field::StepBudget, p.get(Field::StepBudget).max(p.first_budget()));
}

/// Every variable of a record, in order.
pub fn record(layout: &Layout) -> Vec<Var> {
    let fields = Field::ALL.iter().filter(|field| field.is_recorded());
    fields.flat_map(|&field| (0..layout.range(field).len()).map(move |index| field.var(index))).collect()
}
