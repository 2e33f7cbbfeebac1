//! How a segment ended, and why its result may be wrong.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// At a start or just after a pulse: the guards' sides are yet to be found.
    AtEvent,
    Running,
    Done,
    Stopped,
    /// The segment has used the steps that it was allowed, and can go on.
    OutOfSteps,
    Zeno,
    Diverged,
    Underflow,
    /// These two are verdicts on a segment that ran out of steps.
    NoPulse,
    Stiff,
    /// A switch flips ever faster, and the state does not slide on it.
    Chatter,
}

impl Status {
    pub const ALL: [Self; 11] = {
        use Status::*;
        [AtEvent, Running, Done, Stopped, OutOfSteps, Zeno, Diverged, Underflow, NoPulse, Stiff, Chatter]
    };

    pub const fn code(self) -> f64 {
        self as u8 as f64
    }
}

/// Why a result may be wrong at the precision it was computed in. A later one hides an earlier one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Doubt {
    None,
    /// A state or a divisor came near the end of the format's range.
    Range,
    /// Rounding made a cycle, or had the room to pile up.
    Rounding,
    /// A multiplier is near the unit circle, or nothing settled the point.
    Marginal,
    Grazing,
    /// A pulse turned another's condition true, and the file does not say whether that one then fires.
    Cascade,
    /// The trajectory ended after its verdict, before its extremes and means were taken.
    Unmeasured,
    /// The tangent shrank by more than the implicit method follows, so the exponent is only known to be very negative.
    Unresolved,
}

impl Doubt {
    pub const ALL: [Self; 8] = [
        Self::None,
        Self::Range,
        Self::Rounding,
        Self::Marginal,
        Self::Grazing,
        Self::Cascade,
        Self::Unmeasured,
        Self::Unresolved,
    ];

    pub const fn code(self) -> f64 {
        self as u8 as f64
    }
}

/// Why the switches are being settled. It decides what becomes of a trigger that turns true by that.
#[derive(Clone, Copy, Debug)]
pub enum Cause {
    Start,
    Switch,
    Pulse,
}

impl Cause {
    pub const fn code(self) -> f64 {
        self as u8 as f64
    }
}
