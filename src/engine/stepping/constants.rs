//! The thresholds of step control and event location.

use crate::engine::method::Method;
use crate::record::Layout;

/// A state this near its reference point has returned, in the weights that its segment was given.
pub const RECURRED: f64 = 1e-3;

pub const IMPLICIT_TANGENT_FLOOR: f64 = 1e-3;

/// A cascade of pulses with more rounds than this does not end.
pub const MAX_ROUNDS: usize = 512;

macro_rules! constants {
    (|$tuning:ident, $float:ident, $is_implicit:ident, $layout:ident| $($(#[$doc:meta])* $name:ident = $value:expr;)*) => {
        #[derive(Clone, Copy, Debug)]
        pub struct Constants { $($(#[$doc])* pub $name: f64,)* }

        impl Constants {
            pub fn new(method: Method, $layout: &Layout) -> Self {
                let ($tuning, $float, $is_implicit) = (method.tuning, method.float, method.scheme.is_implicit());
                Self { $($name: $value,)* }
            }
        }
    };
}

constants! { |tuning, float, is_implicit, layout|
    rtol = tuning.rtol;
    /// Turns a sum of squared relative errors into squared tolerances. It is a mean over a few states
    /// only, so that one bad state among sixty is not averaged away.
    error_weight = 1.0 / (layout.tracked.min(4) as f64 * tuning.rtol * tuning.rtol);
    /// Added to the size that a plain state's error is measured against.
    scale_floor = tuning.atol / tuning.rtol + float.tiny();
    /// Near a zero crossing a state is measured against this fraction of its peak,
    peak_fraction = 0.01;
    /// and against this while it has never been anything but zero.
    unknown_scale = 1e-3;
    /// An output that rises from nothing, as a root does, looks the same on every scale. So its error does
    /// not count in a first step below this fraction of the time.
    short_step = 1e-9;
    /// A tangent is used for exponents and multipliers, which need fewer digits.
    tangent_rtol = 10.0 * tuning.rtol;
    /// An implicit step must not follow a tangent's fast decay for ever. So that is measured against at least
    /// this, and is scaled up only at events.
    tangent_floor = if is_implicit { IMPLICIT_TANGENT_FLOOR } else { 0.0 };
    /// Zero where steps adapt.
    fixed_step = tuning.fixed_step.unwrap_or(0.0);
    /// The default keeps time finite when nothing moves and nothing fires.
    max_step = tuning.max_step.unwrap_or(1e18);
    /// The first step, as a fraction of the fastest state's time scale.
    first_step = 0.5 * tuning.rtol.powf(0.2);
    /// Rates that are exponentials of the coordinates make the error climb fast, and bolder steps are rejected.
    safety = if layout.logs > 0 { 0.73 } else { 0.85 };
    min_factor = 0.2;
    max_factor = 5.0;
    /// A step below this fraction of the time, plus `min_step`, has met a singularity. A stiff model's
    /// jumps may be faster than that, and time has the digits for them.
    singular_step = if is_implicit { 1e-20 } else { float.pick(1e-13, 2e-15) };
    min_step = float.pick(1e-30, 1e-100);
    /// A step that is only a guess keeps this far above the singular one.
    step_room = 100.0;
    epsilon = float.epsilon();
    tiny = float.tiny();
    min_peak = float.min_scale();
    /// A guard within this fraction of its terms' size is at zero.
    noise = 8.0 * float.epsilon();
    /// A guard that turns round within this fraction of its size and reach is grazed.
    grazing_band = 8.0 * tuning.rtol;
    /// The time that a state spends beyond a switch is the more sensitive, so that has a wider band.
    switch_grazing_band = 64.0 * tuning.rtol;
    /// A root is accepted if one Newton step of at most this fraction of the step finishes it.
    correction_limit = 0.5 * tuning.rtol.sqrt();
    /// A stiff step may meet a guard if its squared error is below this, and the root is this near an end.
    fine_error = (1e3 * float.epsilon() / tuning.rtol).powi(2).max(1e-10);
    near_end = 0.03;
    /// A guard that jumps has no root to refine; it is bisected to this fraction of the time.
    jump_resolution = 64.0 * float.epsilon();
    /// A switch's guard that starts back from zero at this fraction of its later rise has not left it.
    slight_retreat = 1e-4;
    /// Clocks within this fraction of the time of each other are due together.
    simultaneous = float.pick(1e-12, 1e-14);
    /// Pulses have piled up when the guard moves less than this fraction of its reach between them,
    zeno_excursion = 256.0 * float.epsilon();
    /// and they are less than this fraction of the time apart.
    zeno_interval = 128.0 * float.epsilon().sqrt();
    /// Once the state has recurred, later counts need not be looked at.
    close = RECURRED;
    /// A tangent is rescaled when its size leaves the range from the inverse of this to this,
    tangent_range = 1e6;
    /// and freed of the flow's direction when the squared cosine between them exceeds this.
    aligned = 0.9999;
}
