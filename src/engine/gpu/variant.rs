//! Which form of the kernels a device is given. Tests choose that through `PULSEMAP_SHADERS`.

use crate::error::{Result, refuse};

#[derive(Clone, Copy, PartialEq)]
pub enum Variant {
    /// Tuned for the adapter.
    Usual,
    /// As a real card gets them, on a software adapter too.
    Card,
    /// The same, with the [worst arithmetic](super::inexact) that a card may have.
    Inexact,
}

impl Variant {
    pub fn from_environment() -> Result<Self> {
        Ok(match std::env::var("PULSEMAP_SHADERS").unwrap_or_default().as_str() {
            "" => Self::Usual,
            "card" => Self::Card,
            "inexact" => Self::Inexact,
            other => refuse!("PULSEMAP_SHADERS is `{other}`; the choices are card and inexact"),
        })
    }
}

/// What a kernel is tuned for.
#[derive(Clone, Copy, PartialEq)]
pub enum Target {
    Card,
    /// It runs every branch on every step attempt, and reads memory one thread at a time.
    Lavapipe,
}
