//! Step-size limits for *narrow terms*: smooth terms that can lie wholly between two stages of a step, where error
//! control cannot see them.
//!
//! A Gaussian pulse or a steep Hill function is a steep function of a slowly varying argument. The argument and its rate
//! are evaluated at both ends of each step, as a guard's are, and a step that moves the argument too far is rejected.

use std::collections::{BTreeMap, BTreeSet};

use super::chart::{Chart, Kind};
use super::symbolic::{Limit, Motion, Phases, is_fixed, kink_argument};
use crate::expr::{Binary, Expr, Graph, Node, Unary, Var};
use crate::record::Field;
use crate::scenario::{TIME, state_var};

/// A saturating term varies mainly where |argument| < `ZONE`. A step that enters that zone may span at most its width.
const ZONE: f64 = 4.0;
/// The largest change in one step, in radians, of an angle inside a steep function.
const LONGEST_TURN: f64 = 0.8;
/// The largest change in one step, in radians, of an angle in an output. Error control would not prevent its aliasing.
const OUTPUT_TURN: f64 = 0.4;
/// A power, or a product of sines and cosines, of at least this degree has narrow peaks.
const STEEP_DEGREE: usize = 8;
/// The largest fraction by which a divisor may dip, within a step, below the smaller of its sizes at the two ends.
const DEEPEST_DIP: f64 = 0.75;
/// A kink rejects no step shorter than this fraction of the time. Otherwise steps would shrink for ever at a tangency.
const SHORTEST_STEP: f64 = 1e-12;
/// The cap on the factor by which a step is reported as too long. The controller never cuts a step by more.
const MAX_OVERSHOOT: f64 = 8.0;

/// The kind of narrow term, which decides the test that a step must pass.
#[derive(Clone, Copy, PartialEq)]
enum Shape {
    /// The term varies while its argument is near zero, and is flat or negligible far from that.
    Saturating,
    /// The argument of `abs`, `min` or `max`, which may cross zero and return within a step.
    Kink,
    /// A divisor that may dip towards zero, which gives the quotient a peak.
    Divisor,
    /// The argument of a sine or cosine inside a steep function.
    Angle,
    /// An angle in an output, judged by its rate alone.
    Oscillation,
}

#[derive(Clone, Copy, PartialEq)]
pub struct NarrowTerm<'g> {
    shape: Shape,
    /// The expression that is monitored, in the engines' coordinates.
    pub argument: Expr<'g>,
}

/// Finds the distinct narrow terms of the rates, guards and measured outputs, which are given in terms of the states.
pub fn narrow_terms<'g>(
    chart: &Chart<'g>,
    [rates, guards, outputs]: [&[Expr<'g>]; 3],
) -> Vec<NarrowTerm<'g>> {
    let is_steady = |rate: Expr| !Motion::new(rates).moves(rate);
    let logs = chart.coordinates.iter().filter(|coordinate| coordinate.kind == Kind::Log);
    let finder = Finder {
        motion: Motion::new(rates),
        clocks: (0..rates.len()).filter(|&i| is_steady(rates[i])).map(state_var).collect(),
        populations: logs.map(|coordinate| state_var(coordinate.state)).collect(),
    };
    let mut terms = Vec::new();
    let steep = rates.iter().chain(guards).chain(outputs).flat_map(|&root| finder.terms_of(root));
    let oscillations = outputs.iter().flat_map(|&output| finder.angles_in(output));
    for (shape, argument) in steep.chain(oscillations.map(|angle| (Shape::Oscillation, angle))) {
        let term = NarrowTerm { shape, argument: chart.convert(argument) };
        if !terms.contains(&term) {
            terms.push(term);
        }
    }
    terms
}

struct Finder {
    motion: Motion,
    /// The states with a constant rate. Like time itself, they never make error control shorten a step.
    clocks: BTreeSet<Var>,
    populations: BTreeSet<Var>,
}

