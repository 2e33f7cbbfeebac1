//! The fields of a trajectory. Each is declared once, with its length and its storage class.

use crate::expr::Var;

/// The most slopes that a time-stepping scheme keeps within a step, beside the last.
pub const MAX_SLOPES: usize = 6;

/// What a kernel integrates beside the states.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Plain,
    /// One tangent vector, by the variational equation.
    Tangent,
    /// The integral and the extremes of each state and each output.
    Statistics,
    /// Nothing, but each section pulse leaves a sample.
    Sampling,
}

impl Mode {
    pub const ALL: [Self; 4] = [Self::Plain, Self::Tangent, Self::Statistics, Self::Sampling];
}

/// The optional parts of the record that are in use.
#[derive(Clone, Copy)]
pub(super) struct Uses {
    pub tangent: bool,
    pub statistics: bool,
    pub samples: bool,
}

impl From<Mode> for Uses {
    fn from(mode: Mode) -> Self {
        Self {
            tangent: mode == Mode::Tangent,
            statistics: mode == Mode::Statistics,
            samples: mode == Mode::Sampling,
        }
    }
}

/// How many of each thing a system has.
#[derive(Clone, Debug)]
pub struct Counts {
    pub states: usize,
    pub outputs: usize,
    pub measures_outputs: bool,
    /// The states that are integrated as logarithms.
    pub logs: usize,
    /// The states and the auxiliary error-control states.
    pub tracked: usize,
    pub guards: usize,
    pub clocks: usize,
    pub lists: usize,
    pub pulses: usize,
    /// An event may take several rounds of pulses.
    pub has_rounds: bool,
    pub wraps_angles: bool,
    /// All switches; those with guards; and of these, the floor switches and those that the state can slide on.
    pub switches: usize,
    pub surfaces: usize,
    pub floor_switches: usize,
    pub slides: usize,
    pub sawteeth: usize,
    pub narrow_terms: usize,
    pub phases: usize,
    pub inputs: usize,
    pub tangent: bool,
    pub statistics: bool,
    pub recurrence: bool,
    pub free_phase: bool,
    pub before: bool,
    /// The values in one sample.
    pub sample: usize,
}

impl Counts {
    /// The states and the outputs.
    #[inline(always)]
    pub fn reported(&self) -> usize {
        self.states + self.outputs
    }

    /// The outputs that have statistics.
    pub fn measured_outputs(&self) -> usize {
        if self.measures_outputs { self.outputs } else { 0 }
    }

    /// The guards and the narrow terms.
    #[inline(always)]
    pub fn watched(&self) -> usize {
        self.guards + self.narrow_terms
    }

    /// Whether an event is followed by a choice of the switches' modes.
    #[inline(always)]
    pub fn is_settled(&self) -> bool {
        self.switches > 0 || self.has_rounds
    }

    /// The length of the vector that is integrated.
    fn width(&self, uses: Uses) -> usize {
        self.tracked
            + only(uses.tangent || uses.statistics, self.states)
            + only(uses.statistics, 3 * self.measured_outputs())
    }
}

fn only(is_used: bool, length: usize) -> usize {
    if is_used { length } else { 0 }
}

// The properties of a field.

/// It is part of the record. A kernel only reads it, or may also change it.
const READ: u8 = 1;
const WRITTEN: u8 = 1 << 1;
/// It is part of the record, and only the reference uses it.
const REFERENCE: u8 = 1 << 2;
/// Only events use it, so a card keeps it out of its registers.
const EVENT: u8 = 1 << 3;
/// A trajectory cannot go on from a section pulse without it, so a snapshot has it.
const SAVED: u8 = 1 << 4;
/// It lives within a kernel. A step attempt leaves it for the handling of events, or it has no such use.
const ATTEMPT: u8 = 1 << 5;
const LOCAL: u8 = 0;

