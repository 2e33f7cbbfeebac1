//! Each study's columns, in their order. Stored results and users' programs rely on it, so new columns go last.

use super::key::Key::{self, *};
use super::key::Measure::{self, *};
use crate::job::Command;
use Part::*;

/// A column, or a group of columns, in a study's list.
#[derive(Clone, Copy)]
pub enum Part {
    /// A column that keeps its name. A swept parameter, state or output with the same name is renamed.
    Own(Key),
    /// A column that is itself renamed if an earlier column, such as a swept parameter or a state, has its name.
    Yielding(Key),
    /// These measures of the first state, then of the second, and so on.
    States(&'static [Measure]),
    Outputs(&'static [Measure]),
    /// `multiplier_2_re`, `multiplier_2_im` and so on, up to the number of states.
    LesserMultipliers,
}

#[rustfmt::skip]
pub fn parts(command: Command) -> &'static [Part] {
    match command {
        Command::Map => &[
            Own(Regime), Own(Order), Own(Period), Own(Lyapunov), Own(Extinct), Own(PulseRate), States(&[Min, Max, Mean]),
            Own(Precision), Own(Doubt), Own(Locking), Outputs(&[Min, Max, Mean]), Own(Method),
        ],
        Command::Existence => &[
            Own(Orbits), Own(Stable), Own(Semitrivial), Own(Period), Own(MultiplierRe), Own(MultiplierIm), States(&[After]),
            Own(Precision), Own(Doubt), Outputs(&[After]), Own(Method),
        ],
        Command::Ensemble => &[
            Own(Status), Own(Time), Own(Pulses), States(&[Value]),
            Own(Precision), Own(Doubt), Outputs(&[Value]), Own(Method),
        ],
        Command::Bifurcation => &[
            Own(Regime), Own(Order), Own(Period), Own(Lyapunov),
            States(&[Low, High, Density]), States(&[Before]), States(&[After]), Own(Interval), Own(Precision), Own(Doubt),
            Outputs(&[Low, High, Density]), Outputs(&[Before]), Outputs(&[After]), Own(Method),
        ],
        Command::Simulate => &[
            Own(Time), States(&[Value]), Own(Pulse), Own(Side), Own(Status), Own(Trajectory),
            Yielding(Switch), Yielding(Sliding), Yielding(Doubt), Outputs(&[Value]),
        ],
        Command::Orbit => &[
            Own(Order), Own(Period), Own(Stable), Own(MultiplierRe), Own(MultiplierIm), States(&[After]), States(&[Before]),
            LesserMultipliers, Outputs(&[After]), Outputs(&[Before]),
        ],
        Command::Boundary => &[Own(Kind), Own(Order), Own(Period), Own(Curve), Yielding(Doubt), Yielding(End)],
        Command::Spectrum => &[Own(Frequency), States(&[Value]), Own(Trajectory), Yielding(Doubt), Outputs(&[Value])],
    }
}

/// The columns of the table that holds an orbit's return map.
pub const RETURN_MAP: [Key; 5] = [Trajectory, State, Now, Next, Fixed];

/// The dimensions and groups of a study's store, which no column may be named after.
pub fn reserved(command: Command) -> &'static [&'static str] {
    match command {
        Command::Bifurcation => &["point", "start", "tables", "bin", "sample"],
        _ if command.is_tiled() => &["point", "start", "tables"],
        _ => &["row", "tables"],
    }
}