impl Finder {
    /// The shape and the argument of each narrow term in one expression.
    fn terms_of<'g>(&self, root: Expr<'g>) -> Vec<(Shape, Expr<'g>)> {
        let mut terms = Vec::new();
        // Error control detects a single sigmoid of a state, since its two plateaus differ. Two sigmoids of one variable
        // can combine into a narrow window, so they are grouped by variable.
        let mut sigmoids: BTreeMap<Var, Vec<Expr>> = BTreeMap::new();
        for part in root.parts() {
            let saturating = argument_of(part, &[Unary::Tanh, Unary::Atan]).or(self.exponent_of(part));
            let is_narrow = |&a: &Expr| self.is_timed(a) || self.can_turn(a);
            terms.extend(saturating.filter(is_narrow).map(|a| (Shape::Saturating, a)));
            match part.node() {
                Node::Binary(Binary::Pow, base, power) if is_steep(power) && self.can_turn(base) => {
                    terms.push((Shape::Saturating, logarithm_of_power(base, power)));
                }
                node => {
                    terms.extend(kink_argument(node).filter(|&a| self.can_turn(a)).map(|a| (Shape::Kink, a)))
                }
            }
            let mut own_sigmoids: Vec<Expr> =
                argument_of(part, &[Unary::Tanh, Unary::Atan]).into_iter().collect();
            for divisor in divisors_in(part) {
                terms.extend(argument_of(divisor, &[Unary::Cosh]).map(|a| (Shape::Saturating, a)));
                if matches!(divisor.node(), Node::Binary(Binary::Add | Binary::Sub, ..)) {
                    terms.extend(self.can_turn(divisor).then_some((Shape::Divisor, divisor)));
                    own_sigmoids
                        .extend(divisor.parts().into_iter().filter_map(|part| self.exponent_of(part)));
                }
            }
            for argument in own_sigmoids {
                for x in self.motion.variables(argument) {
                    let known = sigmoids.entry(x).or_default();
                    known.extend((!known.contains(&argument)).then_some(argument));
                }
            }
        }
        terms.extend(
            sigmoids.into_values().filter(|group| group.len() > 1).flatten().map(|a| (Shape::Saturating, a)),
        );
        terms.retain(|&(_, argument)| self.motion.moves(argument));

        let mut steep: Vec<Expr> = terms.iter().map(|&(_, argument)| argument).collect();
        steep.extend(high_products_of_sines(root));
        let angles = root
            .graph
            .reachable(&steep)
            .into_iter()
            .filter_map(|part| argument_of(part, &[Unary::Sin, Unary::Cos]));
        // An angle that is affine in time needs no test, since its period already bounds the step size.
        let is_wave = |angle: Expr| self.motion.affine(angle).is_some_and(|(x, _)| x == TIME);
        terms.extend(
            angles
                .filter(|&angle| self.motion.moves(angle) && !is_wave(angle))
                .map(|angle| (Shape::Angle, angle)),
        );
        terms
    }

    fn angles_in<'g>(&self, root: Expr<'g>) -> impl Iterator<Item = Expr<'g>> {
        let angles = root.parts().into_iter().filter_map(|part| argument_of(part, &[Unary::Sin, Unary::Cos]));
        angles.filter(|&angle| self.motion.moves(angle))
    }

    /// The a for which an expression is exp(a). A power with a varying exponent counts too: 10^b gives b ln 10.
    fn exponent_of<'g>(&self, expr: Expr<'g>) -> Option<Expr<'g>> {
        match expr.node() {
            Node::Binary(Binary::Pow, base, power) if self.motion.moves(power) => {
                Some(logarithm_of_power(base, power))
            }
            _ => argument_of(expr, &[Unary::Exp]),
        }
    }

    /// Whether an argument depends on time, or on a state with a constant rate.
    fn is_timed(&self, argument: Expr) -> bool {
        self.motion
            .variables(argument)
            .into_iter()
            .any(|var| Motion::is_time(var) || self.clocks.contains(&var))
    }

    /// Whether an expression may have a turning point while the states and time change monotonically, judged by its form.
    fn can_turn(&self, expr: Expr) -> bool {
        let can_change_sign = |a: Expr| {
            let is_sum = |part: &Expr| {
                matches!(part.node(), Node::Binary(Binary::Add | Binary::Sub, ..) | Node::Unary(Unary::Ln, _))
            };
            let variables = self.motion.variables(a);
            !variables.is_empty() && (!variables.is_subset(&self.populations) || a.parts().iter().any(is_sum))
        };
        expr.parts().into_iter().any(|part| match part.node() {
            Node::Unary(Unary::Sin | Unary::Cos, a) => self.motion.moves(a),
            Node::Unary(Unary::Abs | Unary::Cosh, a) | Node::Binary(Binary::Pow, a, _) => can_change_sign(a),
            Node::Binary(Binary::Min | Binary::Max, a, b) => self.motion.moves(a) && self.motion.moves(b),
            Node::Binary(Binary::Mul, a, b) => {
                !self.motion.variables(a).is_disjoint(&self.motion.variables(b))
                    && (can_change_sign(a) || can_change_sign(b))
            }
            _ => false,
        })
    }
}

fn argument_of<'g>(expr: Expr<'g>, functions: &[Unary]) -> Option<Expr<'g>> {
    match expr.node() {
        Node::Unary(op, argument) if functions.contains(&op) => Some(argument),
        _ => None,
    }
}

fn logarithm_of_power<'g>(base: Expr<'g>, power: Expr<'g>) -> Expr<'g> {
    power * base.abs().max(f64::from(f32::MIN_POSITIVE)).ln()
}

/// Whether an exponent is a large constant, or depends on swept values and so may be large.
fn is_steep(power: Expr) -> bool {
    power.value().map_or(is_fixed(power), |power| power >= STEEP_DEGREE as f64)
}

