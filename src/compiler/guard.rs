//! Guards: functions g(t, x) that trigger an event when they rise through zero.

use crate::expr::Expr;

/// The guard of a pulse, as far as studies need to know it.
#[derive(Clone, Copy, Debug)]
pub struct GuardInfo {
    pub pulse: usize,
    /// The pulse fires on a crossing in either direction.
    pub both_ways: bool,
    /// The coordinate, if the guard just compares one coordinate with a fixed level.
    pub level_of: Option<usize>,
    /// The guard detects a state's local maxima.
    pub is_peak: bool,
}

/// How the engines treat a guard.
#[derive(Clone, Copy, Debug, Default)]
pub struct GuardTraits {
    /// A crossing in either direction counts.
    pub both_ways: bool,
    /// The guard belongs to a switch. It is always armed, and fires at once if a step starts at zero and it is rising.
    pub is_switch: bool,
    /// The guard ends sliding or sticking, and fires at once if a step starts with it above zero.
    pub is_exit: bool,
    /// Crossing the guard can fire a pulse.
    pub sets_off_pulse: bool,
    /// A near-tangential contact raises the `grazing` doubt, because touching and missing have different outcomes.
    pub can_graze: bool,
    /// A crossing applies a saltation matrix to the tangent.
    pub bends_tangent: bool,
}

pub struct GuardTerms<'g> {
    pub traits: GuardTraits,
    pub value: Expr<'g>,
    /// The magnitude of the terms that cancel in `value`, which sets the scale of its rounding error.
    pub size: Expr<'g>,
}
