//! Corrects a guess to a cycle or an equilibrium on the reference, and finds all its multipliers or eigenvalues.

use nalgebra::{Complex, ComplexField, DMatrix};

use super::call::reply;
use super::cycle::{Cycle, Multiplier};
use super::solver::Integrator;
use crate::compiler::System;
use crate::error::Result;
use crate::expr::{Real, Truth, Value};
use crate::language::Procedure;
use crate::methods::cycle::{self, Search};
use crate::methods::{LOG_OF_ZERO, Point, dense, equilibrium, flow};
use crate::record::{Field, NEVER, Trajectory};

/// The cycle of a lower order, which one repeats at, is sought within this distance.
const NEAR_ITSELF: f64 = 0.01;
/// A step along a branch may move its cycle this far.
const STEP_RADIUS: f64 = 0.3;

#[derive(Clone, Copy)]
pub enum Correction {
    /// To any cycle of this very order.
    Global,
    /// To the one nearby on a branch, whose last cycle needed this step budget. A stable one is given at its lowest order.
    AlongBranch { step_budget: f64 },
}

#[derive(Clone)]
pub struct Equilibrium<'s> {
    pub trajectory: Trajectory<'s>,
    /// Within the free coordinates, by falling real part. One that is only rounding is exactly zero.
    pub eigenvalues: Vec<Complex<f64>>,
    /// Each pinned population's rate of growth from nothing.
    pub invasions: Vec<(usize, f64)>,
    /// The size of the flow's Jacobian.
    pub fastest: f64,
    /// Each guard's value, as a fraction of its extent.
    pub guard_values: Vec<f64>,
}

impl Integrator<'_> {
    /// By single shooting. None if that fails, or finds only an equilibrium.
    pub fn cycle_near(
        &self,
        start: &Trajectory,
        order: usize,
        correction: Correction,
    ) -> Result<Option<Cycle<'_>>> {
        let arguments = match correction {
            Correction::Global => [order as f64, NEVER, 0.0],
            Correction::AlongBranch { step_budget } => [order as f64, step_budget, 1.0],
        };
        let (trajectory, reply) = self.call(&self.programs.cycle, write_correction, start, &arguments)?;
        Ok(read_cycle(self.system(), trajectory, &reply.values))
    }

    /// Whether a cycle does not repeat sooner than its order says.
    pub fn has_its_order(&self, cycle: &Cycle) -> Result<bool> {
        let write = |p: &Point| {
            let order = p.argument(&p.real(0.0));
            reply(p, &p.attempt(|failure| cycle::go_round(p, order, failure, |_| ())).is_found);
        };
        Ok(self.call(&self.programs.order, write, &cycle.trajectory, &[cycle.order as f64])?.1.values[0]
            != 0.0)
    }

    /// By Newton's method, with the negligible populations at zero. None if it lies beyond a switch.
    pub fn equilibrium_near(&self, start: &Trajectory) -> Result<Option<Equilibrium<'_>>> {
        let write = |p: &Point| {
            let located = p.attempt(|failure| {
                equilibrium::locate(p, failure);
                flow::guard_values(p)
                    .into_iter()
                    .map(|[value, extent]| value / extent.max(f64::MIN_POSITIVE))
                    .collect::<Vec<_>>()
            });
            reply(p, &located);
        };
        let (system, (trajectory, reply)) =
            (self.system(), self.call(&self.programs.equilibrium, write, start, &[])?);
        let Some((eigenvalues, fastest)) =
            (reply.values[0] != 0.0).then(|| dense::spectrum(system, &trajectory)).flatten()
        else {
            return Ok(None);
        };
        let rates = trajectory.evaluate(&system.exact.rates);
        let invasions =
            system.active_coordinates().filter(|&i| trajectory.is_pinned(i)).map(|i| (i, rates[i])).collect();
        Ok(Some(Equilibrium {
            trajectory,
            eigenvalues,
            invasions,
            fastest,
            guard_values: reply.values[1..].to_vec(),
        }))
    }
}

