//! The fields of a trajectory. Each is declared once, with its length and its storage class.

use crate::expr::Var;

/// The most stage slopes that a scheme stores in `Stages`. The last stage's slope is stored separately, in `Slope`.
pub const MAX_SLOPES: usize = 6;

/// What a kernel integrates beside the states.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Plain,
    /// One tangent vector, by the variational equation.
    Tangent,
    /// The integral and the extremes of each state and each output.
    Statistics,
    /// Nothing more is integrated, but a sample is taken at each section pulse.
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

/// The dimensions and options of a system, which determine the length of each field.
#[derive(Clone, Debug)]
pub struct Counts {
    pub states: usize,
    pub outputs: usize,
    pub measures_outputs: bool,
    /// The number of states that are integrated as logarithms.
    pub logs: usize,
    /// The number of states plus auxiliary error-control states.
    pub tracked: usize,
    pub guards: usize,
    pub clocks: usize,
    /// The number of clocks that count their due times in `Passed`, such as those that follow an explicit list of times.
    pub lists: usize,
    pub pulses: usize,
    /// Whether an event may take several rounds of pulses, because a pulse or a switch can trigger a further pulse.
    pub has_rounds: bool,
    pub wraps_angles: bool,
    /// The number of switches, whether they have a clock or a guard.
    pub switches: usize,
    /// The number of switches that have guards.
    pub surfaces: usize,
    /// The number of surfaces that are floor switches, whose level moves from one integer to the next.
    pub floor_switches: usize,
    /// The number of surfaces on which the state can slide.
    pub slides: usize,
    pub sawteeth: usize,
    pub narrow_terms: usize,
    pub phases: usize,
    pub inputs: usize,
    pub tangent: bool,
    pub statistics: bool,
    /// Whether close returns to a reference point are recorded.
    pub recurrence: bool,
    /// Whether section pulses can fall at different phases of the forcing, so that a close return must also match in phase.
    pub free_phase: bool,
    /// Whether the state just before each pulse is recorded.
    pub before: bool,
    /// The number of values in one sample.
    pub sample: usize,
}

impl Counts {
    /// The number of states plus outputs.
    #[inline(always)]
    pub fn reported(&self) -> usize {
        self.states + self.outputs
    }

    /// The number of outputs whose statistics are taken.
    pub fn measured_outputs(&self) -> usize {
        if self.measures_outputs { self.outputs } else { 0 }
    }

    /// The number of guards plus narrow terms, all of which are evaluated at both ends of a step.
    #[inline(always)]
    pub fn watched(&self) -> usize {
        self.guards + self.narrow_terms
    }

