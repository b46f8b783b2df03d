//! The factorisations of a dense square matrix, as inverses.

use sketchmo_contraction::Description;
use sketchmo_contraction::linalg::{
    Backend, CholeskyError, DenseLu, Equilibration, Faer, HalfCholesky, Matrix, Operator, Poll,
    Precision, SymmetricOperator,
};

use crate::inverse::{Effort, Halt, Inverse};

/// A Cholesky or LU factorisation of a square matrix, made on all threads.
///
/// - **Rate:** a step of refinement multiplies the error by the factors' roundoff times the
///   condition number of the equilibrated matrix. So `f32` serves up to a condition of about 1e6.
/// - **Cost:** n³/3 operations for Cholesky and twice that for LU, at double the speed in `f32`.
/// - **Storage:** in `f64`, half a copy of A for Cholesky and one for LU. Half that in `f32`.
/// - **Reference:** Langou and others, 2006, as in LAPACK's `dsposv` and `dsgesv`.
pub struct DenseFactor {
    factors: Factors,
    size: usize,
}

enum Factors {
    SingleCholesky(HalfCholesky<f32>),
    DoubleCholesky(HalfCholesky<f64>),
    Lu(DenseLu),
}

impl DenseFactor {
    /// Factors a positive definite `a`.
    ///
    /// # Errors
    ///
    /// If it is not definite in this precision, or `poll` breaks.
    pub fn cholesky(
        a: &dyn SymmetricOperator,
        precision: Precision,
        backend: &dyn Backend,
        poll: &mut Poll<'_>,
    ) -> Result<Self, Halt> {
        let factors = match precision {
            Precision::Single => {
                HalfCholesky::new(a, 0.0, backend, poll).map(Factors::SingleCholesky)
            }
            Precision::Double => {
                HalfCholesky::new(a, 0.0, backend, poll).map(Factors::DoubleCholesky)
            }
        };
        match factors {
            Ok(factors) => Ok(Self { factors, size: a.size() }),
            Err(CholeskyError::Stopped) => Err(Halt::Stopped),
            Err(_) => Err(Halt::unsuited("the matrix is not positive definite in that precision")),
        }
    }

    /// Factors a square `a`, with its `scales`.
    ///
    /// # Errors
    ///
    /// If a pivot is zero, or `poll` breaks.
    pub fn lu(
        a: &dyn Operator,
        scales: &Equilibration,
        precision: Precision,
        backend: &dyn Backend,
        poll: &mut Poll<'_>,
    ) -> Result<Self, Halt> {
        let lu = DenseLu::new(a, scales, precision, backend, poll)?;
        if lu.is_singular() {
            return Err(Halt::unsuited("the matrix is singular in that precision"));
        }
        Ok(Self { factors: Factors::Lu(lu), size: scales.rows.len() })
    }
}

impl Inverse for DenseFactor {
    fn apply(
        &self,
        _: &dyn Operator,
        residual: &Matrix,
        _: &mut Effort<'_>,
    ) -> Result<Matrix, Halt> {
        let mut x = residual.clone();
        match &self.factors {
            Factors::SingleCholesky(cholesky) => cholesky.solve(&Faer, &mut x),
            Factors::DoubleCholesky(cholesky) => cholesky.solve(&Faer, &mut x),
            Factors::Lu(lu) => x = lu.solve(residual),
        }
        Ok(x)
    }

    fn describe(&self) -> Description {
        let name = if matches!(self.factors, Factors::Lu(_)) { "lu" } else { "cholesky" };
        Description::new(name, None, self.size)
    }
}
