//! The preconditioner FFᵀ + W⁻¹, inverted by the Woodbury formula.

use std::ops::ControlFlow::{self, Continue};
use std::ops::Range;

use rayon::prelude::*;
use sketchmo_contraction::linalg::{Matrix, Poll, Precision, Real, Routines, parallel_cholesky};
use sketchmo_contraction::sketch::Cells;
use sketchmo_contraction::{Description, Error, LowRank, Problem};

use super::gram::Gram;
use super::interface::Preconditioner;
use super::neighbours::NeighbourSearch;
use super::vecchia::RemainderInverse;

/// The formula cancels about trace(D⁻¹A) to 1. Below this, `f32` leaves enough digits for it.
const SINGLE_TRACE: f64 = 2e6;
/// The rows of F, times the square of its rank, that a process adds up between two polls.
const WORK_PER_POLL: usize = 1 << 35;
const DIAGONAL: &str = "the preconditioner's diagonal";

/// M = FFᵀ + W⁻¹ for a low-rank factor F, so that M⁻¹ = W − WF(I + FᵀWF)⁻¹FᵀW.
///
/// For A = K + D, F captures the smooth part of the kernel K, and W⁻¹ stands for the rest: either D
/// alone, or Vecchia's approximation of A − FFᵀ, which is rough but short in range.
///
/// - **Cost:** n·ℓ² operations to make for rank ℓ, and two products with F to apply.
/// - **Storage:** ℓ² numbers beside F.
/// - **Reference:** Díaz, Epperly, Frangella, Tropp and Webber, arXiv 2304.12465, for W⁻¹ = D.
pub struct Woodbury<'a> {
    problem: Problem<'a>,
    factor: &'a LowRank<'a>,
    /// W: D⁻¹ alone, or with Vecchia's blocks.
    weight: RemainderInverse,
    /// The Cholesky factor of I + FᵀWF.
    core: Matrix,
    /// What reports show, if there are blocks.
    blocks: Option<Description>,
    set_up_entries: u64,
}

impl<'a> Woodbury<'a> {
    /// M = FFᵀ + diag(`shifts`). For A = K + λI, make `factor` from K and let every shift be λ.
    /// Collective, in a team.
    ///
    /// # Errors
    ///
    /// If the problem is not symmetric, a size differs from its own, or a shift is not positive or
    /// is lost in rounding beside F.
    pub fn new(
        problem: Problem<'a>,
        factor: &'a LowRank<'a>,
        shifts: &[f64],
    ) -> Result<Self, Error> {
        Self::to_the_end(problem, factor, shifts, None)
    }

    /// M = FFᵀ + Vecchia's approximation of A − FFᵀ. It has a block for each of the `cells`, with the
    /// cell and its nearest points in earlier cells, `block_size` in all. Collective, in a team.
    ///
    /// A block of k costs k²(ℓ + k/3) operations, and the blocks take k `f32` numbers a point.
    ///
    /// # Errors
    ///
    /// As for [`new`](Self::new).
    pub fn with_vecchia(
        problem: Problem<'a>,
        factor: &'a LowRank<'a>,
        shifts: &[f64],
        cells: &Cells,
        block_size: usize,
    ) -> Result<Self, Error> {
        Self::to_the_end(problem, factor, shifts, Some((cells, block_size)))
    }

    /// [`with_vecchia`](Self::with_vecchia) if there are `blocks`, which are the cells and the block
    /// size, and otherwise [`new`](Self::new). It gives `None` if `poll` breaks. All processes of a
    /// team poll equally often.
    ///
    /// # Errors
    ///
    /// As for [`new`](Self::new).
    pub fn polled(
        problem: Problem<'a>,
        factor: &'a LowRank<'a>,
        shifts: &[f64],
        blocks: Option<(&Cells, usize)>,
        poll: &mut Poll<'_>,
    ) -> Result<Option<Self>, Error> {
        let Some((cells, block_size)) = blocks else {
            return Self::build(problem, factor, shifts, None, poll);
        };
        let a = problem.symmetric_operator()?;
        let sizes = || cells.members().iter().map(Vec::len);
        require_size(sizes().sum(), a.size())?;

        let search = NeighbourSearch { a, factor, shifts, cells, block_size };
        let woodbury = Self::build(problem, factor, shifts, Some(&search), poll)?;

        let largest = sizes().fold(block_size, usize::max).min(a.size());
        let description = Description::new("neighbour-cg", Some("neighbours"), largest);
        let blocks = Some(description.driven(cells.members().len(), None));
        Ok(woodbury.map(|woodbury| Self { blocks, ..woodbury }))
    }

    fn to_the_end(
        problem: Problem<'a>,
        factor: &'a LowRank<'a>,
        shifts: &[f64],
        blocks: Option<(&Cells, usize)>,
    ) -> Result<Self, Error> {
        let made = Self::polled(problem, factor, shifts, blocks, &mut || Continue(()))?;
        Ok(made.expect("only the poll stops it"))
    }

