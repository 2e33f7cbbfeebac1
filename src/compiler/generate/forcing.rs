//! How a system depends on time, through its equations or its timed pulses.

use crate::compiler::dynamics::Dynamics;
use crate::compiler::needs::Needs;
use crate::compiler::symbolic::{Hoister, jump_argument, kink_argument};
use crate::expr::{Expr, Graph, Node, Program, Unary};
use crate::record::Field;
use crate::scenario::{SWEPT, TIME};

/// A common period is sought among this many multiples of the longest period. If none fits, there is taken to be none.
const MAX_MULTIPLES: u32 = 64;
/// The relative tolerance within which a ratio of periods counts as a whole number.
const COMMENSURATE: f64 = 1e-9;

/// A candidate period is tested at these fractions of it, to the relative tolerance `AGREEMENT`.
const PHASES: [f64; 4] = [0.0137, 0.2637, 0.611, 0.853];
const AGREEMENT: f64 = 1e-11;
/// An offset from the initial state at which no term is likely to vanish by chance.
const GENERAL_OFFSET: f64 = 0.0137;

#[derive(Clone, Debug)]
pub enum Forcing {
    None,
    Periodic {
        /// Computes the common period of all time dependence, or zero at a grid point where the periods are
        /// incommensurate. `None` unless the study asked for it.
        period: Option<Program>,
        /// Whether some expression depends on time, apart from the timing of the pulses.
        has_waves: bool,
    },
    Aperiodic,
}

impl Forcing {
    pub fn new<'g>(dynamics: &Dynamics<'g>, needs: &Needs, hoister: &mut Hoister<'g>) -> Self {
        let graph = dynamics.graph;
        let (waves, pulses) = match &dynamics.periods {
            None => return Self::Aperiodic,
            Some(periods) if periods.is_empty() => return Self::None,
            Some(periods) => periods.split_at(dynamics.waves),
        };
        let period = || {
            // sin² and |sin| repeat in half the period of their sine.
            let half = 0.5 * common_multiple(graph, waves);
            let is_halved = half.greater(0.0).and(repeats_after(dynamics, half));
            let [halved, whole] = [&[half], waves].map(|own| common_multiple(graph, &[own, pulses].concat()));
            is_halved.select(halved, whole)
        };
        Self::Periodic {
            period: needs.forcing_period.then(|| hoister.freeze(graph, &[period()])),
            has_waves: !waves.is_empty(),
        }
    }
}

/// Whether the model's time-dependent terms repeat after `span`, tested at a few times and one generic state.
fn repeats_after<'g>(dynamics: &Dynamics<'g>, span: Expr<'g>) -> Expr<'g> {
    let (graph, terms) = (dynamics.graph, forced_terms(dynamics));
    let at = |phase: f64| {
        graph.substitute(&terms, |var| match var {
            TIME => Some(span * phase),
            _ if var.family == SWEPT => None,
            _ if Field::Z.contains(var) => Some(dynamics.initial[var.index] + GENERAL_OFFSET),
            _ => Some(graph.constant(f64::from(Field::Sign.contains(var) || Field::Branch.contains(var)))),
        })
    };
    let pairs = PHASES.map(|phase| [at(phase), at(1.0 + phase)]);
    graph.all((0..terms.len()).map(|k| {
        let difference = graph.sum(pairs.iter().map(|[now, later]| (now[k] - later[k]).abs()));
        difference.at_most(AGREEMENT * graph.sum(pairs.iter().map(|[now, _]| now[k].abs())))
    }))
}

/// The time-dependent expressions that `repeats_after` compares. They include the arguments of steep and discontinuous
/// functions, since a narrow window is flat at most times and would seem to have any period.
fn forced_terms<'g>(dynamics: &Dynamics<'g>) -> Vec<Expr<'g>> {
    let mut terms: Vec<Expr> = dynamics.as_written.iter().copied().chain(dynamics.at_pulses()).collect();
    let arguments = dynamics.graph.reachable(&terms).into_iter().filter_map(|part| match part.node() {
        Node::Unary(Unary::Abs, _) => None,
        Node::Unary(Unary::Exp | Unary::Tanh, argument) => Some(argument),
        node => jump_argument(node).or(kink_argument(node)),
    });
    terms.extend(arguments);
    terms.retain(|term| term.variables().contains(&TIME));
    terms
}

/// The least common multiple of the periods, or zero if none is found. An infinite period (frequency zero) is ignored.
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
    let multiples = (1..=MAX_MULTIPLES).map(f64::from);
    longest * multiples.rfold(graph.constant(0.0), |later, k| is_common(k).select(k, later))
}
