//! Factorisations of a sparse matrix, whose cost is known before they start.

mod abandon;
mod band;
mod cholesky;
mod error;
mod lu;
mod multifrontal;
mod order;
mod qr;
mod solver;

use faer::{MatMut, MatRef};

use self::band::Band;
pub use self::error::SparseFactorError;
use self::lu::ColumnOrder;
use self::order::SymmetricOrder;
use self::qr::Stack;
use self::solver::Solver;
pub use self::solver::SparseCost;
use crate::{Equilibration, Matrix, Operator, Poll, Sparse};

/// An order of elimination for a sparse matrix, found from the places of its entries alone.
///
/// | constructor | for | order |
/// |---|---|---|
/// | [`band`](Self::band) | a narrow band | as given |
/// | [`cholesky`](Self::cholesky) | symmetric and definite, of either sign | minimum degree |
/// | [`multifrontal`](Self::multifrontal) | a nearly symmetric pattern, of any rank | minimum degree |
/// | [`lu`](Self::lu) | any square pattern | minimum degree of AᵀA |
/// | [`qr`](Self::qr) | least squares | minimum degree of AᵀA |
///
/// ```
/// use std::ops::ControlFlow;
/// use sketchmo_linalg::{Equilibration, Matrix, Sparse, SparseAnalysis};
///
/// let a = Sparse::from_triplets(2, 2, &[(0, 1, 2.0), (1, 0, 4.0)])?;
/// let mut go_on = || ControlFlow::Continue(());
/// let analysis = SparseAnalysis::multifrontal(&a, &mut go_on)?;
/// assert!(analysis.cost().bytes < 1e6);
///
/// let factor = analysis.factor(&Equilibration::new(&a), 1e6, &mut go_on)?;
/// let mut x = Matrix::zeros(2, 1);
/// factor.solve(x.view_mut(), Matrix::column(vec![2.0, 8.0]).view());
/// assert_eq!(x.col(0), [2.0, 1.0]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct SparseAnalysis<'a> {
    a: &'a Sparse,
    symbolic: Symbolic,
}

enum Symbolic {
    Band(Band),
    Cholesky(SymmetricOrder),
    Multifrontal(SymmetricOrder),
    Lu(ColumnOrder),
    Qr(Box<Stack>),
}

impl Symbolic {
    fn name(&self) -> &'static str {
        match self {
            Self::Band(_) => "band-lu",
            Self::Cholesky(_) => "sparse-cholesky",
            Self::Multifrontal(_) => "multifrontal-lu",
            Self::Lu(_) => "sparse-lu",
            Self::Qr(_) => "sparse-qr",
        }
    }
}

impl<'a> SparseAnalysis<'a> {
    /// For LU with partial pivoting inside the band of a square matrix. It costs nothing to find.
    pub fn band(a: &'a Sparse) -> Self {
        Self { a, symbolic: Symbolic::Band(Band::of(a)) }
    }

    /// For the Cholesky factor of ±A. Only the upper triangle of the square `a` is read.
    ///
    /// # Errors
    ///
    /// [`SparseFactorError::TooLarge`] if there is no memory for the analysis itself, and
    /// [`SparseFactorError::Stopped`] if `poll` breaks.
    pub fn cholesky(a: &'a Sparse, poll: &mut Poll<'_>) -> Result<Self, SparseFactorError> {
        Ok(Self { a, symbolic: Symbolic::Cholesky(SymmetricOrder::of(a, poll)?) })
    }

    /// For LU of a square matrix on the pattern of A + Aᵀ, with threshold pivoting. A pivot that is
    /// put off adds to the predicted cost. If A is singular to rounding, with a null space of up to
    /// a few hundred dimensions, the factor applies its pseudoinverse.
    ///
    /// # Errors
    ///
    /// As for [`cholesky`](Self::cholesky).
    pub fn multifrontal(a: &'a Sparse, poll: &mut Poll<'_>) -> Result<Self, SparseFactorError> {
        Ok(Self { a, symbolic: Symbolic::Multifrontal(SymmetricOrder::of(a, poll)?) })
    }

