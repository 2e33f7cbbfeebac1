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

/// The user's settings for step-size control.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tuning {
    pub rtol: f64,
    /// The absolute tolerance. It applies only to states that are not integrated as logarithms.
    pub atol: f64,
    pub max_step: Option<f64>,
    /// A fixed step size, which turns error control off.
    pub fixed_step: Option<f64>,
}

/// All the settings that distinguish one integration kernel of a system from another.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Method {
    pub scheme: Scheme,
    pub mode: Mode,
    pub float: Float,
    pub tuning: Tuning,
    /// Whether a logarithmic coordinate may fall so low that its exponential underflows, without raising the `Range` doubt.
    pub allows_depth: bool,
}
