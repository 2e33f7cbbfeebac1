//! Chooses which states get a panel. A state that would plot as a flat line gets a note instead.

use super::Subject;
use super::canvas::{Scale, rounded};
use crate::error::Result;
use crate::expr::Graph;

/// A state counts as constant if its range is below this fraction of its magnitude. `Scale::tight` has the same threshold.
const MIN_RANGE: f64 = 1e-5;
/// A state that stays below this fraction of its initial value is extinct.
const EXTINCT: f64 = 1e-9;

#[derive(Default)]
pub struct Drawn {
    pub states: Vec<usize>,
    pub notes: Vec<String>,
}

/// Returns the states that the user has chosen, or else the first `most` that vary. If none varies, the first `most`
/// are drawn anyway. `extent` gives a state's minimum and maximum.
pub fn drawn_states(
    subject: Subject,
    most: usize,
    extent: impl FnMut(usize) -> Result<[f64; 2]>,
) -> Result<Drawn> {
    if let Some(states) = subject.chosen_states() {
        return Ok(Drawn { states, notes: Vec::new() });
    }
    let count = subject.model.reported_count();
    let extents: Vec<[f64; 2]> = (0..count.min(2 * most)).map(extent).collect::<Result<_>>()?;
    let size = |[low, high]: [f64; 2]| if low <= high { low.abs().max(high.abs()) } else { 0.0 };
    // Integration error scales with the largest state. Outputs are excluded, since their units are arbitrary.
    let largest = extents.iter().take(subject.model.states.len()).copied().map(size).fold(0.0, f64::max);
    let mut drawn = Drawn::default();
    for (state, &[low, high]) in extents.iter().enumerate() {
        let (own, start) = (size([low, high]), size_at_start(subject, state));
        let finding = match () {
            () if drawn.states.len() == most => break,
            () if low > high => None,
            () if high - low <= subject.noise().max(MIN_RANGE) * own => {
                Some(format!("is {} throughout", rounded(0.5 * (low + high), 4)))
            }
            () if subject.options.log => None,
            () if own < EXTINCT * start
                || state < subject.model.states.len()
                    && low < 0.0
                    && high > 0.0
                    && own < 0.1 * subject.noise() * largest =>
            {
                Some(format!("stays within {} of zero", rounded(own, 2)))
            }
            () => None,
        };
        match finding {
            Some(finding) => {
                drawn.notes.push(format!("{} {finding}, and is not drawn.", subject.state_label(state)))
            }
            None => drawn.states.push(state),
        }
    }
    Ok(if drawn.states.is_empty() {
        Drawn { states: (0..count.min(most)).collect(), notes: Vec::new() }
    } else {
        drawn
    })
}

/// The magnitude of a state's initial value. Zero if that value is swept, or if `state` is an output.
fn size_at_start(subject: Subject, state: usize) -> f64 {
    let graph = Graph::default();
    let equations = subject.model.equations(&graph, &subject.job.grid.names());
    equations.ok().and_then(|equations| equations.initial.get(state)?.value()).map_or(0.0, f64::abs)
}

/// An axis for a state with these values. An extinct state is scaled to its initial value, so that
/// its residue is not magnified.
pub fn state_axis(subject: Subject, state: usize, values: impl Iterator<Item = f64>) -> Scale {
    let (label, start) = (subject.state_label(state), size_at_start(subject, state));
    let fitted = Scale::fitted(&label, values, subject.options.log);
    let has_died = !fitted.log && fitted.low.abs().max(fitted.high.abs()) < EXTINCT * start;
    subject.framed(
        subject.state_name(state),
        if has_died { Scale::new(&label, -0.1 * start, start) } else { fitted },
    )
}

pub fn extent(values: impl Iterator<Item = f64>) -> [f64; 2] {
    values.fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], value| [low.min(value), high.max(value)])
}
