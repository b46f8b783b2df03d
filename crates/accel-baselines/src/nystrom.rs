//! The preconditioner FFᵀ + W⁻¹, where W is diagonal or made of neighbour blocks.

use std::ops::Range;

use rayon::prelude::*;
use sketchmo_contraction::linalg::{
    Axis, Backend, MatMut, Matrix, Precision, Real, Routines, parallel_cholesky,
};
use sketchmo_contraction::sketch::Cells;
use sketchmo_contraction::{Error, LowRank, Problem};

use crate::local::{Local, Source};

/// Columns in one product of the Gram matrix.
const CHUNK: usize = 1024;
/// The inverse cancels about trace(D⁻¹A) to 1. Below this, `f32` leaves enough digits for it.
const SINGLE_TRACE: f64 = 2e6;

/// Applies (FFᵀ + W⁻¹)⁻¹ = W − WF(I + FᵀWF)⁻¹FᵀW.
pub(crate) struct Nystrom<'a> {
    problem: Problem<'a>,
    factor: &'a LowRank<'a>,
    local: Local,
    /// The Cholesky factor of I + FᵀWF.
    core: Matrix,
    /// Entries of A that the blocks touched.
    pub entries: u64,
}

/// The lower triangle of the sum of ccᵀ over columns c. Products in `T` are summed in `f64`.
pub(crate) struct Gram<'a, T> {
    backend: &'a dyn Backend,
    sum: Matrix,
    term: Matrix<T>,
    waiting: Matrix<T>,
    used: usize,
}

impl<T: Real> Gram<'_, T> {
    /// Room for `count` more columns, filled with zeros.
    pub fn next_columns(&mut self, count: usize) -> MatMut<'_, T> {
        if self.used + count > self.waiting.ncols() {
            self.flush();
            self.waiting.reset(self.sum.nrows(), count.max(CHUNK));
        }
        self.used += count;
        self.waiting.view_mut().subcols_mut(self.used - count, count)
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

impl<'a> Nystrom<'a> {
    /// With `cells` and a block size, W⁻¹ approximates A − FFᵀ. Without, it is diag(`shifts`).
    pub fn new(
        problem: Problem<'a>,
        factor: &'a LowRank<'a>,
        shifts: &[f64],
        cells: Option<(&Cells, usize)>,
    ) -> Result<Self, Error> {
        let a = problem.symmetric_operator()?;
        let points =
            cells.map_or(a.size(), |(cells, _)| cells.members().iter().map(Vec::len).sum());
        for length in [shifts.len(), factor.remaining().len(), points] {
            Error::require(length == a.size(), "the size of the preconditioner", length, a.size())?;
        }
        let name = "the preconditioner's diagonal";
        if let Some(entry) = shifts.iter().find(|entry| !(entry.is_normal() && **entry > 0.0)) {
            return Err(Error::invalid(name, entry, "positive and finite"));
        }
        let trace: f64 = a.diagonal().iter().zip(shifts).map(|(entry, shift)| entry / shift).sum();
        let (source, single) =
            (Source { problem, a, factor, shifts }, factor.precision() == Precision::Single);
        let (local, mut core, touched) = match single && trace < SINGLE_TRACE {
            true => whiten::<f32>(&source, cells),
            false => whiten::<f64>(&source, cells),
        };
        let mut entries = [touched as f64];
        problem.team().sum(&mut entries);
        problem.team().sum(core.as_mut_slice());
        (0..factor.rank()).for_each(|i| core[(i, i)] += 1.0);
        parallel_cholesky(problem.backend(), core.view_mut())
            .map_err(|_| Error::invalid(name, "lost in rounding", "larger"))?;
        Ok(Self { problem, factor, local, core, entries: entries[0] as u64 })
    }

    pub fn rank(&self) -> usize {
        self.factor.rank()
    }

    /// The sum of `term(part, parts)` over the threads of all processes, in a fixed order.
    fn sum(&self, term: impl Fn(usize, usize) -> Matrix + Sync) -> Matrix {
        let parts = rayon::current_num_threads();
        let mut sum = total((0..parts).into_par_iter().map(|part| term(part, parts)).collect());
        self.problem.team().sum(sum.as_mut_slice());
        sum
    }

    /// W·x.
    fn weigh(&self, x: &Matrix) -> Matrix {
        let mut out =
            Matrix::from_fn(x.nrows(), x.ncols(), |i, j| self.local.diagonal[i] * x[(i, j)]);
        if !self.local.is_diagonal {
            out.add_scaled(
                1.0,
                &self.sum(|part, parts| {
                    let mut term = Matrix::zeros(x.nrows(), x.ncols());
                    self.local.add_blocks(&mut term, x, (part, parts), self.problem.backend());
                    term
                }),
            );
        }
        out
    }

    pub fn solve(&self, r: &Matrix) -> Matrix {
        let (t, routines): (_, &dyn Routines<f64>) = (r.ncols(), self.problem.backend());
        let weighed = self.weigh(r);
        let mut c = self.sum(|part, parts| {
            let mut term = Matrix::zeros(self.rank(), t);
            self.factor.add_product(
                &mut term,
                (rows_of(self.factor, part, parts), Axis::Columns),
                &weighed,
            );
            term
        });
        routines.solve_lower(c.view_mut(), self.core.view());
        routines.solve_lower_transposed(c.view_mut(), self.core.view());
        c.scale(-1.0);
        let mut rest = self.sum(|part, parts| {
            let mut term = Matrix::zeros(r.nrows(), t);
            self.factor.add_product(&mut term, (rows_of(self.factor, part, parts), Axis::Rows), &c);
            term
        });
        rest.add_scaled(1.0, r);
        self.weigh(&rest)
    }
}

/// W, this process's share of FᵀWF, and the entries of A that it touched.
fn whiten<T: Real>(source: &Source<'_>, cells: Option<(&Cells, usize)>) -> (Local, Matrix, u64) {
    let (factor, backend, threads) =
        (source.factor, source.problem.backend(), rayon::current_num_threads());
    let rank = factor.rank();
    let new = |_| Gram::<T> {
        backend,
        sum: Matrix::zeros(rank, rank),
        term: Matrix::zeros(rank, rank),
        waiting: Matrix::default(),
        used: 0,
    };
    let mut grams: Vec<_> = (0..threads).map(new).collect();
    let (local, touched) = match cells {
        Some(cells) => Local::new(source, cells, &mut grams),
        None => (Local::diagonal(source.shifts), 0),
    };
    let finish = |(part, mut gram): (usize, Gram<T>)| {
        for index in
            rows_of(factor, part, threads).filter(|&index| rank > 0 && local.diagonal[index] > 0.0)
        {
            let (column, root) = (gram.next_columns(1).col_mut(0), local.diagonal[index].sqrt());
            let row = column.try_as_col_major_mut().map_or(&mut [][..], |row| row.as_slice_mut());
            factor.copy_row(row, index);
            row.iter_mut().for_each(|entry| *entry = T::narrow(entry.widen() * root));
        }
        gram.flush();
        gram.sum
    };
    let core = total(grams.into_par_iter().enumerate().map(finish).collect());
    (local, core, touched)
}

/// One thread's part of the rows of F that this process holds.
fn rows_of(factor: &LowRank<'_>, part: usize, parts: usize) -> Range<usize> {
    let own = factor.own_rows();
    own.start + own.len() * part / parts..own.start + own.len() * (part + 1) / parts
}

fn total(mut terms: Vec<Matrix>) -> Matrix {
    let mut sum = terms.pop().unwrap_or_default();
    terms.iter().for_each(|term| sum.add_scaled(1.0, term));
    sum
}
