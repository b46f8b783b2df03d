//! The trait for an approximate inverse.

use sketchmo_contraction::linalg::Matrix;
use sketchmo_contraction::{Description, Error};

/// A matrix M⁻¹ ≈ A⁻¹ that is cheap to apply. The nearer it is, the fewer steps a method takes.
///
/// For [`Cg`](crate::Cg) it must be symmetric and positive definite. A poor one costs time, but
/// cannot make a wrong answer pass, since the run recomputes the residual.
pub trait Preconditioner: Send + Sync {
    /// `out = M⁻¹ · residual`. `out` arrives as zeros in the shape of x. It may use all threads.
    fn apply(&self, out: &mut Matrix, residual: &Matrix);

    /// Sets `out` to A·`x` and returns true, if it holds a copy of A. An iteration that uses that
    /// copy has less to keep in the cache. `out` has the shape of `x`.
    fn multiply(&self, _out: &mut Matrix, _x: &Matrix) -> bool {
        false
    }

    /// The description that reports show, given that of the method without a preconditioner.
    fn describe(&self, method: Description) -> Description {
        method
    }

    /// The entries of A that making it touched. A run counts them among its passes.
    fn set_up_entries(&self) -> u64 {
        0
    }
}

/// Applies a preconditioner that may be a user's, and checks that it gave `nrows` rows.
pub(crate) fn precondition(
    out: &mut Matrix,
    nrows: usize,
    preconditioner: &dyn Preconditioner,
    residual: &Matrix,
) -> Result<(), Error> {
    out.reset(nrows, residual.ncols());
    preconditioner.apply(out, residual);
    Error::require(
        out.nrows() == nrows && out.ncols() == residual.ncols(),
        "the preconditioner's result",
        format_args!("{} × {}", out.nrows(), out.ncols()),
        format_args!("{nrows} × {}", residual.ncols()),
    )
}
