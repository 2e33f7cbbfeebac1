//! A point's set of doubts, and its ways out to a later pass.

use super::state::Point;
use crate::engine::Exit;
use crate::expr::{Flag, Float, Real, Truth, Value, Var};
use crate::language::Bundle;
use crate::record::{Doubt, Field, Status};

/// Each step rounds the state. In f32 this many can add up to a part in a thousand.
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

    /// Takes one doubt out of the set, and leaves the others.
    pub fn excuse_if(&self, test: Flag<'g>, doubt: Doubt) {
        self.set_doubts(test.select(self.doubts().union(doubt.code()) - doubt.code(), self.doubts()));
    }

    /// Whether there is no doubt, but perhaps this one.
    pub fn has_no_doubt_but(&self, doubt: Doubt) -> Flag<'g> {
        self.doubts().union(doubt.code()).eq(doubt.code())
    }

    pub fn is_f32(&self) -> Flag<'g> {
        self.flag(self.accuracy.float == Float::F32)
    }

    /// Whether so many steps in a row leave room for rounding to accumulate.
    pub fn is_too_long(&self, steps: Real<'g>) -> Flag<'g> {
        self.is_f32() & steps.gt(ROUNDING_STEPS)
    }

    /// Doubts a failure that f32 alone may have caused.
    pub fn doubt_ending(&self) {
        let piles_up = self.has(Status::Zeno) | self.has(Status::Chatter);
        // Bounces that pile up all graze, and the status has said so.
        self.excuse_if(piles_up & !self.is_f32(), Doubt::Grazing);
        self.raise_if(piles_up & self.is_f32(), Doubt::Rounding);
        // The maxima of a spiral graze their guard as they die out.
        let has_ceased = self.has(Status::AtEquilibrium) | self.has(Status::NoPulse);
        self.excuse_if(has_ceased & self.flag(self.system.counts_maxima()), Doubt::Grazing);
        // What a trajectory met on its way out of range says nothing more.
        let is_out_of_range = self.is_f32() & (self.has(Status::Diverged) | self.has(Status::Underflow));
        self.set_doubts(is_out_of_range.select(Doubt::Range.code(), self.doubts()));
    }

    /// Work on a doubted point stops here, if it will be redone.
    pub fn redo_if_doubted(&self) {
        self.when(self.flag(self.accuracy.is_redone) & self.doubts().gt(0.0), || self.leave(Exit::InDoubt));
    }

    /// Ends the program with a row of some values and then some places of the slot, unless the point will be redone.
    pub fn conclude(&self, values: &impl Bundle<'g>, places: &[Var]) {
        self.redo_if_doubted();
        self.finish(values, places);
    }

    /// What follows needs dense linear algebra. A point that cannot have it here begins again where it can.
    pub fn require_host_if(&self, test: Flag<'g>) {
        self.when(test & self.flag(!self.specification.has_host), || {
            self.redo_if_doubted();
            self.leave(Exit::NeedsHost);
        });
    }
}
