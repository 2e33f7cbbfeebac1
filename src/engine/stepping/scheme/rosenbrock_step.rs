//! One step of Rodas, the Rosenbrock method of order 4 (Hairer and Wanner, Solving ODEs II, VI.4), generated as one routine.
//!
//! With the Jacobian J at the step's start, each stage solves for an increment kᵢ:
//!
//! ```text
//! (I/(γh) − J) kᵢ = f(t + αᵢh, y + Σ aᵢⱼ kⱼ) + Σ cᵢⱼ kⱼ/h + γᵢ h ∂f/∂t
//! ```
//!
//! The last increment is the error estimate. Auxiliary states, tangents and integrals do not act on the states. So J is
//! block triangular, and one factorisation of the states' block serves for all of them.

use super::sparse::Factors;
use crate::compiler::Routines;
use crate::expr::{Expr, Graph, Routine, Var};
use crate::record::{Field, Layout, Mode, NEVER};

/// A lower bound on h where the step divides by it.
const SHORTEST: f64 = 1e-120;
const GAMMA: f64 = 0.25;
/// The nodes αᵢ.
const NODES: [f64; 6] = [0.0, 0.386, 0.21, 0.63, 1.0, 1.0];
/// The coefficients γᵢ of ∂f/∂t.
const TIME_WEIGHTS: [f64; 6] = [0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0];
/// The coefficients aᵢⱼ of the earlier increments in each stage's state. The last row gives the step's end.
const WEIGHTS: [&[f64]; 7] = {
    const LAST: [f64; 6] =
        [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895, 1.0, 1.0];
    [
        &[],
        &[1.544],
        &[0.9466785280815826, 0.2557011698983284],
        &[3.314825187068521, 2.896124015972201, 0.9986419139977817],
        LAST.split_at(4).0,
        LAST.split_at(5).0,
        &LAST,
    ]
};
/// The coefficients cᵢⱼ.
const COUPLINGS: [&[f64]; 6] = [
    &[],
    &[-5.6688],
    &[-2.430093356833875, -0.2063599157091915],
    &[-0.1073529058151375, -9.594562251023355, -20.47028614809616],
    &[7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616],
    &[8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054],
];
/// The weights of the increments in a and b, where the interpolant is the chord plus θ (1 − θ) (a + θ b).
const DENSE_WEIGHTS: [[f64; 5]; 2] = [
    [10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662],
    [-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872],
];

/// The rows of `Stages` that the step fills.
#[derive(Clone, Copy)]
pub enum StepRow {
    FirstSlope,
    Error,
    End,
    LastSlope,
}

type Vector<'g> = Vec<Expr<'g>>;

/// Generates the routine that takes a step of size `Trial` from `Y`, and sets the rows of [`StepRow`] and `Stiffness`.
pub fn step(routines: &Routines, layout: &Layout, mode: Mode) -> Routine {
    let graph = Graph::default();
    let step = Step::new(&graph, routines, layout, mode);
    let (width, h) = (step.start.len(), step.h);
    let mut increments: Vec<Vector> = Vec::new();
    let combined = |weights: &[f64], increments: &[_], i: usize| {
        graph.sum(
            weights.iter().zip(increments).map(|(&weight, increment): (_, &Vec<_>)| increment[i] * weight),
        )
    };
    let state = |stage: usize, increments: &[_]| -> Vec<_> {
        (0..width).map(|i| step.start[i] + combined(WEIGHTS[stage], increments, i)).collect()
    };
    let (first, drift) = (step.at(&step.flow, &step.start, 0.0), step.by_time());
    for stage in 0..NODES.len() {
        let rates = if stage == 0 {
            first.clone()
        } else {
            step.at(&step.stage_flow, &state(stage, &increments), NODES[stage])
        };
        let right = |i: usize| {
            let drift = drift[i] * (h * TIME_WEIGHTS[stage]);
            rates[i] + combined(COUPLINGS[stage], &increments, i) * step.per_time + drift
        };
        let increment = step.solve(&(0..width).map(right).collect::<Vec<_>>());
        increments.push(increment);
    }
    let end = state(NODES.len(), &increments);
    // The interpolant's slopes at the step's start and end.
    let (mut leaving, mut arriving) = (Vec::new(), Vec::new());
    for i in 0..width {
        let ([a, b], chord) = (
            DENSE_WEIGHTS.map(|weights| combined(&weights, &increments, i)),
            combined(WEIGHTS[6], &increments, i),
        );
        leaving.push((chord + a) * step.per_time);
        arriving.push((chord - a - b) * step.per_time);
    }
    let last = step.at(&step.flow, &end, 1.0);
    let rows = [step.filtered(first, &leaving), increments[5].clone(), end, step.filtered(last, &arriving)];
    let targets =
        (0..rows.len() * width).map(|index| Field::Stages.var(index)).chain([Field::Stiffness.var(0)]);
    Routine {
        program: graph.freeze(&[rows.concat(), vec![step.stiffness()]].concat()),
        targets: targets.collect(),
    }
}

