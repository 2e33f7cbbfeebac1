//! One swept name as a row of equal cells in ascending order, and the part of that row that a window shows.
//!
//! A cell has three numbers. Its *index* is its place in the sweep as given, its *rank* is its place in ascending order
//! of value, and its *position* is its place among the cells that are shown.

use std::ops::Range;

use crate::error::{Result, refuse};
use crate::plot::Subject;
use crate::plot::canvas::{Scale, short_number};
use crate::scenario::{Swept, Values};

/// A window's end that misses a cell's edge or centre by this fraction of a cell is taken to lie on it.
const SLACK: f64 = 1e-6;
const MAX_MARKS: usize = 8;

#[derive(Clone)]
pub struct Ruler<'g> {
    pub swept: Swept<'g>,
    /// The axis from the outer edge of the first cell to that of the last. Listed values may be unevenly spaced, so
    /// their axis is in ranks rather than values.
    whole: Scale,
    /// For listed values, the index of each rank and the rank of each index. Both are empty for a range.
    order: [Vec<u32>; 2],
    /// The window, in cells from the low end.
    span: [f64; 2],
    /// Only every `step`-th cell is shown.
    pub step: usize,
}

/// At most `most` indices, spread evenly over `count`.
pub fn spread_over(count: usize, most: usize) -> impl Iterator<Item = usize> {
    let taken = count.min(most);
    (0..taken).map(move |k| (2 * k + 1) * count / (2 * taken))
}

impl<'g> Ruler<'g> {
    pub fn whole(subject: Subject, swept: Swept<'g>) -> Self {
        let (label, count) = (subject.swept_label(swept.name), swept.values.count());
        let mut order = [Vec::new(), Vec::new()];
        let whole = match *swept.values {
            Values::Range { from, to, log, .. } if count > 1 => {
                Scale { log, ..Scale::new(&label, from.min(to), from.max(to)) }
                    .widened(0.5 / (count - 1) as f64)
            }
            _ => {
                let value = |index: &u32| swept.values.at(*index as usize);
                order = [(0..count as u32).collect(), vec![0; count]];
                let [indices, ranks] = &mut order;
                indices.sort_by(|a, b| value(a).total_cmp(&value(b)));
                indices.iter().zip(0..).for_each(|(&index, rank)| ranks[index as usize] = rank);
                Scale::new(&label, -0.5, count as f64 - 0.5)
            }
        };
        Self { swept, whole, order, span: [0.0, count as f64], step: 1 }
    }

    /// A ruler restricted to the figure's window for this swept name, if it has one. Fails if the window misses the sweep.
    pub fn new(subject: Subject, swept: Swept<'g>) -> Result<Self> {
        let mut ruler = Self::whole(subject, swept);
        let Some(window) = subject.window_of_sweep(swept.name) else { return Ok(ruler) };
        let ([low, high], count) = (window.ends, swept.values.count());
        let [first, last] = [0, count - 1].map(|rank| short_number(ruler.value(rank)));
        let is_inside = if ruler.is_listed() && !window.counts_cells {
            let value = |index: &u32| swept.values.at(*index as usize);
            let from = ruler.order[0].partition_point(|index| value(index) < low - 1e-12 * low.abs());
            let to = ruler.order[0].partition_point(|index| value(index) <= high + 1e-12 * high.abs());
            ruler.span = [from as f64, to as f64];
            from < to
        } else {
            ruler.span = window.ends.map(|end| ruler.cells_below(end));
            low <= ruler.whole.high && high >= ruler.whole.low
        };
        if !is_inside {
            refuse!("the window holds no value of {}, which runs from {first} to {last}", swept.name);
        }
        Ok(if ruler.span[0] < ruler.span[1] { ruler } else { ruler.snapped() })
    }

    fn cells_below(&self, place: f64) -> f64 {
        self.whole.fraction(place.clamp(self.whole.low, self.whole.high)) * self.swept.values.count() as f64
    }

