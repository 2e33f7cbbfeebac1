//! Thresholds that depend on the number format. They stay symbolic until a kernel's format is known.

use crate::expr::{Expr, Float, Graph, Program, Var};

const FAMILY: &str = "limit";

/// The rounding of a logarithm this far down, in f32, is worth 1e-4 of its population.
const DEEPEST_LOG: f64 = -1000.0;

#[derive(Clone, Copy)]
pub enum Limit {
    Tiny,
    LeastScale,
    LeastLog,
    GreatestLog,
    GreatestAngle,
    /// A narrow term's argument may change by this much for a doubling of the state or the time.
    GreatestGain,
    /// A surface within this fraction of its terms' size is met.
    Noise,
    /// So is one within this fraction of the time. In f32 the time has a second part, and its phases are exact.
    TimeNoise,
    /// One within this fraction is too near for the time to it to be right.
    Blur,
    /// Sliding ends once a side points away by this fraction of the jump, so that rounding cannot bring it back.
    ExitMargin,
    /// A state that arrives with no speed has arrived at this fraction of its reach.
    Clearance,
    /// A level below this fraction of its peak is empty when its neighbour is.
    EmptyTolerance,
    /// Switchings this fraction of the time apart are at one instant.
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

/// With `allows_depth`, a logarithm may sink below the range of its exponential.
pub fn with_limits(program: &Program, float: Float, allows_depth: bool) -> Program {
    let graph = Graph::default();
    let limit = |var: Var| {
        (var.family == FAMILY).then(|| graph.constant(Limit::ALL[var.index].value(float, allows_depth)))
    };
    graph.freeze(&graph.substitute(&graph.thaw(program), limit))
}