/// The divisor of a quotient or negative power, together with the factors and bases that it is made of.
fn divisors_in(expr: Expr<'_>) -> Vec<Expr<'_>> {
    let mut pending = match expr.node() {
        Node::Binary(Binary::Div, _, divisor) => vec![divisor],
        Node::Binary(Binary::Pow, base, power) if power.value().is_some_and(|power| power < 0.0) => {
            vec![base]
        }
        _ => Vec::new(),
    };
    let mut seen = Vec::new();
    while let Some(divisor) = pending.pop() {
        if !seen.contains(&divisor) {
            seen.push(divisor);
            match divisor.node() {
                Node::Binary(Binary::Mul, a, b) => pending.extend([a, b]),
                Node::Unary(Unary::Neg | Unary::Sqrt, a) | Node::Binary(Binary::Pow, a, _) => pending.push(a),
                _ => {}
            }
        }
    }
    seen
}

/// The subexpressions at which the degree in sines and cosines first reaches `STEEP_DEGREE`.
fn high_products_of_sines(root: Expr<'_>) -> Vec<Expr<'_>> {
    let mut found = Vec::new();
    root.graph.reduce(&[root], |whole, degrees: Node<usize>| {
        let degree = match degrees {
            Node::Unary(Unary::Sin | Unary::Cos, _) => 1,
            Node::Binary(Binary::Mul, a, b) => a.saturating_add(b),
            _ => degrees.operands().max().unwrap_or(0),
        };
        found.extend(
            (degree >= STEEP_DEGREE && degrees.operands().all(|lower| lower < STEEP_DEGREE)).then_some(whole),
        );
        degree
    });
    found
}

impl<'g> NarrowTerm<'g> {
    /// The ratio of the step to the longest that this term allows, from the argument's values and rates at both ends.
    fn overshoot(self, [start, end]: [Expr<'g>; 2], rates: [Expr<'g>; 2]) -> Expr<'g> {
        let graph = start.graph;
        let step = graph.var(Field::Trial.var(0));
        let [first, last] = rates.map(|rate| rate * step);
        // If the rate changes sign, estimate the extremum by linear extrapolation from each end, and take the farther.
        let turns = (first.sign() * last).less(0.0);
        let [ahead, behind] = [start + first, end - last];
        let tip = turns.select(first.greater(0.0).select(ahead.max(behind), ahead.min(behind)), end);
        let (least, greatest) = (start.min(end).min(tip), start.max(end).max(tip));
        let nearest = start.abs().min(end.abs());
        let has_one_sign = (start.sign() * end).greater(0.0);
        match self.shape {
            Shape::Saturating => {
                least.less(ZONE).and(greatest.greater(-ZONE)).select((greatest - least) * (0.5 / ZONE), 0.0)
            }
            Shape::Angle => (greatest - least) * LONGEST_TURN.recip(),
            Shape::Oscillation => first.abs().max(last.abs()) * OUTPUT_TURN.recip(),
            Shape::Divisor => {
                has_one_sign.select((nearest - start.sign() * tip) / (DEEPEST_DIP * nearest), 0.0)
            }
            Shape::Kink => {
                let is_long = step.greater(SHORTEST_STEP * graph.var(Field::Time.var(0)).abs());
                2.0 * has_one_sign.and((start.sign() * tip).less(0.0)).and(is_long)
            }
        }
    }
}

/// The narrow terms' measure of a step, on the scale of the squared error norm: above 1, the step is rejected.
/// It is the worst overshoot to the 10th power, since the controller scales a step by the squared norm to the −1/10.
///
/// `at_end(k)` gives term k's argument and its rate at the end of the step. Those at the start are read from
/// `FromValue` and `FromRate`, after the guards' entries.
pub fn coarseness<'g>(
    graph: &'g Graph,
    terms: &[NarrowTerm<'g>],
    guards: usize,
    at_end: impl Fn(usize) -> [Expr<'g>; 2],
) -> Expr<'g> {
    let mut worst = graph.constant(0.0);
    for (k, term) in terms.iter().enumerate() {
        let [from_value, from_rate] =
            [Field::FromValue, Field::FromRate].map(|field| graph.var(field.var(guards + k)));
        let [value, rate] = at_end(k);
        let overshoot = term.overshoot([from_value, value], [from_rate, rate]);
        // Not `max`, since a term in a branch that is not taken may be NaN.
        worst = overshoot.greater(worst).select(overshoot, worst);
    }
    worst.min(MAX_OVERSHOOT).binary(Binary::Pow, 10.0)
}

/// Whether the state is inside a saturating term so steep that rounding of the state or time changes the term visibly.
pub fn is_blurred<'g>(graph: &'g Graph, terms: &[NarrowTerm<'g>], phases: &mut Phases<'g>) -> Expr<'g> {
    let arguments: Vec<Expr> =
        terms.iter().filter(|term| term.shape == Shape::Saturating).map(|term| term.argument).collect();
    let arguments = phases.rewrite(graph, &arguments);
    let is_rounded = |var: Var| super::chart::is_continuous(var) || Field::Phase.contains(var);
    let gains = graph.derive(&arguments, |var| is_rounded(var).then(|| graph.var(var)));
    let is_blurred = |(argument, gain): (&Expr<'g>, Expr<'g>)| {
        argument.abs().less(ZONE).and(gain.abs().greater(Limit::GreatestGain.within(graph)))
    };
    graph.any(arguments.iter().zip(gains).map(is_blurred))
}