fn write_correction<'g>(p: &Point<'g>) {
    let [order, step_budget, is_along_branch] = p.argument(&[p.real(0.0); 3]);
    let (is_along_branch, shooting) = (is_along_branch.is_nonzero(), Procedure::default());
    let shoot = |search: Search<'g>| shooting.call(p, search, |search| cycle::find(p, search));
    p.limit_steps(step_budget.max(p.get(Field::StepBudget)), p.flag(false));
    let corrected = p.attempt(|failure| {
        let global = Search::global(p, order);
        let radius = is_along_branch.select(STEP_RADIUS, global.radius);
        let first = shoot(Search { radius, lets_drift: is_along_branch, ..global });
        failure.leave_if(!first.is_found | cycle::is_equilibrium(p, first.root.within_free));
        // The cycles of a cascade lie too close together to be told apart by distance, but only the true one is stable.
        let root = p.variable(first.root);
        p.repeat(|lowest| {
            let (known, state, doubts) = (root.get(), p.save(), p.doubts());
            lowest.leave_if(!is_along_branch | !known.cycle().is_stable() | known.lower_order.eq(0.0));
            let shorter =
                shoot(Search { radius: p.real(NEAR_ITSELF), ..Search::global(p, known.lower_order) });
            p.when(!(shorter.is_found & shorter.root.cycle().is_stable()), || {
                p.restore(&state);
                p.set_doubts(doubts);
                lowest.leave();
            });
            root.set(shorter.root);
        });
        let root = root.get();
        let extinct = cycle::extinct_states(p, root.within_free.order)
            .into_iter()
            .map(Truth::real)
            .collect::<Vec<Real>>();
        vec![vec![root.within_free.order, root.within_free.period], extinct, root.invasions, root.monodromy]
    });
    reply(p, &corrected);
}

fn read_cycle<'s>(system: &System, trajectory: Trajectory<'s>, values: &[f64]) -> Option<Cycle<'s>> {
    let (&[_, order, period], values) = values.split_first_chunk::<3>().filter(|(head, _)| head[0] != 0.0)?;
    let (is_extinct, values) = values.split_at(system.layout.states);
    let (invasions, monodromy) = values.split_at(system.layout.logs);
    let (&log_size, monodromy) = monodromy.split_first().expect("shooting gives the monodromy matrix");
    // A flag for each unknown, and then the square matrix.
    let unknowns = monodromy.len().isqrt();
    let live: Vec<usize> = (0..unknowns).filter(|&k| monodromy[k] != 0.0).collect();
    let shape = DMatrix::from_row_slice(unknowns, unknowns, &monodromy[unknowns..])
        .select_rows(&live)
        .select_columns(&live);

    let multiplier = |value: Complex<f64>| match value.modulus() {
        0.0 => Multiplier::NONE,
        size => Multiplier { log: size.ln() + log_size, direction: value / size, transverse: None },
    };
    let mut multipliers: Vec<Multiplier> = dense::eigenvalues(&shape).into_iter().map(multiplier).collect();
    if multipliers.len() < live.len() {
        return None;
    }
    let sort = |all: &mut [Multiplier]| {
        all.sort_by(|a, b| b.log.total_cmp(&a.log).then(b.direction.im.total_cmp(&a.direction.im)))
    };
    sort(&mut multipliers);
    multipliers.truncate(live.len().saturating_sub(cycle::has_trivial_multiplier(system).into()));
    let pinned = invasions.iter().enumerate().filter(|&(_, &log)| log > LOG_OF_ZERO);
    multipliers.extend(pinned.map(|(i, &log)| Multiplier::growth(log, Some(i))));
    sort(&mut multipliers);
    let extinct = (0..is_extinct.len()).filter(|&i| is_extinct[i] != 0.0).collect();
    Some(Cycle { trajectory, order: order as usize, period, multipliers, extinct })
}
