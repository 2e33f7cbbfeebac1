//! The graph and fixed points of the return map s ↦ Pᵏ(s) near a cycle, for a one-dimensional Poincaré section.

use super::call::{reply, report};
use super::cycle::Cycle;
use super::solver::Integrator;
use crate::compiler::Kind;
use crate::error::Result;
use crate::expr::Truth;
use crate::methods::Point;
use crate::methods::orbits::{Line, line_of, scan};
use crate::record::{Field, state_from_coordinate};

const PROBES: usize = 480;
/// The graph extends beyond the fixed points by this fraction of their magnitude or their spread, whichever is larger.
const MARGIN: f64 = 0.4;

/// A sampled return map. Its values are states just before a section pulse, in the user's units.
pub struct ReturnMap {
    /// The state that varies along the line, by its position in the file.
    pub state: usize,
    /// Pairs of a value and its image. The image is NaN if the trajectory does not return to the section.
    pub graph: Vec<[f64; 2]>,
    /// Each fixed point's value, and whether it is stable.
    pub fixed_points: Vec<(f64, bool)>,
}

/// Samples the return map around `cycle`. Returns `None` if the section is not one-dimensional.
pub fn return_map(integrator: &Integrator, cycle: &Cycle) -> Result<Option<ReturnMap>> {
    let (system, on_orbit) = (integrator.system(), &cycle.trajectory);
    let Some(shape) = line_of(system) else { return Ok(None) };
    let (free, coordinate) = (shape.free, system.coordinates[shape.free]);

    let write_scan = |p: &Point| {
        p.block(|failure| {
            scan(&Line::through_last_pulse(p, shape, failure), &|_| (), &|root, _| {
                report(p, &root.is_stable())
            })
        });
        reply(p, &());
    };
    let roots = integrator.call(&integrator.programs.fixed_points, write_scan, on_orbit, &[])?.1.reports;
    let fixed_points: Vec<(f64, bool)> =
        roots.iter().map(|(is_stable, root)| (root.value_before(free), is_stable[0] != 0.0)).collect();

    let values = || fixed_points.iter().map(|(value, _)| *value).chain([on_orbit.value_before(free)]);
    let (min, max) = (values().fold(f64::MAX, f64::min), values().fold(f64::MIN, f64::max));
    let margin = match MARGIN * (max - min).max(max.abs()).max(min.abs()) {
        0.0 => system.start(on_orbit.inputs()).value(free).abs().max(f64::MIN_POSITIVE),
        margin => margin,
    };
    let from = if coordinate.kind == Kind::Log && min >= 0.0 { 0.0 } else { min - margin };
    let sign = on_orbit[Field::SignBefore].get(free).map(|&sign| if sign == 0.0 { 1.0 } else { sign });

    let write_probe = |p: &Point| {
        let at = p.argument(&p.real(0.0));
        p.limit_steps(p.get(Field::StepBudget), p.flag(false));
        let image = p.attempt(|failure| {
            let line = Line::through_last_pulse(p, shape, failure);
            failure.leave_if(!line.can_fire(at));
            let probe = line.probe(at, p.flag(false));
            probe.has_returned.select(at + probe.displacement, f64::NAN)
        });
        reply(p, &image);
    };
    let mut graph = Vec::new();
    for k in 0..PROBES {
        let value = from + (max + margin - from) * (k as f64 + 0.1) / PROBES as f64;
        let at = if sign.is_some() { value.abs().ln() } else { value };
        let found = integrator.call(&integrator.programs.image, write_probe, on_orbit, &[at])?.1.values;
        let image = if found[1].is_nan() { f64::NAN } else { state_from_coordinate(found[1], sign) };
        graph.extend((found[0] != 0.0).then(|| [state_from_coordinate(at, sign), image]));
    }
    Ok(Some(ReturnMap { state: coordinate.state, graph, fixed_points }))
}
