//! The unit box: coordinates in which each swept parameter's range is mapped to the interval from 0 to 1.

use crate::scenario::{Grid, Swept};

/// A point or a direction in the unit box. With one swept parameter, only the first component is used.
pub type Place = [f64; 2];

pub struct Plane<'g> {
    swept: Vec<Swept<'g>>,
}

pub fn along(from: Place, heading: Place, distance: f64) -> Place {
    [from[0] + distance * heading[0], from[1] + distance * heading[1]]
}

pub fn midway(from: Place, to: Place) -> Place {
    [0.5 * (from[0] + to[0]), 0.5 * (from[1] + to[1])]
}

/// The unit vector from one place to another, and their distance.
pub fn heading_to(from: Place, to: Place) -> (Place, f64) {
    let length = (to[0] - from[0]).hypot(to[1] - from[1]);
    ([(to[0] - from[0]) / length, (to[1] - from[1]) / length], length)
}

pub fn is_inside(place: Place) -> bool {
    place.iter().all(|fraction| (0.0..=1.0).contains(fraction))
}

fn ends(swept: &Swept) -> (f64, f64) {
    swept.values.iter().fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)))
}

impl<'g> Plane<'g> {
    pub fn new(grid: &'g Grid) -> Self {
        Self { swept: grid.swept() }
    }

    /// The swept parameters' values at a place. A logarithmic sweep is interpolated geometrically.
    pub fn values(&self, place: Place) -> Vec<f64> {
        let value = |(swept, fraction): (&Swept, f64)| match ends(swept) {
            (low, high) if swept.values.is_log() => low * (high / low).powf(fraction),
            (low, high) => low * (1.0 - fraction) + high * fraction,
        };
        self.swept.iter().zip(place).map(value).collect()
    }

    /// The distinct places of the first sweep's values, in ascending order.
    pub fn places_of_sweep(&self) -> Vec<Place> {
        let (values, (low, high)) = (self.swept[0].values, ends(&self.swept[0]));
        let fraction = |value: f64| {
            if values.is_log() {
                (value / low).ln() / (high / low).ln()
            } else {
                (value - low) / (high - low)
            }
        };
        let mut places: Vec<Place> = values.iter().map(|value| [fraction(value), 0.0]).collect();
        places.sort_by(|a, b| a[0].total_cmp(&b[0]));
        places.dedup();
        places
    }
}
