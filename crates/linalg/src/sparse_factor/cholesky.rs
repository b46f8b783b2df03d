//! faer's sparse Cholesky factorisation. Scaling would not change its digits, so there is none.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::SupernodalThreshold;
use faer::sparse::linalg::cholesky::{LltRef, SymbolicCholesky};
use faer::{Conj, Par, Side};

use super::abandon::unless_stopped;
use super::error::{SparseFactorError, try_zeros, workspace};
use super::order::SymmetricOrder;
use super::solver::{Solver, SparseCost};
use crate::{Matrix, Poll};

/// Seconds for a multiply-add, and for an entry of the factor, fitted to grids in two and three
/// dimensions.
const SECONDS_PER_UPDATE: f64 = 0.06e-9;
const SECONDS_PER_ENTRY: f64 = 25e-9;
/// Bytes for an entry of the factor, with its share of the zeros that pad supernodes.
const BYTES_PER_ENTRY: f64 = 13.0;

pub(super) fn cost(order: &SymmetricOrder) -> SparseCost {
    SparseCost {
        bytes: BYTES_PER_ENTRY * order.entries + order.own_bytes(),
        seconds: SECONDS_PER_UPDATE * order.updates + SECONDS_PER_ENTRY * order.entries,
        entries: 2.0 * order.entries,
    }
}

/// A = `sign`·LLᵀ.
pub(super) struct Cholesky {
    pattern: SymbolicCholesky<u32>,
    values: Vec<f64>,
    sign: f64,
}

pub(super) fn factor(
    order: SymmetricOrder,
    poll: &mut Poll<'_>,
) -> Result<Cholesky, SparseFactorError> {
    unless_stopped(cost(&order).seconds, poll, |parallelism| compute(order, parallelism))?
}

fn compute(mut order: SymmetricOrder, parallelism: Par) -> Result<Cholesky, SparseFactorError> {
    // The first entry of an upper triangle is on the diagonal, unless that has a zero.
    let sign = order.upper.val().first().map_or(1.0, |corner| corner.signum());
    order.upper.val_mut().iter_mut().for_each(|value| *value *= sign);

    let pattern = order.pattern(SupernodalThreshold::AUTO)?;
    let mut values = try_zeros(pattern.len_val())?;
    let size = pattern.factorize_numeric_llt_scratch::<f64>(parallelism, Default::default());
    pattern
        .factorize_numeric_llt(
            &mut values,
            order.upper.as_ref(),
            Side::Upper,
            Default::default(),
            parallelism,
            MemStack::new(&mut workspace(size)?),
            Default::default(),
        )
        .map_err(|_| SparseFactorError::NotDefinite)?;
    Ok(Cholesky { pattern, values, sign })
}

impl Solver for Cholesky {
    fn solve(&self, x: &mut Matrix) {
        let size = self.pattern.solve_in_place_scratch::<f64>(x.ncols(), Par::Seq);
        let mut memory = MemBuffer::new(size);
        let factor = LltRef::new(&self.pattern, &self.values);
        factor.solve_in_place_with_conj(
            Conj::No,
            x.view_mut(),
            Par::Seq,
            MemStack::new(&mut memory),
        );
        x.scale(self.sign);
    }
}
