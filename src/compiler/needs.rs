//! What a study asks of the compiler.

/// What a study wants of the engines. What it does not ask for costs nothing.
#[derive(Clone, Debug, Default)]
pub struct Needs {
    /// The pulses that are counted.
    pub section: Vec<usize>,
    /// A clock that ends the trajectory. It is clock 0.
    pub until: bool,
    /// The state just before each pulse is kept.
    pub before: bool,
    /// Each switching ends a segment. Only the reference does this.
    pub switchings: bool,
    pub forcing_period: bool,
    pub tangent: bool,
    pub recurrence: bool,
    pub statistics: bool,
    pub outputs: Outputs,
    pub sampling: Option<Sampling>,
    /// The fraction by which the initial state is moved, to see whether nearby starts part.
    pub perturbation: f64,
}

/// When a study reads the model's outputs.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Outputs {
    #[default]
    Unwanted,
    AtPulses,
    AtAnyTime,
    /// With the states' statistics.
    Measured,
}

/// A sample is what is drawn of each state, in the file's order, and of each output. If samples are kept, each
/// of these before the pulse follows, then each after it, and the time since the last sample.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sampling {
    /// The states from before the pulse are drawn.
    pub draws_before: bool,
    /// Only this state's maxima are sampled. The last guard marks the smooth ones.
    pub maxima: Option<usize>,
    /// The drawn values are logarithms.
    pub is_logarithmic: bool,
    pub is_kept: bool,
}

impl Sampling {
    pub fn width(self, reported: usize) -> usize {
        if self.is_kept { 3 * reported + 1 } else { reported }
    }
}
