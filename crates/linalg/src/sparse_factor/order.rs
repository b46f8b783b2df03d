//! The minimum-degree order of A + Aᵀ, and copies of a matrix in faer's form.

use faer::Side;
use faer::dyn_stack::MemStack;
use faer::perm::PermRef;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, SymbolicCholesky, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::sparse::linalg::{SupernodalThreshold, amd};
use faer::sparse::{SparseColMat, SymbolicSparseColMat};

use super::abandon::{ORDER_SECONDS_PER_ENTRY, unless_stopped};
use super::error::{SparseFactorError, too_large, workspace};
use crate::{Axis, Operator, Poll, Sparse};

/// A matrix by columns, with faer's narrowest indices.
pub(super) type Columns = SparseColMat<u32, f64>;

/// The matrix whose column j is what `fill(j, ..)` pushes, as `(row, value)` with ascending rows.
pub(super) fn columns(
    nrows: usize,
    ncols: usize,
    mut fill: impl FnMut(usize, &mut Vec<(usize, f64)>),
) -> Result<Columns, SparseFactorError> {
    let narrow = |index: usize| match i32::try_from(index) {
        Ok(_) => Ok(index as u32),
        Err(_) => Err(SparseFactorError::TooLarge),
    };
    narrow(nrows.max(ncols))?;

    let mut starts = vec![0];
    let mut rows = Vec::new();
    let mut values = Vec::new();
    let mut column = Vec::new();
    for j in 0..ncols {
        column.clear();
        fill(j, &mut column);
        rows.extend(column.iter().map(|&(row, _)| row as u32));
        values.extend(column.iter().map(|&(_, value)| value));
        starts.push(narrow(rows.len())?);
    }
    Ok(Columns::new(SymbolicSparseColMat::new_checked(nrows, ncols, starts, None, rows), values))
}

/// An order for eliminating rows and columns together, and the Cholesky factor that it would give.
pub(super) struct SymmetricOrder {
    /// The upper triangle of A, with zeros where only Aᵀ has an entry.
    pub upper: Columns,
    /// The index that is eliminated at each step.
    pub indices: Vec<u32>,
    /// The step at which each index is eliminated.
    pub steps: Vec<u32>,
    /// The entries of the factor.
    pub entries: f64,
    /// The multiply-adds that compute it.
    pub updates: f64,
}

impl SymmetricOrder {
    /// Approximate minimum degree, by Amestoy, Davis and Duff (1996).
    pub fn of(a: &Sparse, poll: &mut Poll<'_>) -> Result<Self, SparseFactorError> {
        let (size, _) = a.shape();
        let upper = columns(size, size, |j, column| {
            let up_to_diagonal = |axis| a.entries_of(axis, j).take_while(|&(i, _)| i <= j);
            column.extend(up_to_diagonal(Axis::Columns));
            if !a.equals_transpose() {
                column.extend(up_to_diagonal(Axis::Rows).map(|(i, _)| (i, 0.0)));
                column.sort_by_key(|&(i, _)| i);
                column.dedup_by_key(|&mut (i, _)| i);
            }
        })?;

        let seconds = ORDER_SECONDS_PER_ENTRY * a.entries() as f64;
        unless_stopped(seconds, poll, |_| Self::of_triangle(upper))?
    }

    fn of_triangle(upper: Columns) -> Result<Self, SparseFactorError> {
        let size = upper.ncols();
        let mut indices = vec![0; size];
        let mut steps = vec![0; size];
        let mut memory = workspace(amd::order_scratch::<u32>(size, upper.val().len()))?;
        let stack = MemStack::new(&mut memory);
        let counts =
            amd::order(&mut indices, &mut steps, upper.symbolic(), Default::default(), stack)
                .map_err(too_large)?;

        let entries = counts.n_div + size as f64;
        Ok(Self { upper, indices, steps, entries, updates: counts.n_mult_subs_ldl })
    }

    pub fn size(&self) -> usize {
        self.indices.len()
    }

    /// The bytes of the triangle, of a permuted copy of it, and of a dozen arrays of indices.
    pub fn own_bytes(&self) -> f64 {
        24.0 * self.upper.val().len() as f64 + 48.0 * self.size() as f64
    }

    /// The pattern of the Cholesky factor.
    pub fn pattern(
        &self,
        supernodes: SupernodalThreshold,
    ) -> Result<SymbolicCholesky<u32>, SparseFactorError> {
        let order = PermRef::new_checked(&self.indices, &self.steps, self.size());
        let order = SymmetricOrdering::Custom(order);
        let settings = CholeskySymbolicParams {
            supernodal_flop_ratio_threshold: supernodes,
            ..Default::default()
        };
        factorize_symbolic_cholesky(self.upper.symbolic(), Side::Upper, order, settings)
            .map_err(too_large)
    }
}
