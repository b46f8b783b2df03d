//! The dense routines that the solvers need, and who provides them.

#[cfg(feature = "blas")]
mod blas;
mod faer;

use ::faer::{MatMut, MatRef};

#[cfg(feature = "blas")]
pub use self::blas::Blas;
pub use self::faer::Faer;
use crate::{Error, NotSemidefinite};

/// Dense routines in one precision. Each runs on the calling thread: the solvers bring their own.
pub trait Routines<T>: Sync {
    /// `out += scale · a · b`.
    fn add_product(&self, out: MatMut<'_, T>, scale: f64, a: MatRef<'_, T>, b: MatRef<'_, T>);

    /// Adds the lower triangle of `scale · a · aᵀ` to that of `out`.
    fn add_gram(&self, out: MatMut<'_, T>, scale: f64, a: MatRef<'_, T>);

    /// Overwrites the lower triangle of `a` with its Cholesky factor.
    fn cholesky(&self, a: MatMut<'_, T>) -> Result<(), NotSemidefinite>;

    /// `x ← L⁻¹x`, where L is the lower triangle of `lower`.
    fn solve_lower(&self, x: MatMut<'_, T>, lower: MatRef<'_, T>);

    /// `x ← L⁻ᵀx`, where L is the lower triangle of `lower`.
    fn solve_lower_transposed(&self, x: MatMut<'_, T>, lower: MatRef<'_, T>);
}

/// A provider of dense routines. The choice changes speed and rounding, never the algorithm.
pub trait Backend: Routines<f32> + Routines<f64> {
    /// The name that reports show.
    fn name(&self) -> &str;
}

/// The backend called `faer` or `blas`, if this build has it.
pub fn backend_named(name: &str) -> Result<&'static dyn Backend, Error> {
    match name {
        "faer" => Ok(&Faer),
        #[cfg(feature = "blas")]
        "blas" => Ok(&Blas),
        _ => Err(Error::invalid(
            "the backend",
            name,
            "faer, or blas in a build with the feature `openblas` or `blas`",
        )),
    }
}
