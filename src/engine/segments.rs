//! Lends a device that runs flowcharts to the host's own reasoning, which asks for one segment at a time.

use std::sync::{Arc, OnceLock};

use super::flowchart::{Flowchart, Port, Rows, Runner, StageId};
use super::method::{Method, Scheme, Tuning};
use crate::compiler::System;
use crate::error::Result;
use crate::expr::Float;
use crate::record::{Field, Mode};

/// Integrates trajectories, and reaches no verdict.
pub trait Engine: Send + Sync {
    /// Takes each record to the end of its segment.
    fn advance(&self, mode: Mode, records: &mut [f64]) -> Result<()>;
}

/// Something that can run flowcharts.
pub trait Processor: Send + Sync {
    fn runner(&self, system: Arc<System>, flowchart: Arc<Flowchart>) -> Box<dyn Runner>;
}

pub struct SegmentEngine {
    processor: Arc<dyn Processor>,
    system: Arc<System>,
    float: Float,
    tuning: Tuning,
    /// For the explicit method, and for the implicit one.
    modes: [[OnceLock<Prepared>; Mode::ALL.len()]; 2],
}

struct Prepared {
    runner: Box<dyn Runner>,
    /// The places in a record that go to the device, and those that come back.
    sent: Vec<usize>,
    returned: Vec<usize>,
}

impl SegmentEngine {
    pub fn new(processor: Arc<dyn Processor>, system: Arc<System>, float: Float, tuning: Tuning) -> Self {
        Self { processor, system, float, tuning, modes: Default::default() }
    }

    fn prepare(&self, mode: Mode, is_implicit: bool) -> Prepared {
        let layout = &self.system.layout;
        let scheme = if is_implicit { Scheme::Rodas } else { Scheme::DormandPrince };
        let method = Method { mode, float: self.float, tuning: self.tuning, allows_depth: false, scheme };
        let offsets = |wanted: fn(Field) -> bool| {
            layout.elements(mode, wanted).into_iter().map(|var| layout.offset(var)).collect()
        };
        Prepared {
            runner: self
                .processor
                .runner(self.system.clone(), Arc::new(Flowchart::of_segment(layout, method))),
            sent: offsets(Field::is_recorded),
            returned: offsets(Field::is_mutable),
        }
    }
}

impl Engine for SegmentEngine {
    fn advance(&self, mode: Mode, records: &mut [f64]) -> Result<()> {
        let (length, flag) =
            (self.system.layout.record_length(), self.system.layout.start(Field::IsImplicit));
        for is_implicit in [false, true] {
            let is_own = |&number: &usize| (records[number * length + flag] != 0.0) == is_implicit;
            let waiting = (0..records.len() / length).filter(is_own).collect::<Vec<_>>().into_iter();
            if waiting.len() > 0 {
                let prepared = self.modes[usize::from(is_implicit)][mode as usize]
                    .get_or_init(|| self.prepare(mode, is_implicit));
                prepared.runner.run(&mut Batch { prepared, records, length, waiting })?;
            }
        }
        Ok(())
    }
}

struct Batch<'a> {
    prepared: &'a Prepared,
    records: &'a mut [f64],
    length: usize,
    /// The numbers of the records that have not been supplied.
    waiting: std::vec::IntoIter<usize>,
}

impl Port for Batch<'_> {
    fn expected(&self) -> usize {
        self.waiting.len()
    }

    fn supply(&mut self, room: usize, rows: &mut Rows) {
        for number in self.waiting.by_ref().take(room) {
            let record = &self.records[number * self.length..];
            rows.points.push(number);
            rows.values.push(Flowchart::SEGMENT_EXIT.0 as f64);
            rows.values.extend(self.prepared.sent.iter().map(|&offset| record[offset]));
        }
    }

    fn receive(&mut self, _: StageId, rows: &Rows) -> Result<()> {
        for (point, values) in rows.iter() {
            let record = &mut self.records[point * self.length..][..self.length];
            for (&offset, &value) in self.prepared.returned.iter().zip(values) {
                record[offset] = value;
            }
        }
        Ok(())
    }
}
