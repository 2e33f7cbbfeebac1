//! Where a redo in f64 goes on from, in place of the initial state.
//!
//! A cycle that f32 found is only refined. A chaotic trajectory whose pulses piled up is continued from there: from the
//! initial state, f64 would follow another sample of the chaos, which says nothing about this ending and may miss it.

use super::history::MARKED_GROWTH;
use super::window::Window;
use crate::expr::{Flag, Real, Value};
use crate::language::{Variable, bundle};
use crate::methods::point::{Point, Snapshot};
use crate::record::{Doubt, Mode, Status};

/// Enough for bounces that keep 85% of their speed to shrink from the rounding of f32 to that of f64.
const CONFIRMING_PULSES: f64 = 64.0;

#[derive(Clone)]
pub struct Checkpoint<'g> {
    /// The order of the cycle at this state, or zero.
    pub order: Real<'g>,
    /// Or else pulses piled up here.
    pub is_zeno: Flag<'g>,
    pub state: Snapshot<'g>,
}
bundle!(Checkpoint { order, is_zeno, state });

pub struct Resume<'a, 'g> {
    p: &'a Point<'g>,
    checkpoint: Variable<'g, Checkpoint<'g>>,
    /// The most that the windows so far have magnified an earlier error by, in e-folds.
    error_growth: Variable<'g, Real<'g>>,
}

impl<'a, 'g> Resume<'a, 'g> {
    /// Also gives the checkpoint that the point came with, if this is a redo.
    pub fn new(p: &'a Point<'g>) -> (Self, Option<Checkpoint<'g>>) {
        let (none, is_redo) = (
            Checkpoint { order: p.real(0.0), is_zeno: p.flag(false), state: p.save() },
            p.specification.is_redo,
        );
        let checkpoint = if is_redo { p.declare(&none) } else { p.variable(none) };
        p.carry(&checkpoint, is_redo);
        let received = is_redo.then(|| checkpoint.get());
        (Self { p, checkpoint, error_growth: p.variable(p.real(0.0)) }, received)
    }

    pub fn note_cycle(&self, order: Real<'g>) {
        self.note(order, self.p.flag(false));
    }

    pub fn note_window(&self, window: Window<'g>) {
        let p = self.p;
        // The pile-up contracts the last window's tangent, and its bounces graze, so neither counts against it.
        let is_sample = window.is_sample | self.error_growth.get().gt(MARKED_GROWTH);
        let is_zeno = p.has(Status::Zeno) & is_sample & p.has_no_doubt_but(Doubt::Grazing);
        p.when(p.flag(p.accuracy.is_redone) & is_zeno, || self.note(p.real(0.0), p.flag(true)));
        self.error_growth.set((self.error_growth.get() + window.log_norm).max(0.0));
    }

    fn note(&self, order: Real<'g>, is_zeno: Flag<'g>) {
        if self.p.accuracy.is_redone {
            self.checkpoint.set(Checkpoint { order, is_zeno, state: self.p.save() });
        }
    }
}

/// Whether the pulses pile up in f64 too, from the record's state.
pub fn confirms_zeno<'g>(p: &Point<'g>) -> Flag<'g> {
    p.integrate(Mode::Plain, CONFIRMING_PULSES);
    p.has(Status::Zeno)
}
