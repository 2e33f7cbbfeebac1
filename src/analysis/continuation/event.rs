//! A bifurcation, and what kind it is.

use super::plane::{Place, heading_to};
use super::seed::Seed;
use crate::analysis::cycle::Multiplier;

/// Within this distance of a branch point, in the unit box, the new branch cannot be distinguished from its parent.
const AT_BIRTH: f64 = 1e-5;

/// The type of a bifurcation. The variants are in the order of the labels of the column `kind`.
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
    /// The bifurcation that occurs if `multiplier` reaches the unit circle. Order 0 denotes an equilibrium. A `Fold` is
    /// provisional: it is reclassified as transcritical if the branch turns out to continue past it.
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

/// A located bifurcation.
#[derive(Clone)]
pub struct Event<'s> {
    pub place: Place,
    pub kind: Kind,
    /// The cycle that is lost, at the closest place to the bifurcation at which it was computed.
    pub last: Seed<'s>,
    /// The same branch where its continuation began, on the stable side.
    pub(super) inner: Seed<'s>,
    /// The unit vector from `inner` towards the bifurcation.
    pub(super) heading: Place,
}

impl Event<'_> {
    /// Whether this event is just the bifurcation `parent`, reached along the new branch that is born there.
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

    /// The cycle's order and the kind of bifurcation, which are constant along a bifurcation curve.
    pub fn class(&self) -> (usize, u8) {
        (self.last.cycle.order, self.kind as u8)
    }
}
