//! Borrowed points, dense or sparse.

use rayon::prelude::*;
use sketchmo_linalg::{AsView, Error, MatRef, check_finite};

use crate::sparse::SparseRows;

/// Rows that are copied together, so that a column-major source is read in whole cache lines.
const COPIED_ROWS: usize = 32;
/// The fewest numbers that one thread copies.
const COPIED_PER_TASK: usize = 1 << 16;

/// Points as the rows of a borrowed matrix.
#[derive(Clone, Copy, Debug)]
pub enum Rows<'a> {
    /// In either memory order.
    Dense(MatRef<'a, f64>),
    /// With only the entries that are not zero.
    Sparse(&'a SparseRows),
}

impl<'a> Rows<'a> {
    /// Borrows an ndarray or faer matrix, or a [`Matrix`](sketchmo_linalg::Matrix).
    pub fn dense(matrix: &'a (impl AsView + ?Sized)) -> Self {
        Self::Dense(matrix.as_view())
    }

    /// The number of points.
    pub fn nrows(self) -> usize {
        match self {
            Self::Dense(view) => view.nrows(),
            Self::Sparse(rows) => rows.nrows(),
        }
    }

    /// The number of features.
    pub fn ncols(self) -> usize {
        match self {
            Self::Dense(view) => view.ncols(),
            Self::Sparse(rows) => rows.ncols(),
        }
    }

    /// Sparse rows were checked when they were made.
    pub(crate) fn check_finite(self, name: &str) -> Result<(), Error> {
        match self {
            Self::Dense(view) => check_finite(name, view),
            Self::Sparse(_) => Ok(()),
        }
    }

    /// All coordinates, one point after another.
    pub(crate) fn to_row_major(self) -> Vec<f64> {
        let features = self.ncols();
        let mut values = vec![0.0; self.nrows() * features];
        if values.is_empty() {
            return values;
        }

        let bands = values.par_chunks_mut(COPIED_ROWS * features).enumerate();
        let bands = bands.with_min_len(COPIED_PER_TASK.div_ceil(COPIED_ROWS * features));
        bands.for_each(|(band, out)| self.copy_band(out, band * COPIED_ROWS));
        values
    }

    /// Copies as many rows from `first` on as `out`, which holds zeros, has room for.
    fn copy_band(self, out: &mut [f64], first: usize) {
        let features = self.ncols();
        let points = (first..).zip(out.chunks_exact_mut(features));
        match self {
            Self::Sparse(rows) => {
                for (row, point) in points {
                    rows.row(row).for_each(|(feature, value)| point[feature] = value);
                }
            }
            Self::Dense(view) => match view.try_as_row_major() {
                Some(view) => {
                    points.for_each(|(row, point)| point.copy_from_slice(view.row(row).as_slice()));
                }
                None => {
                    let band = view.subrows(first, out.len() / features);
                    for (feature, column) in band.col_iter().enumerate() {
                        let places = out[feature..].iter_mut().step_by(features);
                        places.zip(column.iter()).for_each(|(out, &value)| *out = value);
                    }
                }
            },
        }
    }
}

/// Points that can be borrowed as [`Rows`]: any dense array, or [`SparseRows`].
pub trait AsRows {
    /// The points.
    fn as_rows(&self) -> Rows<'_>;
}

impl<T: AsView + ?Sized> AsRows for T {
    fn as_rows(&self) -> Rows<'_> {
        Rows::dense(self)
    }
}

impl AsRows for SparseRows {
    fn as_rows(&self) -> Rows<'_> {
        Rows::Sparse(self)
    }
}

impl AsRows for Rows<'_> {
    fn as_rows(&self) -> Rows<'_> {
        *self
    }
}

impl<'a> From<&'a SparseRows> for Rows<'a> {
    fn from(rows: &'a SparseRows) -> Self {
        Self::Sparse(rows)
    }
}
