//! How a system depends on time, through its equations or its timed pulses.

use crate::compiler::dynamics::Dynamics;
use crate::compiler::symbolic::Hoister;
use crate::expr::{Expr, Graph, Program};

/// Periods with no common multiple below this many of the longest are taken to have none.
const MOST_MULTIPLES: u32 = 64;
/// A ratio this near a whole number, in proportion, differs from it only by how it was typed.
const COMMENSURATE: f64 = 1e-9;

#[derive(Clone, Debug)]
pub enum Forcing {
    None,
    Periodic {
        /// Gives the [`ForcingPeriods`], in their order.
        periods: Program,
        /// Some expression depends on time, and not only timed pulses do.
        has_waves: bool,
    },
    Aperiodic,
}

/// Each is zero where the periods that make it up have no common multiple.
#[derive(Clone, Copy)]
pub struct ForcingPeriods<T> {
    /// Of all that depends on time.
    pub whole: T,
    /// Half that of the waves alone. sin² and |sin| repeat in half the period of their sine.
    pub half_wave: T,
    /// Of all that depends on time, if the waves do repeat so soon.
    pub halved: T,
}

impl<T: Copy> ForcingPeriods<T> {
    pub fn from_outputs(outputs: &[T]) -> Self {
        Self { whole: outputs[0], half_wave: outputs[1], halved: outputs[2] }
    }
}

impl Forcing {
    pub fn new<'g>(dynamics: &Dynamics<'g>, hoister: &mut Hoister<'g>) -> Self {
        let graph = dynamics.graph;
        let (waves, pulses) = match &dynamics.periods {
            None => return Self::Aperiodic,
            Some(periods) if periods.is_empty() => return Self::None,
            Some(periods) => periods.split_at(dynamics.waves),
        };
        let whole = common_multiple(graph, &[waves, pulses].concat());
        let half_wave = 0.5 * common_multiple(graph, waves);
        let halved = half_wave.select(common_multiple(graph, &[&[half_wave], pulses].concat()), 0.0);
        Self::Periodic {
            periods: hoister.freeze(graph, &[whole, half_wave, halved]),
            has_waves: !waves.is_empty(),
        }
    }
}

/// A wave of frequency zero has an infinite period, and is left out.
fn common_multiple<'g>(graph: &'g Graph, periods: &[Expr<'g>]) -> Expr<'g> {
    let is_finite = |period: Expr<'g>| period.abs().less(f64::INFINITY);
    let finite = periods.iter().map(|&period| is_finite(period).select(period, 0.0));
    let longest = finite.reduce(Expr::max).unwrap_or(graph.constant(0.0));
    if periods.len() < 2 {
        return longest;
    }
    let is_common = |multiple: f64| {
        graph.all(periods.iter().map(|&period| {
            let ratio = multiple * (longest / period);
            (ratio - ratio.round()).abs().at_most(COMMENSURATE * ratio)
        }))
    };
    let multiples = (1..=MOST_MULTIPLES).map(f64::from);
    longest * multiples.rfold(graph.constant(0.0), |later, k| is_common(k).select(k, later))
}
