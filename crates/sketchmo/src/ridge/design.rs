//! The matrix X of a linear kernel K = XXᵀ, and the products with it that never form K.

use std::ops::Range;

use rayon::prelude::*;
use sketchmo_kernels::{Rows, SparseRows};
use sketchmo_linalg::{
    Axis, Backend, Dense, MatMut, MatRef, Operator, Poll, Routines, Stopped, vector,
};

use super::columns;
use super::standardise::Scaling;
use crate::Matrix;

/// The columns of XᵀX that are one task. With fewer features than two of these, rows are divided.
const STRIP: usize = 192;
/// The rows of one such task, which then stay in cache.
const BAND: usize = 1024;
/// The multiply-adds between two polls: about a fifth of a second on one core.
const WORK_PER_POLL: usize = 1 << 32;
/// The most numbers of X between two polls, which weighted rows are copied through.
const NUMBERS_PER_POLL: usize = 1 << 22;
/// The sparse rows between two polls.
const SPARSE_ROWS_PER_POLL: usize = 1 << 12;

/// Points as a matrix. Sparse ones have a column for each of some features only.
pub(super) enum Design<'a> {
    Dense { x: MatRef<'a, f64>, backend: &'static dyn Backend },
    Sparse(Compact<'a>),
}

/// Sparse rows, less a centre.
pub(super) struct Compact<'a> {
    rows: &'a SparseRows,
    /// Each entry's column. Those past the last column are left out.
    places: Vec<usize>,
    centre: Vec<f64>,
}

impl<'a> Design<'a> {
    /// `rows` have been through `scaling`. If they are sparse, the columns are the rising `features`.
    pub fn new(
        rows: Rows<'a>,
        features: &[usize],
        scaling: &Scaling,
        backend: &'static dyn Backend,
    ) -> Self {
        match rows {
            Rows::Dense(x) => Self::Dense { x, backend },
            Rows::Sparse(rows) => Self::Sparse(Compact {
                rows,
                places: columns::places(rows, features),
                centre: features.iter().map(|&feature| scaling.centre_of(feature)).collect(),
            }),
        }
    }

    pub fn width(&self) -> usize {
        match self {
            Self::Dense { x, .. } => x.ncols(),
            Self::Sparse(compact) => compact.centre.len(),
        }
    }

    /// X·w.
    pub fn times(&self, w: &Matrix) -> Matrix {
        self.multiply(Axis::Rows, w)
    }

    /// Xᵀ·v.
    pub fn transposed_times(&self, v: &Matrix) -> Matrix {
        self.multiply(Axis::Columns, v)
    }

    fn multiply(&self, axis: Axis, by: &Matrix) -> Matrix {
        let mut out = Matrix::default();
        match self {
            Self::Dense { x, backend } => {
                Dense::new(x).backend(*backend).multiply(axis, &mut out, by);
            }
            Self::Sparse(compact) => {
                let (height, _) = axis.orient((compact.rows.nrows(), self.width()));
                out.reset(height, by.ncols());
                let columns = out.as_mut_slice().par_chunks_mut(height.max(1)).enumerate();
                columns.for_each(|(j, out)| match axis {
                    Axis::Rows => compact.times(out, by.col(j)),
                    Axis::Columns => compact.transposed_times(out, by.col(j)),
                });
            }
        }
        out
    }

    /// XᵀWX, for the diagonal W of the rows' `weights`.
    ///
    /// # Errors
    ///
    /// [`Stopped`] if `poll` breaks.
    pub fn gram(&self, weights: &[f64], poll: &mut Poll<'_>) -> Result<Matrix, Stopped> {
        let width = self.width();
        let step = match self {
            Self::Dense { .. } => {
                let rows = (WORK_PER_POLL / width.pow(2) * 2).min(NUMBERS_PER_POLL / width);
                rows.max(STRIP)
            }
            Self::Sparse(_) => SPARSE_ROWS_PER_POLL,
        };

        let mut gram = Matrix::zeros(width, width);
        for first in (0..weights.len()).step_by(step) {
            if poll().is_break() {
                return Err(Stopped);
            }
            let rows = first..weights.len().min(first + step);
            match self {
                Self::Dense { x, backend } => {
                    let x = x.subrows(first, rows.len());
                    add_weighted_gram(&mut gram, x, &weights[rows], *backend);
                }
                Self::Sparse(compact) => compact.add_gram(&mut gram, rows, weights),
            }
        }

        if let Self::Sparse(compact) = self {
            compact.centre_gram(&mut gram, weights);
        }
        (0..width).for_each(|j| (0..j).for_each(|i| gram[(i, j)] = gram[(j, i)]));
        Ok(gram)
    }
}

