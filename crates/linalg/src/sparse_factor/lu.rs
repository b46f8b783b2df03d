//! faer's sparse LU factorisation, with partial pivoting.

use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::perm::PermRef;
use faer::sparse::linalg::lu::{LuRef, NumericLu, SymbolicLu, factorize_symbolic_lu};
use faer::sparse::linalg::{LuError, qr};
use faer::{Conj, Par};

use super::abandon::{ORDER_SECONDS_PER_ENTRY, unless_stopped};
use super::error::{SparseFactorError, too_large, workspace};
use super::order::{Columns, columns};
use super::solver::{Solver, SparseCost, scale};
use crate::{Axis, Equilibration, Matrix, Operator, Poll, Sparse};

/// Seconds for a multiply-add, and for an entry, of the bound on the factors. They are fitted to
/// grids, whose factors reach about half of the bound.
const SECONDS_PER_UPDATE: f64 = 0.06e-9;
const SECONDS_PER_ENTRY: f64 = 20e-9;
const BYTES_PER_ENTRY: f64 = 12.0;

/// The size of a QR factorisation, which also bounds that of LU with any pivots (George and Ng, 1987).
#[derive(Clone, Copy)]
pub(super) struct Bound {
    /// The entries of R and of the reflections.
    pub entries: f64,
    /// The products of the length of each reflection and of its row of R, summed.
    pub updates: f64,
}

impl Bound {
    pub fn of(a: &Columns, order: PermRef<'_, u32>) -> Result<Self, SparseFactorError> {
        let (nrows, ncols) = a.shape();
        let mut memory = workspace(StackReq::any_of(&[
            qr::col_etree_scratch::<u32>(nrows, ncols),
            qr::postorder_scratch::<u32>(ncols),
            qr::column_counts_aat_scratch::<u32>(ncols, nrows),
        ]))?;
        let stack = MemStack::new(&mut memory);

        let mut parents = vec![0; ncols];
        let tree = qr::col_etree(a.symbolic(), Some(order), &mut parents, stack);
        let mut postorder = vec![0; ncols];
        qr::postorder(&mut postorder, tree, stack);

        let transposed = a.symbolic().transpose().to_col_major().map_err(too_large)?;
        let mut widths = vec![0; ncols];
        let mut first_columns = vec![0; nrows];
        qr::column_counts_ata(
            &mut widths,
            &mut first_columns,
            transposed.as_ref(),
            Some(order),
            tree,
            &postorder,
            stack,
        );

        // A row joins at its first column. All but one of a column's rows go on to its parent.
        let mut heights = vec![0u32; ncols];
        for &first in first_columns.iter().filter(|&&first| (first as usize) < ncols) {
            heights[first as usize] += 1;
        }
        let mut bound = Self { entries: 0.0, updates: 0.0 };
        for (j, &parent) in tree.into_inner().iter().enumerate() {
            if let Ok(parent) = usize::try_from(parent) {
                heights[parent] += heights[j].saturating_sub(1);
            }
            bound.entries += f64::from(heights[j]) + f64::from(widths[j]);
            bound.updates += f64::from(heights[j]) * f64::from(widths[j]);
        }
        Ok(bound)
    }
}

/// A copy of the matrix, and an order for its columns.
pub(super) struct ColumnOrder {
    matrix: Columns,
    symbolic: SymbolicLu<u32>,
    bound: Bound,
}

impl ColumnOrder {
    /// COLAMD, by Davis, Gilbert, Larimore and Ng (2004).
    pub fn of(a: &Sparse, poll: &mut Poll<'_>) -> Result<Self, SparseFactorError> {
        let (size, _) = a.shape();
        let matrix =
            columns(size, size, |j, column| column.extend(a.entries_of(Axis::Columns, j)))?;
        let seconds = ORDER_SECONDS_PER_ENTRY * a.entries() as f64;
        unless_stopped(seconds, poll, |_| Self::of_copy(matrix))?
    }

    fn of_copy(matrix: Columns) -> Result<Self, SparseFactorError> {
        let symbolic =
            factorize_symbolic_lu(matrix.symbolic(), Default::default()).map_err(too_large)?;
        let bound = Bound::of(&matrix, symbolic.col_perm())?;
        Ok(Self { matrix, symbolic, bound })
    }

    pub fn cost(&self) -> SparseCost {
        let Bound { entries, updates } = self.bound;
        let copies = 2.0 * self.matrix.val().len() as f64;
        SparseCost {
            bytes: BYTES_PER_ENTRY * (entries + copies),
            seconds: SECONDS_PER_UPDATE * updates + SECONDS_PER_ENTRY * entries,
            entries,
        }
    }

    pub fn factor(
        mut self,
        a: &Sparse,
        scales: Equilibration,
        poll: &mut Poll<'_>,
    ) -> Result<Lu, SparseFactorError> {
        for j in 0..self.matrix.ncols() {
            let scaled = a.entries_of(Axis::Columns, j).map(|(i, value)| scales.entry(i, j, value));
            let span = self.matrix.col_range(j);
            self.matrix.val_mut()[span].iter_mut().zip(scaled).for_each(|(old, new)| *old = new);
        }
        unless_stopped(self.cost().seconds, poll, |parallelism| self.compute(scales, parallelism))?
    }

    fn compute(self, scales: Equilibration, parallelism: Par) -> Result<Lu, SparseFactorError> {
        let Self { matrix, symbolic, .. } = self;
        let mut numeric = NumericLu::new();
        let size = symbolic.factorize_numeric_lu_scratch::<f64>(parallelism, Default::default());
        let outcome = symbolic.factorize_numeric_lu(
            &mut numeric,
            matrix.as_ref(),
            parallelism,
            MemStack::new(&mut workspace(size)?),
            Default::default(),
        );
        match outcome {
            Ok(_) => {}
            Err(LuError::SymbolicSingular { .. }) => return Err(SparseFactorError::Singular),
            Err(LuError::Generic(error)) => return Err(too_large(error)),
        }

        // faer divides by a pivot of 0 without a word.
        let lu = Lu { symbolic, numeric, scales };
        let mut trial = Matrix::column(lu.scales.rows.iter().map(|scale| scale.recip()).collect());
        lu.solve(&mut trial);
        let is_finite = trial.as_slice().iter().all(|value| value.is_finite());
        if is_finite { Ok(lu) } else { Err(SparseFactorError::Singular) }
    }
}

pub(super) struct Lu {
    symbolic: SymbolicLu<u32>,
    numeric: NumericLu<u32, f64>,
    scales: Equilibration,
}

impl Solver for Lu {
    fn solve(&self, x: &mut Matrix) {
        let size = self.symbolic.solve_in_place_scratch::<f64>(x.ncols(), Par::Seq);
        let mut memory = MemBuffer::new(size);
        let factor = LuRef::new_unchecked(&self.symbolic, &self.numeric);

        (0..x.ncols()).for_each(|j| scale(x.col_mut(j), &self.scales.rows));
        factor.solve_in_place_with_conj(
            Conj::No,
            x.view_mut(),
            Par::Seq,
            MemStack::new(&mut memory),
        );
        (0..x.ncols()).for_each(|j| scale(x.col_mut(j), &self.scales.columns));
    }
}
