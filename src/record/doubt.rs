//! Why a result may be wrong at the precision that it was computed in.

/// A reason to distrust a result. The variants are in order of increasing severity.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Doubt {
    /// A state or a divisor came near the end of the format's range.
    Range,
    /// Rounding error may have created a cycle, or could have accumulated over very many steps.
    Rounding,
    /// A multiplier is near the unit circle, or no verdict was reached.
    Marginal,
    /// A guard touched zero within the tolerance, so an event may be missing or spurious.
    Grazing,
    /// A pulse made another pulse's condition true, and the model file does not say whether the second then fires.
    Cascade,
    /// The trajectory ended after its verdict, before its extremes and means were taken.
    Unmeasured,
    /// The tangent decayed faster than the implicit method resolves, so the exponent is only an upper bound.
    Unresolved,
}

impl Doubt {
    pub const ALL: [Self; 7] = {
        use Doubt::*;
        [Range, Rounding, Marginal, Grazing, Cascade, Unmeasured, Unresolved]
    };

    /// The code of the set that holds only this doubt.
    pub const fn code(self) -> f64 {
        (1u8 << self as u8) as f64
    }
}

/// A set of doubts. A record holds it as a whole number, with a bit for each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Doubts(u8);

impl Doubts {
    pub const NONE: Self = Self(0);

    #[inline]
    pub fn of(code: f64) -> Self {
        Self(code as u8)
    }

    pub fn code(self) -> f64 {
        self.0.into()
    }

    pub fn with(self, doubt: Doubt) -> Self {
        Self(self.0 | 1 << doubt as u8)
    }

    pub fn contains(self, doubt: Doubt) -> bool {
        self.with(doubt) == self
    }

    #[inline]
    pub fn gravest(self) -> Option<Doubt> {
        self.0.checked_ilog2().map(|bit| Doubt::ALL[bit as usize])
    }
}
