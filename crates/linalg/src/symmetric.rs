//! The interface to a symmetric matrix.

use std::cell::Cell;

use rayon::prelude::*;

use crate::magnitudes::probe_weight;
use crate::{Axis, Error, MatRef, Matrix, Operator, Precision, Storage, Target, vector};

/// An entry may differ from its mirror image by this share of its size, or of √|Aᵢᵢ·Aⱼⱼ|.
pub(crate) const SYMMETRY_TOLERANCE: f64 = 1e-13;

/// A symmetric matrix A, stored or computed on demand.
///
/// Implement [`size`](Self::size) and [`entry`](Self::entry), and every solver works. Override the
/// other methods where you can do them faster. They return the number of entries that they touched.
///
/// The solvers call [`add_columns`](Self::add_columns) and [`apply`](Self::apply) one at a time, so
/// those may use all threads and a whole [`Team`](crate::Team). The others are called from several
/// threads at once, and work alone.
pub trait SymmetricOperator: Sync {
    /// The number of rows.
    fn size(&self) -> usize;

    /// One entry.
    fn entry(&self, row: usize, column: usize) -> f64;

    /// The number of entries in A: the unit in which passes are counted.
    fn entries(&self) -> u64 {
        (self.size() as u64).pow(2)
    }

    /// The diagonal.
    fn diagonal(&self) -> Vec<f64> {
        (0..self.size()).map(|i| self.entry(i, i)).collect()
    }

    /// `out = A[rows, columns]`.
    fn block(&self, out: Target<'_>, rows: &[usize], columns: &[usize]) -> u64 {
        out.fill((rows.len(), columns.len()), false, |i, j| self.entry(rows[i], columns[j]));
        (rows.len() * columns.len()) as u64
    }

    /// Sets the lower triangle of `out` to that of `A[indices, indices]`.
    fn principal(&self, out: Target<'_>, indices: &[usize]) -> u64 {
        let k = indices.len();
        out.fill((k, k), true, |i, j| self.entry(indices[i], indices[j]));
        (k * (k + 1) / 2) as u64
    }

    /// `out += A[rows, columns] · weights`, where `block` is `(rows, columns)`.
    fn add_block(
        &self,
        out: &mut Matrix,
        block: (&[usize], &[usize]),
        weights: &Matrix,
        _precision: Precision,
    ) -> u64 {
        let (rows, columns) = block;
        add_entries(self, out, rows, columns, weights)
    }

    /// `out += A[:, columns] · weights`.
    fn add_columns(
        &self,
        out: &mut Matrix,
        columns: &[usize],
        weights: &Matrix,
        _precision: Precision,
    ) -> u64 {
        for (c, &column) in columns.iter().enumerate() {
            for row in 0..self.size() {
                let value = self.entry(row, column);
                (0..weights.ncols()).for_each(|j| out[(row, j)] += value * weights[(c, j)]);
            }
        }
        (self.size() * columns.len()) as u64
    }

    /// `out = A · x`.
    fn apply(&self, out: &mut Matrix, x: &Matrix, precision: Precision) -> u64 {
        out.reset(self.size(), x.ncols());
        self.add_columns(out, &(0..self.size()).collect::<Vec<_>>(), x, precision)
    }
}

fn add_entries(
    a: &(impl SymmetricOperator + ?Sized),
    out: &mut Matrix,
    rows: &[usize],
    columns: &[usize],
    weights: &Matrix,
) -> u64 {
    for (c, &column) in columns.iter().enumerate() {
        for (i, &row) in rows.iter().enumerate() {
            let value = a.entry(row, column);
            (0..weights.ncols()).for_each(|j| out[(i, j)] += value * weights[(c, j)]);
        }
    }
    (rows.len() * columns.len()) as u64
}

/// An [`Operator`] that is symmetric.
#[derive(Clone, Copy)]
pub struct Symmetric<'a> {
    matrix: &'a dyn Operator,
    /// The axis that is faster to walk; by symmetry, either gives the same numbers.
    axis: Axis,
}

