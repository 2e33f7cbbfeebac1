//! The precision and the integration method of one pass, and the tolerances that follow from them.

use crate::compiler::System;
use crate::engine::Scheme;
use crate::expr::Float;
use crate::job::{MethodChoice, Settings};
use crate::record::{Doubt, Doubts};

#[derive(Clone, Copy, Debug)]
pub struct Accuracy {
    pub float: Float,
    pub rtol: f64,
    /// Whether doubted points will be redone in f64, so that work on them may stop at once.
    pub is_redone: bool,
    pub stepping: Stepping,
}

/// Which method takes the steps, and what becomes of a trajectory that proves stiff.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stepping {
    Explicit,
    /// The explicit method is used, and a point that proves stiff is left to a later, implicit pass.
    UntilStiff,
    /// The explicit method is used until the trajectory proves stiff, and the implicit method continues from there.
    Switching,
    Implicit,
}

impl Stepping {
    /// The stepping that the settings ask for. `MethodChoice::Auto` gives `auto`, or the explicit method if steps are fixed.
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
    /// The scaled error to expect of one step: `rtol`, or 8 ε of the number format if that is more.
    pub fn noise(self) -> f64 {
        self.rtol.max(8.0 * self.float.epsilon())
    }

    /// The scaled error to expect of the few dozen steps of a cycle, and so the convergence tolerance of Newton's method.
    pub fn tolerance(self) -> f64 {
        30.0 * self.noise()
    }

    /// The distance within which a returning state counts as repeating, even if Newton's method finds no cycle there.
    pub fn repetition(self) -> f64 {
        100.0 * self.noise()
    }

    /// The distance within which two roots count as one. A double root is known only to the square root of the noise.
    pub fn resolution(self) -> f64 {
        0.3 * self.noise().sqrt()
    }

    /// The bound on |ln |μ|| below which a multiplier μ might lie on either side of the unit circle.
    pub fn margin(self) -> f64 {
        (3000.0 * self.noise()).min(0.03)
    }

    /// The doubts that a point has before its first step: `Range` if the pass is in f32 and an input is out of its range.
    #[inline]
    pub fn starting_doubts(self, system: &System, inputs: &[f64]) -> Doubts {
        let is_out_of_range = self.float == Float::F32 && system.exceeds_f32(inputs);
        if is_out_of_range { Doubts::NONE.with(Doubt::Range) } else { Doubts::NONE }
    }
}
