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

    /// The number of elements of a field that a kernel uses in the given mode.
    pub fn used(&self, field: Field, mode: Mode) -> usize {
        if field.is_outside_kernels() { 0 } else { field.length(self, mode.into()) }
    }

    /// The variables of all elements that a kernel uses in the given mode, from the fields that satisfy `wanted`.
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

    /// The index of a variable among all fields. For a recorded field, this is also its index in the record.
    pub fn offset(&self, var: Var) -> usize {
        self.start(Field::of(var)) + var.index
    }

    /// The total length of the recorded fields, which precede `Epoch`.
    pub fn record_length(&self) -> usize {
        self.start(Field::Epoch)
    }

    pub fn total_length(&self) -> usize {
        self.starts[Field::ALL.len()]
    }
}
