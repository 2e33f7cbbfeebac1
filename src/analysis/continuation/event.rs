//! A bifurcation, and what kind it is.

use super::plane::{Place, heading_to};
use super::seed::Seed;
use crate::analysis::cycle::Multiplier;

/// Within this fraction of the box, a branch cannot be told from the one that it splits from.
const AT_BIRTH: f64 = 1e-5;

/// In the order of the words of the column `kind`.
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
    /// Whether this is only the end of the cycle that another bifurcation gives birth to.
    pub fn is_born_at(&self, parent: &Self) -> bool {
        let (order, parents_order) = (self.last.cycle.order, parent.last.cycle.order);
        let is_child = match parent.kind {
            Kind::Flip => order == 2 * parents_order && matches!(self.kind, Kind::Fold | Kind::Transcritical),
            Kind::Transcritical if order == parents_order => {
                let is_invasion = |event: &Self| event.last.cycle.leading().transverse.is_some();
                self.kind == Kind::Fold
                    || self.kind == Kind::Transcritical && is_invasion(parent) && !is_invasion(self)
            }
            _ => false,
        };
        is_child && heading_to(self.place, parent.place).1 < AT_BIRTH
    }

    /// What the bifurcations of one curve have in common.
    pub fn class(&self) -> (usize, u8) {
        (self.last.cycle.order, self.kind as u8)
    }
}
