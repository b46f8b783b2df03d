//! A matrix turned so that its longer side runs down, and the products that least squares needs.

use faer::reborrow::ReborrowMut;
use faer::{MatMut, MatRef};
use rayon::prelude::*;

use crate::{Axis, Backend, Faer, Matrix, Operator, Poll, Routines, Stopped, Storage, pages};

/// Rows in one product of a Gram matrix.
const GRAM_ROWS: usize = 1024;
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
        pages::prefer_large(copy.as_mut_slice());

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
        let owners = owners.min(m.div_ceil(GRAM_ROWS.max(4 * n)));
        let mut sums = vec![Matrix::zeros(n, n); owners];

        let firsts: Vec<usize> = (0..m).step_by(GRAM_ROWS).collect();
        let blocks_per_poll = (2 * WORK_PER_POLL).div_ceil(GRAM_ROWS * n * n);
        for batch in firsts.chunks(owners * blocks_per_poll) {
            if poll().is_break() {
                return Err(Stopped);
            }
            let shares = batch.par_chunks(batch.len().div_ceil(owners));
            sums.par_iter_mut().zip(shares).for_each(|(sum, firsts)| {
                for &first in firsts {
                    self.add_gram_of_rows(
                        sum.view_mut(),
                        first..m.min(first + GRAM_ROWS),
                        backend,
                        owners == 1,
                    );
                }
            });
        }

        let mut gram = sums.pop().unwrap_or_default();
        sums.iter().for_each(|sum| gram.add_scaled(1.0, sum));
        Ok(gram)
    }

    fn add_gram_of_rows(
        &self,
        sum: MatMut<'_, f64>,
        rows: std::ops::Range<usize>,
        routines: &dyn Routines<f64>,
        is_shared: bool,
    ) {
        let copy;
        let block = match self.view() {
            Some(view) => view.get(rows, ..),
            None => {
                copy = self.rows(&rows.collect::<Vec<_>>());
                copy.view()
            }
        };
        if !is_shared {
            return routines.add_gram(sum, 1.0, block.transpose());
        }

        sum.par_col_chunks_mut(STRIP).enumerate().with_max_len(1).for_each(|(index, mut strip)| {
            let first = index * STRIP;
            let (own, later) = block.get(.., first..).split_at_col(strip.ncols());
            let (corner, below) = strip.rb_mut().get_mut(first.., ..).split_at_row_mut(own.ncols());
            routines.add_gram(corner, 1.0, own.transpose());
            routines.add_product(below, 1.0, later.transpose(), own);
        });
    }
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
