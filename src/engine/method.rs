//! The settings and thresholds of step control and event location, which the gpu and cpu engines share.

use super::rosenbrock;
use crate::compiler::{Routines, System};
use crate::expr::Float;
use crate::record::{Field, Layout, MAX_STAGES, Mode};

/// A state this near its anchor has recurred, in the weights that its segment was given.
pub const RECURRED: f64 = 1e-3;

pub const IMPLICIT_TANGENT_FLOOR: f64 = 1e-3;

/// A cascade of more rounds than this does not end.
pub const MOST_ROUNDS: usize = 512;

/// What the user may set of the step control.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tuning {
    pub rtol: f64,
    /// Adds to the tolerance of the states that are not held as logarithms.
    pub atol: f64,
    pub max_step: Option<f64>,
    /// Turns error control off.
    pub fixed_step: Option<f64>,
}

/// All that sets one integrating kernel of a system apart from another.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Method {
    pub mode: Mode,
    pub float: Float,
    pub tuning: Tuning,
    /// A logarithm may sink below the range of its exponential, and earn no doubt.
    pub allows_depth: bool,
    /// Rodas in place of Dormand and Prince's method.
    pub is_implicit: bool,
}

/// The operations in a turn that are not the flow's: for each integrated value, and besides.
const OPERATIONS_PER_VALUE: usize = 60;
const OPERATIONS_BESIDES: usize = 200;

impl Method {
    pub fn routines(self, system: &System) -> Routines {
        let mut routines = system.routines(self.mode).clone();
        if self.is_implicit {
            routines.implicit_step = rosenbrock::step(&routines, &system.layout, self.mode);
        }
        routines.lowered(self.float, self.allows_depth)
    }

    /// Roughly, for one step attempt.
    pub fn operations_per_turn(self, system: &System) -> usize {
        let routines = self.routines(system);
        (MAX_STAGES * routines.flow.program.nodes.len()).max(routines.implicit_step.program.nodes.len())
            + OPERATIONS_PER_VALUE * system.layout.used(Field::Y, self.mode)
            + OPERATIONS_BESIDES
    }
}

macro_rules! constants {
    (|$tuning:ident, $float:ident, $is_implicit:ident, $has_logs:ident| $($(#[$doc:meta])* $name:ident = $value:expr;)*) => {
        /// Shaders see these under the same names in upper case.
        #[derive(Clone, Copy, Debug)]
        pub struct Constants { $($(#[$doc])* pub $name: f64,)* }

        impl Constants {
            pub fn new(method: Method, $has_logs: bool) -> Self {
                let Method { tuning: $tuning, float: $float, is_implicit: $is_implicit, .. } = method;
                Self { $($name: $value,)* }
            }

            pub fn named(&self) -> Vec<(&'static str, f64)> {
                vec![$((stringify!($name), self.$name)),*]
            }
        }
    };
}

constants! { |tuning, float, is_implicit, has_logs|
    rtol = tuning.rtol;
    /// Added to the size that a plain state's error is measured against.
    scale_floor = tuning.atol / tuning.rtol + float.tiny();
    /// Near a zero crossing a state is measured against this share of its peak,
    peak_share = 0.01;
    /// and against this while it has never been anything but zero.
    unknown_scale = 1e-3;
    /// An output that rises from nothing, as a root does, looks the same on every scale. So its error does
    /// not count in a first step below this share of the time.
    brief_step = 1e-9;
    /// A tangent is used for exponents and multipliers, which need fewer digits.
    tangent_rtol = 10.0 * tuning.rtol;
    /// An implicit step must not follow a tangent's fast decay for ever. So that is measured against at least
    /// this, and is scaled up only at events.
    tangent_floor = if is_implicit { IMPLICIT_TANGENT_FLOOR } else { 0.0 };
    /// Zero where steps adapt.
    fixed_step = tuning.fixed_step.unwrap_or(0.0);
    /// The default keeps time finite when nothing moves and nothing fires.
    max_step = tuning.max_step.unwrap_or(1e18);
    /// The first step, as a share of the fastest state's time scale.
    first_step = 0.5 * tuning.rtol.powf(0.2);
    /// Rates that are exponentials of the coordinates make the error climb fast, and bolder steps are turned down.
    safety = if has_logs { 0.73 } else { 0.85 };
    least_factor = 0.2;
    most_factor = 5.0;
    /// A step below this share of the time, plus `least_step`, has met a singularity. A stiff model's
    /// jumps may be faster than that, and time has the digits for them.
    singular_step = if is_implicit { 1e-20 } else { float.pick(1e-13, 2e-15) };
    least_step = float.pick(1e-30, 1e-100);
    /// A step that is only a guess keeps this far above the singular one.
    step_room = 100.0;
    epsilon = float.epsilon();
    tiny = float.tiny();
    least_peak = float.least_scale();
    /// A guard within this share of its terms' size is at zero.
    noise = 8.0 * float.epsilon();
    /// A guard that turns round within this share of its size and reach is grazed.
    grazing_band = 8.0 * tuning.rtol;
    /// The time that a state spends beyond a switch is the more sensitive, so that has a wider band.
    switch_grazing_band = 64.0 * tuning.rtol;
    /// A root is accepted if one Newton step of at most this share of the step finishes it.
    correction_limit = 0.5 * tuning.rtol.sqrt();
    /// A stiff step may meet a guard if its squared error is below this, and the root is this near an end.
    fine_error = (1e3 * float.epsilon() / tuning.rtol).powi(2).max(1e-10);
    near_end = 0.03;
    /// A guard that jumps has no root to refine; it is bisected to this share of the time.
    jump_resolution = 64.0 * float.epsilon();
    /// A switch's guard that starts back from zero at this share of its later rise has not left it.
    slight_retreat = 1e-4;
    /// Clocks within this share of the time of each other are due together.
    simultaneous = float.pick(1e-12, 1e-14);
    /// Pulses have piled up when the guard moves less than this share of its reach between them,
    zeno_excursion = 256.0 * float.epsilon();
    /// and they are less than this share of the time apart.
    zeno_interval = 128.0 * float.epsilon().sqrt();
    /// Once the state has recurred, later counts need not be looked at.
    close = RECURRED;
    /// A tangent is rescaled when its size leaves the range from the inverse of this to this,
    tangent_range = 1e6;
    /// and freed of the flow's direction when the squared cosine between them exceeds this.
    aligned = 0.9999;
}

/// Turns a sum of squared relative errors into squared tolerances. It is a mean over a few states
/// only, so that one bad state among sixty is not averaged away.
pub fn error_weight(layout: &Layout, tuning: Tuning) -> f64 {
    1.0 / (layout.tracked.min(4) as f64 * tuning.rtol * tuning.rtol)
}
