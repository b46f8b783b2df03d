//! The Cholesky factor of a symmetric operator, in half the memory of the whole matrix.

use faer::MatMut;
use rayon::prelude::*;

use crate::cholesky::{CholeskyError, Poll, factor_tiles, tile_side};
use crate::half::{HalfMatrix, TilePlace};
use crate::{Backend, Matrix, Real, Routines, SymmetricOperator, vector};

/// Beside a diagonal near 1, entries below these change nothing, and their products would be
/// subnormal, which some processors handle a hundred times more slowly.
const NEGLIGIBLE_SINGLE: f64 = 1e-15;
const NEGLIGIBLE_DOUBLE: f64 = 1e-100;
/// The most right-hand sides that are solved together. Groups do not wait for each other.
const GROUP: usize = 256;

/// S·(A + shift·I)·S = L·Lᵀ, where the powers of two in S bring the diagonal near 1.
///
/// It takes about 4n² bytes in `f64` and 2n² in `f32`, and A itself is never stored. The scaling
/// lets `f32` hold a matrix of any magnitude.
pub struct HalfCholesky<T = f64> {
    scales: Vec<f64>,
    lower: HalfMatrix<T>,
    least_pivot: f64,
}

impl<T: Real> HalfCholesky<T> {
    /// Reads the lower triangle of `a` and factors it, on all threads.
    ///
    /// # Errors
    ///
    /// [`CholeskyError::NotDefinite`] if a pivot is not positive and finite in this precision, and
    /// [`CholeskyError::Stopped`] if `poll` breaks.
    pub fn new(
        a: &dyn SymmetricOperator,
        shift: f64,
        backend: &dyn Backend,
        poll: &mut Poll<'_>,
    ) -> Result<Self, CholeskyError> {
        let diagonal: Vec<f64> = a.diagonal().iter().map(|entry| entry + shift).collect();
        if !diagonal.iter().all(|entry| *entry > 0.0 && entry.is_finite()) {
            return Err(CholeskyError::NotDefinite);
        }
        let scales: Vec<f64> =
            diagonal.iter().map(|entry| vector::unit_scale(entry.sqrt())).collect();

        let convert = |entries: &mut Matrix, place: &TilePlace| {
            if place.rows == place.columns {
                (0..entries.nrows()).for_each(|i| entries[(i, i)] += shift);
            }
            scaled_tile(entries, &scales[place.rows.clone()], &scales[place.columns.clone()])
        };
        let mut lower = HalfMatrix::read(a, &convert, poll).map_err(|_| CholeskyError::Stopped)?;

        let columns = lower.columns.iter_mut();
        let views =
            columns.map(|column| column.iter_mut().map(Matrix::view_mut).collect()).collect();
        factor_tiles(T::routines(backend), views, &drop_negligible, poll)?;

        let pivot = |i: usize| (lower.entry(i, i).widen() / scales[i]).powi(2) / diagonal[i];
        let least_pivot = (0..lower.size).map(pivot).fold(f64::INFINITY, f64::min);
        Ok(Self { scales, lower, least_pivot })
    }

    /// The memory for an operator with `size` rows.
    pub fn bytes_for(size: usize) -> u64 {
        let side = tile_side(size);
        let workspace = size.saturating_sub(side) * side * size_of::<T>();
        HalfMatrix::<T>::bytes_for(size).saturating_add(workspace as u64)
    }

    /// The entries of the operator that were read.
    pub fn entries_read(&self) -> u64 {
        self.lower.entries_read
    }

    /// The least ratio of a pivot to its diagonal entry. Its inverse is a lower bound on the
    /// condition number of the scaled matrix.
    pub fn least_pivot(&self) -> f64 {
        self.least_pivot
    }

    /// `x ← (A + shift·I)⁻¹x`, to the factor's precision, on all threads.
    pub fn solve(&self, backend: &dyn Backend, x: &mut Matrix) {
        assert_eq!(x.nrows(), self.lower.size, "a right-hand side needs a row for each of A's");
        let width = x.ncols().div_ceil(x.ncols().div_ceil(GROUP).max(1));
        let groups = x.as_mut_slice().par_chunks_mut((width * self.lower.size).max(1));
        groups.for_each(|group| self.solve_group(backend, group));
    }

