//! The extrapolated linearly implicit Euler method (Deuflhard 1985), for stiff points.
//!
//! A substep of size δ solves (I − δJ) (yₖ₊₁ − yₖ) = δ f(yₖ) + δ² ∂f/∂t, with the derivatives taken at the step's start. The
//! results for several δ are extrapolated to δ = 0.

use nalgebra::{DMatrix, DVector};

use super::extrapolation::Point;
use super::functions::Functions;
use crate::expr::Dual;
use crate::record::Mode;

/// The number of substeps in each run. The error expansion has every power of δ, so seven runs give order 7. The last counts
/// are widely spaced, which limits the amplification of rounding errors.
const SUBSTEPS: [usize; 7] = [1, 2, 3, 4, 6, 8, 12];
/// The power of the step size with which the error estimate scales.
pub const ERROR_POWER: f64 = 7.0;
/// The relative perturbation of a state in the finite differences for the Jacobian's rows of the tangent or the integrals.
const NUDGE: f64 = 1e-7;

/// The flow and its derivatives at a point. Inexact derivatives do not lower the method's order, but do shorten its steps.
struct Linearised {
    rates: DVector<f64>,
    jacobian: DMatrix<f64>,
    by_time: DVector<f64>,
}

pub struct ImplicitStep {
    pub end: Point,
    pub error: Vec<f64>,
    /// The slope at the step's start with its stiff components filtered, to be used in place of the start's own slope.
    pub first_slope: Vec<f64>,
}

pub fn step(start: &Point, model: &mut Functions, h: f64) -> ImplicitStep {
    let (flow, width) = (Linearised::at(start, model), start.y.len());
    if h == 0.0 {
        return ImplicitStep {
            end: start.clone(),
            error: vec![0.0; width],
            first_slope: start.slope.clone(),
        };
    }
    // The Aitken-Neville algorithm, applied to the increment and to the slopes of the first and the last substep.
    let mut table: Vec<DMatrix<f64>> = Vec::new();
    for (run, &substeps) in SUBSTEPS.iter().enumerate() {
        table.push(flow.euler(start, model, h, substeps));
        for k in (0..run).rev() {
            let gain = 1.0 / (substeps as f64 / SUBSTEPS[k] as f64 - 1.0);
            table[k] = &table[k + 1] + (&table[k + 1] - &table[k]) * gain;
        }
    }
    let y = start.y.iter().zip(table[0].column(0)).map(|(y, change)| y + change).collect();
    let mut end = Point::new(model, start.time + h, y);
    // A fast mode turns a tiny error in a state into a large one in its rate. Filtering through (I − hJ)⁻¹ gives the fast
    // modes the substeps' extrapolated slope, while the slow modes keep the rate.
    let damping = (DMatrix::identity(width, width) - &flow.jacobian * h).lu();
    let filtered = |rates: &[f64], column: usize| -> Vec<f64> {
        let smooth = table[1].column(column);
        let kept = damping.solve(&(DVector::from_column_slice(rates) - smooth));
        kept.map_or(rates.to_vec(), |kept| (kept + smooth).as_slice().to_vec())
    };
    end.slope = filtered(&end.slope, 2);
    let error = (table[0].column(0) - table[1].column(0)).as_slice().to_vec();
    ImplicitStep { end, error, first_slope: filtered(flow.rates.as_slice(), 1) }
}

impl Linearised {
    fn at(point: &Point, model: &mut Functions) -> Self {
        let (states, tracked, width) = (model.layout.states, model.layout.tracked, point.y.len());
        let rates = DVector::from_vec(Point::new(model, point.time, point.y.clone()).slope);
        let mut along = |time_rate: f64, direction: &[f64]| {
            model.place(Dual { value: point.time, rate: time_rate }, &point.y, direction);
            let derivatives = model.evaluate(&model.programs.flow);
            DVector::from_fn(width, |row, _| derivatives.get(row).map_or(0.0, |rate| rate.rate))
        };
        let by_time = along(1.0, &[]);
        let unit = |column: usize| (0..states).map(|i| f64::from(i == column)).collect::<Vec<_>>();
        let mut jacobian = DMatrix::zeros(width, width);
        (0..states).for_each(|column| jacobian.set_column(column, &along(0.0, &unit(column))));
        for column in (0..states).filter(|_| width > tracked) {
            let (mut y, perturbation) = (point.y.clone(), NUDGE * point.y[column].abs().max(NUDGE));
            y[column] += perturbation;
            let moved = Point::new(model, point.time, y).slope;
            (tracked..width)
                .for_each(|row| jacobian[(row, column)] = (moved[row] - rates[row]) / perturbation);
        }
        if model.mode == Mode::Tangent {
            let own = jacobian.view((0, 0), (states, states)).into_owned();
            jacobian.view_mut((tracked, tracked), (states, states)).copy_from(&own);
        }
        // An infinite derivative, as √x has at zero, is replaced by zero.
        let finite = |entry: f64| if entry.is_finite() { entry } else { 0.0 };
        Self { rates, jacobian: jacobian.map(finite), by_time: by_time.map(finite) }
    }

    /// Crosses a step of size `h` in `substeps` substeps. The result's columns are the increment of y, and the slopes of the
    /// first and the last substep.
    fn euler(&self, start: &Point, model: &mut Functions, h: f64, substeps: usize) -> DMatrix<f64> {
        let (width, small) = (start.y.len(), h / substeps as f64);
        let factors = (DMatrix::identity(width, width) - &self.jacobian * small).lu();
        let (mut found, mut rates) = (DMatrix::zeros(width, 3), self.rates.clone());
        for substep in 0..substeps {
            if substep > 0 {
                let y: Vec<f64> = start.y.iter().zip(found.column(0)).map(|(y, change)| y + change).collect();
                model.slope(
                    &model.programs.stage_flow,
                    start.time + substep as f64 * small,
                    &y,
                    rates.as_mut_slice(),
                );
            }
            let slope = factors
                .solve(&(&rates + &self.by_time * small))
                .unwrap_or(DVector::from_element(width, f64::NAN));
            found.column_mut(0).axpy(small, &slope, 1.0);
            found.set_column(2, &slope);
            if substep == 0 {
                found.set_column(1, &slope);
            }
        }
        found
    }
}
