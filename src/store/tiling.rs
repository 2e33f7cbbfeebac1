//! A grid cut into tiles. A tile is one Zarr chunk, and also a run of consecutive points, so that a
//! table of any size can be streamed one tile at a time.

use std::ops::Range;

#[derive(Clone, Debug)]
pub struct Tiling {
    pub shape: Vec<usize>,
    pub chunk: Vec<usize>,
}

impl Tiling {
    /// Chooses a tile of at most `max_points` points. It spans the trailing axes entirely, a part of the axis before
    /// them, and one index of each earlier axis, so its points are consecutive.
    pub fn new(shape: Vec<usize>, max_points: usize) -> Self {
        let mut room = max_points;
        let mut chunk = vec![1; shape.len()];
        for (extent, &length) in chunk.iter_mut().zip(&shape).rev() {
            *extent = length.div_ceil(length.div_ceil(room.max(1)).max(1)).max(1);
            room = if *extent < length { 1 } else { room / *extent };
        }
        Self { shape, chunk }
    }

    fn counts(&self) -> impl DoubleEndedIterator<Item = usize> + ExactSizeIterator {
        self.shape.iter().zip(&self.chunk).map(|(length, extent)| length.div_ceil(*extent))
    }

    pub fn count(&self) -> usize {
        self.counts().product()
    }

    /// The tile's chunk index along each axis.
    pub fn indices(&self, mut tile: usize) -> Vec<usize> {
        let mut indices = vec![0; self.shape.len()];
        for (index, count) in indices.iter_mut().zip(self.counts()).rev() {
            (*index, tile) = (tile % count, tile / count);
        }
        indices
    }

    pub fn tile_of(&self, mut point: usize) -> usize {
        let (mut tile, mut stride) = (0, 1);
        for ((length, extent), count) in self.shape.iter().zip(&self.chunk).zip(self.counts()).rev() {
            tile += point % length / extent * stride;
            (point, stride) = (point / length, stride * count);
        }
        tile
    }

    pub fn points(&self, tile: usize) -> Range<usize> {
        let (mut start, mut length) = (0, 1);
        for ((index, extent), axis) in self.indices(tile).into_iter().zip(&self.chunk).zip(&self.shape) {
            start = start * axis + index * extent;
            length *= (axis - index * extent).min(*extent);
        }
        start..start + length
    }
}

/// Formats ascending tile numbers as in `0-3, 7`, truncating the list if there are many runs.
pub fn describe_tiles(tiles: &[usize]) -> String {
    const MAX_RUNS: usize = 40;
    let name = |run: &[usize]| {
        if run.len() == 1 { run[0].to_string() } else { format!("{}-{}", run[0], run[run.len() - 1]) }
    };
    let runs: Vec<String> = tiles.chunk_by(|a, b| a + 1 == *b).map(name).collect();
    runs[..runs.len().min(MAX_RUNS)].join(", ") + if runs.len() > MAX_RUNS { ", ..." } else { "" }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tiles_cover_every_grid_in_order_without_gaps() {
        let mut random = fastrand::Rng::with_seed(5);
        for _ in 0..500 {
            let shape: Vec<usize> = (0..random.usize(0..4)).map(|_| random.usize(1..12)).collect();
            let most = random.usize(1..200);
            let tiling = Tiling::new(shape.clone(), most);
            let points: Vec<usize> = (0..tiling.count()).flat_map(|tile| tiling.points(tile)).collect();
            assert_eq!(points, (0..shape.iter().product()).collect::<Vec<_>>(), "{tiling:?}");
            assert!(points.iter().all(|point| tiling.points(tiling.tile_of(*point)).contains(point)));
            assert!(tiling.chunk.iter().product::<usize>() <= most, "{tiling:?}");
        }
    }
}
