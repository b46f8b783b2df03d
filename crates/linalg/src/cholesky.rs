//! The Cholesky factorisation of a whole dense matrix, tile by tile, on rayon's threads.

use std::ops::ControlFlow;

use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{MatMut, MatRef};
use rayon::prelude::*;

use crate::{Backend, Matrix, NotSemidefinite, Real, Routines};

/// The side of a tile in a small matrix, which needs many tiles to keep the threads busy.
const SMALL_TILE: usize = 256;
/// The side of a tile in a large matrix: whole register blocks in both precisions.
const LARGE_TILE: usize = 384;
/// Matrices of up to this many rows get small tiles.
const SMALL_MATRIX: usize = 2048;
/// Tiles that are worked on between two polls: about a tenth of a second on one core. It does not
/// depend on the threads, so every process of a team polls equally often.
pub(crate) const TILES_PER_POLL: usize = 128;

/// A hook that long work calls every so often, from the calling thread. `Break` ends the work.
pub type Poll<'a> = dyn FnMut() -> ControlFlow<()> + 'a;

/// Why a Cholesky factorisation did not finish. The matrix is then partly overwritten.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CholeskyError {
    /// A pivot was not positive and finite.
    #[error("the matrix is not positive definite")]
    NotDefinite,
    /// The caller's [`Poll`] asked to stop.
    #[error("the factorisation was stopped")]
    Stopped,
}

/// Overwrites the lower triangle of a positive definite `a` with its Cholesky factor, on rayon's
/// threads. The upper triangle is ignored, but may be overwritten. Its workspace is one column of
/// tiles, and its bits do not depend on the number of threads.
///
/// # Errors
///
/// [`CholeskyError::NotDefinite`] if a pivot is not positive and finite, and
/// [`CholeskyError::Stopped`] if `poll` breaks.
///
/// # Panics
///
/// If `a` is not square.
pub fn cholesky<T: Real>(
    backend: &dyn Backend,
    a: MatMut<'_, T>,
    poll: &mut Poll<'_>,
) -> Result<(), CholeskyError> {
    assert_eq!(a.nrows(), a.ncols(), "a Cholesky factorisation needs a square matrix");
    factor_tiles(T::routines(backend), lower_tiles(a), &|_| {}, poll)
}

/// [`cholesky`] in `f64`, run to its end.
///
/// # Errors
///
/// [`NotSemidefinite`] if a pivot is not positive and finite.
pub fn parallel_cholesky(backend: &dyn Backend, a: MatMut<'_, f64>) -> Result<(), NotSemidefinite> {
    cholesky(backend, a, &mut || ControlFlow::Continue(())).map_err(|_| NotSemidefinite)
}

/// The side of the tiles of a matrix with `size` rows.
pub(crate) fn tile_side(size: usize) -> usize {
    if size <= SMALL_MATRIX { SMALL_TILE } else { LARGE_TILE }
}

/// A column of tiles, from the one on the diagonal down.
pub(crate) type TileColumn<'a, T> = Vec<MatMut<'a, T>>;

/// The right-looking factorisation. `tidy` sees the transpose of each finished tile below the
/// diagonal before it is used.
pub(crate) fn factor_tiles<T: Real>(
    routines: &dyn Routines<T>,
    mut columns: Vec<TileColumn<'_, T>>,
    tidy: &(dyn Fn(MatMut<'_, T>) + Sync),
    poll: &mut Poll<'_>,
) -> Result<(), CholeskyError> {
    let mut transposes: Vec<Matrix<T>> = columns.iter().map(|_| Matrix::zeros(0, 0)).collect();
    let mut rest = &mut columns[..];
    while let Some((column, trailing)) = rest.split_first_mut() {
        let (corner, below) = column.split_first_mut().expect("a column has its diagonal tile");

        // L₀₀ = chol(A₀₀)
        routines.cholesky(corner.rb_mut()).map_err(|_| CholeskyError::NotDefinite)?;

        // Lᵢ₀ᵀ = L₀₀⁻¹·Aᵢ₀ᵀ. Products are a quarter faster with both factors stored along their sum.
        let corner = (*corner).rb();
        transposes.truncate(below.len());
        below.par_iter_mut().zip(&mut transposes).for_each(|(tile, transpose)| {
            transpose.reset(tile.ncols(), tile.nrows());
            copy_transposed(transpose.view_mut(), (*tile).rb());
            routines.solve_lower(transpose.view_mut(), corner);
            tidy(transpose.view_mut());
            copy_transposed(tile.rb_mut(), transpose.view());
        });

        // Aᵢⱼ ← Aᵢⱼ − Lᵢ₀·Lⱼ₀ᵀ
        let panel: Vec<MatRef<'_, T>> = transposes.iter().map(|t| t.view().transpose()).collect();
        update_trailing(routines, trailing, &panel, poll)?;
        rest = trailing;
    }
    Ok(())
}

fn copy_transposed<T: Real>(mut out: MatMut<'_, T>, source: MatRef<'_, T>) {
    /// Columns that are read together, so that their cache lines are used whole.
    const BAND: usize = 16;
    for first in (0..out.nrows()).step_by(BAND) {
        for j in 0..out.ncols() {
            (first..out.nrows().min(first + BAND)).for_each(|i| out[(i, j)] = source[(j, i)]);
        }
    }
}

/// Subtracts `panel · panelᵀ` from the lower triangle in `trailing`.
fn update_trailing<T: Real>(
    routines: &dyn Routines<T>,
    trailing: &mut [TileColumn<'_, T>],
    panel: &[MatRef<'_, T>],
    poll: &mut Poll<'_>,
) -> Result<(), CholeskyError> {
    let mut tasks = Vec::new();
    for (j, column) in trailing.iter_mut().enumerate() {
        tasks.extend((j..).zip(column).map(|(i, tile)| (i, j, tile.rb_mut())));
    }

    for batch in tasks.chunks_mut(TILES_PER_POLL) {
        if poll().is_break() {
            return Err(CholeskyError::Stopped);
        }
        batch.par_iter_mut().with_max_len(1).for_each(|(i, j, tile)| {
            if i == j {
                routines.add_gram(tile.rb_mut(), -1.0, panel[*i]);
            } else {
                routines.add_product(tile.rb_mut(), -1.0, panel[*i], panel[*j].transpose());
            }
        });
    }
    Ok(())
}

/// Cuts the lower triangle of `a` into columns of tiles.
fn lower_tiles<T>(mut a: MatMut<'_, T>) -> Vec<TileColumn<'_, T>> {
    let side = tile_side(a.nrows());
    let mut columns = Vec::new();
    while a.nrows() > 0 {
        let width = side.min(a.nrows());
        let (corner, _, mut below, trailing) = a.split_at_mut(width, width);
        a = trailing;

        let mut column = vec![corner];
        while below.nrows() > 0 {
            let height = side.min(below.nrows());
            let (tile, rest) = below.split_at_row_mut(height);
            column.push(tile);
            below = rest;
        }
        columns.push(column);
    }
    columns
}
