//! How far the numbers of one pass can be trusted.

use crate::compiler::System;
use crate::engine::Scheme;
use crate::expr::Float;
use crate::job::{MethodChoice, Settings};
use crate::record::{Doubt, Doubts};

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

    /// Two roots this near each other are one. A double root is known only to the square root of the noise.
    pub fn resolution(self) -> f64 {
        0.3 * self.noise().sqrt()
    }

    /// A multiplier whose logarithm is smaller than this might lie on either side of the unit circle.
    pub fn margin(self) -> f64 {
        (3000.0 * self.noise()).min(0.03)
    }

    /// Whether a point is doubted before it has taken a step, for its inputs alone.
    #[inline]
    pub fn starting_doubts(self, system: &System, inputs: &[f64]) -> Doubts {
        let is_out_of_range = self.float == Float::F32 && system.exceeds_f32(inputs);
        if is_out_of_range { Doubts::NONE.with(Doubt::Range) } else { Doubts::NONE }
    }
}
