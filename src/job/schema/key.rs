//! The names of pulsemap's own columns. docs/commands.md says what each holds.

macro_rules! keys {
    ($($key:ident $name:literal,)*) => {
        /// A column that does not depend on the model's names.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Key { $($key,)* }

        impl Key {
            pub(super) const COUNT: usize = [$($name,)*].len();

            pub const fn name(self) -> &'static str {
                match self { $(Self::$key => $name,)* }
            }
        }
    };
}

keys! {
    Regime "regime",
    Order "order",
    Period "period",
    Lyapunov "lyapunov",
    Extinct "extinct",
    PulseRate "pulse_rate",
    Locking "locking",
    Orbits "orbits",
    Stable "stable",
    Semitrivial "semitrivial",
    MultiplierRe "multiplier_re",
    MultiplierIm "multiplier_im",
    Status "status",
    Time "t",
    Pulses "pulses",
    Interval "interval",
    Pulse "pulse",
    Side "side",
    Switch "switch",
    Sliding "sliding",
    Trajectory "trajectory",
    Frequency "frequency",
    Kind "kind",
    Curve "curve",
    End "end",
    State "state",
    Now "now",
    Next "next",
    Fixed "fixed",
    Precision "precision",
    Doubt "doubt",
    Method "method",
}

/// The names of the real and the imaginary part of an orbit's multiplier. The leading one has rank 1.
pub fn multiplier_names(rank: usize) -> [String; 2] {
    match rank {
        1 => [Key::MultiplierRe, Key::MultiplierIm].map(String::from),
        _ => ["re", "im"].map(|part| format!("multiplier_{rank}_{part}")),
    }
}

impl AsRef<str> for Key {
    fn as_ref(&self) -> &str {
        self.name()
    }
}

impl From<Key> for String {
    fn from(key: Key) -> Self {
        key.name().into()
    }
}

/// The quantity that a column holds for one state or output. The column is named after that state or output, with a suffix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Measure {
    Value,
    Min,
    Max,
    Mean,
    /// The value just before a section pulse.
    Before,
    /// The value just after a section pulse.
    After,
    /// The lower end of a histogram's range.
    Low,
    /// The upper end of a histogram's range.
    High,
    /// A histogram's counts.
    Density,
}

impl Measure {
    pub(super) const COUNT: usize = Self::Density as usize + 1;
    pub const STATISTICS: [Self; 3] = [Self::Min, Self::Max, Self::Mean];

    pub const fn suffix(self) -> &'static str {
        ["", "_min", "_max", "_mean", "_before", "_after", "_low", "_high", "_density"][self as usize]
    }

    pub fn of(self, state: &str) -> String {
        format!("{state}{}", self.suffix())
    }
}
