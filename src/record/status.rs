//! The status of a trajectory, and the reasons for settling its switches.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// The trajectory is at its start or just after an event, and the guards' sides are yet to be found.
    AtEvent,
    Running,
    /// The segment has reached its goal.
    Done,
    /// A pulse that stops the trajectory has fired.
    Stopped,
    /// The segment has spent its step budget, and can be resumed.
    OutOfSteps,
    /// Events accumulate in finite time, or a cascade of pulses does not end.
    Zeno,
    /// A state overflowed or is not finite, or the step size fell below its minimum.
    Diverged,
    /// A divisor in the model has underflowed.
    Underflow,
    /// A switch flips ever faster, and the state does not slide on it.
    Chatter,
    /// No pulse came within the step budget. This and the later statuses are diagnoses of a segment that was `OutOfSteps`.
    NoPulse,
    /// No pulse will come, because the state is at a stable equilibrium.
    AtEquilibrium,
    /// Reaching the segment's end would take more steps than the budget allows.
    Stiff,
    /// The segment belonged to one start of a search, and was given up. This says nothing about the trajectory's fate.
    Abandoned,
}

impl Status {
    const ALL: [Self; 13] = [
        Self::AtEvent,
        Self::Running,
        Self::Done,
        Self::Stopped,
        Self::OutOfSteps,
        Self::Zeno,
        Self::Diverged,
        Self::Underflow,
        Self::Chatter,
        Self::NoPulse,
        Self::AtEquilibrium,
        Self::Stiff,
        Self::Abandoned,
    ];

    #[inline]
    pub fn of(code: f64) -> Self {
        Self::ALL[code as usize]
    }

    /// The status that is shown to users, for whom `AtEquilibrium` is a case of `NoPulse`.
    pub fn reported(self) -> Self {
        if self == Self::AtEquilibrium { Self::NoPulse } else { self }
    }

    pub const fn code(self) -> f64 {
        self as u8 as f64
    }
}

/// Why the switches are being settled. This decides whether a pulse fires if settling makes its trigger true.
#[derive(Clone, Copy, Debug)]
pub enum Cause {
    /// A step is about to begin, at a segment's start or after an event. No pulse fires.
    Start,
    /// An event has been reached, and none of its pulses has been applied yet. The pulse fires.
    Switch,
    /// A round of pulses has been applied. The pulse fires only if the model lets it cascade.
    Pulse,
}

impl Cause {
    pub const fn code(self) -> f64 {
        self as u8 as f64
    }
}
