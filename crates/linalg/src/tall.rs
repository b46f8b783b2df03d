//! A matrix turned so that its longer side runs down, and the products that least squares needs.

use std::ops::Range;

use faer::reborrow::ReborrowMut;
use faer::{MatMut, MatRef};
use rayon::prelude::*;

use crate::{Axis, Backend, Faer, Matrix, Operator, Poll, Routines, Stopped, Storage};

/// Rows in one product of a Gram matrix: not a power of two, so that their copy uses every cache set.
const GRAM_ROWS: usize = 264;
/// Rows that are copied together, so that whole cache lines are written.
const COPIED_ROWS: usize = 8;
/// Up to this many columns each thread sums a Gram matrix of its own. Beyond, they share one.
const PRIVATE_COLUMNS: usize = 1536;
/// Columns of a shared Gram matrix that one thread updates at a time.
const STRIP: usize = 192;
/// Multiply-adds of one thread between two polls: about a tenth of a second.
const WORK_PER_POLL: usize = 1 << 31;
/// Below one entry in this many, a Gram matrix is summed entry by entry.
const SPARSE_SHARE: u64 = 16;
/// Entries of a row-major piece that stays in cache between its two products.
const CACHED_ENTRIES: usize = 1 << 15;
/// Rows of such a piece in column-major order, whose columns must stay long to stream.
const CACHED_ROWS_BY_COLUMNS: usize = 1024;

/// B, which is A if that has at least as many rows as columns, and otherwise Aᵀ.
#[derive(Clone, Copy)]
pub struct Tall<'a> {
    a: &'a dyn Operator,
    axis: Axis,
}

impl<'a> Tall<'a> {
    /// Turns `a` if it is wide.
    pub fn new(a: &'a dyn Operator) -> Self {
        let (nrows, ncols) = a.shape();
        Self { a, axis: if nrows >= ncols { Axis::Rows } else { Axis::Columns } }
    }

    /// A.
    pub fn operator(&self) -> &'a dyn Operator {
        self.a
    }

    /// The lines of A that are the rows of B.
    pub fn axis(&self) -> Axis {
        self.axis
    }

    /// The numbers of rows and columns of B.
    pub fn shape(&self) -> (usize, usize) {
        self.axis.orient(self.a.shape())
    }

    /// B, if it is in memory.
    pub fn view(&self) -> Option<MatRef<'a, f64>> {
        let Storage::Dense(view) = self.a.storage() else { return None };
        Some(if self.axis == Axis::Rows { view } else { view.transpose() })
    }

    /// B₀ and δ, if B = [B₀; δI]. B₀ may be wide.
    pub fn without_ridge(&self) -> Option<(Self, f64)> {
        let Storage::Stacked { inner, grown, delta } = self.a.storage() else { return None };
        let inner = Self { a: inner, axis: self.axis };
        (grown == self.axis).then_some((inner, delta))
    }

    /// A copy of the given rows of B.
    pub fn rows(&self, rows: &[usize]) -> Matrix {
        const BAND: usize = 64;
        let (_, n) = self.shape();
        let mut copy = Matrix::zeros(rows.len(), n);

        let bands = copy.view_mut().par_row_chunks_mut(BAND).zip(rows.par_chunks(BAND));
        bands.for_each(|(mut band, rows)| {
            if let Some(view) = self.view() {
                for (j, column) in band.col_iter_mut().enumerate() {
                    column.iter_mut().zip(rows).for_each(|(out, &row)| *out = view[(row, j)]);
                }
                return;
            }
            for (i, &row) in rows.iter().enumerate() {
                self.a.visit(self.axis, row, &mut |j, entry| band[(i, j)] = entry);
            }
        });
        copy
    }

    /// B·x.
    pub fn multiply(&self, x: &Matrix) -> Matrix {
        let mut product = Matrix::default();
        self.a.multiply(self.axis, &mut product, x);
        product
    }

    /// Bᵀ·y.
    pub fn multiply_transposed(&self, y: &Matrix) -> Matrix {
        let mut product = Matrix::default();
        self.a.multiply(self.axis.flip(), &mut product, y);
        product
    }

    /// Bᵀ·(B·x). A dense B is read from memory once.
    pub fn multiply_twice(&self, x: &Matrix) -> Matrix {
        if let Some((inner, delta)) = self.without_ridge() {
            let mut product = inner.multiply_twice(x);
            product.add_scaled(delta * delta, x);
            return product;
        }
        match self.view() {
            Some(view) => fused_products(view, x),
            None => self.multiply_transposed(&self.multiply(x)),
        }
    }

    /// The lower triangle of BᵀB.
    ///
    /// # Errors
    ///
    /// [`Stopped`] if `poll` breaks.
    pub fn gram(&self, backend: &dyn Backend, poll: &mut Poll<'_>) -> Result<Matrix, Stopped> {
        let (m, n) = self.shape();
        if let Some((inner, delta)) = self.without_ridge() {
            let mut gram = inner.gram(backend, poll)?;
            (0..n).for_each(|i| gram[(i, i)] += delta * delta);
            return Ok(gram);
        }

        let is_sparse = self.a.entries() < m as u64 * n as u64 / SPARSE_SHARE;
        if is_sparse { self.sparse_gram(poll) } else { self.dense_gram(backend, poll) }
    }

    fn sparse_gram(&self, poll: &mut Poll<'_>) -> Result<Matrix, Stopped> {
        let (_, n) = self.shape();
        let mut gram = Matrix::zeros(n, n);

        for (batch, columns) in gram.as_mut_slice().chunks_mut(STRIP * n).enumerate() {
            if poll().is_break() {
                return Err(Stopped);
            }
            // Column j is the sum of the rows of B, each times its own entry j.
            columns.par_chunks_mut(n).enumerate().for_each(|(j, column)| {
                self.a.visit(self.axis.flip(), batch * STRIP + j, &mut |row, weight| {
                    self.a.visit(self.axis, row, &mut |i, entry| column[i] += weight * entry);
                });
            });
        }
        Ok(gram)
    }

    fn dense_gram(&self, backend: &dyn Backend, poll: &mut Poll<'_>) -> Result<Matrix, Stopped> {
        let (m, n) = self.shape();
        let owners = if n <= PRIVATE_COLUMNS { rayon::current_num_threads() } else { 1 };
        let owners = owners.min(m.div_ceil(4 * GRAM_ROWS.max(n)));
        let mut sums = vec![Matrix::zeros(n, n); owners];

        let firsts: Vec<usize> = (0..m).step_by(GRAM_ROWS).collect();
        let blocks_per_poll = (2 * WORK_PER_POLL).div_ceil(GRAM_ROWS * n * n);
        for batch in firsts.chunks(owners * blocks_per_poll) {
            if poll().is_break() {
                return Err(Stopped);
            }
            let shares = batch.par_chunks(batch.len().div_ceil(owners));
            sums.par_iter_mut().zip(shares).for_each(|(sum, firsts)| {
                let mut copy = Matrix::default();
                for &first in firsts {
                    let block = self.block(&mut copy, first..m.min(first + GRAM_ROWS));
                    match owners {
                        1 => add_shared_gram(sum.view_mut(), block, backend),
                        _ => Routines::add_gram(backend, sum.view_mut(), 1.0, block.transpose()),
                    }
                }
            });
        }

        let mut gram = sums.pop().unwrap_or_default();
        sums.iter().for_each(|sum| gram.add_scaled(1.0, sum));
        Ok(gram)
    }

    /// Some rows of B, in `copy` if they lie in memory row by row or not at all. A Gram matrix is
    /// summed about 1.5 times as fast from columns.
    fn block<'b>(&'b self, copy: &'b mut Matrix, rows: Range<usize>) -> MatRef<'b, f64> {
        match self.view().map(|view| view.get(rows.clone(), ..)) {
            Some(view) if view.row_stride() == 1 => return view,
            Some(view) if view.col_stride() == 1 && rows.len() == GRAM_ROWS => {
                copy_by_rows(copy, view)
            }
            _ => *copy = self.rows(&Vec::from_iter(rows)),
        }
        copy.view()
    }
}

