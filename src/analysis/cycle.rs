//! A cycle, and its Floquet multipliers.

use nalgebra::Complex;

use crate::record::Trajectory;

/// A multiplier within this angle of the axis is real.
const REAL_ANGLE: f64 = 1e-6;

#[derive(Clone, Copy, Debug)]
pub struct Multiplier {
    /// The logarithm of the modulus, which keeps its meaning where the modulus would underflow.
    pub log: f64,
    /// On the unit circle.
    pub direction: Complex<f64>,
    /// The pinned coordinate whose growth this is, if any.
    pub transverse: Option<usize>,
}

impl Multiplier {
    /// What a map of no dimensions has in place of a multiplier.
    pub const NONE: Self = Self::growth(f64::NEG_INFINITY, None);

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
    /// On the orbit, just after a section pulse.
    pub trajectory: Trajectory<'s>,
    pub order: usize,
    pub period: f64,
    /// The largest first; of a complex pair, the one above the axis first.
    pub multipliers: Vec<Multiplier>,
    /// The coordinates that are zero all round it.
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
