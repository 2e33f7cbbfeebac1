//! Moves some lanes of a wide block into one vector, and back.

use fearless_simd::prelude::*;

use super::lanes::{Lanes, Native, Real, vectorized};

const MOST_LANES: usize = 16;

/// As many lanes as one vector holds. They keep their order in it.
pub struct LaneGroup {
    lanes: [usize; MOST_LANES],
    count: usize,
}

/// Only with AVX-512 is one permutation of a vector faster than moving its lanes one by one.
const fn permutes<S: Simd, R: Real>() -> bool {
    size_of::<Native<S, R>>() == 64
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
    /// Removes the group's lanes from a set.
    #[inline(always)]
    pub fn take<S: Simd, R: Real>(set: &mut u128) -> Self {
        let mut group = Self { lanes: [0; MOST_LANES], count: 0 };
        while *set != 0 && group.count < Lanes::<S, R, 1>::COUNT {
            group.lanes[group.count] = set.trailing_zeros() as usize;
            *set &= *set - 1;
            group.count += 1;
        }
        group
    }

    pub fn lanes(&self) -> &[usize] {
        &self.lanes[..self.count]
    }

    #[inline(never)]
    pub fn gather<S: Simd, R: Real, const N: usize>(
        &self,
        simd: S,
        wide: &[Lanes<S, R, N>],
        narrow: &mut [Lanes<S, R, 1>],
        rows: &[usize],
    ) {
        if !permutes::<S, R>() {
            return rows.iter().for_each(|&row| {
                let (from, to) = (&wide[row], &mut narrow[row]);
                self.lanes()
                    .iter()
                    .enumerate()
                    .for_each(|(position, &lane)| to.set_lane(position, from.lane(lane)));
            });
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
    pub fn scatter<S: Simd, R: Real, const N: usize>(
        &self,
        simd: S,
        narrow: &[Lanes<S, R, 1>],
        wide: &mut [Lanes<S, R, N>],
        rows: &[usize],
    ) {
        if !permutes::<S, R>() {
            return rows.iter().for_each(|&row| {
                let (from, to) = (&narrow[row], &mut wide[row]);
                self.lanes()
                    .iter()
                    .enumerate()
                    .for_each(|(position, &lane)| to.set_lane(lane, from.lane(position)));
            });
        }
        let (mut targets, mut positions, width) = ([0; N], [[0; MOST_LANES]; N], Lanes::<S, R, 1>::COUNT);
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