/// Copies a row-major `source`, whose rows are a multiple of [`COPIED_ROWS`].
fn copy_by_rows(copy: &mut Matrix, source: MatRef<'_, f64>) {
    let (height, width) = source.shape();
    if copy.view().shape() != source.shape() {
        copy.reset(height, width);
    }

    for first in (0..height).step_by(COPIED_ROWS) {
        let rows: [&[f64]; COPIED_ROWS] = std::array::from_fn(|i| {
            source.row(first + i).try_as_row_major().expect("it is row-major").as_slice()
        });
        for (j, column) in copy.as_mut_slice().chunks_exact_mut(height).enumerate() {
            column[first..first + COPIED_ROWS].copy_from_slice(&rows.map(|row| row[j]));
        }
    }
}

/// `sum += blockᵀ·block` in the lower triangle, on all threads.
fn add_shared_gram(sum: MatMut<'_, f64>, block: MatRef<'_, f64>, routines: &dyn Routines<f64>) {
    sum.par_col_chunks_mut(STRIP).enumerate().with_max_len(1).for_each(|(index, mut strip)| {
        let first = index * STRIP;
        let (own, later) = block.get(.., first..).split_at_col(strip.ncols());
        let (corner, below) = strip.rb_mut().get_mut(first.., ..).split_at_row_mut(own.ncols());
        routines.add_gram(corner, 1.0, own.transpose());
        routines.add_product(below, 1.0, later.transpose(), own);
    });
}

/// Halves the rows until a piece fits the cache, so the bits do not depend on the threads.
fn fused_products(b: MatRef<'_, f64>, x: &Matrix) -> Matrix {
    let by_columns = b.row_stride() == 1;
    let cached_rows =
        if by_columns { CACHED_ROWS_BY_COLUMNS } else { CACHED_ENTRIES.div_ceil(b.ncols()) };
    if b.nrows() >= 2 * cached_rows {
        let (top, bottom) = b.split_at_row(b.nrows() / 2);
        let (mut sum, rest) = rayon::join(|| fused_products(top, x), || fused_products(bottom, x));
        sum.add_scaled(1.0, &rest);
        return sum;
    }

    let mut image = Matrix::zeros(b.nrows(), x.ncols());
    let mut product = Matrix::zeros(b.ncols(), x.ncols());
    Faer.add_product(image.view_mut(), 1.0, b, x.view());
    Faer.add_product(product.view_mut(), 1.0, b.transpose(), image.view());
    product
}
