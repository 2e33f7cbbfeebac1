//! Fixed-size histograms of a bifurcation diagram's samples, whose range doubles as needed to cover new samples.
//!
//! A histogram is stored as the two ends of its range, followed by the count in each bin. `shaders/histogram.wgsl`
//! implements the same algorithm for the GPU.

pub const BINS: usize = 512;
pub const HISTOGRAM_CELLS: usize = 2 + BINS;
/// The range that marks an empty histogram. The bins of such a histogram need not be initialised.
pub const NO_RANGE: [f64; 2] = [1.0, -1.0];
/// Samples are counted in groups of this many, and the first group sets the range.
pub const SAMPLE_GROUP: usize = 1024;
/// A bound on the doublings of a range: enough to take the smallest positive f64 past the largest.
pub const MAX_DOUBLINGS: usize = 2100;

/// Adds samples to a histogram, widening its range as needed. Samples that are not finite are ignored.
pub fn count_samples(histogram: &mut [f64], samples: impl Iterator<Item = f64> + Clone) {
    let samples = samples.filter(|sample| sample.is_finite());
    let (ends, bins) = histogram.split_first_chunk_mut().expect("a histogram has its ends");
    let Some(range) = samples.clone().map(|x| [x, x]).reduce(|[low, high], [x, _]| [low.min(x), high.max(x)])
    else {
        return;
    };
    *ends = cover(*ends, bins, range);
    for sample in samples {
        bins[bin_of(*ends, sample)] += 1.0;
    }
}

fn bin_of([low, high]: [f64; 2], value: f64) -> usize {
    let fraction = if high > low { (value - low) / (high - low) } else { 0.0 };
    ((fraction * BINS as f64) as usize).min(BINS - 1)
}

/// Extends the range to cover `least` and `greatest`, rebins the counts, and returns the new ends.
fn cover([low, high]: [f64; 2], bins: &mut [f64], [least, greatest]: [f64; 2]) -> [f64; 2] {
    if low > high {
        bins.fill(0.0);
        [least, greatest]
    } else if low == high {
        let ends = [low.min(least), high.max(greatest)];
        bins.swap(0, bin_of(ends, low));
        ends
    } else {
        let low = widen(bins, high, low, least);
        [low, widen(bins, low, high, greatest)]
    }
}

/// Doubles the range away from its `fixed` end until it covers `sample`, merges the bins to match, and returns the new
/// `moving` end. A sample that lies at most one bin width outside leaves the range unchanged.
fn widen(bins: &mut [f64], fixed: f64, moving: f64, sample: f64) -> f64 {
    // The width is doubled rather than the end moved, because rounding could leave the end unchanged for ever.
    let (direction, mut width) = ((moving - fixed).signum(), (moving - fixed).abs());
    if direction * (sample - moving) <= width / BINS as f64 {
        return moving;
    }
    let mut doublings = 0;
    while width < (sample - fixed).abs() {
        width *= 2.0;
        doublings += 1;
    }
    // With the bins numbered from the fixed end, each count moves to a lower bin, so the merge can be done in place.
    let flip = if direction < 0.0 { BINS - 1 } else { 0 };
    for bin in 1..BINS {
        let counted = std::mem::take(&mut bins[bin ^ flip]);
        bins[bin.unbounded_shr(doublings) ^ flip] += counted;
    }
    Some(fixed + direction * width).filter(|end| end.is_finite()).unwrap_or(sample)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn late_samples_outside_the_range_are_counted_where_they_belong() {
        let mut cells = [&NO_RANGE[..], &[f64::NAN; BINS]].concat();
        count_samples(&mut cells, std::iter::repeat_n(2.0, SAMPLE_GROUP));
        count_samples(&mut cells, [1.0, f64::NAN, 9.0].into_iter());
        let (low, width) = (cells[0], (cells[1] - cells[0]) / BINS as f64);
        let near = |value: f64| -> f64 {
            let centre = |bin: usize| low + (bin as f64 + 0.5) * width;
            (0..BINS).filter(|&bin| (centre(bin) - value).abs() < 1.5 * width).map(|bin| cells[2 + bin]).sum()
        };
        assert_eq!([near(1.0), near(2.0), near(9.0)], [1.0, SAMPLE_GROUP as f64, 1.0]);
    }

    #[test]
    fn a_range_of_any_width_widens_to_any_sample() {
        let ranges = [[1f64.next_down(), 1.0], [-1.0, (-1f64).next_up()], [0.0, 5e-324], [-1e308, 1e308]];
        for (range, late) in ranges.into_iter().flat_map(|range| [3.0, -3.0, f64::MAX].map(|x| (range, x))) {
            let mut cells = [&NO_RANGE[..], &[0.0; BINS]].concat();
            count_samples(&mut cells, range.into_iter());
            count_samples(&mut cells, std::iter::once(late));
            assert!(cells[..2].iter().all(|end| end.is_finite()), "{range:?} and {late}");
            assert!(late == f64::MAX || (cells[0]..=cells[1]).contains(&late), "{range:?} and {late}");
            assert_eq!(cells[2..].iter().sum::<f64>(), 3.0);
        }
    }
}