struct Step<'g> {
    graph: &'g Graph,
    flow: Vector<'g>,
    stage_flow: Vector<'g>,
    start: Vector<'g>,
    h: Expr<'g>,
    /// The reciprocal 1/h.
    per_time: Expr<'g>,
    states: usize,
    /// The index at which the tangent begins, or the vector's length if there is no tangent.
    tangent: usize,
    /// The derivative of each rate (row) with respect to each state (column), at the step's start.
    jacobian: Vec<Vector<'g>>,
    /// The LU factors of the states' block of I/(γh) − J.
    factors: Factors<'g>,
}

impl<'g> Step<'g> {
    fn new(graph: &'g Graph, routines: &Routines, layout: &Layout, mode: Mode) -> Self {
        let (flow, stage_flow) =
            (graph.thaw(&routines.flow.program), graph.thaw(&routines.stage_flow.program));
        let (h, states) = (graph.var(Field::Trial.var(0)), layout.states);
        let mut step = Self {
            graph,
            start: (0..flow.len()).map(|i| graph.var(Field::Y.var(i))).collect(),
            tangent: if mode == Mode::Tangent { layout.tracked } else { flow.len() },
            flow,
            stage_flow,
            h,
            // A clock that is already due gives h = 0. The bound keeps 1/h finite, so that the increments are negligible.
            per_time: 1.0 / h.max(SHORTEST),
            states,
            jacobian: Vec::new(),
            factors: Factors::of(Vec::new()),
        };
        let columns: Vec<Vector> = (0..states).map(|column| step.by(Field::Z.var(column))).collect();
        step.jacobian =
            (0..step.flow.len()).map(|row| columns.iter().map(|column| column[row]).collect()).collect();
        let entry = |row: usize, column: usize| match row == column {
            true => step.shift() - step.jacobian[row][column],
            false => -step.jacobian[row][column],
        };
        step.factors = Factors::of(
            (0..states).map(|row| (0..states).map(|column| entry(row, column)).collect()).collect(),
        );
        step
    }

    /// The diagonal shift 1/(γh).
    fn shift(&self) -> Expr<'g> {
        self.per_time * GAMMA.recip()
    }

    /// The expressions `roots`, evaluated at `state` and at the fraction θ of the step.
    fn at(&self, roots: &[Expr<'g>], state: &[Expr<'g>], theta: f64) -> Vector<'g> {
        self.graph.substitute(roots, |var| match var.family {
            family if family == Field::Z.name() => Some(state[var.index]),
            family if family == Field::Dt.name() => Some(self.h * theta),
            _ => None,
        })
    }

    /// The partial derivative of the flow with respect to `wanted`, at the step's start. An infinite entry, as √x has at zero,
    /// is replaced by zero, and error control then shortens the step.
    fn by(&self, wanted: Var) -> Vector<'g> {
        let rates = self.graph.derive(&self.flow, |var| (var == wanted).then(|| self.graph.constant(1.0)));
        self.at(&rates, &self.start, 0.0)
            .into_iter()
            .map(|rate| rate.abs().less(NEVER).select(rate, 0.0))
            .collect()
    }

    fn by_time(&self) -> Vector<'g> {
        self.by(Field::Dt.var(0))
    }

    /// Solves (I/(γh) − J) k = `right` by block forward substitution.
    fn solve(&self, right: &[Expr<'g>]) -> Vector<'g> {
        let mut solution = self.factors.solve(&right[..self.states]);
        let coupled = |row: usize| {
            right[row] + self.graph.sum((0..self.states).map(|j| self.jacobian[row][j] * solution[j]))
        };
        let others: Vector = (self.states..right.len()).map(coupled).collect();
        let (followers, tangent) = others.split_at(self.tangent - self.states);
        solution.extend(followers.iter().map(|&right| right * (self.h * GAMMA)));
        if !tangent.is_empty() {
            solution.extend(self.factors.solve(tangent));
        }
        solution
    }

    /// Filters the stiff components out of `rates`: returns p + (I − γhJ)⁻¹ (`rates` − p), where p is the interpolant's slope.
    /// A fast mode turns a tiny error in a state into a large one in its rate, so fast modes get p and slow ones keep the rate.
    fn filtered(&self, mut rates: Vector<'g>, interpolated: &[Expr<'g>]) -> Vector<'g> {
        for block in [0..self.states, self.tangent..rates.len()].into_iter().filter(|block| !block.is_empty())
        {
            let defect: Vector = block.clone().map(|i| (rates[i] - interpolated[i]) * self.shift()).collect();
            for (i, kept) in block.zip(self.factors.solve(&defect)) {
                rates[i] = interpolated[i] + kept;
            }
        }
        rates
    }

    /// Estimates h times the spectral radius of J, as h √(Σ |Jᵢⱼ Jⱼᵢ|) over j ≤ i. This is independent of the states' units.
    fn stiffness(&self) -> Expr<'g> {
        let pairs = (0..self.states).flat_map(|i| (0..=i).map(move |j| (i, j)));
        let squares = pairs.map(|(i, j)| (self.jacobian[i][j] * self.jacobian[j][i]).abs());
        self.h * self.graph.sum(squares).sqrt()
    }
}
