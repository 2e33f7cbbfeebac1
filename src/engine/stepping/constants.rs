//! The thresholds of step control and event location.

use crate::engine::method::Method;
use crate::record::Layout;

/// A return distance this small, in the weighted maximum norm, ends the search for a closer return.
pub const RECURRED: f64 = 1e-3;

/// Added to the tangent's norm in the error scale of an implicit step, so that a fast decay stops limiting the step size.
pub const IMPLICIT_TANGENT_FLOOR: f64 = 1e-3;

/// The most rounds of pulses at one instant. A longer cascade counts as endless, and ends the trajectory as `Zeno`.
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
    /// Converts a sum of squared relative errors to the squared error norm. It divides by at most four states, so that one
    /// bad state among sixty is not averaged away.
    error_weight = 1.0 / (layout.tracked.min(4) as f64 * tuning.rtol * tuning.rtol);
    /// Added to the error scale of a non-logarithmic state, to apply the absolute tolerance.
    scale_floor = tuning.atol / tuning.rtol + float.tiny();
    /// The error scale of a non-logarithmic state is at least this fraction of its peak, which matters near its zeros.
    peak_fraction = 0.01;
    /// The error scale of a quantity that has been exactly zero so far.
    unknown_scale = 1e-3;
    /// An output that starts from zero is exempt from error control in a step shorter than this fraction of the time. If it
    /// grows like a root of t, it is self-similar, and no shorter step would reduce its relative error.
    short_step = 1e-9;
    /// The relative tolerance for the tangent and the integrals. Exponents, multipliers and means need fewer digits.
    tangent_rtol = 10.0 * tuning.rtol;
    /// Added to the tangent's norm in its error scale. The implicit method also scales a tangent up only at events, so one
    /// that decays fast falls below this floor and stops limiting the step size.
    tangent_floor = if is_implicit { IMPLICIT_TANGENT_FLOOR } else { 0.0 };
    /// The fixed step size, or zero for adaptive steps.
    fixed_step = tuning.fixed_step.unwrap_or(0.0);
    /// The maximum step size. The default keeps time finite when nothing moves and nothing fires.
    max_step = tuning.max_step.unwrap_or(1e18);
    /// The first step, as a fraction of the fastest state's time scale.
    first_step = 0.5 * tuning.rtol.powf(0.2);
    /// The controller's safety factor. It is lower with logarithmic coordinates, whose exponential rates make the error grow
    /// quickly with the step size.
    safety = if layout.logs > 0 { 0.73 } else { 0.85 };
    /// The bounds on the factor by which the controller changes the step size.
    min_factor = 0.2;
    max_factor = 5.0;
    /// A step shorter than this fraction of the time, plus `min_step`, indicates a singularity. The implicit method has a
    /// lower limit, because a stiff model's transitions can be very fast, and double-float time can resolve them.
    singular_step = if is_implicit { 1e-20 } else { float.pick(1e-13, 2e-15) };
    min_step = float.pick(1e-30, 1e-100);
    /// The implicit method's limit on the step size after an event is at least this multiple of the minimum step size.
    step_room = 100.0;
    epsilon = float.epsilon();
    tiny = float.tiny();
    min_peak = float.min_scale();
    /// A guard counts as zero within this fraction of the magnitude of its terms.
    noise = 8.0 * float.epsilon();
    /// A guard is grazed if it has an extremum within this fraction of its scale (`extent`) of zero.
    grazing_band = 8.0 * tuning.rtol;
    /// The grazing band of a switch. It is wider, because the time spent beyond the surface is very sensitive to errors.
    switch_grazing_band = 64.0 * tuning.rtol;
    /// The cubic's root is accepted if its Newton correction is at most this fraction of the step.
    correction_limit = 0.5 * tuning.rtol.sqrt();
    /// A stiff step may locate an event only if its squared error norm is below this, and the event is near one of its ends.
    fine_error = (1e3 * float.epsilon() / tuning.rtol).powi(2).max(1e-10);
    /// An event within this fraction of a stiff step from either end counts as near that end.
    near_end = 0.03;
    /// A discontinuous guard has no root to refine, so its jump is bracketed by bisection to this fraction of the time.
    jump_resolution = 64.0 * float.epsilon();
    /// A switch's guard that starts at zero is met at once, even if its slope there is negative by up to this fraction of
    /// its rise over the step.
    slight_retreat = 1e-4;
    /// Clocks fall due together if their times differ by less than this fraction of the time.
    simultaneous = float.pick(1e-12, 1e-14);
    /// Zeno behaviour is declared when a guard moves less than this fraction of its scale between two firings, and those are
    /// closer than `zeno_interval`.
    zeno_excursion = 256.0 * float.epsilon();
    /// The interval between firings, as a fraction of the time, below which the test of `zeno_excursion` applies.
    zeno_interval = 128.0 * float.epsilon().sqrt();
    /// The return distance at which the search for a closer return stops.
    close = RECURRED;
    /// A tangent is renormalised when its norm exceeds this value or, for the explicit method, falls below its reciprocal.
    tangent_range = 1e6;
    /// The flow's direction is projected out of a tangent when the squared cosine of their angle exceeds this.
    aligned = 0.9999;
}
