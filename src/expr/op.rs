//! The operations of the graph, and what each means in f64. Truth is 1 and falsehood 0.

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Unary {
    Neg,
    Abs,
    Sqrt,
    Exp,
    Ln,
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Sinh,
    Cosh,
    Tanh,
    Sign,
    Floor,
    IsNan,
    IsFinite,
    /// The power −1/10. A kernel approximates it from the float's bits, to within a few per cent.
    InverseTenthRoot,
    /// The nearest f32.
    Single,
    /// The value truncated to its leading twelve significant bits. A product of two such numbers is exact in f32.
    Upper,
    /// The value itself, as an optimisation barrier: a compiler cannot reassociate sums across it.
    Opaque,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Binary {
    Add,
    Sub,
    Mul,
    Div,
    Pow,
    Atan2,
    Min,
    Max,
    /// `Lesser` and `Greater` are `Min` and `Max` for operands that are never NaN, and take one instruction each.
    Lesser,
    Greater,
    /// The remainder with the sign of the divisor.
    Mod,
    Less,
    AtMost,
    Equal,
    /// `a * exp(b)`, kept finite so that `a = 0` always gives 0.
    SignedExp,
    /// The bitwise or of two small whole numbers.
    Union,
}

impl Unary {
    #[inline]
    pub fn apply(self, a: f64) -> f64 {
        match self {
            Self::Neg => -a,
            Self::Abs => a.abs(),
            Self::Sqrt => a.sqrt(),
            Self::Exp => a.exp(),
            Self::Ln => a.ln(),
            Self::Sin => a.sin(),
            Self::Cos => a.cos(),
            Self::Tan => a.tan(),
            Self::Asin => a.asin(),
            Self::Acos => a.acos(),
            Self::Atan => a.atan(),
            Self::Sinh => a.sinh(),
            Self::Cosh => a.cosh(),
            Self::Tanh => a.tanh(),
            Self::Sign if a == 0.0 => 0.0,
            Self::Sign => a.signum(),
            Self::Floor => a.floor(),
            Self::IsNan => f64::from(a.is_nan()),
            Self::IsFinite => f64::from(a.is_finite()),
            Self::InverseTenthRoot => a.powf(-0.1),
            Self::Opaque => a,
            Self::Single => f64::from(a as f32),
            Self::Upper => f64::from_bits(a.to_bits() & (u64::MAX << 41)),
        }
    }
}

impl Binary {
    #[inline]
    pub fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Add => a + b,
            Self::Sub => a - b,
            Self::Mul => a * b,
            Self::Div => a / b,
            Self::Pow => a.powf(b),
            Self::Atan2 => a.atan2(b),
            Self::Min | Self::Max if a.is_nan() || b.is_nan() => f64::NAN,
            Self::Min | Self::Lesser => a.min(b),
            Self::Max | Self::Greater => a.max(b),
            Self::Mod => match a % b {
                rest if rest * b < 0.0 => rest + b,
                rest => rest,
            },
            Self::Less => f64::from(a < b),
            Self::AtMost => f64::from(a <= b),
            Self::Equal => f64::from(a == b),
            Self::SignedExp => a * b.exp().min(f64::MAX),
            Self::Union => f64::from(a as u32 | b as u32),
        }
    }

    pub fn compares(self) -> bool {
        matches!(self, Self::Less | Self::AtMost | Self::Equal)
    }
}
