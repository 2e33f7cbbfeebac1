//! Thresholds that depend on the number format. They stay symbolic until a kernel's format is known.

use crate::expr::{Expr, Float, Graph, Program, Var};

const FAMILY: &str = "limit";

/// The lowest logarithm allowed in f32. Its rounding error there is a relative error of about 1e-4 in the population.
const DEEPEST_LOG: f64 = -1000.0;

#[derive(Clone, Copy)]
pub enum Limit {
    /// A magnitude below this is about to underflow.
    Tiny,
    /// The smallest scale against which a state's error is measured.
    LeastScale,
    /// A logarithm below this raises the `range` doubt.
    LeastLog,
    /// A logarithm above this ends the trajectory as diverged.
    GreatestLog,
    /// An argument of a periodic function beyond this raises the `rounding` doubt.
    GreatestAngle,
    /// A narrow term raises the `rounding` doubt if its argument a has |Σ x ∂a/∂x| above this, over the coordinates and time.
    GreatestGain,
    /// The state is on a surface if the guard value is within this fraction of the size of its terms.
    Noise,
    /// The relative rounding error of time, which widens `Noise`. It is zero in f32, where time is a double-float.
    TimeNoise,
    /// A guard value within this fraction of its terms' size is too small to time the crossing, and raises `grazing`.
    Blur,
    /// Sliding ends once one side's flow points away by this fraction of the jump in speed, so rounding cannot restart it.
    ExitMargin,
    /// A surface that is approached with vanishing speed counts as met within this fraction of the guard's `Reach`.
    Clearance,
    /// When one draining state reaches zero, any other that is below this fraction of its peak is set to zero too.
    EmptyTolerance,
    /// Two switchings count as simultaneous if they are less than this fraction of the time apart.
    Instant,
}

impl Limit {
    const ALL: [Self; 13] = {
        use Limit::*;
        [
            Tiny,
            LeastScale,
            LeastLog,
            GreatestLog,
            GreatestAngle,
            GreatestGain,
            Noise,
            TimeNoise,
            Blur,
            ExitMargin,
            Clearance,
            EmptyTolerance,
            Instant,
        ]
    };

    /// The variable that stands for this limit until `with_limits` replaces it.
    pub fn within(self, graph: &Graph) -> Expr<'_> {
        graph.var(Var { family: FAMILY, index: self as usize })
    }

    fn value(self, float: Float, allows_depth: bool) -> f64 {
        match self {
            Self::Tiny => float.tiny(),
            Self::LeastScale => float.min_scale(),
            Self::LeastLog => {
                float.pick(if allows_depth { DEEPEST_LOG } else { float.tiny().ln() }, f64::MIN)
            }
            Self::GreatestLog => float.max_exponent(),
            Self::GreatestAngle => float.pick(256.0, 1e9),
            Self::GreatestGain => float.pick(1e4, 1e13),
            Self::Noise => 8.0 * float.epsilon(),
            Self::TimeNoise => float.pick(0.0, 4.0 * float.epsilon()),
            Self::Blur => float.pick(1e-4, 0.0),
            Self::ExitMargin => float.pick(8e-6, 1e-11),
            Self::Clearance => float.pick(1e-10, 1e-16),
            Self::EmptyTolerance => float.pick(1e-7, 1e-11),
            Self::Instant => float.pick(4e-6, 1e-10),
        }
    }
}

/// Replaces each limit in a program by its value for a number format. With `allows_depth`, a logarithm may fall below
/// the point at which its exponential underflows.
pub fn with_limits(program: &Program, float: Float, allows_depth: bool) -> Program {
    let graph = Graph::default();
    let limit = |var: Var| {
        (var.family == FAMILY).then(|| graph.constant(Limit::ALL[var.index].value(float, allows_depth)))
    };
    graph.freeze(&graph.substitute(&graph.thaw(program), limit))
}
