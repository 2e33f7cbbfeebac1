//! A point's set of doubts, and the exits by which it leaves for a later pass.

use super::state::Point;
use crate::engine::Exit;
use crate::expr::{Flag, Float, Real, Truth, Value, Var};
use crate::language::Bundle;
use crate::record::{Doubt, Field, Status};

/// The number of steps over which rounding errors in f32 can add up to about one part in a thousand.
const ROUNDING_STEPS: f64 = 20_000.0;

impl<'g> Point<'g> {
    pub fn doubts(&self) -> Real<'g> {
        self.get(Field::Doubts)
    }

    pub fn set_doubts(&self, doubts: Real<'g>) {
        self.set(Field::Doubts, doubts);
    }

    pub fn add_doubts(&self, doubts: Real<'g>) {
        self.set_doubts(self.doubts().union(doubts));
    }

    pub fn raise_if(&self, test: Flag<'g>, doubt: Doubt) {
        self.add_doubts(test.real() * doubt.code());
    }

    /// Removes `doubt` from the set if `test` holds.
    pub fn excuse_if(&self, test: Flag<'g>, doubt: Doubt) {
        self.set_doubts(test.select(self.doubts().union(doubt.code()) - doubt.code(), self.doubts()));
    }

    /// Whether the set is empty or holds only `doubt`.
    pub fn has_no_doubt_but(&self, doubt: Doubt) -> Flag<'g> {
        self.doubts().union(doubt.code()).eq(doubt.code())
    }

    pub fn is_f32(&self) -> Flag<'g> {
        self.flag(self.accuracy.float == Float::F32)
    }

    /// Whether the pass is in f32 and `steps` is large enough for rounding errors to accumulate.
    pub fn is_too_long(&self, steps: Real<'g>) -> Flag<'g> {
        self.is_f32() & steps.gt(ROUNDING_STEPS)
    }

    /// Adjusts the doubts to the status with which the trajectory ended. A failure that f32 may have caused is doubted.
    pub fn doubt_ending(&self) {
        let piles_up = self.has(Status::Zeno) | self.has(Status::Chatter);
        // Accumulating events always graze their guard, so that doubt adds nothing to the status.
        self.excuse_if(piles_up & !self.is_f32(), Doubt::Grazing);
        self.raise_if(piles_up & self.is_f32(), Doubt::Rounding);
        // The maxima of a damped oscillation always graze their guard as they die out.
        let has_ceased = self.has(Status::AtEquilibrium) | self.has(Status::NoPulse);
        self.excuse_if(has_ceased & self.flag(self.system.counts_maxima()), Doubt::Grazing);
        // After a divergence or an underflow in f32, `Range` replaces all other doubts.
        let is_out_of_range = self.is_f32() & (self.has(Status::Diverged) | self.has(Status::Underflow));
        self.set_doubts(is_out_of_range.select(Doubt::Range.code(), self.doubts()));
    }

    /// Leaves the program if the point has a doubt and a later pass will redo it in f64.
    pub fn redo_if_doubted(&self) {
        self.when(self.flag(self.accuracy.is_redone) & self.doubts().gt(0.0), || self.leave(Exit::InDoubt));
    }

    /// Ends the program with a row of `values` followed by the slot's `places`, unless the point leaves to be redone.
    pub fn conclude(&self, values: &impl Bundle<'g>, places: &[Var]) {
        self.redo_if_doubted();
        self.finish(values, places);
    }

    /// If `test` holds and this program has no host analysis, the point leaves to begin again in a later pass.
    pub fn require_host_if(&self, test: Flag<'g>) {
        self.when(test & self.flag(!self.specification.has_host), || {
            self.redo_if_doubted();
            self.leave(Exit::NeedsHost);
        });
    }
}
