//! Checkpoints from which a redo in f64 resumes, instead of starting from the initial state.
//!
//! A cycle that f32 found is only refined. A chaotic trajectory that ended in Zeno behaviour is continued from where its
//! pulses accumulated. From the initial state, f64 would follow a different chaotic trajectory, which may miss that ending.

use super::history::MARKED_GROWTH;
use super::window::Window;
use crate::expr::{Flag, Real, Value};
use crate::language::{Variable, bundle};
use crate::methods::point::{Point, Snapshot};
use crate::record::{Doubt, Mode, Status};

/// The pulses allowed for confirming Zeno behaviour. Bounces that keep 85% of their speed shrink from the rounding level
/// of f32 to that of f64 within this many.
const CONFIRMING_PULSES: f64 = 64.0;

#[derive(Clone)]
pub struct Checkpoint<'g> {
    /// The order of the cycle at this state, or zero.
    pub order: Real<'g>,
    /// Whether the pulses accumulated at this state. If so, `order` is zero.
    pub is_zeno: Flag<'g>,
    pub state: Snapshot<'g>,
}
bundle!(Checkpoint { order, is_zeno, state });

pub struct Resume<'a, 'g> {
    p: &'a Point<'g>,
    checkpoint: Variable<'g, Checkpoint<'g>>,
    /// The largest amplification, in e-folds, of an error made at any earlier boundary between windows.
    error_growth: Variable<'g, Real<'g>>,
}

impl<'a, 'g> Resume<'a, 'g> {
    /// Sets up the checkpoint that a point carries to its redo. In a redo, also returns the checkpoint that it arrived with.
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

    /// Saves a checkpoint if the window ended in Zeno behaviour, on a trajectory that f64 would not reproduce.
    pub fn note_window(&self, window: Window<'g>) {
        let p = self.p;
        // Accumulating pulses contract the tangent and graze, so earlier growth counts too, and `Grazing` is ignored.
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

/// Whether the pulses accumulate in f64 too, starting from the record's state.
pub fn confirms_zeno<'g>(p: &Point<'g>) -> Flag<'g> {
    p.integrate(Mode::Plain, CONFIRMING_PULSES);
    p.has(Status::Zeno)
}