    /// Whether the `settle` routine, which recomputes the switches' modes and the pulses' triggers, runs after an event.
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

/// The field is part of the record, and kernels only read it.
const READ: u8 = 1;
/// The field is part of the record, and kernels may change it.
const WRITTEN: u8 = 1 << 1;
/// The field is part of the record, but only the reference engine uses it.
const REFERENCE: u8 = 1 << 2;
/// The field is used rarely, mostly at events, so a GPU keeps it in memory rather than in registers.
const EVENT: u8 = 1 << 3;
/// The field is needed to resume a trajectory from a section pulse, so snapshots include it.
const SAVED: u8 = 1 << 4;
/// The field exists only within a kernel, and carries a result of a step attempt to the handling of events.
const ATTEMPT: u8 = 1 << 5;
/// The field exists only within a kernel, and has none of the other properties.
const LOCAL: u8 = 0;

macro_rules! fields {
    (|$counts:ident, $uses:ident| $($(#[$doc:meta])* $field:ident $name:literal [$length:expr] $properties:expr;)*) => {
        /// A named array of reals. The recorded fields come first, followed by those that exist only within a kernel.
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
    /// The values that depend only on the parameter point.
    Input "inputs" [n.inputs] READ;
    /// The segment ends at this count of section pulses.
    Goal "goal" [1] READ | EVENT;
    /// The step attempts allowed from one section pulse to the next.
    StepBudget "step_budget" [1] READ | EVENT | SAVED;
    /// Whether the reference takes implicit steps.
    IsImplicit "is_implicit" [1] REFERENCE;
    /// The coordinates at the segment's start, near which its angles are kept.
    Centre "centre" [only(n.wraps_angles, n.states)] READ | EVENT;
    /// The point to which close returns are sought.
    ReferencePoint "reference_point" [only(uses.tangent && n.recurrence, n.states)] READ | EVENT;
    /// Each coordinate's weight in the distance from the reference point.
    Weight "weight" [only(uses.tangent && n.recurrence, n.states)] READ | EVENT;
    /// A return counts only while `LogNorm` is below this.
    MaxLogNorm "max_log_norm" [only(uses.tangent && n.recurrence, 1)] READ | EVENT;
    /// The forcing's frequency, with which a close return's phase is compared to the reference point's.
    Frequency "frequency" [only(uses.tangent && n.free_phase, 1)] READ | EVENT;
    /// The time at the reference point, as a double-float.
    ReferenceTime "reference_time" [only(uses.tangent && n.free_phase, 1)] READ | EVENT;
    ReferenceTimeLo "reference_time_lo" [only(uses.tangent && n.free_phase, 1)] READ | EVENT;

    Status "status" [1] WRITTEN;
    Doubts "doubts" [1] WRITTEN;
    /// The segment's section pulses so far.
    Count "count" [1] WRITTEN | EVENT;
    /// The step attempts left in the budget.
    StepsLeft "steps_left" [1] WRITTEN;
    /// The step attempts made in this segment.
    Steps "steps" [1] WRITTEN | EVENT;
    /// The next step's size; zero asks the engine to choose.
    Step "step_size" [1] WRITTEN | SAVED;
    /// The time, as the double-float `Time` + `TimeLo`.
    Time "time" [1] WRITTEN | SAVED;
    TimeLo "time_lo" [1] WRITTEN | SAVED;
    /// The time until each clock is due, as the double-float `Wait` + `WaitLo`.
    Wait "wait" [n.clocks] WRITTEN | SAVED;
    WaitLo "wait_lo" [n.clocks] WRITTEN | SAVED;
    /// How many times each clock has been due, for the clocks that need this count.
    Passed "passed" [n.lists] WRITTEN | SAVED;
    /// The integrated vector: logarithmic states, other states, auxiliary states, and then either the tangent or four blocks
    /// of integrals. Those integrate the states, the outputs, the outputs' rates and the magnitudes of the outputs' terms.
    /// Of the last two blocks, only the slopes are used.
    Y "y" [n.width(uses)] WRITTEN | SAVED;
    /// The sign of each state that is integrated as a logarithm. Zero pins the state at zero.
    Sign "signs" [n.logs] WRITTEN | SAVED;
    /// The recent peak magnitude of each non-logarithmic state and each auxiliary state.
    Peak "peak" [n.tracked - n.logs] WRITTEN | SAVED;
    /// 1 where a guard's condition holds, -1 where not, 0 on its surface.
    Side "side" [n.guards] WRITTEN | SAVED;
    /// The largest magnitude that each guard has had.
    Reach "reach" [n.guards] WRITTEN | SAVED;
    /// The time at which each guard last fired.
    LastCrossing "last_crossing" [n.guards] WRITTEN | EVENT | SAVED;
    /// The mode that each switch is locked in: 1, -1, or 0 on its surface.
    Branch "branch" [n.switches] WRITTEN | SAVED;
    /// For each floor switch, the whole number that its surface is at.
    Whole "whole" [n.floor_switches] WRITTEN | SAVED;
    /// For each switch that the state can slide on, whether it does.
    Slides "slides" [n.slides] WRITTEN | SAVED;
    /// Whether each pulse's trigger holds.
    Holds "holds" [only(n.has_rounds, n.pulses)] WRITTEN | EVENT;
    /// A weighted count of the consecutive switchings that made no progress.
    Chatter "chatter_count" [only(n.surfaces > 0, 1)] WRITTEN | EVENT | SAVED;
    /// The longest time so far between two crossings of the same switch's guard.
    LongestDwell "longest_dwell" [only(n.surfaces > 0, 1)] WRITTEN | EVENT | SAVED;
    /// The tangent's time component: the delay with which a perturbed trajectory meets the current event.
    Shift "shift" [only(uses.tangent, 1)] WRITTEN;
    /// The sum of the logarithms of the factors by which the tangent has been divided.
    LogNorm "log_norm" [only(uses.tangent, 1)] WRITTEN | EVENT;
    /// The value of `Count` at the closest return to the reference point.
    ReturnLag "return_lag" [only(uses.tangent && n.recurrence, 1)] WRITTEN | EVENT;
    /// The distance of that closest return from the reference point.
    ReturnDistance "return_distance" [only(uses.tangent && n.recurrence, 1)] WRITTEN | EVENT;
    /// The coordinates just before the last pulse, followed by the tangent and `LogNorm` at that moment.
    Before "before" [only(n.before, n.states + only(uses.tangent, n.states + 1))] WRITTEN | EVENT;
    /// The value of `Sign` just before the last pulse.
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

    /// The time at the start of the step, as a single float.
    Epoch "epoch" [1] LOCAL;
    /// The forcing's phases at the start of the step.
    Phase "phase" [n.phases] LOCAL;
    /// The longest step that the forcing allows.
    Longest "longest" [1] LOCAL;
    /// The time since each sawtooth function of time last wrapped round, at the start of the step.
    Elapsed "elapsed" [n.sawteeth] LOCAL;
    /// The time from the start of the step to the working state `Z`.
    Dt "dt" [1] LOCAL;
    /// The working value of the integrated vector: at a stage, at the step's end or at an event.
    Z "z" [n.width(uses)] ATTEMPT;
    /// The time derivative of `Z`.
    Slope "slope" [n.width(uses)] ATTEMPT;
    /// The value of each guard at `Z`, followed by the argument of each narrow term.
    GuardValue "guard_value" [n.watched()] ATTEMPT;
    /// The time derivatives of `GuardValue`.
    GuardRate "guard_rate" [n.watched()] ATTEMPT;
    /// The magnitude of the terms that cancel in each guard, which sets its rounding level.
    GuardSize "guard_size" [n.guards] ATTEMPT;
    /// `GuardValue` and `GuardRate` at the start of the step.
    FromValue "from_value" [n.watched()] LOCAL;
    FromRate "from_rate" [n.watched()] LOCAL;
    /// The size of the step being attempted.
    Trial "trial" [1] ATTEMPT;
    /// The slopes at all stages but the last. Rodas stores the results of its step here instead.
    Stages "stages" [MAX_SLOPES * n.width(uses)] LOCAL;
    /// The squared error norm of the attempt, which meets the tolerance if this is at most 1.
    Error "error" [1] ATTEMPT;
    /// An implicit step's size, times the flow's fastest rate.
    Stiffness "stiffness" [1] ATTEMPT;
    /// How far the step moves the narrow terms' arguments, on the scale of `Error`: above 1, the step is too long.
    Coarseness "coarseness" [1] LOCAL;
    /// The doubts that the state `Z` raises, or zero.
    StepDoubts "step_doubts" [1] ATTEMPT;
    /// The status with which the state `Z` or an event ends the trajectory, or zero.
    Failure "failure" [1] ATTEMPT;
    /// The fraction of the step at which the first guard fires.
    Theta "theta" [1] LOCAL;
    /// Whether the attempt is accepted.
    Accepted "accepted" [1] LOCAL;
    /// Which guards are crossed. `find_crossings` in the stepping code defines the values.
    Crossed "crossed" [n.guards] LOCAL;
    /// Which clocks are due at this event.
    Due "due" [n.clocks] LOCAL;
    /// Which pulses fire in the next round.
    Firing "firing" [only(n.has_rounds, n.pulses)] LOCAL;
    /// Whether any pulse fires in the next round.
    Pending "pending" [1] LOCAL;
    /// The code of the `Cause` for which the switches are being settled.
    Cause "cause" [1] LOCAL;
    /// Whether this event counts as a section pulse.
    Counted "counted" [1] LOCAL;
    /// Whether a pulse at this event stops the trajectory.
    Stopped "stopped" [1] LOCAL;
    /// The time from each clock's present due time to its next, as a double-float.
    Interval "interval" [n.clocks] LOCAL;
    IntervalLo "interval_lo" [n.clocks] LOCAL;
    /// The sample that is taken at a section pulse for a bifurcation diagram.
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
