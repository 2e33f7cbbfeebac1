//! The density of one state's samples, in a space that does not grow with their number.
//!
//! A histogram is its range's two ends, then the count in each bin. shaders/histogram.wgsl is the twin.

pub const BINS: usize = 512;
pub const HISTOGRAM_CELLS: usize = 2 + BINS;
/// The ends of a histogram that has counted nothing. Its bins may hold anything.
pub const NO_RANGE: [f64; 2] = [1.0, -1.0];
/// Samples are counted in groups of this many, and the first group sets the range.
pub const SAMPLE_GROUP: usize = 1024;

/// Adds the finite ones of some samples to a histogram.
pub fn count_samples(histogram: &mut [f64], samples: impl Iterator<Item = f64> + Clone) {
    let samples = samples.filter(|sample| sample.is_finite());
    let ([low, high], bins) = histogram.split_first_chunk_mut().expect("a histogram has its ends");
    if *low > *high {
        let Some(first) = samples.clone().next() else { return };
        (*low, *high) = samples.clone().fold((first, first), |(low, high), x| (low.min(x), high.max(x)));
        bins.fill(0.0);
    }
    for sample in samples {
        if sample < *low || sample > *high {
            widen([low, high], bins, sample);
        }
        let share = if *high > *low { (sample - *low) / (*high - *low) } else { 0.0 };
        bins[((share * BINS as f64) as usize).min(BINS - 1)] += 1.0;
    }
}

/// A sample within a bin of the range joins the end bin; one farther out doubles the range.
fn widen([low, high]: [&mut f64; 2], bins: &mut [f64], sample: f64) {
    if *low == *high {
        bins.swap(0, if sample < *low { BINS - 1 } else { 0 });
        (*low, *high) = (low.min(sample), high.max(sample));
    }
    let slack = (*high - *low) / BINS as f64;
    while sample < *low - slack || sample > *high + slack {
        for bin in 0..BINS / 2 {
            bins[bin] = bins[2 * bin] + bins[2 * bin + 1];
        }
        bins[BINS / 2..].fill(0.0);
        let width = *high - *low;
        if sample < *low {
            bins.rotate_left(BINS / 2);
            *low -= width;
        } else {
            *high += width;
        }
    }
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
}