macro_rules! fields {
    (|$counts:ident, $uses:ident| $($(#[$doc:meta])* $field:ident $name:literal [$length:expr] $properties:expr;)*) => {
        /// An array of reals. Those of the record come first.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Field { $($(#[$doc])* $field,)* }

        impl Field {
            pub const ALL: &[Self] = &[$(Self::$field),*];

            pub const fn name(self) -> &'static str {
                match self { $(Self::$field => $name,)* }
            }

            pub fn of(var: Var) -> Self {
                match var.family {
                    $($name => Self::$field,)*
                    _ => unreachable!("{var:?} is no field"),
                }
            }

            pub(super) fn length(self, $counts: &Counts, $uses: Uses) -> usize {
                match self { $(Self::$field => $length,)* }
            }

            const fn has(self, properties: u8) -> bool {
                properties & match self { $(Self::$field => $properties,)* } != 0
            }
        }
    };
}

fields! { |n, uses|
    /// Values that depend only on the point.
    Input "inputs" [n.inputs] READ;
    /// The segment ends at this count of section pulses.
    Goal "goal" [1] READ | EVENT;
    /// The step attempts that each section pulse allows for reaching the next.
    StepBudget "step_budget" [1] READ | EVENT | SAVED;
    /// Whether the reference takes implicit steps.
    IsImplicit "is_implicit" [1] REFERENCE;
    /// The coordinates at the segment's start, near which its angles are kept.
    Centre "centre" [only(n.wraps_angles, n.states)] READ | EVENT;
    /// The point whose close returns are looked for, and each coordinate's weight in the distance from it.
    ReferencePoint "reference_point" [only(uses.tangent && n.recurrence, n.states)] READ | EVENT;
    Weight "weight" [only(uses.tangent && n.recurrence, n.states)] READ | EVENT;
    /// A return counts only while `LogNorm` is below this.
    MaxLogNorm "max_log_norm" [only(uses.tangent && n.recurrence, 1)] READ | EVENT;
    /// The forcing's frequency and the reference point's time: a return must be in phase.
    Frequency "frequency" [only(uses.tangent && n.free_phase, 1)] READ | EVENT;
    ReferenceTime "reference_time" [only(uses.tangent && n.free_phase, 1)] READ | EVENT;
    ReferenceTimeLo "reference_time_lo" [only(uses.tangent && n.free_phase, 1)] READ | EVENT;

    Status "status" [1] WRITTEN;
    Doubts "doubts" [1] WRITTEN;
    /// The segment's section pulses so far.
    Count "count" [1] WRITTEN | EVENT;
    /// Step attempts left, and made.
    StepsLeft "steps_left" [1] WRITTEN;
    Steps "steps" [1] WRITTEN | EVENT;
    /// The next step's size; zero asks the engine to choose.
    Step "step_size" [1] WRITTEN | SAVED;
    /// Time is a double-float, so that it keeps its digits.
    Time "time" [1] WRITTEN | SAVED;
    TimeLo "time_lo" [1] WRITTEN | SAVED;
    /// The time until each clock is due.
    Wait "wait" [n.clocks] WRITTEN | SAVED;
    WaitLo "wait_lo" [n.clocks] WRITTEN | SAVED;
    /// How many of each list's times have passed.
    Passed "passed" [n.lists] WRITTEN | SAVED;
    /// Logarithms, plain states, auxiliary states, and then the tangent or the integrals: of the states, of the
    /// outputs, of the outputs' rates and of their sizes. Of the last two, only the slopes are used.
    Y "y" [n.width(uses)] WRITTEN | SAVED;
    /// The sign of each state that is integrated as a logarithm. Zero pins the state at zero.
    Sign "signs" [n.logs] WRITTEN | SAVED;
    /// The recent largest size of each other state.
    Peak "peak" [n.tracked - n.logs] WRITTEN | SAVED;
    /// 1 where a guard's condition holds, -1 where not, 0 on its surface.
    Side "side" [n.guards] WRITTEN | SAVED;
    /// The farthest that each guard has been from zero.
    Reach "reach" [n.guards] WRITTEN | SAVED;
    LastCrossing "last_crossing" [n.guards] WRITTEN | EVENT | SAVED;
    /// The mode that each switch is locked in: 1, -1, or 0 on its surface.
    Branch "branch" [n.switches] WRITTEN | SAVED;
    /// For each floor switch, the whole number that its surface is at.
    Whole "whole" [n.floor_switches] WRITTEN | SAVED;
    /// For each switch that the state can slide on, whether it does.
    Slides "slides" [n.slides] WRITTEN | SAVED;
    /// Whether each pulse's trigger holds.
    Holds "holds" [only(n.has_rounds, n.pulses)] WRITTEN | EVENT;
    /// The consecutive switchings that made no progress, and the longest time between two.
    Chatter "chatter_count" [only(n.surfaces > 0, 1)] WRITTEN | EVENT | SAVED;
    LongestDwell "longest_dwell" [only(n.surfaces > 0, 1)] WRITTEN | EVENT | SAVED;
    /// The tangent's component in time, and the logarithm of all that the tangent has been divided by.
    Shift "shift" [only(uses.tangent, 1)] WRITTEN;
    LogNorm "log_norm" [only(uses.tangent, 1)] WRITTEN | EVENT;
    /// The count at which the state came closest to the reference point, and how close.
    ReturnLag "return_lag" [only(uses.tangent && n.recurrence, 1)] WRITTEN | EVENT;
    ReturnDistance "return_distance" [only(uses.tangent && n.recurrence, 1)] WRITTEN | EVENT;
    /// Just before the last pulse: the coordinates, the tangent and `LogNorm`; and the signs.
    Before "before" [only(n.before, n.states + only(uses.tangent, n.states + 1))] WRITTEN | EVENT;
    SignBefore "signs_before" [only(n.before, n.logs)] WRITTEN | EVENT;
    /// The extremes of each state and output.
    Min "minimum" [only(uses.statistics, n.states + n.measured_outputs())] WRITTEN;
    Max "maximum" [only(uses.statistics, n.states + n.measured_outputs())] WRITTEN;
    /// The minimum of each logarithm, which keeps its digits where `Min` underflows.
    MinLog "min_log" [only(uses.statistics, n.logs)] WRITTEN;
    /// When the last sample was taken, as a double-float.
    Sampled "sampled" [only(uses.samples, 2)] WRITTEN | EVENT;
    /// Which pulses fired at the last event.
    Fired "fired" [only(n.before, n.pulses)] REFERENCE;
    /// How often each switch has changed, and each pulse has fired.
    Tally "tally" [only(n.is_settled() || n.sawteeth > 0, n.switches + n.sawteeth + n.pulses)] REFERENCE;

    /// The time at the start of the step, the forcing's phases then, and the longest step that they allow.
    Epoch "epoch" [1] LOCAL;
    Phase "phase" [n.phases] LOCAL;
    Longest "longest" [1] LOCAL;
    /// The time since each sawtooth dropped.
    Elapsed "elapsed" [n.sawteeth] LOCAL;
    /// The state at `Dt` into the step, and its rate of change.
    Dt "dt" [1] LOCAL;
    Z "z" [n.width(uses)] ATTEMPT;
    Slope "slope" [n.width(uses)] ATTEMPT;
    /// Each guard at `Z`: its value, its rate, and the size of the terms that cancel in it. The narrow terms'
    /// arguments follow the values and the rates.
    GuardValue "guard_value" [n.watched()] ATTEMPT;
    GuardRate "guard_rate" [n.watched()] ATTEMPT;
    GuardSize "guard_size" [n.guards] ATTEMPT;
    /// The same at the start of the step.
    FromValue "from_value" [n.watched()] LOCAL;
    FromRate "from_rate" [n.watched()] LOCAL;
    /// The step being attempted: its size, its slopes but the last, and its squared error in tolerances.
    Trial "trial" [1] ATTEMPT;
    Stages "stages" [MAX_SLOPES * n.width(uses)] LOCAL;
    Error "error" [1] ATTEMPT;
    /// An implicit step's size, times the flow's fastest rate.
    Stiffness "stiffness" [1] ATTEMPT;
    /// How far the step is too long for the narrow terms, on the scale of `Error`.
    Coarseness "coarseness" [1] LOCAL;
    /// The doubts and the status that `Z` earns, or zero.
    StepDoubts "step_doubts" [1] ATTEMPT;
    Failure "failure" [1] ATTEMPT;
    /// The fraction of the step at which it first crosses a guard, and whether the step is accepted.
    Theta "theta" [1] LOCAL;
    Accepted "accepted" [1] LOCAL;
    /// What sets pulses off at an event, and what comes of them.
    Crossed "crossed" [n.guards] LOCAL;
    Due "due" [n.clocks] LOCAL;
    Firing "firing" [only(n.has_rounds, n.pulses)] LOCAL;
    Pending "pending" [1] LOCAL;
    Cause "cause" [1] LOCAL;
    Counted "counted" [1] LOCAL;
    Stopped "stopped" [1] LOCAL;
    Interval "interval" [n.clocks] LOCAL;
    IntervalLo "interval_lo" [n.clocks] LOCAL;
    /// What a section pulse leaves for a bifurcation diagram.
    Sample "sample_values" [only(uses.samples, n.sample)] LOCAL;

    /// The stage that a rule sends its point to.
    Route "route" [0] LOCAL;
    /// A flowchart's own variables, which follow the record.
    Memory "memory" [0] LOCAL;
}

impl Field {
    pub const fn var(self, index: usize) -> Var {
        Var { family: self.name(), index }
    }

    pub fn contains(self, var: Var) -> bool {
        var.family == self.name()
    }

    pub fn is_recorded(self) -> bool {
        self.has(READ | WRITTEN | REFERENCE)
    }

    /// Whether a kernel may change this part of a record.
    pub fn is_mutable(self) -> bool {
        self.has(WRITTEN)
    }

    pub fn is_outside_kernels(self) -> bool {
        self.has(REFERENCE)
    }

    pub fn is_for_events(self) -> bool {
        self.has(EVENT)
    }

    pub fn is_saved(self) -> bool {
        self.has(SAVED)
    }

    pub fn is_left_by_attempt(self) -> bool {
        self.has(ATTEMPT)
    }
}

impl From<Field> for Var {
    fn from(field: Field) -> Self {
        field.var(0)
    }
}
