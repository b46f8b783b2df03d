//! The diagonal preconditioner.

use sketchmo_contraction::linalg::{Matrix, SymmetricOperator};

use super::interface::Preconditioner;

/// M = |diag(A)|. It removes the units of the unknowns, and no more.
#[derive(Clone, Debug)]
pub struct Jacobi {
    inverse: Vec<f64>,
}

impl Jacobi {
    /// Takes the diagonal of `a`. An entry of 0 counts as 1.
    pub fn new(a: &dyn SymmetricOperator) -> Self {
        let invert = |entry: f64| {
            let inverse = entry.abs().recip();
            if inverse.is_finite() { inverse } else { 1.0 }
        };
        Self { inverse: a.diagonal().into_iter().map(invert).collect() }
    }

    /// M = I.
    pub(crate) fn identity(size: usize) -> Self {
        Self { inverse: vec![1.0; size] }
    }
}

impl Preconditioner for Jacobi {
    fn apply(&self, out: &mut Matrix, residual: &Matrix) {
        for j in 0..residual.ncols() {
            let products = residual.col(j).iter().zip(&self.inverse).map(|(r, d)| r * d);
            out.col_mut(j).iter_mut().zip(products).for_each(|(out, product)| *out = product);
        }
    }
}
