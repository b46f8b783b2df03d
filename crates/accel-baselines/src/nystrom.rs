//! The preconditioner FFᵀ + D.

use std::ops::Range;

use rayon::prelude::*;
use sketchmo_contraction::linalg::{Matrix, Real, Routines, parallel_cholesky, vector};
use sketchmo_contraction::{Error, LowRank, Problem};

/// Rows of F in one product of the Gram matrix.
const CHUNK: usize = 512;
/// The inverse cancels about trace(FᵀD⁻¹F) to 1. Below this, `f32` leaves enough digits for it.
const SINGLE_TRACE: f64 = 2e6;

/// Applies (FFᵀ + D)⁻¹ = D⁻¹ − D⁻¹F(I + FᵀD⁻¹F)⁻¹FᵀD⁻¹.
pub(crate) struct Nystrom<'a> {
    problem: Problem<'a>,
    factor: &'a LowRank<'a>,
    inverse: Vec<f64>,
    /// The Cholesky factor of I + FᵀD⁻¹F.
    core: Matrix,
}

impl<'a> Nystrom<'a> {
    pub fn new(
        problem: Problem<'a>,
        factor: &'a LowRank<'a>,
        diagonal: &[f64],
    ) -> Result<Self, Error> {
        let a = problem.symmetric_operator()?;
        for length in [diagonal.len(), factor.remaining().len()] {
            Error::require(length == a.size(), "the size of the preconditioner", length, a.size())?;
        }
        if let Some(entry) = diagonal.iter().find(|entry| !(entry.is_normal() && **entry > 0.0)) {
            return Err(Error::invalid(
                "the preconditioner's diagonal",
                entry,
                "positive and finite",
            ));
        }
        let inverse: Vec<f64> = diagonal.iter().map(|entry| entry.recip()).collect();
        let single = vector::dot(&a.diagonal(), &inverse) < SINGLE_TRACE;
        let (rank, mut this) =
            (factor.rank(), Self { problem, factor, inverse, core: Matrix::default() });
        let gram = |rows| if single { this.gram::<f32>(rows) } else { this.gram::<f64>(rows) };
        let mut core = this.sum_parts(gram);
        (0..rank).for_each(|i| core[(i, i)] += 1.0);
        parallel_cholesky(problem.backend(), core.view_mut()).map_err(|_| {
            Error::invalid("the preconditioner's diagonal", "lost in rounding", "larger")
        })?;
        this.core = core;
        Ok(this)
    }

    pub fn rank(&self) -> usize {
        self.factor.rank()
    }

    /// This process's rows, cut into one part for each thread.
    fn parts(&self) -> impl IndexedParallelIterator<Item = Range<usize>> {
        let (own, count) = (self.factor.own_rows(), rayon::current_num_threads());
        let bound = move |part: usize| own.start + own.len() * part / count;
        (0..count).into_par_iter().map(move |part| bound(part)..bound(part + 1))
    }

    /// The sum of `term` over the parts of all processes, in a fixed order.
    fn sum_parts(&self, term: impl Fn(Range<usize>) -> Matrix + Send + Sync) -> Matrix {
        let mut terms: Vec<Matrix> = self.parts().map(term).collect();
        let mut sum = terms.pop().unwrap_or_default();
        terms.iter().for_each(|term| sum.add_scaled(1.0, term));
        self.problem.team().sum(sum.as_mut_slice());
        sum
    }

    /// The lower triangle of FᵀD⁻¹F over `rows`. Products in `T` are summed in `f64`.
    fn gram<T: Real>(&self, rows: Range<usize>) -> Matrix {
        let (rank, routines) = (self.rank(), T::routines(self.problem.backend()));
        let (mut sum, mut term) = (Matrix::zeros(rank, rank), Matrix::<T>::zeros(rank, rank));
        let mut chunk = Matrix::<T>::default();
        for (count, start) in (1..).zip(rows.clone().step_by(CHUNK)) {
            let end = rows.end.min(start + CHUNK);
            chunk.reset(rank, end - start);
            for (j, index) in (start..end).enumerate() {
                let (row, root) = (chunk.col_mut(j), self.inverse[index].sqrt());
                self.factor.copy_row(row, index);
                row.iter_mut().for_each(|entry| *entry = T::narrow(entry.widen() * root));
            }
            routines.add_gram(term.view_mut(), 1.0, chunk.view());
            if count % 2 == 0 || end == rows.end {
                for j in 0..rank {
                    let pairs = sum.col_mut(j)[j..].iter_mut().zip(&mut term.col_mut(j)[j..]);
                    pairs.for_each(|(sum, term)| *sum += std::mem::take(term).widen());
                }
            }
        }
        sum
    }

    pub fn solve(&self, z: &mut Matrix, r: &Matrix) {
        let (t, routines): (_, &dyn Routines<f64>) = (r.ncols(), self.problem.backend());
        let scaled = Matrix::from_fn(r.nrows(), t, |i, j| self.inverse[i] * r[(i, j)]);
        let mut c = self.sum_parts(|rows| {
            let mut term = Matrix::zeros(self.rank(), t);
            self.factor.add_transposed(&mut term, rows, &scaled);
            term
        });
        routines.solve_lower(c.view_mut(), self.core.view());
        routines.solve_lower_transposed(c.view_mut(), self.core.view());
        let product = |rows: Range<usize>| {
            let mut part = Matrix::default();
            self.factor.multiply(&mut part, rows.clone(), &c);
            (rows, part)
        };
        z.reset(r.nrows(), t);
        for (rows, part) in self.parts().map(product).collect::<Vec<_>>() {
            for j in 0..t {
                for (i, fc) in rows.clone().zip(part.col(j)) {
                    z[(i, j)] = self.inverse[i] * (r[(i, j)] - fc);
                }
            }
        }
        self.problem.team().sum(z.as_mut_slice());
    }
}
