//! Multifrontal LU with threshold pivoting (Duff and Reid, 1984), on faer's supernodes.
//!
//! faer's own LU orders for AᵀA, so as to be ready for any pivots. Where the pattern is nearly
//! symmetric, the order of A + Aᵀ has about half the fill, and a dense row does it no harm. A pivot
//! that would be unstable in that order is put off to a later front.

mod assembly;
mod factors;
mod front;
mod null;
mod piece;
mod tree;

use faer::sparse::linalg::SupernodalThreshold;
use faer::sparse::linalg::cholesky::SymbolicCholeskyRaw;
use rayon::prelude::*;

use self::assembly::Assembly;
use self::factors::{Factors, Numbering};
use self::null::NullSpaces;
use self::piece::Piece;
use self::tree::Tree;
use super::error::SparseFactorError;
use super::order::SymmetricOrder;
use super::solver::{Solver, SparseCost};
use crate::{Axis, Equilibration, Matrix, Poll, Sparse};

/// Seconds for a multiply-add, and for an entry, of the Cholesky factor of the same pattern, fitted
/// to grids in two and three dimensions.
const SECONDS_PER_UPDATE: f64 = 0.13e-9;
const SECONDS_PER_ENTRY: f64 = 40e-9;
/// Bytes for such an entry: two numbers, and a share of the padding and of the largest fronts.
const BYTES_PER_ENTRY: f64 = 28.0;
/// Rounding leaves a pivot of up to about this much for each row, where there should be none.
const NOISE_PER_ROW: f64 = 16.0 * f64::EPSILON;

pub(super) fn cost(order: &SymmetricOrder) -> SparseCost {
    SparseCost {
        bytes: BYTES_PER_ENTRY * order.entries + order.own_bytes(),
        seconds: SECONDS_PER_UPDATE * order.updates + SECONDS_PER_ENTRY * order.entries,
        entries: 2.0 * order.entries,
    }
}

pub(super) struct Multifrontal {
    lu: Factors,
    null: NullSpaces,
}

pub(super) fn factor(
    a: &Sparse,
    order: SymmetricOrder,
    scales: Equilibration,
    max_bytes: f64,
    poll: &mut Poll<'_>,
) -> Result<Multifrontal, SparseFactorError> {
    let pattern = order.pattern(SupernodalThreshold(-1.0))?;
    let SymbolicCholeskyRaw::Supernodal(supernodes) = pattern.raw() else {
        unreachable!("every ratio of work to entries is above a negative threshold");
    };
    let tree = Tree::new(supernodes);

    let noise = NOISE_PER_ROW * order.size() as f64;
    let SymmetricOrder { indices, steps, upper, .. } = order;
    drop(upper);
    let numbering = Numbering { indices, steps, scales };
    let mut lu = Factors { numbering, pieces: Vec::new() };

    // A pivot as small as the noise may still be real. Its null vector then fails the test, and
    // the second attempt keeps every pivot that is not 0.
    for negligible in [noise, f64::MIN_POSITIVE] {
        lu.pieces = Vec::new();
        let assembly = Assembly::new(a, &lu.numbering, &tree, negligible, max_bytes);
        let (pieces, patches) = assembly.run(poll)?;
        lu.pieces = pieces;

        let spare_bytes = max_bytes - lu.pieces.iter().map(Piece::bytes).sum::<usize>() as f64;
        if let Some(null) = NullSpaces::find(a, &lu, &patches, spare_bytes, poll)? {
            return Ok(Multifrontal { lu, null });
        }
    }
    Err(SparseFactorError::Singular)
}

impl Multifrontal {
    /// The patched matrix solves every consistent system of A. Between the two projections, that
    /// makes it A's pseudoinverse.
    fn solve_column(&self, x: &mut [f64]) {
        let Numbering { indices, scales, .. } = &self.lu.numbering;
        self.null.left.remove_from(x);
        let rhs = indices.iter().map(|&i| scales.rows[i as usize] * x[i as usize]).collect();
        self.lu.solve_steps(Axis::Rows, x, rhs);
        self.null.right.remove_from(x);
    }
}

impl Solver for Multifrontal {
    fn solve(&self, x: &mut Matrix) {
        let size = self.lu.numbering.indices.len();
        assert_eq!(x.nrows(), size);
        x.as_mut_slice().par_chunks_mut(size).for_each(|x| self.solve_column(x));
    }

    fn is_least_norm(&self) -> bool {
        !self.null.right.is_empty()
    }
}
