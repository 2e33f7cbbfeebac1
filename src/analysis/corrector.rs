//! Newton correctors on the reference engine.
//!
//! A guess is corrected to a cycle, Pᵏ(x) = x, by single shooting, or to an equilibrium, f(x) = 0. All the Floquet
//! multipliers or eigenvalues of the solution are then computed.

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

/// The search radius for the lower-order cycle, when a cycle appears to repeat sooner than its order.
const NEAR_ITSELF: f64 = 0.01;
/// The search radius in a continuation step: how far the new cycle may lie from the previous one.
const STEP_RADIUS: f64 = 0.3;

/// Which cycles the corrector may converge to.
#[derive(Clone, Copy)]
pub enum Correction {
    /// Any cycle of the requested order, however far from the guess.
    Global,
    /// Only a nearby cycle, as in continuation. `step_budget` is the budget that the previous cycle on the branch needed.
    /// A stable cycle is reduced to its lowest order.
    AlongBranch { step_budget: f64 },
}

#[derive(Clone)]
pub struct Equilibrium<'s> {
    pub trajectory: Trajectory<'s>,
    /// The Jacobian's eigenvalues in the unpinned coordinates, by decreasing real part. Those at rounding level are set to 0.
    pub eigenvalues: Vec<Complex<f64>>,
    /// Each pinned population's coordinate and invasion rate: its per-capita growth rate at zero.
    pub invasions: Vec<(usize, f64)>,
    /// The size of the flow's Jacobian, as a measure of the fastest rate.
    pub fastest: f64,
    /// Each guard's value, relative to the guard's scale.
    pub guard_values: Vec<f64>,
}

impl Integrator<'_> {
    /// Corrects `start` to a cycle by single shooting. Returns `None` if that fails or converges to an equilibrium.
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

    /// Whether the cycle's order is minimal, so that it does not repeat after fewer pulses.
    pub fn has_its_order(&self, cycle: &Cycle) -> Result<bool> {
        let write = |p: &Point| {
            let order = p.argument(&p.real(0.0));
            reply(p, &p.attempt(|failure| cycle::go_round(p, order, failure, |_| ())).is_found);
        };
        Ok(self.call(&self.programs.order, write, &cycle.trajectory, &[cycle.order as f64])?.1.values[0]
            != 0.0)
    }

    /// Corrects `start` to an equilibrium by Newton's method, with negligible populations pinned at zero.
    /// Returns `None` if that fails, or if the root lies on the other side of a switch.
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

/// Writes the program behind `cycle_near`. Its arguments are the order, the step budget and a flag for `AlongBranch`.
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
        // Reduce a stable cycle to its lowest order. In a period-doubling cascade the cycles are too close to tell apart
        // by distance, so the lower order is accepted only if its cycle is stable too.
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

/// Decodes the reply of [`write_correction`]. The multipliers are the eigenvalues of the monodromy matrix, without any
/// trivial one, together with the growth factors of the pinned populations.
fn read_cycle<'s>(system: &System, trajectory: Trajectory<'s>, values: &[f64]) -> Option<Cycle<'s>> {
    let (&[_, order, period], values) = values.split_first_chunk::<3>().filter(|(head, _)| head[0] != 0.0)?;
    let (is_extinct, values) = values.split_at(system.layout.states);
    let (invasions, monodromy) = values.split_at(system.layout.logs);
    let (&log_size, monodromy) = monodromy.split_first().expect("shooting gives the monodromy matrix");
    // There is a flag for each unknown, set if it was solved for, followed by the matrix divided by e^`log_size`.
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
