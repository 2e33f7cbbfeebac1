//! Which periodic orbits exist, stable or not. This is a root problem, not a simulation.

mod findings;
mod line;
mod scatter;

pub use findings::Findings;
pub use line::{Line, LineShape, inner_reach, ladder_offsets, line_of, probe_density};
pub use scatter::{extinction_sets, scattered_draws};

use super::attractor::general_direction;
use super::integrator::Integrator;
use crate::compiler::Needs;
use crate::record::{Mode, Status, Trajectory};
use crate::scenario::Model;

pub fn needs(model: &Model) -> Needs {
    let may_be_line = model.pulses.len() == 1 && model.pulses[0].condition.is_none();
    Needs { tangent: true, statistics: true, kick: may_be_line, before: may_be_line, ..Needs::default() }
}

/// `first` has gone from the initial state to its first pulse, if it has one.
pub async fn search<'s>(integrator: &Integrator<'s>, mut first: Trajectory<'s>) -> Findings<'s> {
    if first.status() == Status::Done && !integrator.system.is_timed {
        learn_patience(integrator, &mut first).await;
    }
    let order = integrator.settings.order.unwrap_or(1);
    match Line::through(integrator, &first, order) {
        Some(line) => line.search_thoroughly().await,
        None => Box::pin(scatter::search(integrator, first, order)).await,
    }
}

/// The first pulse may have been near, and a tangent may need more steps. So a whole return with one is the measure.
async fn learn_patience<'s>(integrator: &Integrator<'s>, first: &mut Trajectory<'s>) {
    let mut next = first.clone();
    next.reset_tangent();
    for i in 0..integrator.system.layout.states {
        next.tangent_mut()[i] = general_direction(i);
    }
    if integrator.advance_pulses(Mode::Tangent, &mut next, 1).await {
        first.set_patience(next.patience());
    }
}
