//! What a study asks of the compiler.

/// The optional features that a study uses. No code or storage is generated for the others.
#[derive(Clone, Debug, Default)]
pub struct Needs {
    /// The pulses that define the Poincaré section. A segment's length is a count of these.
    pub section: Vec<usize>,
    /// Adds a deadline that ends the trajectory, as clock 0.
    pub until: bool,
    /// Keeps the state from just before each pulse.
    pub before: bool,
    /// Ends a segment whenever a switch changes mode. Only the reference engine does this.
    pub switchings: bool,
    /// Compiles a program for the common period of the forcing.
    pub forcing_period: bool,
    pub tangent: bool,
    /// Tracks close returns to a reference point.
    pub recurrence: bool,
    /// Integrates the means and tracks the extremes.
    pub statistics: bool,
    pub outputs: Outputs,
    pub sampling: Option<Sampling>,
    /// The relative perturbation of the initial state, for testing sensitivity to initial conditions.
    pub perturbation: f64,
}

/// When a study reads the model's outputs.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Outputs {
    #[default]
    Unwanted,
    AtPulses,
    AtAnyTime,
    /// Their means and extremes are accumulated along with those of the states.
    Measured,
}

/// How samples are taken for a bifurcation diagram. A sample holds the plotted value of each state, in the file's order,
/// and of each output.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sampling {
    /// Plots the values from just before the pulse, rather than just after it.
    pub draws_before: bool,
    /// Samples only at this state's local maxima. The last of the pulses' guards detects the maxima that are smooth.
    pub maxima: Option<usize>,
    /// The drawn values are logarithms.
    pub is_logarithmic: bool,
    /// Each sample also holds all values before the pulse, all values after it, and the time since the previous sample.
    pub is_kept: bool,
}

impl Sampling {
    /// The number of values in a sample, where `reported` is the number of states and outputs.
    pub fn width(self, reported: usize) -> usize {
        if self.is_kept { 3 * reported + 1 } else { reported }
    }
}
