//! A bifurcation, and what kind it is.

use super::plane::Place;
use super::seed::Seed;
use crate::analysis::cycle::Multiplier;

pub const KINDS: [&str; 7] = ["transcritical", "flip", "fold", "torus", "grazing", "hopf", "homoclinic"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Transcritical,
    Flip,
    Fold,
    Torus,
    Grazing,
    Hopf,
    Homoclinic,
}

impl Kind {
    /// What a multiplier does by reaching the unit circle. At +1, what becomes of the cycle decides.
    pub fn of(multiplier: Multiplier, order: usize) -> Self {
        match () {
            () if !multiplier.is_real() && order == 0 => Self::Hopf,
            () if !multiplier.is_real() => Self::Torus,
            () if multiplier.direction.re < 0.0 => Self::Flip,
            () if multiplier.transverse.is_some() => Self::Transcritical,
            () => Self::Fold,
        }
    }
}

#[derive(Clone)]
pub struct Event<'s> {
    pub place: Place,
    pub kind: Kind,
    /// The cycle that loses stability, as near the place as it was found.
    pub last: Seed<'s>,
    /// The same cycle where its following began, and a unit vector from there towards the place.
    pub(super) inner: Seed<'s>,
    pub(super) heading: Place,
}

impl Event<'_> {
    /// What the bifurcations of one curve have in common.
    pub fn class(&self) -> (usize, u8) {
        (self.last.cycle.order, self.kind as u8)
    }
}
