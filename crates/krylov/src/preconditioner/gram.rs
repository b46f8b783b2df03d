//! Summing a Gram matrix from columns that arrive a few at a time.

use sketchmo_contraction::linalg::{Backend, MatMut, Matrix, Real};

/// Columns that wait for one matrix product.
const CHUNK: usize = 1024;

/// The lower triangle of the sum of ccᵀ over columns c. Products in `T` are summed in `f64`.
pub(super) struct Gram<'a, T> {
    backend: &'a dyn Backend,
    sum: Matrix,
    /// The product of one chunk.
    term: Matrix<T>,
    waiting: Matrix<T>,
    /// The columns of `waiting` that are in use.
    used: usize,
}

impl<'a, T: Real> Gram<'a, T> {
    /// The empty sum, for columns of this length.
    pub fn new(length: usize, backend: &'a dyn Backend) -> Self {
        Self {
            backend,
            sum: Matrix::zeros(length, length),
            term: Matrix::zeros(length, length),
            waiting: Matrix::default(),
            used: 0,
        }
    }

    /// Room for `count` more columns, filled with zeros.
    pub fn next_columns(&mut self, count: usize) -> MatMut<'_, T> {
        if self.used + count > self.waiting.ncols() {
            self.flush();
            self.waiting.reset(self.sum.nrows(), count.max(CHUNK));
        }
        self.used += count;
        self.waiting.view_mut().subcols_mut(self.used - count, count)
    }

    pub fn into_sum(mut self) -> Matrix {
        self.flush();
        self.sum
    }

    fn flush(&mut self) {
        if self.used == 0 {
            return;
        }
        let waiting = self.waiting.view().subcols(0, std::mem::take(&mut self.used));
        T::routines(self.backend).add_gram(self.term.view_mut(), 1.0, waiting);

        for j in 0..self.sum.ncols() {
            let pairs = self.sum.col_mut(j)[j..].iter_mut().zip(&mut self.term.col_mut(j)[j..]);
            pairs.for_each(|(sum, term)| *sum += std::mem::take(term).widen());
        }
    }
}