    /// Snaps the window to the whole cells whose values lie in it, or to the nearest cell if there are none.
    pub fn snapped(self) -> Self {
        let (from, to) = ((self.span[0] - 0.5 - SLACK).ceil(), (self.span[1] + 0.5 + SLACK).floor());
        let nearest =
            (0.5 * (self.span[0] + self.span[1])).floor().min(self.swept.values.count() as f64 - 1.0);
        Self { span: if from < to { [from.max(0.0), to] } else { [nearest, nearest + 1.0] }, ..self }
    }

    pub fn is_listed(&self) -> bool {
        !self.order[0].is_empty()
    }

    /// The ranks of the cells that the window touches.
    pub fn ranks(&self) -> Range<usize> {
        let first = ((self.span[0] + SLACK) as usize).min(self.swept.values.count() - 1);
        first..((self.span[1] - SLACK).ceil() as usize).max(first + 1)
    }

    /// How many cells are shown.
    pub fn len(&self) -> usize {
        self.ranks().len().div_ceil(self.step)
    }

    /// How many cells wide the window is.
    pub fn width(&self) -> f64 {
        self.span[1] - self.span[0]
    }

    /// Whether an end of the window lies inside a cell, rather than on its edge.
    pub fn cuts_cells(&self) -> bool {
        self.span.iter().any(|end| (end - end.round()).abs() > SLACK) || self.width() < 0.5
    }

    /// Converts an index to a rank if `way` is 1, and a rank to an index if it is 0.
    fn reordered(&self, way: usize, number: usize) -> usize {
        match *self.swept.values {
            _ if self.is_listed() => self.order[way][number] as usize,
            Values::Range { from, to, count, .. } if from > to => count - 1 - number,
            _ => number,
        }
    }

    pub fn index(&self, rank: usize) -> usize {
        self.reordered(0, rank)
    }

    pub fn rank(&self, index: usize) -> usize {
        self.reordered(1, index)
    }

    pub fn value(&self, rank: usize) -> f64 {
        self.swept.values.at(self.index(rank))
    }

    /// Returns a function from a cell's index to its position, which gives `None` if the cell is not shown.
    pub fn positions(&self) -> impl Fn(usize) -> Option<usize> + '_ {
        let ranks = self.ranks();
        move |index| {
            let beyond = Some(self.rank(index)).filter(|rank| ranks.contains(rank))? - ranks.start;
            if self.step == 1 {
                Some(beyond)
            } else {
                beyond.is_multiple_of(self.step).then(|| beyond / self.step)
            }
        }
    }

    /// A range of indices that includes all the cells at these positions, and possibly others.
    pub fn indices(&self, positions: &Range<usize>) -> Range<usize> {
        if self.is_listed() {
            return 0..self.swept.values.count();
        }
        let [a, b] =
            [positions.start, positions.end - 1].map(|at| self.index(self.ranks().start + at * self.step));
        a.min(b)..a.max(b) + 1
    }

    /// The position of the cell at this fraction of the window's width.
    pub fn position_at(&self, fraction: f64) -> usize {
        let rank = (self.span[0] + fraction * self.width()) as usize;
        (rank.saturating_sub(self.ranks().start) / self.step).min(self.len() - 1)
    }

    /// The index of the cell at a coordinate on [`Ruler::scale`].
    pub fn index_at(&self, place: f64) -> usize {
        self.index((self.cells_below(place) as usize).min(self.swept.values.count() - 1))
    }

    pub fn scale(&self) -> Scale {
        let [low, high] = self.span.map(|cells| self.whole.value(cells / self.swept.values.count() as f64));
        let ranks = self.ranks();
        let mark = |k: usize| ((ranks.start + k) as f64, short_number(self.value(ranks.start + k)));
        let marks = self.is_listed().then(|| spread_over(ranks.len(), MAX_MARKS).map(mark).collect());
        Scale { low, high, marks, ..self.whole.clone() }
    }
}
