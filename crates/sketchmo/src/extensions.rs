//! The traits by which a part from another crate reaches `solve` and `KernelRidge`.
//!
//! A part borrows the problem, which exists only inside a solve. So the caller hands over a maker.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use sketchmo_contraction::{Contraction, Problem};
use sketchmo_krylov::Preconditioner;
use sketchmo_linalg::SymmetricOperator;
use sketchmo_sketch::Sampler;

use crate::{Error, Kernel, Matrix};

/// The problem that a contraction works on, and the lines that its sampler draws.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ProblemKind {
    /// [`Problem::equations`], by blocks of rows, as for Kaczmarz.
    Equations,
    /// [`Problem::least_squares`], by blocks of columns.
    LeastSquares,
    /// [`Problem::symmetric`], by blocks of coordinates.
    Symmetric,
}

/// Makes a [`Contraction`] of your own, for [`Options::custom_contraction`](crate::Options::custom_contraction).
pub trait ContractionMaker: Send + Sync {
    /// The name that ties a checkpoint to this contraction.
    fn name(&self) -> &str;

    /// The problem that [`make`](Self::make) is to get.
    fn kind(&self) -> ProblemKind;

    /// The contraction for `problem`, which has been scaled, on the blocks of `sampler`.
    ///
    /// # Errors
    ///
    /// If it cannot solve this problem. The solve then returns that error.
    fn make<'a>(
        &'a self,
        problem: Problem<'a>,
        sampler: &'a dyn Sampler,
    ) -> Result<Box<dyn Contraction + 'a>, Error>;
}

/// Makes a [`Preconditioner`] of your own, for
/// [`Options::custom_preconditioner`](crate::Options::custom_preconditioner).
pub trait PreconditionerMaker: Send + Sync {
    /// The name that ties a checkpoint to this preconditioner.
    fn name(&self) -> &str;

    /// The preconditioner for the matrix of `problem`. In a fit, that matrix includes the ridge.
    ///
    /// # Errors
    ///
    /// If it has none for this matrix. The solve then returns that error.
    fn make<'a>(&'a self, problem: Problem<'a>) -> Result<Box<dyn Preconditioner + 'a>, Error>;
}

/// Makes the kernel matrix in a way of your own, for
/// [`KernelRidge::custom_operator`](crate::KernelRidge::custom_operator).
pub trait OperatorMaker: Send + Sync {
    /// The matrix of `kernel` on the rows of `points`, which have been standardised, with no ridge.
    /// The model predicts with `kernel`, so the operator must have its entries.
    ///
    /// # Errors
    ///
    /// If it has none for this kernel. The fit then returns that error.
    fn make<'a>(
        &'a self,
        kernel: &'a Kernel,
        points: &'a Matrix,
    ) -> Result<Box<dyn SymmetricOperator + 'a>, Error>;
}

/// A user's maker inside settings, which stay cloneable, comparable and safe to unwind over.
pub(crate) struct Shared<T: ?Sized>(AssertUnwindSafe<Arc<T>>);

impl<T: ?Sized> Shared<T> {
    pub fn new(maker: Arc<T>) -> Self {
        Self(AssertUnwindSafe(maker))
    }

    pub fn get(&self) -> &T {
        &self.0
    }
}

impl<T: ?Sized> Clone for Shared<T> {
    fn clone(&self) -> Self {
        Self::new(Arc::clone(&self.0))
    }
}

impl<T: ?Sized> PartialEq for Shared<T> {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl<T: ?Sized> fmt::Debug for Shared<T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad("custom")
    }
}
