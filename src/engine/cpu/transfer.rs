//! Gathers selected lanes of a wide block into a narrow block, and scatters them back.

use fearless_simd::prelude::*;

use super::lanes::{Lanes, Native, Real, vectorized};

const MAX_LANES: usize = 16;

/// A selection of lanes, at most as many as a narrow block holds. A lane's *position* in the list is its lane there.
pub struct LaneGroup {
    lanes: [usize; MAX_LANES],
    count: usize,
}

/// Byte indices that make lane `i` of a vector read lane `sources[i]` of another.
#[inline(always)]
fn byte_indices<S: Simd, R: Real>(simd: S, sources: &[usize]) -> <Native<S, R> as Bytes>::Bytes {
    let (mut bytes, size) = ([0; 64], size_of::<R>());
    for (lane, &source) in bytes.chunks_exact_mut(size).zip(sources) {
        let first = (source * size % 64) as u64;
        lane.copy_from_slice(&(first * 0x0101_0101_0101_0101 + 0x0706_0504_0302_0100).to_le_bytes()[..size]);
    }
    SimdBase::from_slice(simd, &bytes[..size_of::<Native<S, R>>()])
}

impl LaneGroup {
    /// Forms a group from the lowest lanes of the bit mask `set`, at most `most` of them, and removes them from the mask.
    #[inline(always)]
    pub fn take(most: usize, set: &mut u128) -> Self {
        let mut group = Self { lanes: [0; MAX_LANES], count: 0 };
        while *set != 0 && group.count < most {
            group.lanes[group.count] = set.trailing_zeros() as usize;
            *set &= *set - 1;
            group.count += 1;
        }
        group
    }

    pub fn lanes(&self) -> &[usize] {
        &self.lanes[..self.count]
    }

    /// Calls `visit(position, lane)` for each member. Most groups have `full` members, and get a loop of constant length.
    #[inline(always)]
    fn for_each(&self, full: usize, mut visit: impl FnMut(usize, usize)) {
        if self.count == full {
            for position in 0..full {
                visit(position, self.lanes[position]);
            }
        } else {
            for (position, &lane) in self.lanes().iter().enumerate() {
                visit(position, lane);
            }
        }
    }

    #[inline(never)]
    pub fn gather<S: Simd, R: Real, const N: usize, const NARROW: usize>(
        &self,
        simd: S,
        wide: &[Lanes<S, R, N>],
        narrow: &mut [Lanes<S, R, NARROW>],
        rows: &[usize],
    ) {
        // A permutation beats copying single lanes only with AVX-512, where the narrow block is one vector.
        if const { !Lanes::<S, R, N>::IS_AVX_512 } {
            for &row in rows {
                let (from, to) = (&wide[row], &mut narrow[row]);
                self.for_each(Lanes::<S, R, NARROW>::COUNT, |position, lane| {
                    to.set_lane(position, from.lane(lane))
                });
            }
            return;
        }
        let mut positions = [0; N];
        self.lanes()
            .iter()
            .enumerate()
            .for_each(|(position, lane)| positions[lane / Lanes::<S, R, 1>::COUNT] |= 1 << position);
        vectorized!(simd, {
            let indices = byte_indices::<S, R>(simd, &self.lanes);
            for &row in rows {
                let (from, mut gathered) = (&wide[row], narrow[row].0[0]);
                for (vector, &positions) in from.0.iter().zip(&positions) {
                    let mask: <Native<S, R> as SimdBase<S>>::Mask = SimdMask::from_bitmask(simd, positions);
                    gathered = mask.select(vector.swizzle_dyn(indices), gathered);
                }
                narrow[row].0[0] = gathered;
            }
        })
    }

    #[inline(never)]
    pub fn scatter<S: Simd, R: Real, const N: usize, const NARROW: usize>(
        &self,
        simd: S,
        narrow: &[Lanes<S, R, NARROW>],
        wide: &mut [Lanes<S, R, N>],
        rows: &[usize],
    ) {
        if const { !Lanes::<S, R, N>::IS_AVX_512 } {
            for &row in rows {
                let (from, to) = (&narrow[row], &mut wide[row]);
                self.for_each(Lanes::<S, R, NARROW>::COUNT, |position, lane| {
                    to.set_lane(lane, from.lane(position))
                });
            }
            return;
        }
        let (mut targets, mut positions, width) = ([0; N], [[0; MAX_LANES]; N], Lanes::<S, R, 1>::COUNT);
        for (position, lane) in self.lanes().iter().enumerate() {
            targets[lane / width] |= 1 << (lane % width);
            positions[lane / width][lane % width] = position;
        }
        vectorized!(simd, {
            for v in (0..N).filter(|&v| targets[v] != 0) {
                let mask: <Native<S, R> as SimdBase<S>>::Mask = SimdMask::from_bitmask(simd, targets[v]);
                let indices = byte_indices::<S, R>(simd, &positions[v]);
                for &row in rows {
                    let vector = &mut wide[row].0[v];
                    *vector = mask.select(narrow[row].0[0].swizzle_dyn(indices), *vector);
                }
            }
        })
    }
}
