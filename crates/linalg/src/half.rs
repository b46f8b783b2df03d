//! A symmetric matrix that is stored as the tiles of its lower triangle.

use std::ops::Range;

use rayon::prelude::*;

use crate::cholesky::{Poll, TILES_PER_POLL, tile_side};
use crate::{Matrix, Real, SymmetricOperator, Target};

/// The caller's [`Poll`] asked to stop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the work was stopped")]
pub struct Stopped;

/// The tiles on and below the diagonal. Those on it are stored whole.
pub(crate) struct HalfMatrix<T> {
    pub size: usize,
    pub side: usize,
    /// Column after column of tiles, each from the diagonal down.
    pub columns: Vec<Vec<Matrix<T>>>,
    /// The entries of the source that were read.
    pub entries_read: u64,
}

/// Where a tile lies in the matrix.
pub(crate) struct TilePlace {
    pub rows: Range<usize>,
    pub columns: Range<usize>,
}

impl<T: Real> HalfMatrix<T> {
    /// The memory of a matrix with `size` rows, and of the tile that each thread fills it through.
    pub fn bytes_for(size: usize) -> u64 {
        let size = size as u64;
        let side = size.min(tile_side(size as usize) as u64);
        let tiles = size.saturating_mul(size + side) / 2;
        let scratch = rayon::current_num_threads() as u64 * side * side;
        tiles
            .saturating_mul(size_of::<T>() as u64)
            .saturating_add(scratch * size_of::<f64>() as u64)
    }

    /// Reads `source` in `f64`, on all threads. `convert` makes each tile from its entries.
    pub fn read(
        source: &dyn SymmetricOperator,
        convert: &(dyn Fn(&mut Matrix, &TilePlace) -> Matrix<T> + Sync),
        poll: &mut Poll<'_>,
    ) -> Result<Self, Stopped> {
        let size = source.size();
        let side = tile_side(size);
        let mut half = Self { size, side, columns: Vec::new(), entries_read: 0 };
        let count = half.tiles_per_side();
        let place = |i, j| TilePlace { rows: half.span(i), columns: half.span(j) };
        let places: Vec<TilePlace> =
            (0..count).flat_map(|j| (j..count).map(move |i| place(i, j))).collect();

        let all: Vec<usize> = (0..size).collect();
        let read = |entries: &mut Matrix, place: &TilePlace| {
            let rows = &all[place.rows.clone()];
            let touched = if place.rows == place.columns {
                let touched = source.principal(Target::Double(entries), rows);
                mirror(entries);
                touched
            } else {
                source.block(Target::Double(entries), rows, &all[place.columns.clone()])
            };
            (convert(entries, place), touched)
        };

        // An entry can cost far more than its update in a factorisation, so polls come oftener.
        let mut tiles: Vec<(Matrix<T>, u64)> = Vec::with_capacity(places.len());
        for batch in places.chunks(TILES_PER_POLL / 2) {
            if poll().is_break() {
                return Err(Stopped);
            }
            tiles.par_extend(batch.par_iter().map_init(Matrix::default, read));
        }

        half.entries_read = tiles.iter().map(|(_, touched)| touched).sum();
        let mut tiles = tiles.into_iter().map(|(tile, _)| tile);
        half.columns = (0..count).map(|j| tiles.by_ref().take(count - j).collect()).collect();
        Ok(half)
    }

    pub fn tiles_per_side(&self) -> usize {
        self.size.div_ceil(self.side)
    }

    /// The rows of tile row `index`.
    pub fn span(&self, index: usize) -> Range<usize> {
        index * self.side..self.size.min((index + 1) * self.side)
    }

    /// The tile in tile row `i` and tile column `j`, for i ≥ j.
    pub fn tile(&self, i: usize, j: usize) -> &Matrix<T> {
        &self.columns[j][i - j]
    }

    /// An entry of either triangle.
    pub fn entry(&self, row: usize, column: usize) -> T {
        let i = row.max(column);
        let j = row.min(column);
        self.tile(i / self.side, j / self.side)[(i % self.side, j % self.side)]
    }
}

/// Copies the lower triangle into the upper one.
fn mirror(square: &mut Matrix) {
    for j in 0..square.ncols() {
        for i in 0..j {
            square[(i, j)] = square[(j, i)];
        }
    }
}