impl<'a> Symmetric<'a> {
    /// Checks that `matrix` is square and symmetric to rounding, which costs up to two passes.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if it is not square, or with an entry that differs from its mirror image.
    pub fn new(matrix: &'a dyn Operator) -> Result<Self, Error> {
        let (nrows, ncols) = matrix.shape();
        Error::require(nrows == ncols, "the matrix", format_args!("{nrows} × {ncols}"), "square")?;

        let axis = matrix.fast_axis();
        if matches!(matrix.storage(), Storage::Sparse(sparse) if sparse.is_symmetric()) {
            return Ok(Self { matrix, axis });
        }

        if matches!(matrix.storage(), Storage::Products) {
            let needed = "symmetric for this method";
            Error::require(acts_symmetrically(matrix), "the matrix", "not symmetric", needed)?;
            return Ok(Self { matrix, axis: Axis::Rows });
        }

        let roots: Vec<f64> = (0..nrows).map(|i| matrix.entry(i, i).abs().sqrt()).collect();
        if matches!(matrix.storage(), Storage::Dense(view) if is_symmetric(view, &roots)) {
            return Ok(Self { matrix, axis });
        }

        for i in 0..nrows {
            let mut mismatch = None;
            matrix.visit(axis, i, &mut |j, value| {
                let (row, column) = axis.orient((j, i));
                let scale = value.abs().max(roots[i] * roots[j]);
                if (value - matrix.entry(row, column)).abs() > SYMMETRY_TOLERANCE * scale {
                    mismatch = Some(j);
                }
            });

            if let Some(j) = mismatch {
                let mirror = format!("{}, as entry [{j}, {i}] is", matrix.entry(j, i));
                return Err(Error::invalid(
                    format_args!("entry [{i}, {j}]"),
                    matrix.entry(i, j),
                    format_args!("{mirror}: this method needs a symmetric matrix"),
                ));
            }
        }
        Ok(Self { matrix, axis })
    }

    /// Takes a square `matrix` as symmetric without looking. If it is not, answers are wrong.
    pub fn unchecked(matrix: &'a dyn Operator) -> Self {
        Self { matrix, axis: matrix.fast_axis() }
    }
}

/// Whether uᵀAv = vᵀAu to rounding, for two vectors that are as good as random.
fn acts_symmetrically(a: &dyn Operator) -> bool {
    const ROUNDING: f64 = 1e-11;
    let (size, _) = a.shape();
    let probes = Matrix::from_fn(size, 2, |i, j| probe_weight(j * size + i));
    let mut images = Matrix::default();
    a.multiply(Axis::Rows, &mut images, &probes);

    let gap = vector::dot(probes.col(0), images.col(1)) - vector::dot(probes.col(1), images.col(0));
    gap.abs() <= ROUNDING * vector::norm(images.as_slice())
}

/// The test of [`Symmetric::new`] for a stored matrix, tile by tile so that both halves stay in cache.
fn is_symmetric(a: MatRef<'_, f64>, roots: &[f64]) -> bool {
    const TILE: usize = 32;
    let span = |first: usize| first..a.nrows().min(first + TILE);
    let matches = |i: usize, j: usize| {
        let scale = a[(i, j)].abs().min(a[(j, i)].abs()).max(roots[i] * roots[j]);
        (a[(i, j)] - a[(j, i)]).abs() <= SYMMETRY_TOLERANCE * scale
    };
    let tile_matches = |row, column| span(column).all(|j| span(row).all(|i| matches(i, j)));

    let columns = (0..a.ncols()).into_par_iter().step_by(TILE).with_max_len(1);
    columns.all(|column| (column..a.nrows()).step_by(TILE).all(|row| tile_matches(row, column)))
}

impl SymmetricOperator for Symmetric<'_> {
    fn size(&self) -> usize {
        self.matrix.shape().0
    }

    fn entry(&self, row: usize, column: usize) -> f64 {
        let (row, column) = self.axis.orient((column, row));
        self.matrix.entry(row, column)
    }

    fn entries(&self) -> u64 {
        self.matrix.entries()
    }

    fn principal(&self, out: Target<'_>, indices: &[usize]) -> u64 {
        let k = indices.len();
        let stored = Cell::new(0);
        out.fill((k, k), true, |i, j| {
            let value = self.entry(indices[i], indices[j]);
            stored.set(stored.get() + u64::from(value != 0.0));
            value
        });
        stored.get()
    }

    fn add_block(
        &self,
        out: &mut Matrix,
        block: (&[usize], &[usize]),
        weights: &Matrix,
        _: Precision,
    ) -> u64 {
        let (rows, columns) = block;
        let has_all_rows = rows.iter().copied().eq(0..self.size());
        if has_all_rows {
            return self.matrix.add_lines(self.axis, out, columns, weights);
        }
        add_entries(self, out, rows, columns, weights)
    }

    fn add_columns(
        &self,
        out: &mut Matrix,
        lines: &[usize],
        weights: &Matrix,
        _: Precision,
    ) -> u64 {
        self.matrix.add_lines(self.axis, out, lines, weights)
    }

    fn apply(&self, out: &mut Matrix, x: &Matrix, _: Precision) -> u64 {
        self.matrix.multiply(self.axis, out, x)
    }
}
