//! Which form of the kernels a device is given. Tests choose that through `PULSEMAP_SHADERS`.

use crate::error::{Result, refuse};

#[derive(Clone, Copy, PartialEq)]
pub enum Variant {
    /// Tuned for the adapter.
    Usual,
    /// The kernels that a real card gets, even on a software adapter.
    Card,
    /// A real card's kernels, with the [worst arithmetic](super::inexact) that a card may have.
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
    /// Mesa's software Vulkan driver. It executes every branch whether or not a thread takes it, and reads memory one
    /// thread at a time.
    Lavapipe,
}
