//! Where each field lies in the record of one system.

use std::ops::{Deref, Range};

use super::field::{Counts, Field, Mode, Uses};
use crate::expr::Var;

#[derive(Clone, Debug)]
pub struct Layout {
    counts: Counts,
    starts: [usize; Field::ALL.len() + 1],
}

impl Deref for Layout {
    type Target = Counts;

    #[inline(always)]
    fn deref(&self) -> &Counts {
        &self.counts
    }
}

impl Layout {
    pub fn new(counts: Counts) -> Self {
        let all = Uses { tangent: counts.tangent, statistics: counts.statistics, samples: counts.sample > 0 };
        let mut starts = [0; _];
        for (position, field) in Field::ALL.iter().enumerate() {
            starts[position + 1] = starts[position] + field.length(&counts, all);
        }
        Self { counts, starts }
    }

    /// How many elements of a field a kernel uses.
    pub fn used(&self, field: Field, mode: Mode) -> usize {
        if field.is_outside_kernels() { 0 } else { field.length(self, mode.into()) }
    }

    /// Each element that a vector kernel uses of the fields that `wanted` picks.
    pub fn elements(&self, mode: Mode, wanted: impl Fn(Field) -> bool) -> Vec<Var> {
        let fields = Field::ALL.iter().filter(|field| wanted(**field));
        fields.flat_map(|&field| (0..self.used(field, mode)).map(move |index| field.var(index))).collect()
    }

    #[inline(always)]
    pub fn start(&self, field: Field) -> usize {
        self.starts[field as usize]
    }

    #[inline(always)]
    pub fn range(&self, field: Field) -> Range<usize> {
        self.start(field)..self.starts[field as usize + 1]
    }

    /// Where a variable lies in a block of the CPU engine, and in a record if it is recorded.
    pub fn offset(&self, var: Var) -> usize {
        self.start(Field::of(var)) + var.index
    }

    pub fn record_length(&self) -> usize {
        self.start(Field::Epoch)
    }

    pub fn total_length(&self) -> usize {
        self.starts[Field::ALL.len()]
    }
}
