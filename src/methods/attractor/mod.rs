//! Classification of a trajectory's fate: an equilibrium, a cycle, a torus, chaos, or an early end.
//!
//! The trajectory is followed in *windows* of section pulses, mostly of doubling length. A tangent's log norm gives the
//! largest Lyapunov exponent, as in Benettin's method. A close return within a window starts a search for a stable cycle.
//! Where none is found, the log norm decides between chaos and a torus.

mod classify;
mod cycles;
mod equilibria;
mod history;
mod resume;
mod verdict;
mod window;

pub use classify::{Attractor, classify};
pub use verdict::{Found, VERDICT_LENGTH, read_verdict};
pub use window::{LONGEST_WINDOW, RECORD, RECORD_WINDOWS, TRANSIENT};

use crate::compiler::Needs;

pub fn needs() -> Needs {
    Needs { forcing_period: true, tangent: true, recurrence: true, statistics: true, ..Needs::default() }
}
