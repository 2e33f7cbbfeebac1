//! The background of a planar phase portrait: vector field, nullclines, equilibria, thresholds and landing lines. A
//! landing line is the image of a threshold under its pulse.

use super::Subject;
use super::canvas::palette::{GREY, INK, SILVER};
use super::canvas::{Entry, Marker, Panel, Point, Stroke, Swatch};
use crate::expr::{Dual, Expr, Graph, Program};
use crate::scenario::{SWEPT, TIME, Timing, state_var};

const ARROWS: usize = 17;
const CONTOUR_CELLS: usize = 160;

/// A planar model at one set of swept values.
pub struct Plane<'a> {
    /// The states on the x and the y axis.
    states: [usize; 2],
    swept: &'a [f64],
    /// The vector field, or `None` if it depends on time.
    flow: Option<Program>,
    /// For each threshold pulse that does not depend on time, its guard and the state after the pulse.
    pulses: Vec<(Program, Program)>,
}

impl<'a> Plane<'a> {
    /// Returns `None` unless the model has exactly two states, and `states` names both.
    pub fn new(subject: Subject, states: [usize; 2], swept: &'a [f64]) -> Option<Self> {
        let graph = Graph::default();
        let equations = subject.model.equations(&graph, &subject.job.grid.names()).ok()?;
        if equations.rates.len() != 2 || !matches!(states, [0, 1] | [1, 0]) {
            return None;
        }
        let timeless = |roots: &[Expr]| {
            (!roots[0].graph.variables(roots).contains(&TIME)).then(|| roots[0].graph.freeze(roots))
        };
        let pulses = equations.pulses.iter().filter_map(|pulse| {
            let Timing::Crossing(guard) = pulse.timing else { return None };
            timeless(&[guard.above - guard.below]).zip(timeless(&states.map(|state| pulse.after[state])))
        });
        Some(Self {
            states,
            swept,
            flow: timeless(&states.map(|state| equations.rates[state])),
            pulses: pulses.collect(),
        })
    }

    /// Evaluates a program at a point, together with its directional derivative along `direction`.
    fn along(&self, program: &Program, at: Point, direction: Point) -> Vec<Dual> {
        program.values(|var| match var.family {
            SWEPT => self.swept[var.index].into(),
            _ => {
                let axis = usize::from(var != state_var(self.states[0]));
                Dual { value: at[axis], rate: direction[axis] }
            }
        })
    }

    fn at(&self, program: &Program, at: Point) -> Vec<f64> {
        self.along(program, at, [0.0; 2]).iter().map(|value| value.value).collect()
    }

    /// Whether another trajectory's swept values give the same vector field.
    pub fn shares_flow_with(&self, swept: &[f64]) -> bool {
        self.flow
            .iter()
            .flat_map(Program::variables)
            .all(|var| var.family != SWEPT || swept[var.index] == self.swept[var.index])
    }

    /// Draws the direction field, the nullclines and the equilibria, and returns their legend entries.
    pub fn draw_field(&self, panel: &mut Panel, names: [&str; 2]) -> Vec<Entry> {
        let Some(flow) = &self.flow else { return Vec::new() };
        let seeds: Vec<Point> = (0..ARROWS * ARROWS)
            .map(|k| inside(panel, [k % ARROWS, k / ARROWS].map(|i| (i as f64 + 0.5) / ARROWS as f64)))
            .collect();
        let spans = [panel.x.high - panel.x.low, panel.y.high - panel.y.low];
        for &seed in &seeds {
            let rate = self.at(flow, seed);
            let time = 1e-6 / (rate[0] / spans[0]).hypot(rate[1] / spans[1]);
            panel.arrow(
                seed,
                [seed[0] + time * rate[0], seed[1] + time * rate[1]],
                14.0,
                Stroke::solid(SILVER, 0.9),
            );
        }
        let mut entries = Vec::new();
        for (axis, dashes) in ["none", "1.5 3"].into_iter().enumerate() {
            let (isocline, stroke) =
                (contour(panel, |point| self.at(flow, point)[axis]), Stroke::solid(GREY, 1.3).dashed(dashes));
            entries.extend(
                (!isocline.is_empty()).then(|| (Swatch::Line(stroke), format!("d{}/dt = 0", names[axis]))),
            );
            panel.line(isocline, stroke);
        }
        let mut found: Vec<Point> = Vec::new();
        for (place, is_stable) in seeds.into_iter().filter_map(|seed| self.equilibrium(flow, seed, spans)) {
            let is_new = found.iter().all(|other| {
                ((other[0] - place[0]) / spans[0]).hypot((other[1] - place[1]) / spans[1]) > 1e-3
            });
            if is_new
                && found.len() < 12
                && [panel.x.fraction(place[0]), panel.y.fraction(place[1])]
                    .iter()
                    .all(|fraction| (0.0..=1.0).contains(fraction))
            {
                let (marker, name) = if is_stable {
                    (Marker::Dot(INK, 4.5), "stable")
                } else {
                    (Marker::Ring(INK, 4.0), "unstable")
                };
                panel.marker(place, marker);
                entries.push((Swatch::Marker(marker), format!("{name} equilibrium")));
                found.push(place);
            }
        }
        entries
    }

