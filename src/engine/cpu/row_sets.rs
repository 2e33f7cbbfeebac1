//! The sets of rows that are copied between records and blocks, and between wide and narrow blocks.

use crate::record::{Field, Layout, MAX_SLOPES, Mode};

pub struct RowSets {
    /// The rows that are loaded from a record.
    pub loaded: Vec<usize>,
    /// The rows that are written back to a record.
    pub stored: Vec<usize>,
    /// The rows that carry over from one step to the next and may change, including the first slope.
    pub changing: Vec<usize>,
    /// The whole state of a trajectory between steps: `changing`, and the record's constant fields.
    pub between_steps: Vec<usize>,
    /// `between_steps`, and the results of a step attempt that are needed to resolve it.
    pub in_step: Vec<usize>,
}

impl RowSets {
    pub fn new(layout: &Layout, mode: Mode) -> Self {
        use Field::{FromRate, FromValue};
        let width = layout.used(Field::Y, mode);
        let rows = |wanted: fn(Field) -> bool| -> Vec<usize> {
            layout.elements(mode, wanted).into_iter().map(|var| layout.offset(var)).collect()
        };
        let stage = |stage: usize| (0..width).map(move |i| layout.start(Field::Stages) + stage * width + i);
        let mut changing = rows(|field| field.is_mutable() || matches!(field, FromValue | FromRate));
        changing.extend(stage(0));
        let between_steps =
            [changing.clone(), rows(|field| field.is_recorded() && !field.is_mutable())].concat();
        let mut in_step = between_steps.clone();
        in_step.extend(rows(Field::is_left_by_attempt));
        if layout.guards > 0 {
            // No scheme's interpolant uses the second stage.
            in_step.extend((2..MAX_SLOPES).flat_map(stage));
        }
        Self {
            loaded: rows(Field::is_recorded),
            stored: rows(Field::is_mutable),
            changing,
            between_steps,
            in_step,
        }
    }
}