    fn build(
        problem: Problem<'a>,
        factor: &'a LowRank<'a>,
        shifts: &[f64],
        search: Option<&NeighbourSearch<'_>>,
        poll: &mut Poll<'_>,
    ) -> Result<Option<Self>, Error> {
        let a = problem.symmetric_operator()?;
        require_size(shifts.len(), a.size())?;
        require_size(factor.remaining().len(), a.size())?;
        if let Some(shift) = shifts.iter().find(|shift| !(shift.is_normal() && **shift > 0.0)) {
            return Err(Error::invalid(DIAGONAL, shift, "positive and finite"));
        }

        // W, and this process's share of FᵀWF.
        let trace: f64 = a.diagonal().iter().zip(shifts).map(|(entry, shift)| entry / shift).sum();
        let single_will_do = factor.precision() == Precision::Single && trace < SINGLE_TRACE;
        let made = if single_will_do {
            weight_and_gram::<f32>(problem, factor, shifts, search, poll)
        } else {
            weight_and_gram::<f64>(problem, factor, shifts, search, poll)
        };
        let Continue((weight, mut core)) = made else { return Ok(None) };
        let mut entries = [weight.touched as f64];
        problem.team().sum(&mut entries);

        // The Cholesky factor of I + FᵀWF.
        problem.team().sum(core.as_mut_slice());
        (0..factor.rank()).for_each(|i| core[(i, i)] += 1.0);
        parallel_cholesky(problem.backend(), core.view_mut())
            .map_err(|_| Error::invalid(DIAGONAL, "lost in rounding", "larger"))?;

        let set_up_entries = entries[0] as u64;
        Ok(Some(Self { problem, factor, weight, core, blocks: None, set_up_entries }))
    }

    /// The sum over the threads of all processes, in a fixed order, of what `add(term, part, parts)`
    /// puts in a zero matrix of this shape.
    fn sum_over_workers(
        &self,
        nrows: usize,
        ncols: usize,
        add: impl Fn(&mut Matrix, usize, usize) + Sync,
    ) -> Matrix {
        let parts = rayon::current_num_threads();
        let terms = (0..parts).into_par_iter().map(|part| {
            let mut term = Matrix::zeros(nrows, ncols);
            add(&mut term, part, parts);
            term
        });
        let mut sum = total(terms.collect());
        self.problem.team().sum(sum.as_mut_slice());
        sum
    }

    /// W·x.
    fn weigh(&self, x: &Matrix) -> Matrix {
        let diagonal = &self.weight.diagonal;
        let mut out = Matrix::from_fn(x.nrows(), x.ncols(), |i, j| diagonal[i] * x[(i, j)]);
        if !self.weight.is_diagonal {
            let blocks = self.sum_over_workers(x.nrows(), x.ncols(), |term, part, parts| {
                self.weight.add_blocks(term, x, part, parts, self.problem.backend());
            });
            out.add_scaled(1.0, &blocks);
        }
        out
    }
}

impl Preconditioner for Woodbury<'_> {
    fn apply(&self, out: &mut Matrix, residual: &Matrix) {
        let factor = self.factor;
        let routines: &dyn Routines<f64> = self.problem.backend();
        let t = residual.ncols();

        // c = −(I + FᵀWF)⁻¹·FᵀW·r.
        let weighed = self.weigh(residual);
        let mut c = self.sum_over_workers(factor.rank(), t, |term, part, parts| {
            factor.add_transposed_product(term, rows_of(factor, part, parts), &weighed);
        });
        routines.solve_lower(c.view_mut(), self.core.view());
        routines.solve_lower_transposed(c.view_mut(), self.core.view());
        c.scale(-1.0);

        // M⁻¹r = W·(r + F·c).
        let mut rest = self.sum_over_workers(residual.nrows(), t, |term, part, parts| {
            factor.add_rows_product(term, rows_of(factor, part, parts), &c);
        });
        rest.add_scaled(1.0, residual);
        *out = self.weigh(&rest);
    }

    fn describe(&self, method: Description) -> Description {
        let mut description = self.blocks.clone().unwrap_or(method);
        description.rank = Some(self.factor.rank());
        description
    }

    fn set_up_entries(&self) -> u64 {
        self.set_up_entries
    }
}

fn require_size(size: usize, needed: usize) -> Result<(), Error> {
    Error::require(size == needed, "the size of the preconditioner", size, needed)
}

/// W, and this process's share of FᵀWF from products in `T`.
fn weight_and_gram<T: Real>(
    problem: Problem<'_>,
    factor: &LowRank<'_>,
    shifts: &[f64],
    search: Option<&NeighbourSearch<'_>>,
    poll: &mut Poll<'_>,
) -> ControlFlow<(), (RemainderInverse, Matrix)> {
    let threads = rayon::current_num_threads();
    let mut grams: Vec<Gram<T>> =
        (0..threads).map(|_| Gram::new(factor.rank(), problem.backend())).collect();

    // The blocks add their own shares.
    let weight = match search {
        Some(search) => RemainderInverse::new(problem, search, &mut grams, poll)?,
        None => RemainderInverse::diagonal(shifts),
    };

    // A point without a block adds the column √Wᵢᵢ·F[i, :]ᵀ.
    let has_share = |&index: &usize| factor.rank() > 0 && weight.diagonal[index] > 0.0;
    let add_rows = |gram: &mut Gram<T>, rows: Range<usize>| {
        for index in rows.filter(has_share) {
            let column = gram.next_columns(1).col_mut(0).try_as_col_major_mut();
            let column = column.map_or(&mut [][..], |column| column.as_slice_mut());
            factor.copy_row(column, index);
            let root = weight.diagonal[index].sqrt();
            column.iter_mut().for_each(|entry| *entry = T::narrow(entry.widen() * root));
        }
    };

    let work = shifts.len() / problem.team().size() * factor.rank().pow(2);
    let rounds = work.div_ceil(WORK_PER_POLL).max(1);
    for round in 0..rounds {
        if round > 0 {
            poll()?;
        }
        grams.par_iter_mut().enumerate().for_each(|(part, gram)| {
            add_rows(gram, rows_of(factor, part * rounds + round, threads * rounds));
        });
    }

    let gram = total(grams.into_par_iter().map(Gram::into_sum).collect());
    Continue((weight, gram))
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
