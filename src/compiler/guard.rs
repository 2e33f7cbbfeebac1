//! A guard: a function of the state whose zero ends a step.

use crate::expr::Expr;

/// The guard of a pulse, as far as studies need to know it.
#[derive(Clone, Copy, Debug)]
pub struct GuardInfo {
    pub pulse: usize,
    pub both_ways: bool,
    /// The one coordinate that the guard compares with a fixed level, if it is that simple.
    pub level_of: Option<usize>,
    /// It marks a state's maxima.
    pub is_peak: bool,
}

/// How the engines treat a guard.
#[derive(Clone, Copy, Debug, Default)]
pub struct GuardTraits {
    pub both_ways: bool,
    /// It is always armed, and if it starts on its way past zero, it is met at once.
    pub is_switch: bool,
    /// It ends sliding, and is met at once wherever it is above zero.
    pub is_exit: bool,
    pub sets_off_pulse: bool,
    /// To touch it or to miss it makes a difference.
    pub can_graze: bool,
    /// It matters when a neighbouring trajectory meets it.
    pub bends_tangent: bool,
}

pub struct GuardTerms<'g> {
    pub traits: GuardTraits,
    pub value: Expr<'g>,
    pub size: Expr<'g>,
}