    /// `x` holds whole columns.
    fn solve_group(&self, backend: &dyn Backend, x: &mut [f64]) {
        let n = self.lower.size;

        // y = S·x, with each column brought near 1, so that a tiny residual does not underflow.
        let mut sizes = Vec::new();
        for column in x.chunks_mut(n) {
            column.iter_mut().zip(&self.scales).for_each(|(x, scale)| *x *= scale);
            sizes.push(vector::unit_scale(vector::largest(column)));
        }
        let band = |index| {
            let rows = self.lower.span(index);
            Matrix::from_fn(rows.len(), sizes.len(), |i, j| {
                T::narrow(sizes[j] * x[j * n + rows.start + i])
            })
        };
        let mut bands: Vec<Matrix<T>> =
            (0..self.lower.tiles_per_side()).into_par_iter().map(band).collect();

        // y ← L⁻ᵀ·L⁻¹·y
        self.substitute_forwards(T::routines(backend), &mut bands);
        self.substitute_backwards(T::routines(backend), &mut bands);

        // x = S·y
        for (j, (column, size)) in x.chunks_mut(n).zip(sizes).enumerate() {
            let solution = bands.iter().flat_map(|band| band.col(j));
            for ((x, y), scale) in column.iter_mut().zip(solution).zip(&self.scales) {
                *x = y.widen() * scale / size;
            }
        }
    }

    fn substitute_forwards(&self, routines: &dyn Routines<T>, bands: &mut [Matrix<T>]) {
        for (j, column) in self.lower.columns.iter().enumerate() {
            let (solved, later) =
                bands[j..].split_first_mut().expect("a band for each tile column");
            routines.solve_lower(solved.view_mut(), column[0].view());

            // yᵢ ← yᵢ − Lᵢⱼ·yⱼ
            later.par_iter_mut().zip(&column[1..]).for_each(|(band, tile)| {
                routines.add_product(band.view_mut(), -1.0, tile.view(), solved.view());
            });
        }
    }

    fn substitute_backwards(&self, routines: &dyn Routines<T>, bands: &mut [Matrix<T>]) {
        for i in (0..bands.len()).rev() {
            let (solved, earlier) = bands[..=i].split_last_mut().expect("a band for each tile row");
            routines.solve_lower_transposed(solved.view_mut(), self.lower.tile(i, i).view());

            // yⱼ ← yⱼ − Lᵢⱼᵀ·yᵢ
            earlier.par_iter_mut().enumerate().for_each(|(j, band)| {
                let tile = self.lower.tile(i, j).view().transpose();
                routines.add_product(band.view_mut(), -1.0, tile, solved.view());
            });
        }
    }
}

/// Scales a tile's rows and columns, and rounds it.
fn scaled_tile<T: Real>(entries: &Matrix, row_scales: &[f64], column_scales: &[f64]) -> Matrix<T> {
    let mut values = Vec::with_capacity(entries.as_slice().len());
    for (j, column_scale) in column_scales.iter().enumerate() {
        let scaled =
            entries.col(j).iter().zip(row_scales).map(|(a, scale)| a * scale * column_scale);
        values.extend(scaled.map(rounded::<T>));
    }
    Matrix::from_vec(row_scales.len(), column_scales.len(), values).expect("a value for each entry")
}

fn drop_negligible<T: Real>(tile: MatMut<'_, T>) {
    for column in tile.col_iter_mut() {
        let column = column.try_as_col_major_mut().expect("tiles are column-major").as_slice_mut();
        column.iter_mut().for_each(|entry| *entry = rounded(entry.widen()));
    }
}

#[inline(always)]
pub(crate) fn rounded<T: Real>(entry: f64) -> T {
    let is_single = size_of::<T>() == size_of::<f32>();
    let negligible = if is_single { NEGLIGIBLE_SINGLE } else { NEGLIGIBLE_DOUBLE };
    T::narrow(if entry.abs() < negligible { 0.0 } else { entry })
}
