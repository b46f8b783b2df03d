//! What a backend has to provide.

use faer::{MatMut, MatRef};

use crate::NotSemidefinite;

/// Dense routines in one precision. Each runs on the calling thread: the solvers bring their own.
pub trait Routines<T>: Sync {
    /// `out += scale · a · b`.
    fn add_product(&self, out: MatMut<'_, T>, scale: f64, a: MatRef<'_, T>, b: MatRef<'_, T>);

    /// Adds the lower triangle of `scale · a · aᵀ` to that of `out`.
    fn add_gram(&self, out: MatMut<'_, T>, scale: f64, a: MatRef<'_, T>);

    /// Overwrites the lower triangle of `a` with its Cholesky factor.
    ///
    /// # Errors
    ///
    /// [`NotSemidefinite`] if a pivot is not positive and finite.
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
