//! Why a result may be wrong at the precision that it was computed in.

/// The gravest is last.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Doubt {
    /// A state or a divisor came near the end of the format's range.
    Range,
    /// Rounding made a cycle, or could accumulate over very many steps.
    Rounding,
    /// A multiplier is near the unit circle, or no verdict was reached.
    Marginal,
    Grazing,
    /// A pulse turned another's condition true, and the file does not say whether that one then fires.
    Cascade,
    /// The trajectory ended after its verdict, before its extremes and means were taken.
    Unmeasured,
    /// The tangent shrank by more than the implicit method follows, so the exponent is only known to be very negative.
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
