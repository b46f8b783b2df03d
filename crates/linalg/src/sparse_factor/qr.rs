//! faer's sparse QR factorisation, of A above a multiple of the identity.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::SupernodalThreshold;
use faer::sparse::linalg::qr::{QrRef, QrSymbolicParams, SymbolicQr, factorize_symbolic_qr};
use faer::{Conj, Par};

use super::abandon::{ORDER_SECONDS_PER_ENTRY, unless_stopped};
use super::error::{SparseFactorError, too_large, try_zeros, workspace};
use super::lu::Bound;
use super::order::{Columns, columns};
use super::solver::{Solver, SparseCost};
use crate::{Axis, Matrix, Operator, Poll, Sparse};

/// Seconds for each update of the [`Bound`], and for each number stored, fitted to grids.
const SECONDS_PER_UPDATE: f64 = 0.1e-9;
const SECONDS_PER_ENTRY: f64 = 20e-9;

/// [A; damping·I], and the pattern of its factors.
pub(super) struct Stack {
    matrix: Columns,
    symbolic: SymbolicQr<u32>,
    bound: Bound,
    is_damped: bool,
}

impl Stack {
    pub fn of(a: &Sparse, damping: f64, poll: &mut Poll<'_>) -> Result<Self, SparseFactorError> {
        let (nrows, ncols) = a.shape();
        let is_damped = damping > 0.0;
        let height = if is_damped { nrows + ncols } else { nrows };
        if height < ncols {
            return Err(SparseFactorError::Singular);
        }

        let matrix = columns(height, ncols, |j, column| {
            column.extend(a.entries_of(Axis::Columns, j));
            column.extend(is_damped.then_some((nrows + j, damping)));
        })?;
        let seconds = ORDER_SECONDS_PER_ENTRY * a.entries() as f64;
        unless_stopped(seconds, poll, move |_| Self::of_copy(matrix, is_damped))?
    }

    fn of_copy(matrix: Columns, is_damped: bool) -> Result<Self, SparseFactorError> {
        // The simplicial form carries each spare row into all later reflections, so that even a tall
        // chain takes n² entries. The supernodal one drops such rows.
        let parameters = QrSymbolicParams {
            supernodal_flop_ratio_threshold: SupernodalThreshold::FORCE_SUPERNODAL,
            ..Default::default()
        };
        let symbolic = factorize_symbolic_qr(matrix.symbolic(), parameters).map_err(too_large)?;
        let bound = Bound::of(&matrix, symbolic.col_perm())?;
        Ok(Self { matrix, symbolic, bound, is_damped })
    }

    pub fn cost(&self) -> SparseCost {
        let entries = self.symbolic.len_val() as f64;
        let indices = self.symbolic.len_idx() as f64;
        let copies = 2.0 * self.matrix.val().len() as f64;
        SparseCost {
            bytes: 8.0 * entries + 4.0 * indices + 12.0 * copies,
            seconds: SECONDS_PER_UPDATE * self.bound.updates + SECONDS_PER_ENTRY * entries,
            entries,
        }
    }

    pub fn factor(self, poll: &mut Poll<'_>) -> Result<Qr, SparseFactorError> {
        unless_stopped(self.cost().seconds, poll, |parallelism| self.compute(parallelism))?
    }

    fn compute(self, parallelism: Par) -> Result<Qr, SparseFactorError> {
        let Self { matrix, symbolic, is_damped, .. } = self;
        let mut indices = try_zeros(symbolic.len_idx())?;
        let mut values = try_zeros(symbolic.len_val())?;
        let size = symbolic.factorize_numeric_qr_scratch::<f64>(parallelism, Default::default());
        symbolic.factorize_numeric_qr(
            &mut indices,
            &mut values,
            matrix.as_ref(),
            parallelism,
            MemStack::new(&mut workspace(size)?),
            Default::default(),
        );
        Ok(Qr { symbolic, indices, values, is_damped })
    }
}

pub(super) struct Qr {
    symbolic: SymbolicQr<u32>,
    indices: Vec<u32>,
    values: Vec<f64>,
    is_damped: bool,
}

impl Solver for Qr {
    fn solve(&self, x: &mut Matrix) {
        let mut padded = Matrix::zeros(self.symbolic.nrows(), x.ncols());
        padded.view_mut().subrows_mut(0, x.nrows()).copy_from(x.view());

        let size = self.symbolic.solve_in_place_scratch::<f64>(x.ncols(), Par::Seq);
        let mut memory = MemBuffer::new(size);
        let stack = MemStack::new(&mut memory);
        #[allow(unsafe_code)]
        // SAFETY: `factorize_numeric_qr` of this pattern filled the indices, and nothing changes them.
        let factor = unsafe { QrRef::new_unchecked(&self.symbolic, &self.indices, &self.values) };
        factor.solve_in_place_with_conj(Conj::No, padded.view_mut(), Par::Seq, stack);
        *x = Matrix::copy_of(&padded.view().subrows(0, self.symbolic.ncols()));
    }

    fn is_least_norm(&self) -> bool {
        self.is_damped
    }
}
