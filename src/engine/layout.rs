//! The variables of a trajectory. Shaders, the CPU engine and generated code all call them by these names.

use std::ops::Range;

use super::tableau::STAGES;
use crate::expr::Var;

/// What a kernel integrates beside the states.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Plain,
    /// One tangent vector.
    Tangent,
    /// The integral and the extremes of each state and each output.
    Statistics,
    /// Nothing, but each section pulse leaves a sample. The reference has no such mode.
    Sampling,
}

impl Mode {
    pub const ALL: [Self; 4] = [Self::Plain, Self::Tangent, Self::Statistics, Self::Sampling];
}

/// Why the switches are being settled. It decides what becomes of a trigger that turns true by that.
#[derive(Clone, Copy, Debug)]
pub enum Cause {
    Start,
    Switch,
    Pulse,
}

impl Cause {
    pub const ALL: [Self; 3] = [Self::Start, Self::Switch, Self::Pulse];

    pub const fn code(self) -> f64 {
        self as u8 as f64
    }
}

macro_rules! fields {
    ($($(#[$doc:meta])* $field:ident $name:literal,)*) => {
        /// An array of reals. Those before `Epoch` make up a trajectory's record; the rest live within a kernel.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Field { $($(#[$doc])* $field,)* }

        impl Field {
            pub const ALL: &[Self] = &[$(Self::$field),*];

            pub const fn name(self) -> &'static str {
                match self { $(Self::$field => $name,)* }
            }
        }
    };
}

fields! {
    /// Values that depend only on the point.
    Input "inputs",
    /// The segment ends at this count of section pulses.
    Goal "goal",
    /// The step attempts that each section pulse allows for reaching the next.
    Patience "patience",
    /// The most that it may grow to, before the pulses are taken to have ceased. No kernel reads it.
    PatienceLimit "patience_limit",
    /// Whether the host's segments take the implicit method. No kernel reads it.
    IsImplicit "is_implicit",
    /// The coordinates at the segment's start, near which its angles are kept.
    Centre "centre",
    /// The state whose recurrence is looked for, and the weight of each coordinate in the distance.
    Anchor "anchor",
    Weight "weight",
    /// A return counts only while the tangent's growth is below this.
    GrowthLimit "growth_limit",
    /// The forcing's frequency and the anchor's time: a recurrence must be in phase.
    Frequency "frequency",
    Since "since",
    SinceRest "since_rest",

    Status "status",
    Doubt "doubt",
    /// Section pulses so far.
    Count "count",
    /// Step attempts left, and made.
    StepsLeft "steps_left",
    Steps "steps",
    /// The next step's size; zero asks the engine to choose.
    Step "step_size",
    /// Time is a sum of two parts, so that it keeps its digits.
    Time "time",
    TimeRest "time_rest",
    /// The time until each clock is due.
    Wait "wait",
    WaitRest "wait_rest",
    /// How many of each list's times have passed.
    Passed "passed",
    /// Logarithms, then plain states, then shadows, then the tangent or the integrals: of the states, of the
    /// outputs, of the outputs' rates and of their sizes. Of the last two, only the slopes are used.
    Y "y",
    /// The sign of each state that is held as a logarithm. Zero pins the state at zero.
    Sign "signs",
    /// The recent largest size of each other state.
    Peak "peak",
    /// 1 where a guard's condition holds, -1 where not, 0 on its surface.
    Side "side",
    /// The farthest that each guard has been from zero.
    Reach "reach",
    /// When each guard was last crossed.
    Last "last",
    /// The side that each switch is held on: 1, -1, or 0 on its surface.
    Branch "branch",
    /// For each switch on stairs, the whole number that its surface is at.
    Whole "whole",
    /// For each switch that the state can slide on, whether it does.
    Slides "slides",
    /// Whether each pulse's trigger holds.
    Holds "holds",
    /// The switchings in a row that went nowhere, and the longest time between two.
    Chatter "chatter_count",
    Lull "lull",
    /// The tangent's component in time, and the logarithm of what it has been divided by.
    Shift "shift",
    Growth "growth",
    /// The count at which the state came nearest to the anchor, and how near.
    Lag "lag",
    Gap "gap",
    /// Just before the last pulse: the coordinates, the tangent and `Growth`; and the signs.
    Before "before",
    SignBefore "signs_before",
    Least "least",
    Greatest "greatest",
    /// The least of each logarithm, which keeps its digits where `Least` underflows.
    Deepest "deepest",
    /// When the last sample was taken, in two parts.
    Sampled "sampled",
    /// Which pulses fired at the last instant. Only the reference fills this in.
    Fired "fired",
    /// How often each switch has changed, and each pulse has fired. Only the reference keeps these.
    Tally "tally",

    /// The time at the start of the step, the forcing's phases then, and the longest step they allow.
    Epoch "epoch",
    Phase "phase",
    Longest "longest",
    /// The time since each sawtooth dropped.
    Elapsed "elapsed",
    /// The state at `Dt` into the step, and its rate of change.
    Dt "dt",
    Z "z",
    Slope "slope",
    /// Each guard at `Z`: its value, its rate, and the size of the terms that cancel in it. The narrow terms'
    /// arguments follow the values and the rates.
    Value "guard_value",
    Rate "guard_rate",
    Size "guard_size",
    /// The same at the start of the step.
    FromValue "from_value",
    FromRate "from_rate",
    /// The step being tried: its size, its slopes but the last, and its squared error against the tolerance.
    Trial "trial",
    Stages "stages",
    Error "error",
    /// An implicit step's size, times the flow's fastest rate.
    Stiffness "stiffness",
    /// What the narrow terms make of its size, as such an error.
    Coarseness "coarseness",
    /// The doubt and the status that `Z` earns, or zero.
    StepDoubt "step_doubt",
    Failure "failure",
    /// What sets pulses off at an event, and what comes of them.
    Crossed "crossed",
    Due "due",
    Firing "firing",
    Pending "pending",
    Cause "cause",
    Counted "counted",
    Stopped "stopped",
    Interval "interval",
    IntervalRest "interval_rest",
    /// What a section pulse leaves behind; see [`Sampling`](super::Sampling).
    Sample "sample_values",

    /// The stage that a rule sends its point to.
    Route "route",
    /// A flowchart's own variables, which follow the record.
    Memory "memory",
}

impl Field {
    pub const fn var(self, index: usize) -> Var {
        Var { family: self.name(), index }
    }

    pub fn of(var: Var) -> Self {
        *Self::ALL.iter().find(|field| field.name() == var.family).expect("kernels use only fields")
    }

    pub fn is_recorded(self) -> bool {
        self < Self::Epoch
    }

    /// Whether a kernel may change this part of a record.
    pub fn is_mutable(self) -> bool {
        (Self::Status..Self::Epoch).contains(&self)
    }

    /// Whether no step that is free of events uses it.
    pub fn is_for_events(self) -> bool {
        use Field::*;
        matches!(
            self,
            Goal | Patience | Count | Steps | Last | Before | SignBefore | Sampled | Growth | GrowthLimit
        ) || matches!(self, Anchor | Weight | Frequency | Since | SinceRest | Lag | Gap)
            || matches!(self, Holds | Chatter | Lull | Centre)
    }

    /// Whether the vector engines' segments do without it.
    pub fn is_outside_kernels(self) -> bool {
        matches!(self, Self::Fired | Self::Tally | Self::PatienceLimit | Self::IsImplicit)
    }

    pub fn is_scalar(self) -> bool {
        use Field::*;
        matches!(
            self,
            Goal | Patience
                | GrowthLimit
                | Frequency
                | Since
                | SinceRest
                | Status
                | Doubt
                | Count
                | StepsLeft
                | Steps
        ) || matches!(self, Step | Time | TimeRest | Shift | Growth | Lag | Gap | Epoch | Longest | Dt)
            || matches!(self, Trial | Error | StepDoubt | Failure | Counted | Stopped | Route)
            || matches!(
                self,
                Chatter | Lull | Coarseness | Pending | Cause | PatienceLimit | IsImplicit | Stiffness
            )
    }
}

impl From<Field> for Var {
    fn from(field: Field) -> Self {
        field.var(0)
    }
}

/// How many of each thing a system has, and so where each field lies.
#[derive(Clone, Debug, Default)]
pub struct Layout {
    pub states: usize,
    pub outputs: usize,
    pub measures_outputs: bool,
    pub logs: usize,
    /// States and shadows.
    pub tracked: usize,
    pub guards: usize,
    pub clocks: usize,
    pub lists: usize,
    pub pulses: usize,
    /// An event may take several rounds of pulses.
    pub has_rounds: bool,
    pub wraps_angles: bool,
    /// All switches; those with guards; and of these, those on stairs and those that can be slid on.
    pub switches: usize,
    pub surfaces: usize,
    pub stairs: usize,
    pub slides: usize,
    pub teeth: usize,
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
    pub(super) starts: Starts,
}

#[derive(Clone, Debug)]
pub(super) struct Starts([usize; Field::ALL.len() + 1]);

impl Default for Starts {
    fn default() -> Self {
        Self([0; _])
    }
}

impl Layout {
    /// Places the fields, once the counts are known.
    pub(super) fn arranged(mut self) -> Self {
        for (position, &field) in Field::ALL.iter().enumerate() {
            let most = self.length(field, self.tangent, self.statistics, self.sample > 0);
            self.starts.0[position + 1] = self.starts.0[position] + most;
        }
        self
    }

    fn length(&self, field: Field, tangent: bool, statistics: bool, samples: bool) -> usize {
        use Field::*;
        let only = |wanted: bool, length: usize| if wanted { length } else { 0 };
        match field {
            Anchor | Weight => only(tangent && self.recurrence, self.states),
            GrowthLimit | Lag | Gap => only(tangent && self.recurrence, 1),
            Frequency | Since | SinceRest => only(tangent && self.free_phase, 1),
            Shift | Growth => only(tangent, 1),
            Wait | WaitRest | Due | Interval | IntervalRest => self.clocks,
            Passed => self.lists,
            Y | Z | Slope => {
                self.tracked
                    + only(tangent || statistics, self.states)
                    + only(statistics, 3 * self.measured_outputs())
            }
            Stages => (STAGES - 1) * self.length(Y, tangent, statistics, samples),
            Sign => self.logs,
            Peak => self.tracked - self.logs,
            Side | Reach | Last | Size | Crossed => self.guards,
            Value | Rate | FromValue | FromRate => self.watched(),
            Centre => only(self.wraps_angles, self.states),
            Branch => self.switches,
            Whole => self.stairs,
            Slides => self.slides,
            Elapsed => self.teeth,
            Holds | Firing => only(self.has_rounds, self.pulses),
            Chatter | Lull => only(self.surfaces > 0, 1),
            Tally => only(self.is_settled() || self.teeth > 0, self.switches + self.teeth + self.pulses),
            Before => only(self.before, self.states + only(tangent, self.states + 1)),
            SignBefore => only(self.before, self.logs),
            Least | Greatest => only(statistics, self.states + self.measured_outputs()),
            Deepest => only(statistics, self.logs),
            Sampled => only(samples, 2),
            Sample => only(samples, self.sample),
            Route | Memory => 0,
            Fired => only(self.before, self.pulses),
            Input => self.inputs,
            Phase => self.phases,
            _ => 1,
        }
    }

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

    /// Whether there is anything to settle after an event.
    #[inline(always)]
    pub fn is_settled(&self) -> bool {
        self.switches > 0 || self.has_rounds
    }

    /// How much of a field a vector kernel uses.
    pub fn used(&self, field: Field, mode: Mode) -> usize {
        if field.is_outside_kernels() {
            0
        } else {
            self.length(field, mode == Mode::Tangent, mode == Mode::Statistics, mode == Mode::Sampling)
        }
    }

    /// Each element that a vector kernel uses of the fields that `wanted` picks.
    pub fn elements(&self, mode: Mode, wanted: impl Fn(Field) -> bool) -> Vec<Var> {
        let fields = Field::ALL.iter().filter(|field| wanted(**field));
        fields.flat_map(|&field| (0..self.used(field, mode)).map(move |index| field.var(index))).collect()
    }

    #[inline(always)]
    pub fn start(&self, field: Field) -> usize {
        self.starts.0[field as usize]
    }

    #[inline(always)]
    pub fn range(&self, field: Field) -> Range<usize> {
        self.start(field)..self.starts.0[field as usize + 1]
    }

    /// Where a variable lies in a block of the CPU engine, and in a record if it is recorded.
    pub fn offset(&self, var: Var) -> usize {
        self.start(Field::of(var)) + var.index
    }

    pub fn record_length(&self) -> usize {
        self.start(Field::Epoch)
    }

    pub fn total_length(&self) -> usize {
        self.starts.0[Field::ALL.len()]
    }
}
