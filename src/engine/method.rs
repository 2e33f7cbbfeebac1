//! How a segment is integrated.

use crate::expr::Float;
use crate::record::Mode;

/// A time-stepping scheme.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scheme {
    DormandPrince,
    Rodas,
}

impl Scheme {
    #[inline(always)]
    pub fn is_implicit(self) -> bool {
        self == Self::Rodas
    }
}

/// What the user may set of the step control.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tuning {
    pub rtol: f64,
    /// Adds to the tolerance of the states that are not integrated as logarithms.
    pub atol: f64,
    pub max_step: Option<f64>,
    /// Turns error control off.
    pub fixed_step: Option<f64>,
}

/// All that sets one integrating kernel of a system apart from another.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Method {
    pub scheme: Scheme,
    pub mode: Mode,
    pub float: Float,
    pub tuning: Tuning,
    /// A logarithm may sink below the range of its exponential, and earn no doubt.
    pub allows_depth: bool,
}
