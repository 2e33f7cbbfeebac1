//! How a segment ended, and why the switches are being settled.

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
    /// A switch flips ever faster, and the state does not slide on it.
    Chatter,
    /// The remaining statuses are judgements of a segment that ran out of steps. Here no pulse came within the step budget,
    NoPulse,
    /// none will come, since the state is at a stable equilibrium,
    AtEquilibrium,
    /// the segment's end is more steps away than the budget allows,
    Stiff,
    /// or it was one start of a search, and was given up. That says nothing of what it would have done.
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

    /// As users are told of it.
    pub fn reported(self) -> Self {
        if self == Self::AtEquilibrium { Self::NoPulse } else { self }
    }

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
