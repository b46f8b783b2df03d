#![doc = include_str!("../README.md")]

mod backend;
mod cholesky;
mod dense;
mod equilibration;
mod error;
mod factor;
mod half;
mod half_cholesky;
mod magnitudes;
mod matrix;
mod mixed;
mod operator;
mod pseudoinverse;
mod real;
mod ridge;
mod sparse;
mod sparse_factor;
mod stored;
mod symmetric;
mod team;
pub mod vector;
mod view;

#[cfg(feature = "blas")]
pub use backend::Blas;
pub use backend::{Backend, Faer, Routines, backend_named};
pub use cholesky::{CholeskyError, Poll, cholesky, parallel_cholesky};
pub use dense::Dense;
pub use equilibration::Equilibration;
pub use error::{Error, NotSemidefinite};
pub use factor::BlockFactor;
pub use faer::{MatMut, MatRef};
pub use half::Stopped;
pub use half_cholesky::HalfCholesky;
pub use magnitudes::magnitudes;
pub use matrix::Matrix;
pub use operator::{Axis, Operator, Storage};
pub use pseudoinverse::Pseudoinverse;
pub use real::{Precision, Real, Target};
pub use ridge::{Shifted, Stacked};
pub use sparse::Sparse;
pub use sparse_factor::{SparseAnalysis, SparseCost, SparseFactor, SparseFactorError};
pub use stored::Stored;
pub use symmetric::{Symmetric, SymmetricOperator};
pub use team::{Solo, Team};
pub use view::{AsView, check_finite};
