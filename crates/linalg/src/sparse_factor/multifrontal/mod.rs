//! Multifrontal LU with threshold pivoting (Duff and Reid, 1984), on faer's supernodes.
//!
//! faer's own LU orders for AᵀA, so as to be ready for any pivots. Where the pattern is nearly
//! symmetric, the order of A + Aᵀ has about half the fill, and a dense row does it no harm. A pivot
//! that would be unstable in that order is put off to a later front.

mod assembly;
mod front;
mod null;
mod piece;
mod tree;

use faer::sparse::linalg::SupernodalThreshold;
use faer::sparse::linalg::cholesky::SymbolicCholeskyRaw;
use rayon::prelude::*;

use self::assembly::Assembly;
use self::null::NullSpaces;
use self::piece::Piece;
use self::tree::Tree;
use super::order::SymmetricOrder;
use super::{Solver, SparseCost, SparseFactorError};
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

/// How the matrix that is factored comes from A.
struct Numbering {
    /// The index that is eliminated at each step, and the step of each index.
    indices: Vec<u32>,
    steps: Vec<u32>,
    scales: Equilibration,
}

/// The place, in steps, of a pivot of 1 that was put where the matrix had none.
#[derive(Clone, Copy)]
struct Patch {
    row: u32,
    column: u32,
}

pub(super) struct Multifrontal {
    numbering: Numbering,
    pieces: Vec<Piece>,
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
    let mut lu = Multifrontal { numbering, pieces: Vec::new(), null: NullSpaces::default() };

    // A pivot as small as the noise may still be real. Its null vector then fails the test, and
    // the second attempt keeps every pivot that is not 0.
    for negligible in [noise, f64::MIN_POSITIVE] {
        lu.pieces = Vec::new();
        let assembly = Assembly::new(a, &lu.numbering, &tree, negligible, max_bytes);
        let (pieces, patches) = assembly.run(poll)?;
        lu.pieces = pieces;

        let spare_bytes = max_bytes - lu.pieces.iter().map(Piece::bytes).sum::<usize>() as f64;
        if let Some(null) = NullSpaces::find(a, &lu, &patches, spare_bytes, poll)? {
            return Ok(Multifrontal { null, ..lu });
        }
    }
    Err(SparseFactorError::Singular)
}

impl Multifrontal {
    /// The solution, in the caller's order and units, of the factored matrix or its transpose
    /// against `rhs`, which is in steps and scaled.
    fn solve_steps(&self, axis: Axis, x: &mut [f64], mut rhs: Vec<f64>) {
        let Numbering { steps, scales, .. } = &self.numbering;
        let mut solution = vec![0.0; rhs.len()];
        let scales = match axis {
            Axis::Rows => {
                piece::solve(&self.pieces, &mut solution, &mut rhs);
                &scales.columns
            }
            Axis::Columns => {
                piece::solve_transposed(&self.pieces, &mut solution, &mut rhs);
                &scales.rows
            }
        };
        for ((x, &step), scale) in x.iter_mut().zip(steps).zip(scales) {
            *x = scale * solution[step as usize];
        }
    }

    /// The patched matrix solves every consistent system of A. Between the two projections, that
    /// makes it A's pseudoinverse.
    fn solve_column(&self, x: &mut [f64]) {
        let Numbering { indices, scales, .. } = &self.numbering;
        self.null.left.remove_from(x);
        let rhs = indices.iter().map(|&i| scales.rows[i as usize] * x[i as usize]).collect();
        self.solve_steps(Axis::Rows, x, rhs);
        self.null.right.remove_from(x);
    }
}

impl Solver for Multifrontal {
    fn solve(&self, x: &mut Matrix) {
        let size = self.numbering.indices.len();
        assert_eq!(x.nrows(), size);
        x.as_mut_slice().par_chunks_mut(size).for_each(|x| self.solve_column(x));
    }

    fn is_least_norm(&self) -> bool {
        !self.null.right.is_empty()
    }
}
