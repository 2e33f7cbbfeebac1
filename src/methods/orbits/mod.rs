//! The search for periodic orbits, stable or not, as roots of Pᵏ(x) − x.
//!
//! Where the section is a line, the roots are bracketed. Otherwise Newton's method runs from many starts (multistart).
//! Either way, the roots go to an orbit set, which keeps each orbit once.

mod grid;
mod line;
mod multistart;
mod probe;
mod scan;
mod set;

pub use line::{Line, line_of};
pub use scan::scan;
pub use set::Summary;

use set::OrbitSet;

use super::cycle;
use super::point::Point;
use crate::compiler::{Needs, System};
use crate::job::Settings;
use crate::scenario::Model;

pub fn needs(model: &Model) -> Needs {
    Needs {
        forcing_period: true,
        tangent: true,
        statistics: true,
        before: model.pulses.len() == 1,
        ..Needs::default()
    }
}

/// Whether every point's search needs the host.
pub fn needs_host(system: &System, settings: &Settings) -> bool {
    line_of(system).is_none() && (cycle::is_large(system) || multistart::has_many_starts(settings))
}

/// Searches from the record's state at time zero. `on_orbit` records the code to run whenever the record is on a new orbit.
pub fn search<'g>(p: &Point<'g>, on_orbit: &dyn Fn()) -> Summary<'g> {
    p.redo_if_doubted();
    match line_of(p.system) {
        Some(shape) => {
            let set = OrbitSet::new(p, scan::max_roots(p.settings), on_orbit);
            p.block(|no_line| {
                let line = Line::through_trajectory(p, shape, no_line);
                scan(&line, &|doubts| set.add_doubts(doubts), &|cycle, is_boundary| {
                    set.offer(cycle, is_boundary)
                });
            });
            set.finish()
        }
        None => {
            let set = OrbitSet::new(p, multistart::max_roots(p.settings), on_orbit);
            multistart::search(p, &set);
            set.finish()
        }
    }
}
