//! The Cholesky factor of the Gram matrix.

use sketchmo_contraction::Description;
use sketchmo_contraction::linalg::{
    Axis, Backend, CholeskyError, Matrix, Operator, Poll, Tall, cholesky, vector,
};

use crate::inverse::{Effort, Halt, Inverse};
use crate::normal::NormalFactor;

/// Up to this condition of the scaled B, rounding changes no eigenvalue of BᵀB by more than a few
/// hundredths, so each step of refinement gains at least a digit and a half.
const SAFE_CONDITION: f64 = 1e7;
/// A squared norm below this has lost digits to underflow.
const LEAST_SQUARE: f64 = 1e-280;

/// A⁺ = (AᵀA)⁻¹Aᵀ for a tall A, or Aᵀ(AAᵀ)⁻¹ for a wide one, through a Cholesky factor.
///
/// - **Problem:** full rank, with a condition up to 1e7 once the shorter lines are scaled.
/// - **Rate:** a step of refinement multiplies the error by 1e-16 times the squared condition.
/// - **Cost:** m·n² operations at the speed of matrix products, then one pass for each use.
/// - **Storage:** n² numbers for each thread, or once in all beyond 1,536 columns.
/// - **Reference:** Björck, 1987, on the corrected semi-normal equations.
pub struct Gram {
    pub(super) factor: NormalFactor,
    nrows: usize,
}

impl Gram {
    /// Forms and factors the Gram matrix of `a`.
    ///
    /// # Errors
    ///
    /// If `a` is too ill-conditioned for it, or `poll` breaks.
    pub fn new(a: &dyn Operator, backend: &dyn Backend, poll: &mut Poll<'_>) -> Result<Self, Halt> {
        let unsafe_to_square = || Halt::unsuited("the matrix is too ill-conditioned to square");
        let mut gram = Tall::new(a).gram(backend, poll)?;
        let n = gram.nrows();
        if !(0..n).all(|i| (LEAST_SQUARE..f64::INFINITY).contains(&gram[(i, i)])) {
            return Err(unsafe_to_square());
        }

        // G ← C·G·C, with a diagonal near 1 and zeros above it.
        let norms: Vec<f64> = (0..n).map(|i| gram[(i, i)].sqrt()).collect();
        let scales: Vec<f64> = norms.iter().map(|&norm| vector::unit_scale(norm)).collect();
        for (j, own) in scales.iter().enumerate() {
            gram.col_mut(j)
                .iter_mut()
                .zip(&scales)
                .for_each(|(entry, other)| *entry *= own * other);
        }

        match cholesky(backend, gram.view_mut(), poll) {
            Err(CholeskyError::Stopped) => return Err(Halt::Stopped),
            Err(_) => return Err(unsafe_to_square()),
            Ok(()) => (0..n).for_each(|j| gram.col_mut(j)[..j].fill(0.0)),
        }

        let factor = NormalFactor { norms: Some(norms), ..NormalFactor::new(gram, scales) };
        if factor.condition() > SAFE_CONDITION {
            return Err(unsafe_to_square());
        }
        Ok(Self { factor, nrows: a.shape().0 })
    }
}

impl Inverse for Gram {
    fn apply(
        &self,
        a: &dyn Operator,
        residual: &Matrix,
        effort: &mut Effort<'_>,
    ) -> Result<Matrix, Halt> {
        let b = Tall::new(a);
        effort.entries += a.entries();
        Ok(match b.axis() {
            Axis::Rows => self.factor.solve(&b.multiply_transposed(residual)),
            Axis::Columns => b.multiply(&self.factor.solve(residual)),
        })
    }

    fn describe(&self) -> Description {
        Description::new("gram", None, self.nrows)
    }

    fn normal_factor(&self) -> Option<&NormalFactor> {
        Some(&self.factor)
    }
}
