//! A cycle, and its Floquet multipliers.

use nalgebra::Complex;

use crate::record::Trajectory;

/// A multiplier within this angle of the real axis is treated as real.
const REAL_ANGLE: f64 = 1e-6;

/// A Floquet multiplier μ in polar form.
#[derive(Clone, Copy, Debug)]
pub struct Multiplier {
    /// ln |μ|, which stays representable where |μ| would underflow.
    pub log: f64,
    /// μ / |μ|.
    pub direction: Complex<f64>,
    /// If μ is the growth factor of a population that is pinned at zero, that population's coordinate.
    pub transverse: Option<usize>,
}

impl Multiplier {
    /// The multiplier zero. It also stands in for the leading multiplier of a cycle that has none.
    pub const NONE: Self = Self::growth(f64::NEG_INFINITY, None);

    /// The positive real multiplier e^`log`.
    pub const fn growth(log: f64, transverse: Option<usize>) -> Self {
        Self { log, direction: Complex::new(1.0, 0.0), transverse }
    }

    pub fn value(self) -> Complex<f64> {
        self.direction * self.log.exp()
    }

    pub fn is_real(self) -> bool {
        self.direction.im.abs() < REAL_ANGLE
    }
}

#[derive(Clone)]
pub struct Cycle<'s> {
    /// A state on the orbit, just after a section pulse.
    pub trajectory: Trajectory<'s>,
    pub order: usize,
    pub period: f64,
    /// Sorted by decreasing modulus. In a complex pair, the one with positive imaginary part comes first.
    pub multipliers: Vec<Multiplier>,
    /// The coordinates whose states are zero over the whole cycle.
    pub extinct: Vec<usize>,
}

impl Cycle<'_> {
    pub fn leading(&self) -> Multiplier {
        self.multipliers.first().copied().unwrap_or(Multiplier::NONE)
    }

    pub fn is_stable(&self) -> bool {
        self.leading().log < 0.0
    }
}
