//! The Gragg-Bulirsch-Stoer method (Bulirsch and Stoer 1966).
//!
//! The explicit midpoint rule yₖ₊₁ = yₖ₋₁ + 2δ f(yₖ), with Gragg's smoothing step, crosses the step with several substep sizes
//! δ. The results are extrapolated to δ = 0, as a polynomial in δ².

use super::functions::Functions;

/// The number of substeps in each run. The rule's error expansion has only even powers of δ, so five runs give order 10.
const SUBSTEPS: [usize; 5] = [2, 4, 6, 8, 10];
/// The power of the step size with which the error estimate scales. The estimate is the local error of a result of order 8.
pub const ERROR_POWER: f64 = 9.0;

/// A state with its time and its slope.
#[derive(Clone)]
pub struct Point {
    pub time: f64,
    pub y: Vec<f64>,
    pub slope: Vec<f64>,
}

impl Point {
    pub fn new(model: &mut Functions, time: f64, y: Vec<f64>) -> Self {
        let mut slope = vec![0.0; y.len()];
        model.slope(&model.programs.flow, time, &y, &mut slope);
        Self { time, y, slope }
    }

    /// Takes a step of size `h`. Returns its end, and an estimate of each element's local error.
    pub fn step(&self, model: &mut Functions, h: f64) -> (Self, Vec<f64>) {
        // The Aitken-Neville algorithm: after each run, `table[k]` is extrapolated from run k and all later runs.
        let mut table: Vec<Vec<f64>> = Vec::new();
        for (run, &substeps) in SUBSTEPS.iter().enumerate() {
            table.push(self.midpoint_change(model, h, substeps));
            for k in (0..run).rev() {
                let gain = 1.0 / ((substeps as f64 / SUBSTEPS[k] as f64).powi(2) - 1.0);
                let (coarse, fine) = table.split_at_mut(k + 1);
                coarse[k]
                    .iter_mut()
                    .zip(&fine[0])
                    .for_each(|(coarse, fine)| *coarse = fine + (fine - *coarse) * gain);
            }
        }
        let error = table[0].iter().zip(&table[1]).map(|(best, second)| best - second).collect();
        let y = self.y.iter().zip(&table[0]).map(|(y, change)| y + change).collect();
        (Self::new(model, self.time + h, y), error)
    }

    /// The increment of y over `h` by the smoothed midpoint rule. Working with increments avoids cancellation in a short step.
    fn midpoint_change(&self, model: &mut Functions, h: f64, substeps: usize) -> Vec<f64> {
        let (width, small) = (self.y.len(), h / substeps as f64);
        let mut previous = vec![0.0; width];
        let mut change: Vec<f64> = self.slope.iter().map(|slope| small * slope).collect();
        let (mut y, mut slope) = (vec![0.0; width], vec![0.0; width]);
        for substep in 1..=substeps {
            (0..width).for_each(|i| y[i] = self.y[i] + change[i]);
            model.slope(&model.programs.stage_flow, self.time + substep as f64 * small, &y, &mut slope);
            for i in 0..width {
                (previous[i], change[i]) = match substep < substeps {
                    true => (change[i], previous[i] + 2.0 * small * slope[i]),
                    false => (change[i], 0.5 * (previous[i] + change[i] + small * slope[i])),
                };
            }
        }
        change
    }
}