    /// For LU of a square matrix with partial pivoting. The cost holds for any choice of pivots.
    ///
    /// # Errors
    ///
    /// As for [`cholesky`](Self::cholesky).
    pub fn lu(a: &'a Sparse, poll: &mut Poll<'_>) -> Result<Self, SparseFactorError> {
        Ok(Self { a, symbolic: Symbolic::Lu(ColumnOrder::of(a, poll)?) })
    }

    /// For the least ‖Ax − b‖² + `damping`²·‖x‖², by Householder QR.
    ///
    /// # Errors
    ///
    /// As for [`cholesky`](Self::cholesky), and [`SparseFactorError::Singular`] if A is wide and
    /// there is no damping.
    pub fn qr(a: &'a Sparse, damping: f64, poll: &mut Poll<'_>) -> Result<Self, SparseFactorError> {
        Ok(Self { a, symbolic: Symbolic::Qr(Box::new(Stack::of(a, damping, poll)?)) })
    }

    /// What [`factor`](Self::factor) will take.
    pub fn cost(&self) -> SparseCost {
        match &self.symbolic {
            Symbolic::Band(band) => band.cost(),
            Symbolic::Cholesky(order) => cholesky::cost(order),
            Symbolic::Multifrontal(order) => multifrontal::cost(order),
            Symbolic::Lu(order) => order.cost(),
            Symbolic::Qr(stack) => stack.cost(),
        }
    }

    /// Factors the matrix in at most `max_bytes`. LU chooses its pivots in the units of `scales`.
    ///
    /// faer's routines cannot be interrupted. A long one runs on threads of its own, and if `poll`
    /// breaks, this returns at once and leaves them to finish and free their memory.
    ///
    /// # Errors
    ///
    /// Any [`SparseFactorError`].
    pub fn factor(
        self,
        scales: &Equilibration,
        max_bytes: f64,
        poll: &mut Poll<'_>,
    ) -> Result<SparseFactor, SparseFactorError> {
        if self.cost().bytes > max_bytes {
            return Err(SparseFactorError::TooLarge);
        }

        let a = self.a;
        let name = self.symbolic.name();
        let solver: Box<dyn Solver> = match self.symbolic {
            Symbolic::Band(band) => Box::new(band.factor(a, scales.clone(), poll)?),
            Symbolic::Cholesky(order) => Box::new(cholesky::factor(order, poll)?),
            Symbolic::Multifrontal(order) => {
                Box::new(multifrontal::factor(a, order, scales.clone(), max_bytes, poll)?)
            }
            Symbolic::Lu(order) => Box::new(order.factor(a, scales.clone(), poll)?),
            Symbolic::Qr(stack) => Box::new(stack.factor(poll)?),
        };
        Ok(SparseFactor { solver, name, nrows: a.shape().0 })
    }
}

/// A factored sparse matrix, from [`SparseAnalysis::factor`]. It owns all that it needs.
pub struct SparseFactor {
    solver: Box<dyn Solver>,
    name: &'static str,
    nrows: usize,
}

impl SparseFactor {
    /// Sets `x` to the solution for each column of `rhs`.
    ///
    /// # Panics
    ///
    /// If the shapes do not fit the matrix.
    pub fn solve(&self, mut x: MatMut<'_, f64>, rhs: MatRef<'_, f64>) {
        let mut work = Matrix::copy_of(&rhs);
        self.solver.solve(&mut work);
        x.copy_from(work.view());
    }

    /// The name of the method, as reports have it.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// The number of rows of the matrix.
    pub fn nrows(&self) -> usize {
        self.nrows
    }

    /// Whether solutions have no part in the null space: it has been found, or there is damping.
    pub fn is_least_norm(&self) -> bool {
        self.solver.is_least_norm()
    }
}
