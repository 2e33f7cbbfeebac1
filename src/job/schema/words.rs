//! The labels of the categorical columns. Stored results hold their indices, so new labels must go last.

use crate::record::{Doubt, Doubts, Status};

pub const REGIMES: [&str; 12] = [
    "periodic",
    "quasiperiodic",
    "chaotic",
    "undecided",
    "stopped",
    "no-pulse",
    "zeno",
    "diverged",
    "underflow",
    "stiff",
    "chatter",
    "equilibrium",
];

pub const STABILITIES: [&str; 3] = ["", "stable", "unstable"];

pub const BIFURCATIONS: [&str; 7] =
    ["transcritical", "flip", "fold", "torus", "grazing", "hopf", "homoclinic"];

/// Why a bifurcation curve ends: for a reason of its own, or at a bifurcation of another kind.
pub const CURVE_ENDS: [&str; 6 + BIFURCATIONS.len()] = {
    let [a, b, c, d, e, f, g] = BIFURCATIONS;
    ["", "edge", "closed", "cusp", "unbounded", "lost", a, b, c, d, e, f, g]
};

pub const METHODS: [&str; 2] = ["explicit", "stiff"];

/// The statuses that a user sees.
pub const ENDINGS: [(Status, &str); 8] = [
    (Status::Done, "done"),
    (Status::Stopped, "stopped"),
    (Status::NoPulse, "no-pulse"),
    (Status::Zeno, "zeno"),
    (Status::Diverged, "diverged"),
    (Status::Underflow, "underflow"),
    (Status::Stiff, "stiff"),
    (Status::Chatter, "chatter"),
];

pub fn status_cell(status: Status) -> f64 {
    ENDINGS
        .iter()
        .position(|(ending, _)| *ending == status.reported())
        .map_or(f64::NAN, |position| position as f64)
}

pub fn status_name(status: Status) -> &'static str {
    ENDINGS.iter().find(|(ending, _)| *ending == status.reported()).map_or("", |(_, name)| name)
}

/// The labels of the column `doubt`. No engine raises `storage`: it marks a value that the stored format cannot hold.
pub const DOUBTS: [&str; Doubt::ALL.len() + 2] =
    ["", "range", "rounding", "marginal", "grazing", "storage", "cascade", "unmeasured", "unresolved"];
pub const STORAGE_DOUBT: f64 = 5.0;

/// The index in `DOUBTS` of the most serious of a point's doubts, or 0 if there is none.
#[inline]
pub fn doubt_cell(doubts: Doubts) -> f64 {
    let position = doubts.gravest().map_or(0.0, |doubt| f64::from(doubt as u8) + 1.0);
    position + f64::from(position >= STORAGE_DOUBT)
}