/// Adds the lower triangle of XᵀWX.
fn add_weighted_gram(
    gram: &mut Matrix,
    x: MatRef<'_, f64>,
    weights: &[f64],
    routines: &dyn Routines<f64>,
) {
    if weights.iter().all(|&weight| weight == 1.0) {
        return add_gram(gram, x, routines);
    }
    let roots: Vec<f64> = weights.iter().map(|weight| weight.sqrt()).collect();
    let transposed = Matrix::from_fn(x.ncols(), x.nrows(), |j, i| roots[i] * x[(i, j)]);
    add_gram(gram, transposed.view().transpose(), routines);
}

/// Adds the lower triangle of XᵀX. Its bits do not depend on the number of threads.
fn add_gram(gram: &mut Matrix, x: MatRef<'_, f64>, routines: &dyn Routines<f64>) {
    let width = x.ncols();
    if width < 2 * STRIP {
        let of_band = |band: MatRef<'_, f64>| {
            let mut part = Matrix::zeros(width, width);
            routines.add_gram(part.view_mut(), 1.0, band.transpose());
            part
        };
        let parts: Vec<Matrix> = x.par_row_chunks(BAND).map(of_band).collect();
        return parts.iter().for_each(|part| gram.add_scaled(1.0, part));
    }

    let add_strip = |(strip, out): (usize, MatMut<'_, f64>)| {
        let first = strip * STRIP;
        let (own, later) = x.subcols(first, width - first).split_at_col(out.ncols());
        let (corner, below) = out.subrows_mut(first, width - first).split_at_row_mut(own.ncols());
        routines.add_gram(corner, 1.0, own.transpose());
        routines.add_product(below, 1.0, later.transpose(), own);
    };
    gram.view_mut().par_col_chunks_mut(STRIP).enumerate().with_max_len(1).for_each(add_strip);
}

impl Compact<'_> {
    /// A row's entries as `(column, value)`, by rising column.
    fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        let span = self.rows.starts()[row]..self.rows.starts()[row + 1];
        let places = self.places[span.clone()].iter().copied();
        let entries = places.zip(self.rows.values()[span].iter().copied());
        entries.filter(|&(place, _)| place < self.centre.len())
    }

    fn times(&self, out: &mut [f64], w: &[f64]) {
        let constant = vector::dot(&self.centre, w);
        for (row, out) in out.iter_mut().enumerate() {
            *out = self.row(row).map(|(place, x)| x * w[place]).sum::<f64>() - constant;
        }
    }

    fn transposed_times(&self, out: &mut [f64], v: &[f64]) {
        for (row, v) in v.iter().enumerate() {
            self.row(row).for_each(|(place, x)| out[place] += x * v);
        }
        vector::add_scaled(out, -v.iter().sum::<f64>(), &self.centre);
    }

    /// Adds the lower triangle of XᵀWX over some `rows`, without the centre.
    fn add_gram(&self, gram: &mut Matrix, rows: Range<usize>, weights: &[f64]) {
        for row in rows {
            let mut entries = self.row(row);
            while let Some((place, x)) = entries.next() {
                let column = gram.col_mut(place);
                let weighted = weights[row] * x;
                column[place] += weighted * x;
                entries.clone().for_each(|(later, y)| column[later] += weighted * y);
            }
        }
    }

    /// The centre μ is the weighted mean or 0, so it takes Σw·μμᵀ from XᵀWX.
    fn centre_gram(&self, gram: &mut Matrix, weights: &[f64]) {
        let total: f64 = weights.iter().sum();
        for (j, centre) in self.centre.iter().enumerate().filter(|(_, centre)| **centre != 0.0) {
            vector::add_scaled(gram.col_mut(j), -total * centre, &self.centre);
        }
    }
}
