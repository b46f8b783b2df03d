//! The owned, column-major matrix that holds iterates, right-hand sides and blocks.

use std::ops::{Index, IndexMut};

use faer::{MatMut, MatRef};

use crate::pages;
use crate::{AsView, Error, vector};

/// A dense matrix whose columns lie one after another, without padding.
///
/// Several right-hand sides, solutions or residuals are the columns of one `Matrix`.
#[derive(Debug, Default, PartialEq)]
pub struct Matrix<T = f64> {
    nrows: usize,
    ncols: usize,
    values: Vec<T>,
}

impl<T: Copy + Default> Matrix<T> {
    /// A matrix of zeros.
    pub fn zeros(nrows: usize, ncols: usize) -> Self {
        let mut values = vec![T::default(); nrows * ncols];
        pages::prefer_large(&mut values);
        Self { nrows, ncols, values }
    }

    /// The matrix with entries `entry(row, column)`, called column by column.
    pub fn from_fn(nrows: usize, ncols: usize, mut entry: impl FnMut(usize, usize) -> T) -> Self {
        let mut values = Vec::with_capacity(nrows * ncols);
        pages::prefer_large(values.spare_capacity_mut());
        for j in 0..ncols {
            values.extend((0..nrows).map(|i| entry(i, j)));
        }
        Self { nrows, ncols, values }
    }

    /// Takes `values` in column-major order.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] unless there are `nrows · ncols` values.
    pub fn from_vec(nrows: usize, ncols: usize, values: Vec<T>) -> Result<Self, Error> {
        let fits = nrows.checked_mul(ncols) == Some(values.len());
        let shape = format_args!("{nrows} × {ncols}");
        Error::require(fits, "the number of values", values.len(), shape)?;
        Ok(Self { nrows, ncols, values })
    }

    /// A matrix of one column.
    pub fn column(values: Vec<T>) -> Self {
        Self { nrows: values.len(), ncols: 1, values }
    }

    /// The number of rows.
    pub fn nrows(&self) -> usize {
        self.nrows
    }

    /// The number of columns.
    pub fn ncols(&self) -> usize {
        self.ncols
    }

    /// Column `j`.
    pub fn col(&self, j: usize) -> &[T] {
        &self.values[j * self.nrows..][..self.nrows]
    }

    /// Column `j`, to write to.
    pub fn col_mut(&mut self, j: usize) -> &mut [T] {
        &mut self.values[j * self.nrows..][..self.nrows]
    }

    /// All entries, in column-major order.
    pub fn as_slice(&self) -> &[T] {
        &self.values
    }

    /// All entries, in column-major order, to write to.
    pub fn as_mut_slice(&mut self) -> &mut [T] {
        &mut self.values
    }

    /// Gives up the entries, in column-major order.
    pub fn into_vec(self) -> Vec<T> {
        self.values
    }

    /// Becomes a matrix of zeros of this shape, reusing its storage.
    pub fn reset(&mut self, nrows: usize, ncols: usize) {
        self.values.clear();
        self.values.resize(nrows * ncols, T::default());
        self.nrows = nrows;
        self.ncols = ncols;
    }

    /// Becomes the given rows of `source`, reusing its storage.
    pub fn gather(&mut self, source: &Self, rows: &[usize]) {
        self.values.clear();
        for j in 0..source.ncols {
            let column = source.col(j);
            self.values.extend(rows.iter().map(|&i| column[i]));
        }
        self.nrows = rows.len();
        self.ncols = source.ncols;
    }

    /// A faer view.
    pub fn view(&self) -> MatRef<'_, T> {
        MatRef::from_column_major_slice(&self.values, self.nrows, self.ncols)
    }

    /// A faer view to write to.
    pub fn view_mut(&mut self) -> MatMut<'_, T> {
        MatMut::from_column_major_slice_mut(&mut self.values, self.nrows, self.ncols)
    }
}

impl Matrix {
    /// Copies an ndarray or faer matrix, or a slice as one column.
    pub fn copy_of(source: &(impl AsView + ?Sized)) -> Self {
        let view = source.as_view();
        Self::from_fn(view.nrows(), view.ncols(), |i, j| view[(i, j)])
    }

    /// Adds `scale · other`, which has the same shape.
    pub fn add_scaled(&mut self, scale: f64, other: &Self) {
        assert_eq!((self.nrows, self.ncols), (other.nrows, other.ncols));
        vector::add_scaled(&mut self.values, scale, &other.values);
    }

    /// Adds `scale` times row `i` of `source` to row `rows[i]`.
    pub fn scatter_add(&mut self, rows: &[usize], scale: f64, source: &Self) {
        for j in 0..self.ncols {
            let column = self.col_mut(j);
            for (&i, value) in rows.iter().zip(source.col(j)) {
                column[i] += scale * value;
            }
        }
    }

    /// A copy with row `i` multiplied by `scales[i]`.
    pub fn scaled_rows(&self, scales: &[f64]) -> Self {
        assert_eq!(scales.len(), self.nrows);
        let mut values = Vec::with_capacity(self.values.len());
        for j in 0..self.ncols {
            values.extend(self.col(j).iter().zip(scales).map(|(value, scale)| value * scale));
        }
        Self { values, ..*self }
    }

    /// Multiplies every entry by `factor`.
    pub fn scale(&mut self, factor: f64) {
        self.values.iter_mut().for_each(|value| *value *= factor);
    }
}

impl AsView for Matrix {
    fn as_view(&self) -> MatRef<'_, f64> {
        self.view()
    }
}

impl<T: Clone> Clone for Matrix<T> {
    fn clone(&self) -> Self {
        let mut values = Vec::with_capacity(self.values.len());
        pages::prefer_large(values.spare_capacity_mut());
        values.extend_from_slice(&self.values);
        Self { nrows: self.nrows, ncols: self.ncols, values }
    }

    // Written out because the derived one allocates.
    fn clone_from(&mut self, source: &Self) {
        self.values.clone_from(&source.values);
        self.nrows = source.nrows;
        self.ncols = source.ncols;
    }
}

impl<T> Index<(usize, usize)> for Matrix<T> {
    type Output = T;

    #[inline]
    fn index(&self, (i, j): (usize, usize)) -> &T {
        debug_assert!(i < self.nrows);
        &self.values[j * self.nrows + i]
    }
}

impl<T> IndexMut<(usize, usize)> for Matrix<T> {
    #[inline]
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut T {
        debug_assert!(i < self.nrows);
        &mut self.values[j * self.nrows + i]
    }
}
