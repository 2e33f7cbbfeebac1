//! How far the numbers of one pass can be trusted.

use crate::compiler::System;
use crate::engine::Scheme;
use crate::expr::Float;
use crate::job::{MethodChoice, Settings};
use crate::record::{Doubt, Status};

/// Each step rounds the state. In f32 this many can add up to a part in a thousand.
pub const ROUNDING_STEPS: f64 = 20_000.0;
/// A longer cycle's window may be so narrow that f32's rounding moves its multiplier by several per cent.
pub const LONGEST_F32_CYCLE: usize = 16;

#[derive(Clone, Copy, Debug)]
pub struct Accuracy {
    pub float: Float,
    pub rtol: f64,
    /// Doubted points will be redone in f64, so work on them may stop at once.
    pub is_redone: bool,
    pub stepping: Stepping,
}

/// Which method takes the steps, and what becomes of a trajectory that proves stiff.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stepping {
    Explicit,
    /// Its point is left to an implicit pass.
    UntilStiff,
    /// It goes on implicitly.
    Switching,
    Implicit,
}

impl Stepping {
    /// `auto` is what the user's default comes to here. Fixed steps are taken as they are asked for.
    pub fn chosen(settings: &Settings, auto: Self) -> Self {
        match settings.method {
            MethodChoice::Stiff => Self::Implicit,
            MethodChoice::Auto if settings.dt.is_none() => auto,
            _ => Self::Explicit,
        }
    }

    pub fn scheme(self) -> Scheme {
        if self == Self::Implicit { Scheme::Rodas } else { Scheme::DormandPrince }
    }

    pub fn watches(self) -> bool {
        matches!(self, Self::UntilStiff | Self::Switching)
    }
}

impl Accuracy {
    /// How far apart two computations of the same step may be, on the state's own scale.
    pub fn noise(self) -> f64 {
        self.rtol.max(8.0 * self.float.epsilon())
    }

    /// The same for the few dozen steps of a cycle. Newton's method can do no better.
    pub fn tolerance(self) -> f64 {
        30.0 * self.noise()
    }

    /// A state that returns this near has repeated, though Newton's method may find no cycle there.
    pub fn repetition(self) -> f64 {
        100.0 * self.noise()
    }

    /// Two roots this near each other are one. A double root is known only to the root of the noise.
    pub fn resolution(self) -> f64 {
        0.3 * self.noise().sqrt()
    }

    /// A multiplier whose logarithm is smaller than this might lie on either side of the unit circle.
    pub fn margin(self) -> f64 {
        (3000.0 * self.noise()).min(0.03)
    }

    pub fn will_redo(self, doubt: Doubt) -> bool {
        self.is_redone && doubt != Doubt::None
    }

    #[inline]
    pub fn starting_doubt(self, system: &System, inputs: &[f64]) -> Doubt {
        if self.float == Float::F32 && system.exceeds_f32(inputs) { Doubt::Range } else { Doubt::None }
    }

    /// The doubt that so many steps in a row earn.
    pub fn rounding_doubt(self, steps: f64) -> Doubt {
        if self.float == Float::F32 && steps > ROUNDING_STEPS { Doubt::Rounding } else { Doubt::None }
    }

    /// A trajectory's doubt, with that of a failure which f32 alone may have caused.
    #[inline]
    pub fn doubt_of_ending(self, status: Status, doubt: Doubt) -> Doubt {
        match (status, self.float) {
            (Status::Diverged | Status::Underflow, Float::F32) => Doubt::Range,
            (Status::Zeno | Status::Chatter, Float::F32) => doubt.max(Doubt::Rounding),
            // Bounces that pile up all graze, and the status has said so.
            (Status::Zeno | Status::Chatter, Float::F64) => Doubt::None,
            _ => doubt,
        }
    }
}
