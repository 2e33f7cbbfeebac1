//! Applies a rule to the slots that wait for it, a block at a time.

use fearless_simd::Simd;

use rustc_hash::FxHashMap;

use super::lanes::{Lanes, Real, WIDE};
use super::queues::{Queues, Slots};
use super::tape::{Rows, Tape};
use crate::engine::StageId;
use crate::engine::flowchart::slot_offset;
use crate::expr::{Float, Routine, Var};
use crate::record::{Field, Layout};

/// Slots are copied to lanes and back this many at a time, which shares the work of indexing. It divides every block's width.
const GROUP: usize = 4;

/// A rule compiled to a tape. Its rows hold the variables that it reads, then its route (the next stage), then the values
/// that it assigns.
pub struct CompiledRule {
    tape: Tape,
    rows: Rows,
    /// The slot offsets of the variables that the rule reads.
    read: Vec<usize>,
    /// The slot offsets of the variables that the rule assigns.
    assigned: Vec<usize>,
}

impl CompiledRule {
    pub fn new(routine: &Routine, layout: &Layout, float: Float) -> Self {
        let program = routine.program.lowered(float);
        let read: Vec<Var> = program.variables().collect();
        let route = Field::Route.var(0);
        let assigned: Vec<Var> = routine.targets.iter().copied().filter(|&target| target != route).collect();
        // Each result has a row of its own, since the rule may still read the old value of its target.
        let positions = |vars: &[Var]| -> FxHashMap<Var, usize> { vars.iter().copied().zip(0..).collect() };
        let (read_at, assigned_at) = (positions(&read), positions(&assigned));
        let result =
            |target: &Var| Field::Route.var(assigned_at.get(target).map_or(0, |position| 1 + position));
        let routine = Routine { program, targets: routine.targets.iter().map(result).collect() };
        let row_of = |var: Var| read_at.get(&var).copied().unwrap_or(read.len() + var.index);
        let mut rows = Rows::after(read.len() + 1 + assigned.len());
        let offsets = |vars: &[Var]| vars.iter().map(|&var| slot_offset(layout, var)).collect();
        let tape = Tape::new(&routine, row_of, &mut rows, true);
        Self { tape, rows, read: offsets(&read), assigned: offsets(&assigned) }
    }

    /// Applies the rule to as many waiting slots as the rows have lanes, and sends each to the stage that the rule names.
    fn apply<S: Simd, R: Real, const N: usize>(
        &self,
        simd: S,
        rows: &mut Vec<Lanes<S, R, N>>,
        queue: usize,
        slots: &mut Slots<R>,
        queues: &mut Queues,
    ) {
        if rows.is_empty() {
            *rows = self.rows.filled(simd);
        }
        let count = queues.waiting[queue].len().min(Lanes::<S, R, N>::COUNT);
        let (waiting, slots) = (&queues.waiting[queue], slots.shared());
        // The last slot fills up the last group. Its copies compute the same values, so writing them back does no harm.
        let group = |first: usize| -> [_; GROUP] {
            std::array::from_fn(|k| slots(waiting[(first + k).min(count - 1)]))
        };
        for first in (0..count).step_by(GROUP) {
            let places = group(first);
            for (row, &offset) in rows.iter_mut().zip(&self.read) {
                (0..GROUP).for_each(|k| row.set_lane(first + k, places[k][offset].get()));
            }
        }
        self.tape.run(simd, rows);
        let (route, results) = rows[self.read.len()..].split_first().expect("a rule has a route");
        for first in (0..count).step_by(GROUP) {
            let places = group(first);
            for (row, &offset) in results.iter().zip(&self.assigned) {
                (0..GROUP).for_each(|k| places[k][offset].set(row.lane(first + k)));
            }
        }
        for lane in 0..count {
            let slot = queues.waiting[queue].pop_front().expect("it was counted");
            queues.send(slot, StageId(route.lane(lane).into() as usize));
        }
    }
}

/// One thread's working rows for one rule, in both block widths. Each set is allocated on first use.
pub struct RuleRows<S: Simd, R: Real, const NARROW: usize> {
    narrow: Vec<Lanes<S, R, NARROW>>,
    wide: Vec<Lanes<S, R, WIDE>>,
}

impl<S: Simd, R: Real, const NARROW: usize> Default for RuleRows<S, R, NARROW> {
    fn default() -> Self {
        Self { narrow: Vec::new(), wide: Vec::new() }
    }
}

impl<S: Simd, R: Real, const NARROW: usize> RuleRows<S, R, NARROW> {
    pub fn serve(
        &mut self,
        simd: S,
        rule: &CompiledRule,
        queue: usize,
        slots: &mut Slots<R>,
        queues: &mut Queues,
    ) {
        while queues.waiting[queue].len() > Lanes::<S, R, NARROW>::COUNT {
            rule.apply(simd, &mut self.wide, queue, slots, queues);
        }
        if !queues.waiting[queue].is_empty() {
            rule.apply(simd, &mut self.narrow, queue, slots, queues);
        }
    }
}