    /// Runs Newton's method from `at`. If it converges, returns the equilibrium and whether it is stable. `spans` holds
    /// the lengths of the axes, which scale the tolerance.
    fn equilibrium(&self, flow: &Program, mut at: Point, spans: Point) -> Option<(Point, bool)> {
        for _ in 0..12 {
            let [by_x, by_y] = [[1.0, 0.0], [0.0, 1.0]].map(|direction| self.along(flow, at, direction));
            let ([f, g], [a, b, c, d]) =
                ([by_x[0].value, by_x[1].value], [by_x[0].rate, by_y[0].rate, by_x[1].rate, by_y[1].rate]);
            let determinant = a * d - b * c;
            let step = [(d * f - b * g) / determinant, (a * g - c * f) / determinant];
            at = [at[0] - step[0], at[1] - step[1]];
            if (step[0] / spans[0]).hypot(step[1] / spans[1]) < 1e-10 {
                // Where the flow is 0/0, as at a ratio-dependent model's origin, the Jacobian means nothing.
                let snapped =
                    [0, 1].map(|axis| if at[axis].abs() < 1e-9 * spans[axis] { 0.0 } else { at[axis] });
                let is_regular = self.at(flow, snapped).iter().all(|rate| rate.is_finite());
                return is_regular.then_some((snapped, determinant > 0.0 && a + d < 0.0));
            }
        }
        None
    }

    /// Draws each threshold and its landing line, and returns their legend entries. `drawn` holds the centroids of the
    /// lines drawn so far. A line that coincides with one of those is skipped, since overlapping dashes would blur.
    pub fn draw_thresholds(&self, panel: &mut Panel, drawn: &mut Vec<Point>) -> Vec<Entry> {
        let mut entries = Vec::new();
        for (guard, reset) in &self.pulses {
            let level = |point: Point| self.at(guard, point)[0];
            // A visible part of the landing line may be the image of a part of the threshold that is out of view.
            let wider = Panel::new(panel.size, panel.x.clone().widened(2.0), panel.y.clone().widened(2.0));
            let landing = contour(&wider, level).into_iter().map(|point| self.at(reset, point));
            let (threshold, landing) =
                (contour(panel, level), landing.map(|after| [after[0], after[1]]).collect::<Vec<_>>());
            let spread = level(inside(panel, [0.0; 2])).abs() + level(inside(panel, [1.0; 2])).abs();
            let leaves = landing.iter().any(|&point| level(point).abs() > 1e-3 * spread);
            let stroke = Stroke::solid(INK, 1.3);
            for (line, stroke, name) in [
                (threshold, stroke, "threshold"),
                (if leaves { landing } else { Vec::new() }, stroke.dashed("9 3 2 3"), "landing line"),
            ] {
                let is_in_view = |point: &Point| {
                    panel
                        .place(*point)
                        .iter()
                        .zip(panel.size)
                        .all(|(place, size)| (0.0..=size).contains(place))
                };
                let visible: Vec<Point> =
                    line.iter().filter(|point| is_in_view(point)).map(|point| panel.place(*point)).collect();
                let middle = [0, 1]
                    .map(|axis| visible.iter().map(|point| point[axis]).sum::<f64>() / visible.len() as f64);
                let is_drawn =
                    |other: &Point| (other[0] - middle[0]).hypot(other[1] - middle[1]) < 0.01 * panel.size[0];
                if !visible.is_empty() && !drawn.iter().any(is_drawn) {
                    drawn.push(middle);
                    entries.push((Swatch::Line(stroke), name.into()));
                    panel.line(line, stroke);
                }
            }
        }
        entries
    }
}

fn inside(panel: &Panel, [across, up]: Point) -> Point {
    [panel.x.value(across), panel.y.value(up)]
}

/// The zero contour of a function over the panel, by marching squares. Returns polylines separated by NaN points.
fn contour(panel: &Panel, function: impl Fn(Point) -> f64) -> Vec<Point> {
    const SIDE: usize = CONTOUR_CELLS + 1;
    let node = |index: usize| {
        inside(panel, [index % SIDE, index / SIDE].map(|i| (i as f64 + 1e-3) / CONTOUR_CELLS as f64))
    };
    let values: Vec<f64> = (0..SIDE * SIDE).map(|index| function(node(index))).collect();
    // Interpolates the zero on the edge between two nodes. A large residual there means a pole, which is rejected.
    let crossing = |[a, b]: [usize; 2]| {
        let fraction = values[a] / (values[a] - values[b]);
        let point = [0, 1].map(|axis| node(a)[axis] + fraction * (node(b)[axis] - node(a)[axis]));
        (values[a] * values[b] < 0.0
            && function(point).abs()
                <= 0.5 * values[a].abs().min(values[b].abs()) + 0.1 * (values[a] - values[b]).abs())
        .then_some(point)
    };
    let mut segments: Vec<[[usize; 2]; 2]> = Vec::new();
    for corner in (0..SIDE * CONTOUR_CELLS).filter(|index| index % SIDE < CONTOUR_CELLS) {
        let (right, above) = (corner + 1, corner + SIDE);
        let edges = [[corner, right], [right, above + 1], [above, above + 1], [corner, above]];
        let crossed: Vec<[usize; 2]> = edges
            .into_iter()
            .filter(|&[a, b]| values[a] * values[b] < 0.0 && crossing([a, b]).is_some())
            .collect();
        segments.extend(crossed.chunks_exact(2).map(|pair| [pair[0], pair[1]]));
    }
    // Join the segments end to end, so that dashes run evenly along the contour.
    let mut points = Vec::new();
    while let Some(first) = segments.pop() {
        let mut chain = first.to_vec();
        for _ in 0..2 {
            while let Some(next) =
                segments.iter().position(|segment| segment.contains(&chain[chain.len() - 1]))
            {
                let [a, b] = segments.swap_remove(next);
                chain.push(if a == chain[chain.len() - 1] { b } else { a });
            }
            chain.reverse();
        }
        points.extend(chain.into_iter().filter_map(crossing).chain([[f64::NAN; 2]]));
    }
    points
}
