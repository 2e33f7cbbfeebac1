//! The bracketing grid: the nodes along a line at which the displacement is probed first.

use super::line::Line;
use crate::expr::{Flag, Real, Truth, Value};
use crate::job::Settings;

/// The nodes' offsets from the line's centre for a logarithmic coordinate, in e-folds.
const LOG_NODES: [f64; 11] = [-16.0, -7.0, -3.3, -1.5, -0.4, 0.6, 1.6, 2.7, 4.2, 7.0, 14.0];
/// The nodes' offsets from the line's centre for any other coordinate, in units of its scale.
const PLAIN_NODES: [f64; 17] =
    [-100.0, -20.0, -6.0, -2.6, -1.4, -0.8, -0.43, -0.17, 0.03, 0.22, 0.47, 0.85, 1.5, 2.7, 6.0, 20.0, 100.0];
/// The grid's density doubles with each order up to this one, since each further pulse can double the number of roots.
const DENSEST_ORDER: usize = 7;
/// The number of bisections that locate each end of the part of the line on which a pulse can fire.
const EDGE_HALVINGS: usize = 4;

/// The number of probes in each interval between two nodes.
pub fn density(settings: &Settings) -> usize {
    settings.probes.unwrap_or(1) << (settings.order.unwrap_or(1).min(DENSEST_ORDER) - 1)
}

/// The range of nodes at which a pulse can fire, extended by one node at each end, which is moved close to that range's edge.
pub struct Grid<'a, 'g> {
    line: &'a Line<'a, 'g>,
    offsets: &'static [f64],
    density: f64,
    pub is_empty: Flag<'g>,
    /// The index and the position of the lowest node, and of the highest.
    ends: [[Real<'g>; 2]; 2],
}

impl<'a, 'g> Grid<'a, 'g> {
    pub fn new(line: &'a Line<'a, 'g>) -> Self {
        let p = line.p;
        let offsets: &[f64] = if p.is_log(line.free) { &LOG_NODES } else { &PLAIN_NODES };
        let place = |node: Real<'g>| line.centre + p.pick(node, offsets.iter().copied()) * line.scale;
        line.move_to(line.centre);
        let fires: Vec<Flag> = (0..offsets.len()).map(|k| line.can_fire(place(p.real(k as f64)))).collect();
        let later_if_firing = |other: Real<'g>, k: usize| fires[k].select(k as f64, other);
        let lowest = (0..offsets.len()).rfold(p.real(0.0), later_if_firing);
        let highest = (0..offsets.len()).fold(p.real(0.0), later_if_firing);
        let end = |inner: Real<'g>, outer: Real<'g>| {
            let (mut inside, mut outside) = (place(inner), place(outer));
            for _ in 0..EDGE_HALVINGS {
                let middle = 0.5 * (inside + outside);
                (inside, outside) = (
                    line.can_fire(middle).select(middle, inside),
                    line.can_fire(middle).select(outside, middle),
                );
            }
            // The end node lies just outside the edge, so that a root at the very edge is still bracketed.
            [outer, outside]
        };
        let ends = [
            end(lowest, (lowest - 1.0).max(0.0)),
            end(highest, (highest + 1.0).min((offsets.len() - 1) as f64)),
        ];
        Self {
            line,
            offsets,
            density: density(p.settings) as f64,
            is_empty: p.keep(!p.any(fires.clone())),
            ends: p.keep(ends),
        }
    }

    /// The indices of the first and the last probe.
    pub fn probes(&self) -> [Real<'g>; 2] {
        self.ends.map(|[node, _]| node * self.density)
    }

    /// The position on the line of the probe with this index, interpolated linearly between nodes.
    pub fn place(&self, probe: Real<'g>) -> Real<'g> {
        if self.density == 1.0 {
            return self.place_of_node(probe);
        }
        let node = ((probe + 0.5) * self.density.recip()).floor();
        let (below, above) = (self.place_of_node(node), self.place_of_node(node + 1.0));
        below + (above - below) * ((probe - node * self.density) * self.density.recip())
    }

    fn place_of_node(&self, node: Real<'g>) -> Real<'g> {
        let usual = self.line.centre + self.line.p.pick(node, self.offsets.iter().copied()) * self.line.scale;
        self.ends.iter().rfold(usual, |other, &[end, place]| node.eq(end).select(place, other))
    }

    /// Whether a position lies within about the second-outermost nodes. Beyond them most models are stiff.
    pub fn is_inner(&self, at: Real<'g>) -> Flag<'g> {
        (at - self.line.centre).abs().lt(1.1 * self.offsets[self.offsets.len() - 2] * self.line.scale)
    }
}
